/* The vector updates on either side of a solve in single precision. */
#include "dispatch.h"

/* next = the proximal map of sigma times the interval's support function, at z + sigma x.
 * It is exactly 0 where no bound is reached. */
KERNEL(void, push_back,
       (index_t n, const double *z, double sigma, const double *x, double lower, double upper,
        double *next),
       (n, z, sigma, x, lower, upper, next)) {
    double step = 1 / sigma;
    SIMD for (index_t i = 0; i < n; i++) {
        double v = x[i] + step * z[i];
        next[i] = sigma * (v - smaller(upper, larger(lower, v)));
    }
}

/* r += z, and single = factor r */
KERNEL(void, narrow, (index_t n, const double *z, double factor, double *r, float *single),
       (n, z, factor, r, single)) {
    SIMD for (index_t i = 0; i < n; i++) {
        r[i] += z[i];
        single[i] = (float)(factor * r[i]);
    }
}

/* Overwrite r with x - factor single. Return <r, factor single>. */
KERNEL(double, widen, (index_t n, const double *x, double factor, const float *single, double *r),
       (n, x, factor, single, r)) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double move = factor * single[i];
        total += move * r[i];
        r[i] = x[i] - move;
    }
    return total;
}
