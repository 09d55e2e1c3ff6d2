/* The compiled side of sums.py. */

#include "tiles.h"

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

/* out[code] += the weights of each unit with that code. 1 if a code is out of range. */
int sum_by_code(const int64_t *codes, int64_t count, const Weights *weights, double *out) {
    for (int64_t u = 0; u < weights->units; u++) {
        if ((uint64_t)codes[u] >= (uint64_t)count) return 1;
        fetch(weights, u + 16, u + 17);
        add_weights(weights, u, 1, out + codes[u] * weights->count);
    }
    return 0;
}
