/* The logistic loss. */
#include "elementary.h"

#define BATCH 256 /* a product of this many numbers from 1 to 2 does not overflow */

/* The sum of log(1 + s[i]), with one logarithm. Holding each product less 1 keeps it accurate. */
INLINE double log1p_sum(index_t n, double *s) {
    for (index_t half; n > 1; n -= half) {
        half = n / 2;
        SIMD for (index_t i = 0; i < half; i++) s[i] += s[n - half + i] * (1 + s[i]);
    }
    return log1p(s[0]);
}

INLINE double logistic_batch(index_t n, const double *labels, double weight, double *z, int slope) {
    double small[BATCH], total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double margin = labels[i] * z[i], s = finite_exp(-fabs(margin));
        small[i] = s;
        total -= smaller(0, margin);
        if (slope) z[i] = -weight * labels[i] * (margin > 0 ? s : 1) / (1 + s);
    }
    return total + log1p_sum(n, small);
}

/* weight * the sum of log(1 + exp(-labels z)). With `slope`, z becomes its gradient. */
KERNEL(double, logistic_value,
       (index_t n, const double *labels, double weight, double *z, int slope),
       (n, labels, weight, z, slope)) {
    double total = 0;
    for (index_t i = 0; i < n; i += BATCH) {
        index_t count = n - i < BATCH ? n - i : BATCH;
        total += slope ? logistic_batch(count, labels + i, weight, z + i, 1)
                       : logistic_batch(count, labels + i, weight, z + i, 0);
    }
    return weight * total;
}

INLINE double weighted_loop(index_t n, const double *labels, double weight, const double *weights,
                            double *z, int slope) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double margin = labels[i] * z[i], s = finite_exp(-fabs(margin)), w = weight * weights[i];
        total += w * (small_log1p(s) - smaller(0, margin));
        if (slope) z[i] = -w * labels[i] * ((margin > 0 ? s : 1) / (1 + s));
    }
    return total;
}

/* The same with a further weight for each row, which takes a logarithm for each. */
KERNEL(double, weighted_logistic_value,
       (index_t n, const double *labels, double weight, const double *weights, double *z,
        int slope),
       (n, labels, weight, weights, z, slope)) {
    return slope ? weighted_loop(n, labels, weight, weights, z, 1)
                 : weighted_loop(n, labels, weight, weights, z, 0);
}

/* The conjugate: the sum of w (p log p + (1 - p) log(1 - p)), for p = |y| / w. */
KERNEL(double, logistic_conjugate,
       (index_t n, double weight, const double *weights, const double *y),
       (n, weight, weights, y)) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double w = weights ? weight * weights[i] : weight, size = fabs(y[i]);
        double p = smaller(size, w - size) / (w > 0 ? w : 1); /* the function is symmetric */
        p = larger(p, 1e-300);
        total += p > 1e-300 ? w * (p * finite_log(p) - (1 - p) * small_log1p(p / (1 - p))) : 0;
    }
    return total;
}

/* The second derivatives, from the gradient y. */
KERNEL(void, logistic_bends,
       (index_t n, double weight, const double *weights, const double *y, double *bends),
       (n, weight, weights, y, bends)) {
    SIMD for (index_t i = 0; i < n; i++) {
        double w = weights ? weight * weights[i] : weight, size = fabs(y[i]);
        bends[i] = size < w ? size * (1 - size / w) : 0;
    }
}
