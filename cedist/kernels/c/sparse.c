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

/* out[basket][2] += the row's two weights, once for each basket that holds any of its columns. */
int sum_holders(const Sparse *matrix, const Sparse *baskets, const Weights *weights,
                int64_t *restrict last_row, double *restrict out) {
    for (int64_t u = 0; u < weights->units; u++) {
        const double *both = weights_of(weights, u), choices[2][2] = {{0, 0}, {both[0], both[1]}};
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
