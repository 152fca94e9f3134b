/* The logistic loss. The C library's exp and log1p take one number at a time, and would cost more
 * than the products with a matrix of a few dozen columns. */
#include <stdint.h>

#include "dispatch.h"

#define BATCH 256 /* a product of this many numbers from 1 to 2 does not overflow */

/* exp(t) for t <= 0, as 2^k exp(r) with |r| <= log(2) / 2. Below the normal numbers it is 0. */
INLINE double small_exp(double t) {
    const double rounder = 0x1.8p52; /* adding it leaves a whole number in the lowest bits */
    const double log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    double bounded = larger(-708, t), shifted = bounded * 0x1.71547652b82fep0 + rounder;
    double k = shifted - rounder, r = (bounded - k * log2_high) - k * log2_low, power;
    double r2 = r * r, r4 = r2 * r2;
    /* Taylor's series, in groups that can be computed side by side */
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = (1. / 3628800 + r * (1. / 39916800)) +
                  r2 * (1. / 479001600 + r * (1. / 6227020800));
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * (t < -708 ? 0 : power);
}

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
        double margin = labels[i] * z[i], s = small_exp(-fabs(margin));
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
