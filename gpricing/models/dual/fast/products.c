/* Float32 matrix products for operands that fit in the L2 cache.
 *
 * At these sizes MKL reaches under half of an AMD core's rate, and oneDNN repacks the weights on
 * every call. Here the right operand is packed once into panels of columns, and a tile of the
 * result stays in registers while the left operand streams past, in whatever layout it has. */
#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#ifdef __AVX512F__
enum { LANES = 16, VECTORS = 4 }; /* 24 of 32 registers hold the tile */
#else
enum { LANES = 8, VECTORS = 2 }; /* 12 of 16 */
#endif
/* A deep product, such as a weight's gradient, is summed in slices that stay in cache. */
enum { PANEL = LANES * VECTORS, TILE_ROWS = 6, SLICE = 304 };
typedef float Vector __attribute__((vector_size(LANES * 4), aligned(4), may_alias));

#define MIN(a, b) ((a) < (b) ? (a) : (b))

int panel_width(void) { return PANEL; }

/* Four rows of a panel, from four floats down each column. */
static inline void transpose(const float *from, int64_t across, float *to) {
#ifdef __SSE__
    for (int j = 0; j < PANEL; j += 4) {
        __m128 r[4];
        for (int i = 0; i < 4; i++) r[i] = _mm_loadu_ps(from + (j + i) * across);
        _MM_TRANSPOSE4_PS(r[0], r[1], r[2], r[3]);
        for (int i = 0; i < 4; i++) _mm_storeu_ps(to + i * PANEL + j, r[i]);
    }
#else
    for (int j = 0; j < 4 * PANEL; j++) to[j] = from[j % PANEL * across + j / PANEL];
#endif
}

/* right (depth, width), with any strides, to (panel, depth, PANEL) padded with zeros. */
void pack(const float *restrict right, int64_t down, int64_t across, float *restrict packed,
          int depth, int width, int threads) {
    if (!depth) return;
    /* Either way round, the source is read nearly in order. */
    int strip = across == 1 ? 8 : depth;
#pragma omp parallel for collapse(2) num_threads(threads) if (threads > 1)
    for (int top = 0; top < depth; top += strip)
        for (int first = 0; first < width; first += PANEL)
            for (int k = top, end = MIN(top + strip, depth); k < end; k++) {
                const float *from = right + k * down + first * across;
                float *to = packed + (int64_t)first * depth + k * PANEL;
                int columns = MIN(PANEL, width - first);
                if (columns == PANEL && across == 1)
                    for (int v = 0; v < VECTORS; v++) ((Vector *)to)[v] = ((Vector *)from)[v];
                else if (columns == PANEL && down == 1 && k + 4 <= end)
                    transpose(from, across, to), k += 3;
                else
                    for (int j = 0; j < PANEL; j++) to[j] = j < columns ? from[j * across] : 0;
            }
}

/* A matrix's address, and the distances between its rows and between its columns. */
typedef struct { const float *at; int64_t down, across; } Left;
/* The same for a right operand, whose columns come in panels: `next` is the distance between two. */
typedef struct { const float *at; int64_t down, next; } Right;

static Right packed_panels(const float *packed, int depth) {
    return (Right){packed, PANEL, (int64_t)depth * PANEL};
}

static inline __attribute__((always_inline)) void
tile(Left left, Right right, float *out, int64_t stride, int rows, int columns, int depth, int add,
     const int height, const int vectors) {
    Vector sum[TILE_ROWS][VECTORS] = {0};
    int64_t offset[TILE_ROWS];
    /* Past the last row, repeat it, and throw those sums away. */
    for (int i = 0; i < height; i++) offset[i] = MIN(i, rows - 1) * left.down;
    for (int i = 0; i < rows; i++) __builtin_prefetch(out + i * stride, 1);
    for (int k = 0; k < depth; k++, left.at += left.across, right.at += right.down)
        for (int i = 0; i < height; i++)
            for (int v = 0; v < vectors; v++)
                sum[i][v] += left.at[offset[i]] * ((const Vector *)right.at)[v];
    float edge[TILE_ROWS][PANEL];
    int whole = rows == height && columns == vectors * LANES;
    for (int i = 0; i < height; i++)
        for (int v = 0; v < vectors; v++) {
            Vector *to = (Vector *)(whole ? out + i * stride : edge[i]) + v;
            if (whole && add) *to += sum[i][v];
            else *to = sum[i][v];
        }
    for (int i = 0; !whole && i < rows; i++)
        if (add)
            for (int j = 0; j < columns; j++) out[i * stride + j] += edge[i][j];
        else
            memcpy(out + i * stride, edge[i], sizeof(float) * columns);
}

/* out (height, width) = left (height, depth) @ right, or with `add` out += the same. The rows of
 * `right` are read up to a whole panel, and those of `out` are `stride` apart. */
static __attribute__((noinline)) void
product(Left left, Right right, float *out, int64_t stride, int height, int depth, int width,
        int add) {
    for (int64_t k = 0; k < depth; k += SLICE)
        for (int64_t first = 0; first < width; first += PANEL) {
            int columns = MIN(PANEL, width - first), rows;
            Right panel = {right.at + first / PANEL * right.next + k * right.down, right.down, 0};
            for (int64_t top = 0; top < height; top += rows) {
                /* Eight rows go as four and four, which wastes none of a second tile. */
                rows = height - top == 8 ? 4 : MIN(TILE_ROWS, height - top);
                Left strip = {left.at + top * left.down + k * left.across, left.down, left.across};
#define TILE(tall, vectors)                                                                   \
    tile(strip, panel, out + top * stride + first, stride, rows, columns, MIN(SLICE, depth - k), \
         add || k, tall, vectors)
                if (columns <= LANES) TILE(TILE_ROWS, 1);
                else if (columns <= PANEL - LANES) TILE(TILE_ROWS, VECTORS - 1);
                else if (rows <= 4) TILE(4, VECTORS);
                else TILE(TILE_ROWS, VECTORS);
            }
        }
}

/* `product` with a packed right operand and a contiguous result, its rows shared among threads. */
void multiply(const float *left, int64_t down, int64_t across, const float *packed, float *out,
              int height, int depth, int width, int add, int threads) {
    int64_t tiles = (height + TILE_ROWS - 1) / TILE_ROWS;
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (int part = 0; part < threads; part++) {
        int64_t top = tiles * part / threads * TILE_ROWS;
        int64_t end = MIN(tiles * (part + 1) / threads * TILE_ROWS, height);
        product((Left){left + top * down, down, across}, packed_panels(packed, depth),
                out + top * width, width, end - top, depth, width, add);
    }
}
