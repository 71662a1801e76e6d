/* A network from end to end in float32, so that a sweep is one call from Python.
 *
 * Each thread takes whole blocks of rows through every layer and sums its own gradients, so no
 * thread waits for another and results repeat exactly. compiled.py mirrors `Rows`. */
#include "network.c"

/* An odd number of cache lines between rows spreads a column over all of the L1 cache's sets. */
#define STRIDE(width) (PADDED(width, 16) | 16)
/* Fewer rows than this are not worth a thread and its copy of the gradients. */
enum { ROWS_PER_THREAD = 32 };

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
    float *hidden[DEPTH + 1], *grad[DEPTH + 1], *weights[DEPTH + 1], *sums[DEPTH + 1];
    float *spare, *memory;
    const Layout *layout;
    int waiting; /* rows that are not yet in the weights' gradients */
} Scratch;

/* `rows` values and then `tangents` tangents. `first` numbers the first row, for dropout. */
typedef struct { int rows, tangents; int64_t first; uint32_t seed; float *tape; } Block;

int tape_width(const Network *net) {
    int width = 0;
    for (int l = 1; l <= DEPTH; l++) width += STRIDE(net->sizes[l]);
    return width;
}

/* Returns 0 if memory ran out. The first thread sums straight into the upper weights' gradients. */
static int open_scratch(const Network *net, const Layout *layout, Scratch *s, int part, int backward) {
    int64_t size = net->block * STRIDE(net->sizes[0]) + PANEL, rows = net->block;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1];
        size += rows * (STRIDE(in) + STRIDE(out)) + PADDED(in * out, 16) + 6 * MAX_WIDTH;
    }
    *s = (Scratch){.layout = layout};
    if (layout->memory) s->memory = aligned_alloc(64, sizeof(float) * size);
    float *at = s->memory;
    if (!at) return 0;
    EACH_LAYER(l) {
        int in = net->sizes[l], out = net->sizes[l + 1];
        s->hidden[l] = at, at += rows * STRIDE(in);
        s->grad[l] = at, at += rows * STRIDE(out);
        float *total = net->gradient.weight[l];
        if (backward && (total || !l))
            s->weights[l] = memset(part || !l ? at : total, 0, sizeof(float) * in * out);
        at += PADDED(in * out, 16);
        if (backward) s->sums[l] = memset(at, 0, sizeof(Sums));
        at += 6 * MAX_WIDTH;
    }
    s->spare = at;
    /* Products read the padding of the inputs, where a stray subnormal number would be slow. */
    memset(s->hidden[0], 0, sizeof(float) * rows * STRIDE(net->sizes[0]));
    return 1;
}

/* Adds up the threads' gradients in a fixed order, and frees all memory. Returns 0 on success. */
static int close_scratch(const Network *net, Scratch *all, int parts, int backward) {
    int failed = 0;
    for (int part = 0; part < parts; part++) failed |= !all[part].memory;
    if (backward && !failed) {
        EACH_LAYER(l) {
            int in = net->sizes[l], out = net->sizes[l + 1];
            for (Scratch *s = all + 1; s < all + parts; s++) {
                if (s->weights[l]) add_scaled(all->weights[l], s->weights[l], 1, in * out);
                add_scaled(all->sums[l], s->sums[l], 1, 6 * MAX_WIDTH);
            }
            memcpy(net->gradient.bias[l], all->sums[l] + 5 * MAX_WIDTH, sizeof(float) * out);
            if (l < DEPTH) unmix(net, l, all->sums[l]);
        }
        unfold(net, all->weights[0], net->gradient.bias[0]);
    }
    free(all->layout->memory);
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
        product((Left){s->hidden[l], STRIDE(in), 1}, packed_panels(s->layout->panels[l], in), x,
                stride, height, in, padded, 0);
        const float *bias = s->layout->bias[l];
        if (l == DEPTH) {
            for (int i = 0; i < b.rows; i++) add_scaled(x + i * stride, bias, 1, out);
            break;
        }
        const float *mix = s->layout->mix[l];
        float *y = s->hidden[l + 1];
        for (int i = 0; i < b.rows; i++, x += stride, y += stride)
            if (i < b.tangents) tangent_row(x, x + below, bias, mix, y, y + below, padded);
            else value_row(x, bias, mix, y, padded);
        drop_units(net, b, l, s->hidden[l + 1]);
        if (b.tape) b.tape += height * stride;
    }
}

/* From the gradient in grad[DEPTH] to that of the inputs in `spare`. The block and its inputs lie
 * after the waiting rows: thin blocks share one product for the weights, at the next `settle`. */
static void backward(const Network *net, Scratch *s, Block b, int settle) {
    int height = b.rows + b.tangents, top = s->waiting;
    int heads = net->sizes[DEPTH + 1];
    for (int i = top; i < top + b.rows; i++)
        add_scaled(s->sums[DEPTH] + 5 * MAX_WIDTH, s->grad[DEPTH] + i * STRIDE(heads), 1, heads);
    b.tape += height * tape_width(net);
    for (int l = DEPTH; l >= 0; l--) {
        int in = net->sizes[l], out = net->sizes[l + 1], stride = STRIDE(in);
        int padded = PADDED(in, 16), below = b.rows * stride;
        float *hidden = l ? s->hidden[l] + top * stride : s->spare;
        product((Left){s->grad[l] + top * STRIDE(out), STRIDE(out), 1},
                packed_panels(s->layout->panels[l], out), hidden, stride, l ? height : b.rows, out,
                padded, 0);
        if (l) {
            const float *x = b.tape -= height * stride, *bias = s->layout->bias[l - 1];
            const float *mix = s->layout->mix[l - 1];
            float *y = hidden, *g = s->grad[l - 1] + top * stride, *sums = s->sums[l - 1];
            drop_units(net, b, l - 1, hidden);
            for (int i = 0; i < b.rows; i++, x += stride, y += stride, g += stride)
                if (i < b.tangents)
                    tangent_row_backward(x, x + below, bias, mix, y, y + below, g,
                                         g + below, sums, padded);
                else value_row_backward(x, bias, mix, y, g, sums, padded);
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

/* Rows from `first` to `end`, which either all have tangents or have none. */
static void run_rows(const Network *net, Scratch *s, const Rows *r, int64_t first, int64_t end,
                     float *tape, int back) {
    int in = net->sizes[0], out = net->sizes[DEPTH + 1], wide = STRIDE(in), narrow = STRIDE(out);
    int paired = first < r->tangent_rows, size = block_size(end - first, net->block >> paired, 1);
    for (; first < end; first += size) {
        int rows = MIN(size, end - first);
        int64_t before = MIN(first, r->tangent_rows);
        Block b = {rows, paired * rows, first, r->seed,
                   tape ? tape + (first + before) * tape_width(net) : NULL};
        float *inputs = s->hidden[0], *heads = s->grad[DEPTH], *slopes = heads + rows * narrow;
        copy_rows(inputs, wide, r->inputs + first * in, in, rows, in);
        copy_rows(inputs + rows * wide, wide, r->tangents + before * in, in, b.tangents, in);
        if (back) {
            copy_rows(heads, narrow, r->outputs + first * out, out, rows, out);
            copy_rows(slopes, narrow, r->slopes + before * out, out, b.tangents, out);
            backward(net, s, b, 1);
            copy_rows(r->grad_inputs + first * in, in, s->spare, wide, rows, in);
        } else {
            forward(net, s, b);
            copy_rows(r->outputs + first * out, out, heads, narrow, rows, out);
            copy_rows(r->slopes + before * out, out, slopes, narrow, b.tangents, out);
        }
    }
}

int sweep_rows(const Network *net, const Rows *r, float *tape, int back) {
    int64_t paired = r->tangent_rows, single = r->rows - paired;
    int parts = MIN(net->threads, 1 + r->rows / ROWS_PER_THREAD);
    Scratch all[parts];
    Layout layout;
    lay_out(net, &layout, back);
#pragma omp parallel for num_threads(parts) if (parts > 1)
    for (int part = 0; part < parts; part++) {
        Scratch *s = all + part;
        if (!open_scratch(net, &layout, s, part, back)) continue;
        run_rows(net, s, r, paired * part / parts, paired * (part + 1) / parts, tape, back);
        run_rows(net, s, r, paired + single * part / parts, paired + single * (part + 1) / parts,
                 tape, back);
    }
    return close_scratch(net, all, parts, back);
}

static int sweep_paths(const Network *net, const Recursion *r, float *tape, int back) {
    int in = net->sizes[0], wide = STRIDE(in), narrow = STRIDE(net->sizes[DEPTH + 1]);
    int parts = MIN(net->threads, 1 + r->paths / ROWS_PER_THREAD);
    int size = block_size(r->paths, net->block, parts);
    Scratch all[parts];
    Layout layout;
    lay_out(net, &layout, back);
#pragma omp parallel for num_threads(parts) if (parts > 1)
    for (int part = 0; part < parts; part++) {
        Scratch *s = all + part;
        if (!open_scratch(net, &layout, s, part, back)) continue;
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
