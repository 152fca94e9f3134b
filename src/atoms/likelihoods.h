/* The Poisson and softmax losses. */
#include "elementary.h"

/* The slope where the value is infinite. Its products with a matrix stay finite, and so give no
 * NaN. */
#define STEEP 1e150

INLINE double poisson_loop(index_t n, const double *counts, const double *offsets,
                           const double *weights, double *z, int identity, int slope) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double t = z[i] + offsets[i], y = counts[i], w = weights[i], value, rise;
        if (identity) {
            double least = y > 0 ? 0x1p-1074 : 0, mean = t > 0 ? t : 1;
            value = t < least ? INFINITY : t - y * finite_log(mean);
            rise = t < least ? -STEEP : 1 - y / mean;
        } else {
            double mean = finite_exp(smaller(LARGEST_EXPONENT, t));
            value = t > LARGEST_EXPONENT ? INFINITY : mean - y * t;
            rise = t > LARGEST_EXPONENT ? STEEP : mean - y;
        }
        total += w > 0 ? w * value : 0;
        if (slope) z[i] = w > 0 ? w * rise : 0;
    }
    return total;
}

#define BY_LINK(slope)                                                     \
    (identity ? poisson_loop(n, counts, offsets, weights, z, 1, slope)     \
              : poisson_loop(n, counts, offsets, weights, z, 0, slope))

/* With `slope`, z becomes the gradient. */
KERNEL(double, poisson_value,
       (index_t n, const double *counts, const double *offsets, const double *weights, double *z,
        int identity, int slope),
       (n, counts, offsets, weights, z, identity, slope)) {
    return slope ? BY_LINK(1) : BY_LINK(0);
}

/* z = exp(z), for z <= 0 */
KERNEL(void, exponentiate, (index_t n, double *z), (n, z)) {
    SIMD for (index_t i = 0; i < n; i++) z[i] = finite_exp(z[i]);
}
