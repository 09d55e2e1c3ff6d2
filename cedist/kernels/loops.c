/* The few loops that NumPy cannot run fast. loops.py checks every argument before it calls one.
 *
 * No sum runs across the lanes of a vector, so processors of any width give the same digits.
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The doubles in a vector, and how many vectors of replicates fit in the registers DOWN times. */
#if defined(__AVX512F__)
enum { LANES = 8, ACROSS = 6 };
#elif defined(__AVX2__)
enum { LANES = 4, ACROSS = 3 };
#else
enum { LANES = 2, ACROSS = 4 };
#endif
/* Products are summed DOWN at a time, over a TILE of units that stays in the nearest cache. */
enum { DOWN = 4, TILE = 64 };
/* For work on one replicate at a time, whose weights stay in the second cache. */
enum { LONG_TILE = 512 };

typedef double vector __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t bits __attribute__((vector_size(8 * LANES), aligned(8)));

/* A unit's value is values[unit * step] - centre. */
typedef struct {
    const double *values;
    int64_t step;
    double centre;
} Column;

/* A unit has `count` weights at values + row * step. Without `rows`, its row is its own number. */
typedef struct {
    const double *values;
    int64_t units, step, count;
    const int64_t *rows;
} Weights;

int can_run(void) {
#if defined(__AVX512F__)
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
#elif defined(__AVX2__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 1;
#endif
}

static int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static int64_t vectors_for(int64_t count) { return (count + LANES - 1) / LANES; }

static const double *weights_of(const Weights *weights, int64_t unit) {
    return weights->values + (weights->rows ? weights->rows[unit] : unit) * weights->step;
}

/* Memory is slower than the arithmetic, so ask for weights well before they are needed. */
static inline __attribute__((always_inline)) void
fetch(const Weights *weights, int64_t start, int64_t stop) {
    for (int64_t unit = start; unit < least(stop, weights->units); unit++)
        for (int64_t r = 0; r < weights->count; r += 8)
            __builtin_prefetch(weights_of(weights, unit) + r, 0, 2);
}

/* While steps `from` to `to` of so many are done, that share of some units. */
static inline __attribute__((always_inline)) void
fetch_share(const Weights *weights, int64_t start, int64_t units, int64_t from, int64_t to,
            int64_t steps) {
    fetch(weights, start + units * from / steps, start + units * to / steps);
}

/* Zeros on a cache line's edge. */
static void *zeros(int64_t doubles) {
    size_t size = (doubles / 8 + 1) * 64;
    void *memory = aligned_alloc(64, size);
    return memory ? memset(memory, 0, size) : NULL;
}

/* As x[column][TILE]. */
static void load_columns(const Column *columns, int64_t count, int64_t start, int64_t units,
                         double *restrict x) {
    for (const Column *one = columns; one < columns + count; one++, x += TILE) {
        const double *values = one->values + start * one->step;
        if (one->step == 1)
            for (int64_t u = 0; u < units; u++) x[u] = values[u] - one->centre;
        else
            for (int64_t u = 0; u < units; u++) x[u] = values[u * one->step] - one->centre;
    }
}

/* As w[unit][vector]. The lanes past the last replicate stay zero. */
static void load_weights(const Weights *weights, int64_t start, int64_t units, vector *w) {
    for (int64_t u = 0; u < units; u++, w += vectors_for(weights->count)) {
        const double *own = weights_of(weights, start + u);
        int64_t whole = weights->count / LANES;
        for (int64_t v = 0; v < whole; v++) w[v] = ((const vector *)own)[v];
        for (int64_t r = whole * LANES; r < weights->count; r++) ((double *)w)[r] = own[r];
    }
}

/* Inlined, so that `across` is a constant and the sums live in registers. */
static inline __attribute__((always_inline)) void
add_block(const double *left, const vector *w, int64_t units, int64_t width, int across,
          vector *sums) {
    vector own[DOWN][ACROSS] = {0};
    for (int64_t u = 0; u < units; u++)
        for (int d = 0; d < DOWN; d++)
            for (int a = 0; a < across; a++) own[d][a] += left[d * TILE + u] * w[u * width + a];
    for (int d = 0; d < DOWN; d++)
        for (int a = 0; a < across; a++) sums[d * width + a] += own[d][a];
}

/* sums[pair] += x[first of pair] * x[second] * any factor * w, for the next DOWN of the pairs. */
static void add_products(const double *x, const int64_t *pairs, int64_t count, const double *factor,
                         const vector *w, int64_t units, int64_t width, vector *sums) {
    double left[DOWN][TILE] __attribute__((aligned(64)));
    for (int d = 0; d < DOWN; d++) {
        const int64_t *pair = pairs + 2 * least(d, count - 1);
        const double *a = x + pair[0] * TILE, *b = x + pair[1] * TILE;
        for (int u = 0; u < TILE; u++) left[d][u] = d < count ? a[u] * b[u] : 0;
        for (int u = 0; factor && u < TILE; u++) left[d][u] *= factor[u];
    }
    int64_t v = 0;
    for (; v + ACROSS <= width; v += ACROSS) add_block(left[0], w + v, units, width, ACROSS, sums + v);
    for (; v < width; v++) add_block(left[0], w + v, units, width, 1, sums + v);
}

static void unload(const vector *sums, int64_t rows, int64_t count, double *out) {
    for (int64_t row = 0; row < rows; row++)
        memcpy(out + row * count, sums + row * vectors_for(count), count * sizeof(double));
}

/* out[pair][replicate]: the weighted sum of the product of two columns. 1 if memory ran out. */
int sum_products(const Column *columns, int64_t k, const int64_t *pairs, int64_t count,
                 const Weights *weights, double *out) {
    int64_t units = weights->units, width = vectors_for(weights->count);
    double *x = zeros(k * TILE + (TILE + count + DOWN) * width * LANES);
    if (!x) return 1;
    vector *w = (vector *)(x + k * TILE), *sums = w + TILE * width;
    for (int64_t start = 0; start < units; start += TILE) {
        int64_t some = least(TILE, units - start);
        load_columns(columns, k, start, some, x);
        load_weights(weights, start, some, w);
        for (int64_t p = 0; p < count; p += DOWN) {
            fetch_share(weights, start + TILE, TILE, p, p + DOWN, count);
            add_products(x, pairs + 2 * p, count - p, NULL, w, some, width, sums + p * width);
        }
    }
    unload(sums, count, weights->count, out);
    free(x);
    return 0;
}

/* For each run of units up to a stop: out[run][column][replicate], the columns' weighted sums, and
 * counts[run][column][2], how many of the counted units have a value other than 0, and the value 1.
 *
 * The k columns are followed by one of ones, and `pairs` has each with that.
 */
int sum_columns(const Column *columns, int64_t k, const int64_t *pairs, int64_t count,
                const Weights *weights, const uint8_t *counted, const int64_t *stops,
                int64_t *restrict counts, double *out) {
    int64_t width = vectors_for(weights->count);
    double *x = zeros((k + 1) * TILE + (TILE + k + DOWN) * width * LANES);
    if (!x) return 1;
    vector *w = (vector *)(x + (k + 1) * TILE), *sums = w + TILE * width;
    for (int64_t start = 0, some; start < weights->units; start += some) {
        some = least(TILE, *stops - start);
        load_columns(columns, k + 1, start, some, x);
        load_weights(weights, start, some, w);
        for (int64_t p = 0; p < k; p += DOWN) {
            fetch_share(weights, start + some, some, p, p + DOWN, k);
            add_products(x, pairs + 2 * p, count - p, NULL, w, some, width, sums + p * width);
        }
        int64_t is_counted[TILE] = {0};
        for (int64_t u = 0; u < some; u++) is_counted[u] = counted[start + u];
        for (int64_t j = 0; j < k; j++) {
            int64_t not_zero = 0, one = 0;
            for (int u = 0; u < TILE; u++) {
                not_zero += is_counted[u] & (x[j * TILE + u] != 0);
                one += is_counted[u] & (x[j * TILE + u] == 1);
            }
            counts[2 * j] += not_zero, counts[2 * j + 1] += one;
        }
        if (start + some == *stops) {
            unload(sums, k, weights->count, out);
            memset(sums, 0, k * width * sizeof(vector));
            stops++, counts += 2 * k, out += k * weights->count;
        }
    }
    free(x);
    return 0;
}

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
            for (int64_t i = u; i < least(u + 8, some); i++)
                for (int64_t v = i * width; v < (i + 1) * width; v++)
                    differentiate(slope + v, (vector){0} + x[k * TILE + i], curvature + v, is_logit);
        }
        for (int64_t p = 0; p < k; p += DOWN)
            add_products(x, pairs + 2 * p, k - p, NULL, slope, some, width, sums + p * width);
        for (int64_t p = k; p < count; p += DOWN)
            add_products(x, pairs + 2 * p, count - p, NULL, curvature, some, width, sums + p * width);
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

static inline void add_weights(const Weights *weights, int64_t unit, double factor, double *sums) {
    const double *own = weights_of(weights, unit);
    int64_t count = weights->count, r = 0;
    for (; r + LANES <= count; r += LANES) *(vector *)(sums + r) += factor * *(vector *)(own + r);
    for (; r < count; r++) sums[r] += factor * own[r];
}

/* out[code] += the weights of each unit with that code. 1 if a code is out of range. */
int sum_by_code(const int64_t *codes, int64_t count, const Weights *weights, double *out) {
    for (int64_t u = 0; u < weights->units; u++) {
        if ((uint64_t)codes[u] >= (uint64_t)count) return 1;
        fetch(weights, u + 16, u + 17);
        add_weights(weights, u, 1, out + codes[u] * weights->count);
    }
    return 0;
}

/* How many of the rising edges lie below each of eight values. All lie below a blank. */
static inline void search(const double *values, const double *edges, int64_t count, int64_t *out) {
    if (count <= 4 * LANES) { /* so few are quicker to compare one by one */
        for (int v = 0; v < 8 / LANES; v++) {
            bits below = (bits){0} + count;
            for (int64_t e = 0; e < count; e++) below += ((const vector *)values)[v] <= edges[e];
            ((bits *)out)[v] = below;
        }
        return;
    }
    const double *low[8] = {edges, edges, edges, edges, edges, edges, edges, edges};
    for (int64_t size = count; size > 1; size -= size / 2)
        for (int i = 0; i < 8; i++) low[i] += !(values[i] <= low[i][size / 2 - 1]) * (size / 2);
    for (int i = 0; i < 8; i++) out[i] = low[i] - edges + !(values[i] <= *low[i]);
}

/* The bin of each of values[row][unit] among edges[row][count]. */
int find_bins(int64_t rows, int64_t units, const double *values, const double *edges,
              int64_t count, int64_t *out) {
    for (int64_t row = 0; row < rows; row++, values += units, edges += count, out += units) {
        int64_t whole = units - units % 8, last_bins[8];
        double last[8] = {0};
        for (int64_t u = 0; u < whole; u += 8) search(values + u, edges, count, out + u);
        memcpy(last, values + whole, units % 8 * sizeof(double));
        search(last, edges, count, last_bins);
        memcpy(out + whole, last_bins, units % 8 * sizeof(int64_t));
    }
    return 0;
}

/* out[replicate][bin][5], as `sum_responses` in by_replicate.py. 1 if a bin is out of range. */
int sum_responses(const int64_t *bins, int64_t count, const Weights *weights,
                  const double *responded, const double *items, const double *probability,
                  double *restrict out) {
    for (int64_t start = 0; start < weights->units; start += LONG_TILE) {
        int64_t some = least(LONG_TILE, weights->units - start);
        for (int64_t r = 0; r < weights->count; r++) {
            int64_t first = r * weights->units + start, present[LONG_TILE], found = 0;
            fetch_share(weights, start + some, some, r, r + 1, weights->count);
            for (int64_t u = 0; u < some; u++) {
                present[found] = u;
                found += weights_of(weights, start + u)[r] > 0;
            }
            for (int64_t *u = present; u < present + found; u++) {
                if ((uint64_t)bins[first + *u] >= (uint64_t)count) return 1;
                double *sums = out + (r * count + bins[first + *u]) * 5;
                double weight = weights_of(weights, start + *u)[r], item = items[start + *u];
                double own = weight * responded[start + *u], chance = probability[first + *u];
                double inverse = chance > 0 ? own / chance : own > 0 ? __builtin_nan("") : 0;
                sums[0] += weight, sums[1] += own, sums[2] += own * item;
                sums[3] += inverse, sums[4] += inverse * item;
            }
        }
    }
    return 0;
}

/* out[replicate][unit] from coefficients[replicate][1 + k] and x[k][unit], rounded as NumPy does. */
int linear_scores(int64_t units, const double *x, int64_t k, const double *coefficients,
                  int64_t replicates, double *out) {
    /* Adding this changes no product, but keeps it from fusing with the sum and rounding once. */
    const volatile double hidden = -0.0;
    const double nothing = hidden;
    for (int64_t start = 0; start < units; start += TILE)
        for (int64_t r = 0; r < replicates; r++) {
            const double *at = coefficients + r * (1 + k);
            int64_t some = least(TILE, units - start);
            double *score = out + r * units + start;
            if (some == TILE) {
                vector own[TILE / LANES];
                for (int v = 0; v < TILE / LANES; v++) own[v] = at[0] - (vector){0};
                for (int64_t j = 0; j < k; j++)
                    for (int v = 0; v < TILE / LANES; v++)
                        own[v] += at[1 + j] * ((const vector *)(x + j * units + start))[v] + nothing;
                for (int v = 0; v < TILE / LANES; v++) ((vector *)score)[v] = own[v];
                continue;
            }
            for (int64_t u = 0; u < some; u++) {
                score[u] = at[0];
                for (int64_t j = 0; j < k; j++) score[u] += at[1 + j] * x[j * units + start + u] + nothing;
            }
        }
    return 0;
}

/* For each replicate, the units with a positive weight and those weights, as [replicate][unit]. */
int positive_weights(const Weights *weights, int64_t *counts, int64_t *restrict units,
                     double *restrict out) {
    for (int64_t start = 0; start < weights->units; start += TILE) {
        int64_t stop = least(start + TILE, weights->units);
        for (int64_t r = 0; r < weights->count; r++) {
            int64_t next = r * weights->units + counts[r];
            fetch_share(weights, stop, TILE, r, r + 1, weights->count);
            for (int64_t u = start; u < stop; u++) {
                double weight = weights_of(weights, u)[r];
                units[next] = u, out[next] = weight;
                next += weight > 0;
            }
            counts[r] = next - r * weights->units;
        }
    }
    return 0;
}

/* Row u has the entries from starts[u] up to starts[u + 1]. */
typedef struct {
    const int32_t *starts, *columns;
    const double *values;
} Sparse;

/* out[column] += each entry times its row's weights. */
int sum_items(const Sparse *matrix, const Weights *weights, double *out) {
    for (int64_t u = 0; u < weights->units; u++)
        for (int32_t e = matrix->starts[u]; e < matrix->starts[u + 1]; e++)
            add_weights(weights, u, matrix->values[e], out + matrix->columns[e] * weights->count);
    return 0;
}

/* out[basket][2] += the row's two weights, once for each basket that holds any of its columns. */
int sum_holders(const Sparse *matrix, const Sparse *baskets, const Weights *weights,
                int64_t *restrict last_row, double *restrict out) {
    for (int64_t u = 0; u < weights->units; u++) {
        const double choices[2][2] = {{0, 0}, {weights_of(weights, u)[0], weights_of(weights, u)[1]}};
        for (int32_t e = matrix->starts[u]; e < matrix->starts[u + 1]; e++) {
            const int32_t *own = baskets->starts + matrix->columns[e];
            for (const int32_t *b = baskets->columns + own[0]; b < baskets->columns + own[1]; b++) {
                const double *added = choices[last_row[*b] != u];
                out[2 * *b] += added[0], out[2 * *b + 1] += added[1];
                last_row[*b] = u;
            }
        }
    }
    return 0;
}
