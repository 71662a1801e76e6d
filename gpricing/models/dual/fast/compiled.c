/* A folded network from end to end in float32, so that a sweep is one call from Python.
 *
 * Each thread takes whole blocks of rows through every layer and sums its own gradients, so no
 * thread waits for another and results repeat exactly. compiled.py mirrors the three structs. */
#include <stdlib.h>

#include "fused_activation.c"
#include "products.c"

enum { DEPTH = 4 };
/* An odd number of cache lines between rows spreads a column over all of the L1 cache's sets. */
#define STRIDE(width) (((width) + 15) / 16 * 16 | 16)
#define PADDED(width, unit) (((width) + (unit) - 1) / (unit) * (unit))

typedef struct {
    int sizes[DEPTH + 2]; /* of the inputs, the hidden layers and the heads */
    int block, threads;   /* the most rows that go through together, tangents included */
    uint32_t threshold;   /* dropout's rate, of 2^32 */
    float rescale;
    /* The weights, biases and mixes in Folded's order. A null gradient is not wanted. */
    const float *parameters[3 * DEPTH + 1];
    float *gradients[3 * DEPTH + 1];
    /* Set by lay_out. */
    float *transposed[DEPTH + 1], *upright[DEPTH + 1], *bias[DEPTH], mix[DEPTH][5];
} Network;

/* Going backward, `outputs` and `slopes` hold gradients. */
typedef struct {
    int64_t rows, tangent_rows;
    const float *inputs, *tangents;
    float *outputs, *slopes, *grad_inputs;
    uint32_t seed;
} Rows;

/* `inputs` (step, path, input) receives each y. Going backward, `ys` holds its gradient and leaves
 * with that of `shocks`, and `start` receives its own. */
typedef struct {
    int64_t steps, paths, channel;
    const float *factor, *shocks;
    float *start, *inputs, *ys, *grad_inputs;
    uint32_t seed;
} Recursion;

/* One thread's memory. Layer l takes hidden[l], and grad[l] is the gradient in what it gives. */
typedef struct {
    float *hidden[DEPTH + 1], *grad[DEPTH + 1], *weights[DEPTH + 1], *sums[DEPTH], *spare, *memory;
    int waiting; /* rows that are not yet in the weights' gradients */
} Scratch;

/* `rows` values and then `tangents` tangents. `first` numbers the first row, for dropout. */
typedef struct { int rows, tangents; int64_t first; uint32_t seed; float *tape; } Block;

#define EACH_LAYER(l) for (int l = 0; l <= DEPTH; l++)

int tape_width(const Network *net) {
    int width = 0;
    for (int l = 1; l <= DEPTH; l++) width += STRIDE(net->sizes[l]);
    return width;
}

/* Packs the weights into `memory`, if there is any, and sets `used` to the floats that takes. */
void lay_out(Network *net, float *memory, int64_t *used) {
    *used = 0;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1];
        int64_t second = *used + in * PADDED(out, PANEL), third = second + out * PADDED(in, PANEL);
        if (memory) {
            pack(net->parameters[l], 1, in, net->transposed[l] = memory + *used, in, out, 1);
            pack(net->parameters[l], in, 1, net->upright[l] = memory + second, out, in, 1);
        }
        *used = third + PADDED(out, 16);
        if (!memory || l == DEPTH) continue;
        net->bias[l] = memset(memory + third, 0, sizeof(float) * PADDED(out, 16));
        memcpy(net->bias[l], net->parameters[DEPTH + 1 + l], sizeof(float) * out);
        for (int k = 0; k < 5; k++)
            net->mix[l][k] = net->parameters[2 * DEPTH + 1 + l][k] * net->rescale;
    }
}

/* Returns 0 if memory ran out. The first thread sums straight into the weights' gradients. */
static int open_scratch(const Network *net, Scratch *s, int part, int backward) {
    int64_t size = net->block * STRIDE(net->sizes[0]) + PANEL, rows = net->block;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1];
        size += rows * (STRIDE(in) + STRIDE(out)) + PADDED(in * out, 16) + 6 * MAX_WIDTH;
    }
    *s = (Scratch){.memory = aligned_alloc(64, sizeof(float) * size)};
    float *at = s->memory;
    if (!at) return 0;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1];
        s->hidden[l] = at, at += rows * STRIDE(in);
        s->grad[l] = at, at += rows * STRIDE(out);
        if (backward && net->gradients[l])
            s->weights[l] = memset(part ? at : net->gradients[l], 0, sizeof(float) * in * out);
        at += PADDED(in * out, 16);
        if (backward && l < DEPTH) s->sums[l] = memset(at, 0, sizeof(Sums));
        at += 6 * MAX_WIDTH;
    }
    s->spare = at;
    /* Products read the padding of the inputs, where a stray subnormal number would be slow. */
    memset(s->hidden[0], 0, sizeof(float) * rows * STRIDE(net->sizes[0]));
    return 1;
}

/* Adds up the threads' gradients in a fixed order, and frees their memory. Returns 0 on success. */
static int close_scratch(const Network *net, Scratch *all, int parts, int backward) {
    int failed = 0;
    for (int part = 0; part < parts; part++) failed |= !all[part].memory;
    for (int part = 0; backward && !failed && part < parts; part++)
        EACH_LAYER(l) {
            int in = net->sizes[l], out = net->sizes[l + 1];
            if (part && net->gradients[l])
                for (int j = 0; j < in * out; j++) net->gradients[l][j] += all[part].weights[l][j];
            if (l == DEPTH) continue;
            float *bias = net->gradients[DEPTH + 1 + l], *mix = net->gradients[2 * DEPTH + 1 + l];
            const float *sums = all[part].sums[l];
            for (int j = 0; bias && j < out; j++)
                bias[j] = (part ? bias[j] : 0) + sums[5 * MAX_WIDTH + j];
            for (int k = 0; mix && k < 5; k++) {
                double total = 0;
                for (int j = 0; j < out; j++) total += sums[k * MAX_WIDTH + j];
                mix[k] = (part ? mix[k] : 0) + total * net->rescale;
            }
        }
    for (int part = 0; part < parts; part++) free(all[part].memory);
    return failed;
}

static void copy_rows(float *to, int to_stride, const float *from, int stride, int rows, int width) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < width; j++) to[i * to_stride + j] = from[i * stride + j];
}

/* The mask follows from the row's number, so it is drawn again rather than kept. */
static void drop_units(const Network *net, Block b, int l, float *hidden) {
    int width = net->sizes[l + 1], stride = STRIDE(width);
    uint8_t keep[MAX_WIDTH];
    for (int i = 0; net->threshold && i < b.rows; i++) {
        mask_from(keep, ((b.first + i) * DEPTH + l) * MAX_WIDTH, width, b.seed, net->threshold);
        drop(hidden + i * stride, keep, 0, width);
        if (i < b.tangents) drop(hidden + (b.rows + i) * stride, keep, 0, width);
    }
}

/* From the inputs in hidden[0] to the outputs in grad[DEPTH]. The tape gets the pre-activations. */
static void forward(const Network *net, Scratch *s, Block b) {
    int height = b.rows + b.tangents;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1], stride = STRIDE(out);
        int padded = PADDED(out, l < DEPTH ? 16 : LANES), below = b.rows * stride;
        float *x = b.tape && l < DEPTH ? b.tape : s->grad[l];
        product((Left){s->hidden[l], STRIDE(in), 1}, packed_panels(net->transposed[l], in), x,
                stride, height, in, padded, 0);
        if (l == DEPTH) break;
        float *y = s->hidden[l + 1];
        for (int i = 0; i < b.rows; i++, x += stride, y += stride)
            if (i < b.tangents)
                tangent_row(x, x + below, net->bias[l], net->mix[l], y, y + below, padded);
            else value_row(x, net->bias[l], net->mix[l], y, padded);
        drop_units(net, b, l, s->hidden[l + 1]);
        if (b.tape) b.tape += height * stride;
    }
}

/* From the gradient in grad[DEPTH] to that of the inputs in `spare`. The block and its inputs lie
 * after the waiting rows: thin blocks share one product for the weights, at the next `settle`. */
static void backward(const Network *net, Scratch *s, Block b, int settle) {
    int height = b.rows + b.tangents, top = s->waiting;
    b.tape += height * tape_width(net);
    for (int l = DEPTH; l >= 0; l--) {
        int in = net->sizes[l], out = net->sizes[l + 1], stride = STRIDE(in);
        int padded = PADDED(in, 16), below = b.rows * stride;
        float *hidden = l ? s->hidden[l] + top * stride : s->spare;
        product((Left){s->grad[l] + top * STRIDE(out), STRIDE(out), 1},
                packed_panels(net->upright[l], out), hidden, stride, l ? height : b.rows, out,
                padded, 0);
        if (l) {
            const float *x = b.tape -= height * stride, *bias = net->bias[l - 1];
            float *y = hidden, *g = s->grad[l - 1] + top * stride, *sums = s->sums[l - 1];
            drop_units(net, b, l - 1, hidden);
            for (int i = 0; i < b.rows; i++, x += stride, y += stride, g += stride)
                if (i < b.tangents)
                    tangent_row_backward(x, x + below, bias, net->mix[l - 1], y, y + below, g,
                                         g + below, sums, padded);
                else value_row_backward(x, bias, net->mix[l - 1], y, g, sums, padded);
            drop_units(net, b, l - 1, hidden);
        }
        if (settle && s->weights[l])
            product((Left){s->grad[l], 1, STRIDE(out)}, (Right){s->hidden[l], stride, PANEL},
                    s->weights[l], in, out, top + height, in, 1);
    }
    s->waiting = settle ? 0 : top + height;
}

/* The size of blocks of at most `most` rows that the threads can share evenly. */
static int block_size(int64_t rows, int most, int threads) {
    int64_t blocks = PADDED((rows + most - 1) / most, threads);
    return rows ? MIN(most, PADDED((rows + blocks - 1) / blocks, 4)) : 1;
}

int sweep_rows(const Network *net, const Rows *r, float *tape, int back) {
    int in = net->sizes[0], out = net->sizes[DEPTH + 1], wide = STRIDE(in), narrow = STRIDE(out);
    int size = block_size(r->rows, r->tangent_rows ? net->block / 2 : net->block, net->threads);
    int parts = r->rows ? MIN(net->threads, (r->rows + size - 1) / size) : 1;
    Scratch all[parts];
#pragma omp parallel for num_threads(parts) if (parts > 1)
    for (int part = 0; part < parts; part++) {
        Scratch *s = all + part;
        if (!open_scratch(net, s, part, back)) continue;
        for (int64_t first = part * size; first < r->rows; first += parts * size) {
            int64_t before = MIN(first, r->tangent_rows);
            Block b = {MIN(size, r->rows - first), MIN(size, r->tangent_rows - before), first,
                       r->seed, tape ? tape + (first + before) * tape_width(net) : NULL};
            float *inputs = s->hidden[0] + s->waiting * wide;
            float *heads = s->grad[DEPTH] + s->waiting * narrow, *slopes = heads + b.rows * narrow;
            copy_rows(inputs, wide, r->inputs + first * in, in, b.rows, in);
            copy_rows(inputs + b.rows * wide, wide, r->tangents + before * in, in, b.tangents, in);
            if (back) {
                copy_rows(heads, narrow, r->outputs + first * out, out, b.rows, out);
                copy_rows(slopes, narrow, r->slopes + before * out, out, b.tangents, out);
                backward(net, s, b, 1);
                copy_rows(r->grad_inputs + first * in, in, s->spare, wide, b.rows, in);
            } else {
                forward(net, s, b);
                copy_rows(r->outputs + first * out, out, heads, narrow, b.rows, out);
                copy_rows(r->slopes + before * out, out, slopes, narrow, b.tangents, out);
            }
        }
    }
    return close_scratch(net, all, parts, back);
}

int sweep_paths(const Network *net, const Recursion *r, float *tape, int back) {
    int in = net->sizes[0], wide = STRIDE(in), narrow = STRIDE(net->sizes[DEPTH + 1]);
    int size = block_size(r->paths, net->block, net->threads);
    int parts = r->paths ? MIN(net->threads, (r->paths + size - 1) / size) : 1;
    Scratch all[parts];
#pragma omp parallel for num_threads(parts) if (parts > 1)
    for (int part = 0; part < parts; part++) {
        Scratch *s = all + part;
        if (!open_scratch(net, s, part, back)) continue;
        for (int64_t first = part * size; first < r->paths; first += parts * size)
            for (int64_t turn = 0; turn < r->steps; turn++) {
                int64_t step = back ? r->steps - 1 - turn : turn, at = step * r->paths + first;
                Block b = {MIN(size, r->paths - first), 0, at, r->seed, tape + at * tape_width(net)};
                float *after = r->ys + at, *before = step ? after - r->paths : r->start + first;
                float *inputs = r->inputs + at * in, *heads = s->grad[DEPTH] + s->waiting * narrow;
                const float *factor = r->factor + first;
                if (!back) copy_rows(inputs + r->channel, in, before, 1, b.rows, 1);
                copy_rows(s->hidden[0] + s->waiting * wide, wide, inputs, in, b.rows, in);
                if (!back) {
                    forward(net, s, b);
                    for (int i = 0; i < b.rows; i++)
                        after[i] = before[i] + r->shocks[at + i] + factor[i] * heads[i * narrow];
                    continue;
                }
                for (int i = 0; i < b.rows; i++) heads[i * narrow] = after[i] * factor[i];
                backward(net, s, b, !step || s->waiting + 2 * b.rows > net->block);
                for (int i = 0; i < b.rows; i++) {
                    float *through_g = s->spare + i * wide + r->channel;
                    before[i] = (step ? before[i] : 0) + after[i] + *through_g;
                    *through_g = 0;
                }
                copy_rows(r->grad_inputs + at * in, in, s->spare, wide, b.rows, in);
            }
    }
    return close_scratch(net, all, parts, back);
}
