/* exp and log for vectorised loops. The C library's take one number at a time, and would cost more
 * than the products with a matrix of a few dozen columns. */
#ifndef OSGA_ELEMENTARY_H
#define OSGA_ELEMENTARY_H

#include <float.h>
#include <stdint.h>

#include "dispatch.h"

#define LOG2_HIGH 0x1.62e42feep-1
#define LOG2_LOW 0x1.a39ef35793c76p-33
#define LARGEST_EXPONENT 709

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(t) for t <= LARGEST_EXPONENT, as 2^k exp(r) with |r| <= log(2) / 2. Below the normal numbers
 * it is 0. */
INLINE double finite_exp(double t) {
    const double rounder = 0x1.8p52; /* adding it leaves a whole number in the lowest bits */
    double bounded = larger(-708, t), shifted = bounded * 0x1.71547652b82fep0 + rounder;
    double k = shifted - rounder, r = (bounded - k * LOG2_HIGH) - k * LOG2_LOW;
    double r2 = r * r, r4 = r2 * r2;
    /* Taylor's series, in groups that can be computed side by side */
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = (1. / 3628800 + r * (1. / 39916800)) +
                  r2 * (1. / 479001600 + r * (1. / 6227020800));
    double power = from_bits((bits_of(shifted) + 1023) << 52);
    return (1 + (r + r2 * (low + r4 * (middle + r4 * high)))) * (t < -708 ? 0 : power);
}

/* k log(2) + log((1 + u) / (1 - u)), for |u| <= 3 - 2 sqrt(2) */
INLINE double log_series(double k, double u) {
    double s = u * u, s2 = s * s, s4 = s2 * s2;
    double low = (2. / 3 + s * (2. / 5)) + s2 * (2. / 7 + s * (2. / 9));
    double middle = (2. / 11 + s * (2. / 13)) + s2 * (2. / 15 + s * (2. / 17));
    double tail = s * (low + s4 * (middle + s4 * (2. / 19 + s * (2. / 21))));
    return k * LOG2_HIGH + (2 * u + (u * tail + k * LOG2_LOW));
}

/* log(x) for finite x > 0 */
INLINE double finite_log(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    uint64_t bits = bits_of(x * (x < DBL_MIN ? 0x1p54 : 1)) + (one - root_half);
    double k = from_bits(bits >> 52 | bits_of(0x1p52)) - (0x1p52 + 1023) - (x < DBL_MIN ? 54 : 0);
    double m = from_bits((bits & 0xfffffffffffffULL) + root_half);
    return log_series(k, (m - 1) / (m + 1));
}

/* log(1 + s) for s from 0 to 1 */
INLINE double small_log1p(double s) {
    double k = s > 0.4142 ? 1 : 0;
    return log_series(k, (s - k) / (s + 2 + k));
}

#endif
