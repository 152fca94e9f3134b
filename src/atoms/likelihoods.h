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

#define SAMPLES 64 /* that are worked on side by side, one class at a time */

INLINE double softmax_batch(index_t n, index_t k, const index_t *labels, double weight,
                            const double *weights, double *z, int slope) {
    double top[SAMPLES], chosen[SAMPLES], label[SAMPLES], own[SAMPLES], others[SAMPLES];
    double column[SAMPLES], factor[SAMPLES], total = 0;
    for (index_t i = 0; i < n; i++) {
        top[i] = chosen[i] = z[i * k + labels[i]];
        label[i] = labels[i], own[i] = others[i] = 0;
        factor[i] = weight * (weights ? weights[i] : 1);
    }
    for (index_t c = 0; c < k; c++)
        for (index_t i = 0; i < n; i++) top[i] = larger(top[i], z[i * k + c]);
    for (index_t c = 0; c < k; c++) {
        double this = c;
        for (index_t i = 0; i < n; i++) column[i] = z[i * k + c];
        SIMD for (index_t i = 0; i < n; i++) {
            column[i] = finite_exp(column[i] - top[i]);
            own[i] = label[i] == this ? column[i] : own[i];
            others[i] += label[i] == this ? 0 : column[i];
        }
        for (index_t i = 0; slope && i < n; i++) z[i * k + c] = column[i];
    }
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        /* The sum is 1 + rest. Where the label wins, rest is exact, and so is a tiny loss. */
        double rest = (own[i] - 1) + others[i], sum = 1 + rest;
        total += factor[i] * ((top[i] - chosen[i]) + (finite_log(sum) + (rest - (sum - 1)) / sum));
        factor[i] /= sum;
    }
    for (index_t c = 0; slope && c < k; c++)
        for (index_t i = 0; i < n; i++) z[i * k + c] *= factor[i];
    for (index_t i = 0; slope && i < n; i++) z[i * k + labels[i]] = -factor[i] * others[i];
    return total;
}

/* The cross-entropy of n samples with k scores each. Null `weights` are ones. */
KERNEL(double, softmax_value,
       (index_t n, index_t k, const index_t *labels, double weight, const double *weights,
        double *z, int slope),
       (n, k, labels, weight, weights, z, slope)) {
    double total = 0;
    for (index_t i = 0; i < n; i += SAMPLES)
        total += softmax_batch(n - i < SAMPLES ? n - i : SAMPLES, k, labels + i, weight,
                               weights ? weights + i : NULL, z + i * k, slope);
    return total;
}
