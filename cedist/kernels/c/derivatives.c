/* The compiled side of fitting/derivatives.py. The formulas are those of fitting/families.py. */

#include "tiles.h"

static vector either(bits condition, vector yes, vector no) {
    return (vector)(((bits)yes & condition) | ((bits)no & ~condition));
}

/* Of x held within 300 of zero, to the last digit or so: 2^n times a series in the rest. */
static vector exponential(vector x) {
    const vector limit = (vector){0} + 300.0;
    const double rounder = 0x1.8p52; /* adding it leaves a whole number in the lowest bits */
    x = either(x > limit, limit, either(x < -limit, -limit, x));
    vector rounded = x * 1.4426950408889634 + rounder, n = rounded - rounder;
    vector rest = x - n * 6.93147180369123816490e-01 - n * 1.90821492927058770002e-10; /* log 2 */
    double factorial = 6227020800.0;
    vector series = (vector){0} + 1 / factorial;
    for (int power = 13; power > 0; power--) series = series * rest + 1 / (factorial /= power);
    return series * (vector)((((bits)rounded + 1023) & 2047) << 52);
}

/* Turns a linear predictor into the weighted slope, and the weight into the weighted curvature. */
static inline void differentiate(vector *index, vector y, vector *weight, int is_logit) {
    vector mean = is_logit ? 1 / (1 + exponential(-*index)) : exponential(*index);
    *index = *weight * (y - mean);
    *weight *= is_logit ? mean * (1 - mean) : mean;
}

/* A logit or Poisson model's derivatives, each replicate at its own coefficients[k][replicate].
 *
 * The k predictors are followed by the response and a column of ones. `pairs` has each predictor
 * with the ones, for the score, and then those for the information.
 */
int replicate_derivatives(const Column *columns, int64_t k, const int64_t *pairs, int64_t count,
                          const Weights *weights, const double *coefficients, int64_t is_logit,
                          double *out) {
    int64_t units = weights->units, width = vectors_for(weights->count);
    double *x = zeros((k + 2) * TILE + (2 * TILE + k + count + DOWN) * width * LANES);
    if (!x) return 1;
    vector *slope = (vector *)(x + (k + 2) * TILE), *curvature = slope + TILE * width;
    vector *at = curvature + TILE * width, *sums = at + k * width;
    load_weights(&(Weights){coefficients, k, weights->count, weights->count, NULL}, 0, k, at);
    for (int64_t start = 0; start < units; start += TILE) {
        int64_t some = least(TILE, units - start);
        load_columns(columns, k + 2, start, some, x);
        load_weights(weights, start, some, curvature);
        for (int64_t u = 0; u < some; u += 8) { /* eight at once, so that none waits for another */
            fetch(weights, start + TILE + u, start + TILE + u + 8);
            for (int64_t v = 0; v < width; v++) {
                vector index[8] = {0};
                for (int64_t j = 0; j < k; j++)
                    for (int i = 0; i < 8; i++) index[i] += x[j * TILE + u + i] * at[j * width + v];
                for (int i = 0; i < 8; i++) slope[(u + i) * width + v] = index[i];
            }
            for (int64_t i = u; i < least(u + 8, some); i++) {
                vector y = (vector){0} + x[k * TILE + i];
                for (int64_t v = i * width; v < (i + 1) * width; v++)
                    differentiate(slope + v, y, curvature + v, is_logit);
            }
        }
        for (int64_t p = 0; p < k; p += DOWN)
            add_products(x, pairs + 2 * p, k - p, NULL, slope, some, width, sums + p * width);
        for (int64_t p = k; p < count; p += DOWN)
            add_products(x, pairs + 2 * p, count - p, NULL, curvature, some, width,
                         sums + p * width);
    }
    unload(sums, count, weights->count, out);
    free(x);
    return 0;
}

/* For a tile at one point, with units as lanes. `curvature` comes with their weights. */
static void differentiate_units(const double *x, int64_t k, const double *at, int is_logit,
                                double *index, double *slope, double *curvature) {
    memset(index, 0, TILE * sizeof(double));
    for (int64_t j = 0; j < k; j++)
        for (int u = 0; u < TILE; u++) index[u] += x[j * TILE + u] * at[j];
    memcpy(slope, index, TILE * sizeof(double));
    const vector *y = (const vector *)(x + k * TILE);
    for (int v = 0; v < TILE / LANES; v++)
        differentiate((vector *)slope + v, y[v], (vector *)curvature + v, is_logit);
}

/* The same where all replicates are at one point, so that a unit is evaluated once. */
int shared_derivatives(const Column *columns, int64_t k, const int64_t *pairs, int64_t count,
                       const Weights *weights, const double *at, int64_t is_logit, double *out) {
    int64_t units = weights->units, width = vectors_for(weights->count);
    double *x = zeros((k + 2) * TILE + (TILE + count + DOWN) * width * LANES);
    if (!x) return 1;
    double index[TILE], slope[TILE], curvature[TILE];
    vector *w = (vector *)(x + (k + 2) * TILE), *sums = w + TILE * width;
    for (int64_t start = 0; start < units; start += TILE) {
        int64_t some = least(TILE, units - start);
        load_columns(columns, k + 2, start, some, x);
        load_weights(weights, start, some, w);
        for (int u = 0; u < TILE; u++) curvature[u] = 1;
        differentiate_units(x, k, at, is_logit, index, slope, curvature);
        for (int64_t p = 0; p < k; p += DOWN)
            add_products(x, pairs + 2 * p, k - p, slope, w, some, width, sums + p * width);
        for (int64_t p = k; p < count; p += DOWN) {
            fetch_share(weights, start + TILE, TILE, p - k, p - k + DOWN, count - k);
            add_products(x, pairs + 2 * p, count - p, curvature, w, some, width, sums + p * width);
        }
    }
    unload(sums, count, weights->count, out);
    free(x);
    return 0;
}

/* The same for one weight, which is a further column. `indices` takes the linear predictors.
 *
 * Each place in a tile has its own sum, in out[pair][TILE].
 */
int sample_derivatives(const Column *columns, int64_t k, const int64_t *pairs, int64_t count,
                       int64_t units, const double *at, int64_t is_logit, double *indices,
                       double *restrict out) {
    double *x = zeros((k + 3) * TILE), index[TILE], slope[TILE];
    if (!x) return 1;
    double *curvature = x + (k + 2) * TILE;
    for (int64_t start = 0; start < units; start += TILE) {
        int64_t some = least(TILE, units - start);
        if (some < TILE) memset(x, 0, (k + 3) * TILE * sizeof(double));
        load_columns(columns, k + 3, start, some, x);
        differentiate_units(x, k, at, is_logit, index, slope, curvature);
        memcpy(indices + start, index, some * sizeof(double));
        for (int64_t p = 0; p < count; p++) {
            const double *a = x + pairs[2 * p] * TILE, *b = x + pairs[2 * p + 1] * TILE;
            const double *factor = p < k ? slope : curvature;
            for (int u = 0; u < TILE; u++) out[p * TILE + u] += a[u] * b[u] * factor[u];
        }
    }
    free(x);
    return 0;
}
