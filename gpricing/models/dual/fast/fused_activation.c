/* The adaptive activation, its tangent and their gradients, each in one pass over memory.
 *
 * fused_activation.py documents the arguments and holds the same formulas in torch. The
 * elementary functions are branch-free polynomials, good to about 2e-7, so that any compiler
 * can vectorise the loops and the five bases can share two exponentials. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
/* Inlining the copies would treble the time to compile, for nothing. */
#define OUTLINE static __attribute__((noinline))
#define MAX_WIDTH 512
#define ROW(name) float name[MAX_WIDTH] __attribute__((aligned(64))) = {0}
/* Adding this rounds to an integer, and leaves that integer in the low bits. */
#define ROUNDER 12582912.0f

INLINE uint32_t bits_of(float x) { uint32_t b; memcpy(&b, &x, 4); return b; }
INLINE float from_bits(uint32_t b) { float x; memcpy(&x, &b, 4); return x; }

/* 2^x for x <= 0. Flushing to 0 keeps its square clear of subnormal numbers, which are slow. */
INLINE float exp2_negative(float x) {
    float shifted = x + ROUNDER, r = x - (shifted - ROUNDER);
    float p = 1.00000012f + r * (0.693147182f + r * (0.240221068f + r * (0.0555035695f
        + r * (0.00967603177f + r * 0.00133908633f))));
    return x < -40.0f ? 0.0f : from_bits(bits_of(p) + (bits_of(shifted) << 23));
}

/* ln(1 + x) for x in [0, 1]. */
INLINE float log1p_unit(float x) {
    float x2 = x * x;
    float low = (0.99999994f - 0.499994457f * x) + x2 * (0.333181202f - 0.248353988f * x);
    float high = (0.190768808f - 0.136022478f * x)
        + x2 * (0.0775160864f - 0.0290740654f * x + 0.0051261019f * x2);
    return x * (low + x2 * x2 * high);
}

/* sin, tanh, GELU, SiLU and softplus, with their first and second derivatives. */
typedef struct { float value[5], slope[5], curve[5]; } Bases;

INLINE Bases bases(float x) {
    float turns = x * 0.318309886f + ROUNDER, k = turns - ROUNDER;
    float r = ((x - k * 3.140625f) - k * 9.67502594e-4f) - k * 1.50995799e-7f, r2 = r * r;
    uint32_t flip = bits_of(turns) << 31;
    float sine = from_bits(flip ^ bits_of(r * (1.0f + r2 * (-0.166666582f + r2 * (0.00833303947f
        + r2 * (-0.000198082023f + r2 * 2.6032335e-06f))))));
    float cosine = from_bits(flip ^ bits_of(0.99999994f + r2 * (-0.499998987f
        + r2 * (0.0416634567f + r2 * (-0.00138527411f + r2 * 2.31319955e-05f)))));

    float size = fabsf(x), e = exp2_negative(size * -1.44269504f), e2 = e * e;
    float upper = 1.0f / (1.0f + e), lower = e * upper;
    float sigmoid = x > 0 ? upper : lower, bell = upper * lower;
    float tangent = copysignf((1.0f - e2) / (1.0f + e2), x), sech2 = 1.0f - tangent * tangent;

    /* The normal tail is Abramowitz and Stegun's 26.2.17. */
    float density = exp2_negative(x * x * -0.72134752f - 1.32574806f);
    float t = 1.0f / (1.0f + 0.2316419f * size);
    float tail = density * t * (0.31938153f + t * (-0.356563782f + t * (1.781477937f
        + t * (-1.821255978f + t * 1.330274429f))));
    float cdf = x > 0 ? 1.0f - tail : tail;

    return (Bases){
        {sine, tangent, x * cdf, x * sigmoid, (x > 0 ? x : 0.0f) + log1p_unit(e)},
        {cosine, sech2, cdf + x * density, sigmoid + x * bell, sigmoid},
        {-sine, -2.0f * tangent * sech2, density * (2.0f - x * x),
         bell * (2.0f + x * (1.0f - 2.0f * sigmoid)), bell}};
}

INLINE float blend(const float *mix, const float *f) {
    return mix[0] * f[0] + mix[1] * f[1] + mix[2] * f[2] + mix[3] * f[3] + mix[4] * f[4];
}

/* The next four take one row, padded to a multiple of 16. `sum` gathers the gradients of the five
 * weights and of the bias. Going backward, `out` brings a gradient and leaves with the output. */
typedef float Sums[6][MAX_WIDTH];
typedef const float *restrict In;
typedef float *restrict Out;

OUTLINE void value_row(In x, In bias, In mix, Out out, int padded) {
    for (int j = 0; j < (padded & ~15); j++) {
        Bases f = bases(x[j] + bias[j]);
        out[j] = blend(mix, f.value);
    }
}

OUTLINE void tangent_row(In x, In dx, In bias, In mix, Out out, Out dout, int padded) {
    for (int j = 0; j < (padded & ~15); j++) {
        Bases f = bases(x[j] + bias[j]);
        out[j] = blend(mix, f.value);
        dout[j] = dx[j] * blend(mix, f.slope);
    }
}

OUTLINE void value_row_backward(In x, In bias, In mix, Out out, Out grad, Out sum, int padded) {
    for (int j = 0; j < (padded & ~15); j++) {
        Bases f = bases(x[j] + bias[j]);
        float g = out[j];
        for (int k = 0; k < 5; k++) sum[k * MAX_WIDTH + j] += g * f.value[k];
        sum[5 * MAX_WIDTH + j] += grad[j] = g * blend(mix, f.slope);
        out[j] = blend(mix, f.value);
    }
}

OUTLINE void tangent_row_backward(In x, In dx, In bias, In mix, Out out, Out dout, Out grad,
                                  Out dgrad, Out sum, int padded) {
    for (int j = 0; j < (padded & ~15); j++) {
        Bases f = bases(x[j] + bias[j]);
        float g = out[j], dg = dout[j], slope = blend(mix, f.slope), cross = dg * dx[j];
        for (int k = 0; k < 5; k++) sum[k * MAX_WIDTH + j] += g * f.value[k] + cross * f.slope[k];
        sum[5 * MAX_WIDTH + j] += grad[j] = g * slope + cross * blend(mix, f.curve);
        out[j] = blend(mix, f.value);
        dgrad[j] = dg * slope;
        dout[j] = dx[j] * slope;
    }
}

/* Rows pass through float buffers, so that one loop with no remainder serves both formats. */
OUTLINE void load(float *restrict to, const void *from, int half, int64_t row, int width) {
    if (half)
        for (int j = 0; j < width; j++)
            to[j] = from_bits((uint32_t)((const uint16_t *)from)[row * width + j] << 16);
    else
        memcpy(to, (const float *)from + row * width, width * sizeof(float));
}

OUTLINE void store(void *to, const float *restrict from, int half, int64_t row, int width) {
    if (half)
        for (int j = 0; j < width; j++) {
            uint32_t b = bits_of(from[j]), nearest = (b + 0x7fff + (b >> 16 & 1)) >> 16;
            ((uint16_t *)to)[row * width + j] = from[j] == from[j] ? nearest : 0x7fc0;
        }
    else
        memcpy((float *)to + row * width, from, width * sizeof(float));
}

OUTLINE void drop(float *restrict x, const uint8_t *keep, int64_t row, int width) {
    if (keep)
        for (int j = 0; j < width; j++) x[j] *= keep[row * width + j];
}

void activate(const void *pre, const float *bias, const float *mix, const uint8_t *keep,
              void *out, int rows, int tangents, int width, int pre_half, int out_half,
              int threads) {
    int padded = (width + 15) & ~15;
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (int part = 0; part < threads; part++) {
        ROW(x); ROW(dx); ROW(y); ROW(dy); ROW(b);
        load(b, bias, 0, 0, width);
        for (int64_t row = (int64_t)rows * part / threads;
             row < (int64_t)rows * (part + 1) / threads; row++) {
            load(x, pre, pre_half, row, width);
            if (row < tangents) {
                load(dx, pre, pre_half, rows + row, width);
                tangent_row(x, dx, b, mix, y, dy, padded);
                drop(dy, keep, row, width);
                store(out, dy, out_half, rows + row, width);
            } else {
                value_row(x, b, mix, y, padded);
            }
            drop(y, keep, row, width);
            store(out, y, out_half, row, width);
        }
    }
}

/* Each thread adds to its own (6, width) slice of `sums`, so results repeat exactly. */
void activate_backward(const void *pre, const float *bias, const float *mix,
                       const uint8_t *keep, void *out, void *grad_pre, float *sums, int rows,
                       int tangents, int width, int pre_half, int out_half, int threads) {
    int padded = (width + 15) & ~15;
#pragma omp parallel for num_threads(threads) if (threads > 1)
    for (int part = 0; part < threads; part++) {
        ROW(x); ROW(dx); ROW(y); ROW(dy); ROW(g); ROW(dg); ROW(b);
        Sums sum __attribute__((aligned(64))) = {{0}};
        load(b, bias, 0, 0, width);
        for (int64_t row = (int64_t)rows * part / threads;
             row < (int64_t)rows * (part + 1) / threads; row++) {
            load(x, pre, pre_half, row, width);
            load(y, out, out_half, row, width);
            drop(y, keep, row, width);
            if (row < tangents) {
                load(dx, pre, pre_half, rows + row, width);
                load(dy, out, out_half, rows + row, width);
                drop(dy, keep, row, width);
                tangent_row_backward(x, dx, b, mix, y, dy, g, dg, *sum, padded);
                drop(dy, keep, row, width);
                store(out, dy, out_half, rows + row, width);
                store(grad_pre, dg, pre_half, rows + row, width);
            } else {
                value_row_backward(x, b, mix, y, g, *sum, padded);
            }
            drop(y, keep, row, width);
            store(out, y, out_half, row, width);
            store(grad_pre, g, pre_half, row, width);
        }
        for (int k = 0; k < 6; k++)
            for (int j = 0; j < width; j++) sums[(part * 6 + k) * width + j] += sum[k][j];
    }
}

/* Dropout's mask, from a hash of the position: many times quicker than a Mersenne twister. */
OUTLINE void mask_from(uint8_t *keep, uint32_t first, int count, uint32_t seed, uint32_t threshold) {
    for (int i = 0; i < count; i++) {
        uint32_t h = (first + i) * 0x9e3779b9u + seed;
        h = (h ^ h >> 16) * 0x85ebca6bu;
        h = ((h ^ h >> 13) + seed) * 0xc2b2ae35u;
        keep[i] = (h ^ h >> 16) >= threshold;
    }
}

void draw_mask(uint8_t *keep, int count, uint32_t seed, uint32_t threshold) {
    mask_from(keep, 0, count, seed, threshold);
}
