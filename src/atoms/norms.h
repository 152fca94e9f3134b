/* Sums of the 2-norms of n short vectors, whose component k is z[k * n + i]. */
#include "dispatch.h"

/* 1 / sqrt(s) to rounding, by Newton's method from a guess that halves the exponent. The
 * processor's square root and division would be the slowest part of a primal-dual step. */
INLINE double inverse_root(double s) {
    union { double value; unsigned long long bits; } guess = {s};
    guess.bits = 0x5FE6EB50C7B537A9ULL - (guess.bits >> 1);
    double r = guess.value, half = 0.5 * s;
    PRAGMA(GCC unroll 4)
    for (int k = 0; k < 4; k++) r *= 1.5 - half * r * r;
    return r;
}

INLINE double lengths_loop(index_t n, index_t axes, double weight, double *z, int change,
                           int ball) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double squares = 0;
        PRAGMA(GCC unroll 6)
        for (index_t k = 0; k < axes; k++) squares += z[k * n + i] * z[k * n + i];
        double inverse = inverse_root(squares), length = squares * inverse;
        length += 0.5 * inverse * (squares - length * length); /* so that exact roots are exact */
        total += squares < INFINITY ? length : squares;
        if (change) {
            double factor = ball ? smaller(1, weight * inverse)
                                 : squares > 0 ? weight * inverse : 0;
            PRAGMA(GCC unroll 6)
            for (index_t k = 0; k < axes; k++) z[k * n + i] *= factor;
        }
    }
    return weight * total;
}

#define BY_AXES(change, ball)                                    \
    (axes == 2   ? lengths_loop(n, 2, weight, z, change, ball)   \
     : axes == 3 ? lengths_loop(n, 3, weight, z, change, ball)   \
     : axes == 6 ? lengths_loop(n, 6, weight, z, change, ball)   \
                 : lengths_loop(n, axes, weight, z, change, ball))

/* With `slope`, also scale each vector that is not 0 to the length `weight`. */
KERNEL(double, total_length, (index_t n, index_t axes, double weight, double *z, int slope),
       (n, axes, weight, z, slope)) {
    return slope ? BY_AXES(1, 0) : BY_AXES(0, 0);
}

KERNEL(void, limit_lengths, (index_t n, index_t axes, double weight, double *z),
       (n, axes, weight, z)) {
    BY_AXES(1, 1);
}
