/* The compiled side of sparse.py. */

#include "tiles.h"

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

/* out[basket][2] += the row's two weights, once for each basket that holds any of its items.
 *
 * A set of baskets is a bit for each, in whole vectors. 1 if memory ran out.
 */
int sum_holders(const Sparse *matrix, const Sparse *baskets, int64_t items, int64_t count,
                const Weights *weights, double *restrict out) {
    int64_t width = vectors_for(count / 64 + 1);
    bits *of_item = zeros((items + 1) * width * LANES);
    if (!of_item) return 1;
    uint64_t *held = (uint64_t *)(of_item + items * width);
    for (int64_t item = 0; item < items; item++)
        for (int32_t e = baskets->starts[item]; e < baskets->starts[item + 1]; e++) {
            int32_t basket = baskets->columns[e];
            ((uint64_t *)(of_item + item * width))[basket / 64] |= (uint64_t)1 << basket % 64;
        }
    for (int64_t u = 0; u < weights->units; u++) {
        for (int64_t v = 0; v < width; v++) {
            bits any = {0};
            for (int32_t e = matrix->starts[u]; e < matrix->starts[u + 1]; e++)
                any |= of_item[matrix->columns[e] * width + v];
            ((bits *)held)[v] = any;
        }
        double first = weights_of(weights, u)[0], second = weights_of(weights, u)[1];
        for (int64_t word = 0; 64 * word < count; word++)
            for (uint64_t left = held[word]; left; left &= left - 1) {
                double *sums = out + 2 * (64 * word + __builtin_ctzll(left));
                sums[0] += first, sums[1] += second;
            }
    }
    free(of_item);
    return 0;
}
