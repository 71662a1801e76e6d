/* Float32 matrix products for operands that fit in the L2 cache.
 *
 * At these sizes MKL reaches under half of an AMD core's rate, and oneDNN repacks the weights on
 * every call. Here the right operand is packed once into panels of columns, and a tile of the
 * result stays in registers while the left operand streams past, in whatever layout it has. */
#include <stdint.h>
#include <string.h>

#ifdef __AVX512F__
enum { LANES = 16, VECTORS = 4 }; /* 24 of 32 registers hold the tile */
#else
enum { LANES = 8, VECTORS = 2 }; /* 12 of 16 */
#endif
/* A deep product, such as a weight's gradient, is summed in slices that stay in cache. */
enum { PANEL = LANES * VECTORS, TILE_ROWS = 6, SLICE = 300 };
typedef float Vector __attribute__((vector_size(LANES * 4), aligned(4), may_alias));

#define MIN(a, b) ((a) < (b) ? (a) : (b))

int panel_width(void) { return PANEL; }

/* right (depth, width), with any strides, to (panel, depth, PANEL) padded with zeros. */
void pack(const float *restrict right, int64_t down, int64_t across, float *restrict packed,
          int depth, int width, int threads) {
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (int first = 0; first < width; first += PANEL) {
        float *panel = packed + (int64_t)first * depth;
        int columns = MIN(PANEL, width - first);
        if (columns < PANEL) memset(panel, 0, sizeof(float) * depth * PANEL);
        if (across == 1 && columns == PANEL)
            for (int k = 0; k < depth; k++)
                for (int v = 0; v < VECTORS; v++)
                    ((Vector *)panel)[k * VECTORS + v] = ((Vector *)(right + k * down + first))[v];
        else if (across == 1)
            for (int k = 0; k < depth; k++)
                memcpy(panel + k * PANEL, right + k * down + first, sizeof(float) * columns);
        else /* a transpose, in strips that stay in the L1 cache */
            for (int top = 0; top < depth; top += 32)
                for (int j = 0; j < columns; j++)
                    for (int k = top; k < MIN(top + 32, depth); k++)
                        panel[k * PANEL + j] = right[k * down + (first + j) * across];
    }
}

static inline __attribute__((always_inline)) void
tile(const float *left, int64_t down, int64_t across, const Vector *panel, float *out, int rows,
     int columns, int depth, int width, int add, const int vectors) {
    Vector sum[TILE_ROWS][VECTORS] = {0};
    int64_t offset[TILE_ROWS];
    /* Past the last row, repeat it, and throw those sums away. */
    for (int i = 0; i < TILE_ROWS; i++) offset[i] = MIN(i, rows - 1) * down;
    for (int k = 0; k < depth; k++, left += across, panel += VECTORS)
        for (int i = 0; i < TILE_ROWS; i++)
            for (int v = 0; v < vectors; v++) sum[i][v] += left[offset[i]] * panel[v];
    float edge[TILE_ROWS][PANEL];
    int whole = rows == TILE_ROWS && columns == vectors * LANES;
    for (int i = 0; i < TILE_ROWS; i++)
        for (int v = 0; v < vectors; v++) {
            Vector *to = (Vector *)(whole ? out + i * width : edge[i]) + v;
            if (whole && add) *to += sum[i][v];
            else *to = sum[i][v];
        }
    for (int i = 0; !whole && i < rows; i++)
        if (add)
            for (int j = 0; j < columns; j++) out[i * width + j] += edge[i][j];
        else
            memcpy(out + i * width, edge[i], sizeof(float) * columns);
}

/* out (height, width) = left (height, depth) @ right, or with `add` out += the same. */
void multiply(const float *left, int64_t down, int64_t across, const float *packed, float *out,
              int height, int depth, int width, int add, int threads) {
    int tiles = (height + TILE_ROWS - 1) / TILE_ROWS;
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (int part = 0; part < threads; part++)
        for (int64_t k = 0; k < depth; k += SLICE)
            for (int64_t first = 0; first < width; first += PANEL)
                for (int t = tiles * part / threads; t < tiles * (part + 1) / threads; t++) {
                    int64_t top = t * TILE_ROWS;
                    int columns = MIN(PANEL, width - first);
                    const Vector *panel = (const Vector *)(packed + first * depth + k * PANEL);
#define TILE(vectors)                                                                    \
    tile(left + top * down + k * across, down, across, panel, out + top * width + first, \
         MIN(TILE_ROWS, height - top), columns, MIN(SLICE, depth - k), width, add || k, vectors)
                    if (columns <= LANES) TILE(1);
                    else if (columns <= PANEL - LANES) TILE(VECTORS - 1);
                    else TILE(VECTORS);
                }
}
