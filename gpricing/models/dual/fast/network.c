/* A GatedNetwork's parameters, folded as in folded.py and laid out for the products, and the way
 * back from the folded network's gradients to theirs. compiled.py mirrors `Network`. */
#include <stdlib.h>

#include "fused_activation.c"
#include "products.c"

enum { DEPTH = 4, EXPANSION = 50, SENTIMENT = 5 };
#define PADDED(width, unit) (((width) + (unit) - 1) / (unit) * (unit))
#define EACH_LAYER(l) for (int l = 0; l <= DEPTH; l++)

/* Layer DEPTH is the heads. */
typedef struct {
    float *weight[DEPTH + 1], *bias[DEPTH + 1], *mix[DEPTH];
    float *expansion_weight, *expansion_bias, *embedding, *sentiment_columns;
} Parameters;

typedef struct {
    int sizes[DEPTH + 2]; /* of the folded inputs, the hidden layers and the heads */
    int block, threads;   /* the most rows that go through together, tangents included */
    uint32_t threshold;   /* dropout's rate, of 2^32 */
    float rescale;
    Parameters given, gradient; /* a frozen `weight` has a null gradient */
} Network;

/* The weights in panels: transposed to go forward, upright to go backward. */
typedef struct {
    float bias[DEPTH + 1][MAX_WIDTH], mix[DEPTH][5], *panels[DEPTH + 1], *memory;
} Layout;

INLINE float dot(In a, In b, int count) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (int j = 0; j < count; j++) total += a[j] * b[j];
    return total;
}

INLINE void add_scaled(Out to, In from, float scale, int count) {
    for (int j = 0; j < count; j++) to[j] += scale * from[j];
}

static void fold(const Network *net, float *weight, float *bias) {
    const Parameters *p = &net->given;
    int in = net->sizes[0], variables = in - SENTIMENT, expanded = variables * EXPANSION;
    float embedding[SENTIMENT][EXPANSION];
    for (int j = 0; j < EXPANSION * SENTIMENT; j++)
        embedding[j % SENTIMENT][j / SENTIMENT] = p->embedding[j];
    for (int i = 0; i < net->sizes[1]; i++, weight += in) {
        const float *row = p->weight[0] + i * expanded;
        for (int v = 0; v < variables; v++)
            weight[v] = dot(row + v * EXPANSION, p->expansion_weight + v * EXPANSION, EXPANSION);
        for (int k = 0; k < SENTIMENT; k++)
            weight[variables + k] = dot(p->sentiment_columns + i * EXPANSION, embedding[k], EXPANSION);
        bias[i] += dot(row, p->expansion_bias, expanded);
    }
}

/* The chain rule through `fold`, from the gradients in the `weight` and `bias` that it gave. */
static void unfold(const Network *net, const float *weight, const float *bias) {
    const Parameters *p = &net->given, *grad = &net->gradient;
    int in = net->sizes[0], variables = in - SENTIMENT, expanded = variables * EXPANSION;
    float embedding[SENTIMENT][EXPANSION], sums[SENTIMENT][EXPANSION] = {{0}};
    for (int j = 0; j < EXPANSION * SENTIMENT; j++)
        embedding[j % SENTIMENT][j / SENTIMENT] = p->embedding[j];
    memset(grad->expansion_weight, 0, sizeof(float) * expanded);
    memset(grad->expansion_bias, 0, sizeof(float) * expanded);
    memset(grad->sentiment_columns, 0, sizeof(float) * net->sizes[1] * EXPANSION);
    for (int i = 0; i < net->sizes[1]; i++, weight += in) {
        const float *row = p->weight[0] + i * expanded;
        add_scaled(grad->expansion_bias, row, bias[i], expanded);
        for (int v = 0, at = 0; v < variables; v++, at += EXPANSION) {
            add_scaled(grad->expansion_weight + at, row + at, weight[v], EXPANSION);
            if (!grad->weight[0]) continue;
            Out to = grad->weight[0] + i * expanded + at;
            In slope = p->expansion_weight + at, shift = p->expansion_bias + at;
            for (int j = 0; j < EXPANSION; j++) to[j] = weight[v] * slope[j] + bias[i] * shift[j];
        }
        for (int k = 0, at = i * EXPANSION; k < SENTIMENT; k++) {
            add_scaled(grad->sentiment_columns + at, embedding[k], weight[variables + k], EXPANSION);
            add_scaled(sums[k], p->sentiment_columns + at, weight[variables + k], EXPANSION);
        }
    }
    for (int j = 0; j < EXPANSION * SENTIMENT; j++)
        grad->embedding[j] = sums[j % SENTIMENT][j / SENTIMENT];
}

/* The chain rule through mix / |mix|, from the row kernels' sums. */
static void unmix(const Network *net, int l, const float *sums) {
    const float *mix = net->given.mix[l];
    float square = dot(mix, mix, 5), totals[5];
    for (int k = 0; k < 5; k++) {
        double total = 0;
#pragma omp simd reduction(+ : total)
        for (int j = 0; j < net->sizes[l + 1]; j++) total += sums[k * MAX_WIDTH + j];
        totals[k] = total * net->rescale;
    }
    float along = dot(totals, mix, 5) / square;
    for (int k = 0; k < 5; k++) net->gradient.mix[l][k] = (totals[k] - along * mix[k]) / sqrtf(square);
}

/* The caller frees `memory`, which is null if there was none to be had. */
static void lay_out(const Network *net, Layout *to, int backward) {
    const int *sizes = net->sizes;
    int64_t size = PADDED(sizes[0] * sizes[1], 16);
    EACH_LAYER(l) size += PADDED(sizes[l], PANEL) * PADDED(sizes[l + 1], PANEL);
    *to = (Layout){.memory = aligned_alloc(64, sizeof(float) * size)};
    if (!to->memory) return;
    EACH_LAYER(l) memcpy(to->bias[l], net->given.bias[l], sizeof(float) * sizes[l + 1]);
    fold(net, to->memory, to->bias[0]);
    float *at = to->memory + PADDED(sizes[0] * sizes[1], 16);
    EACH_LAYER(l) {
        int in = sizes[l], out = sizes[l + 1];
        const float *weight = l ? net->given.weight[l] : to->memory;
        if (backward) pack(weight, in, 1, at, out, in, 1);
        else pack(weight, 1, in, at, in, out, 1);
        to->panels[l] = at, at += PADDED(in, PANEL) * PADDED(out, PANEL);
        if (l == DEPTH) break;
        const float *mix = net->given.mix[l];
        for (int k = 0; k < 5; k++) to->mix[l][k] = mix[k] / sqrtf(dot(mix, mix, 5)) * net->rescale;
    }
}
