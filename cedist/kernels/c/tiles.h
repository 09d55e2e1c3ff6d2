/* What the loops share. loops.py checks every argument before it calls one.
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

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static inline int64_t vectors_for(int64_t count) { return (count + LANES - 1) / LANES; }

static inline const double *weights_of(const Weights *weights, int64_t unit) {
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
static inline void *zeros(int64_t doubles) {
    size_t size = (doubles / 8 + 1) * 64;
    void *memory = aligned_alloc(64, size);
    return memory ? memset(memory, 0, size) : NULL;
}

/* As x[column][TILE]. */
static inline void load_columns(const Column *columns, int64_t count, int64_t start, int64_t units,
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
static inline void load_weights(const Weights *weights, int64_t start, int64_t units, vector *w) {
    for (int64_t u = 0; u < units; u++, w += vectors_for(weights->count)) {
        const double *own = weights_of(weights, start + u);
        int64_t whole = weights->count / LANES;
        for (int64_t v = 0; v < whole; v++) w[v] = ((const vector *)own)[v];
        for (int64_t r = whole * LANES; r < weights->count; r++) ((double *)w)[r] = own[r];
    }
}

/* Inlined, so that `across` is a constant and the sums live in registers. */
static inline __attribute__((always_inline)) void
add_block(double left[DOWN][TILE], const vector *w, int64_t units, int64_t width, int across,
          vector *sums) {
    vector own[DOWN][ACROSS] = {0};
    for (int64_t u = 0; u < units; u++)
        for (int d = 0; d < DOWN; d++)
            for (int a = 0; a < across; a++) own[d][a] += left[d][u] * w[u * width + a];
    for (int d = 0; d < DOWN; d++)
        for (int a = 0; a < across; a++) sums[d * width + a] += own[d][a];
}

/* sums[pair] += x[first of pair] * x[second] * any factor * w, for the next DOWN of the pairs. */
static inline void add_products(const double *x, const int64_t *pairs, int64_t count,
                                const double *factor, const vector *w, int64_t units, int64_t width,
                                vector *sums) {
    double left[DOWN][TILE] __attribute__((aligned(64)));
    for (int d = 0; d < DOWN; d++) {
        const int64_t *pair = pairs + 2 * least(d, count - 1);
        const double *a = x + pair[0] * TILE, *b = x + pair[1] * TILE;
        for (int u = 0; u < TILE; u++) left[d][u] = d < count ? a[u] * b[u] : 0;
        for (int u = 0; factor && u < TILE; u++) left[d][u] *= factor[u];
    }
    int64_t v = 0;
    for (; v + ACROSS <= width; v += ACROSS) add_block(left, w + v, units, width, ACROSS, sums + v);
    for (; v < width; v++) add_block(left, w + v, units, width, 1, sums + v);
}

static inline void unload(const vector *sums, int64_t rows, int64_t count, double *out) {
    for (int64_t row = 0; row < rows; row++)
        memcpy(out + row * count, sums + row * vectors_for(count), count * sizeof(double));
}

static inline void add_weights(const Weights *weights, int64_t unit, double factor, double *sums) {
    const double *own = weights_of(weights, unit);
    int64_t count = weights->count, r = 0;
    for (; r + LANES <= count; r += LANES) *(vector *)(sums + r) += factor * *(vector *)(own + r);
    for (; r < count; r++) sums[r] += factor * own[r];
}
