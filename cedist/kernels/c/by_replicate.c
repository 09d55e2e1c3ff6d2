/* The compiled side of by_replicate.py and search.py. */

#include "tiles.h"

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

/* out[replicate][unit] from coefficients[replicate][1 + k] and x[k][unit], rounded as by NumPy. */
int linear_scores(int64_t units, const double *x, int64_t k, const double *coefficients,
                  int64_t replicates, double *out) {
    /* Adding this changes no product, but keeps it from fusing with the sum and rounding once. */
    const volatile double hidden = -0.0;
    const double nothing = hidden;
    for (int64_t start = 0; start < units; start += TILE)
        for (int64_t r = 0; r < replicates; r++) {
            const double *at = coefficients + r * (1 + k), *first = x + start;
            int64_t some = least(TILE, units - start);
            double *score = out + r * units + start;
            if (some == TILE) {
                vector own[TILE / LANES];
                for (int v = 0; v < TILE / LANES; v++) own[v] = at[0] - (vector){0};
                for (int64_t j = 0; j < k; j++)
                    for (int v = 0; v < TILE / LANES; v++)
                        own[v] += at[1 + j] * ((const vector *)(first + j * units))[v] + nothing;
                for (int v = 0; v < TILE / LANES; v++) ((vector *)score)[v] = own[v];
                continue;
            }
            for (int64_t u = 0; u < some; u++) {
                score[u] = at[0];
                for (int64_t j = 0; j < k; j++)
                    score[u] += at[1 + j] * first[j * units + u] + nothing;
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
