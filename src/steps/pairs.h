/* The choice of two unknowns that move together. See form_coordinates.pyx. */
#include "dispatch.h"

#define RUN 64 /* scores whose maximum is found without a branch */

typedef struct {
    index_t n;
    const double *y, *slopes, *inverse, *bends, *rise, *fall;
    double *prices;
} Market;

/* Return the first j with the highest score above `top`, or -1. */
#define HIGHEST(top, score)                                            \
    index_t best = -1;                                                 \
    double scores[RUN], highest = top;                                 \
    for (index_t first = 0; first < m.n; first += RUN) {               \
        index_t count = m.n - first < RUN ? m.n - first : RUN, k = 0;  \
        double most = highest;                                         \
        SIMD_MAX(most) for (index_t c = 0; c < count; c++) {           \
            index_t j = first + c;                                     \
            most = larger(scores[c] = score, most);                    \
        }                                                              \
        if (!(most > highest)) continue;                               \
        while (k + 1 < count && scores[k] != most) k++;                \
        highest = most, best = first + k;                              \
    }                                                                  \
    return best;

INLINE double cheapness(Market m, index_t j) {
    double price = m.prices[j] = (m.y[j] + m.slopes[j]) * m.inverse[j];
    return m.rise[j] > 0 ? -price : -INFINITY;
}

/* Find the prices, and the share that is cheapest to raise. */
KERNEL(index_t, cheapest, (Market m), (m)) { HIGHEST(-INFINITY, cheapness(m, j)) }

/* The curvature along an exchange between i, which has this row of the matrix, and j. */
INLINE double pair_bend(Market m, index_t i, const double *row, index_t j) {
    double own = m.bends[i] + m.bends[j];
    return larger(own - 2 * row[j] * m.inverse[i] * m.inverse[j], 1e-12 * own + 1e-300);
}

INLINE double pair_gain(Market m, index_t i, const double *row, index_t j) {
    double excess = m.prices[j] - m.prices[i];
    double gain = excess * fabs(excess) / pair_bend(m, i, row, j);
    return m.fall[j] > 0 ? gain : 0;
}

/* The share whose fall gains most against a rise of i. */
KERNEL(index_t, best_partner, (Market m, index_t i, const double *row), (m, i, row)) {
    HIGHEST(0, pair_gain(m, i, row, j))
}
