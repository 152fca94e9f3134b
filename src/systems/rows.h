/* The vector work of a Newton system. A null `b` is zeros. */
#include "dispatch.h"

KERNEL(void, invert_sum, (index_t n, const double *a, const double *b, double c, double *out),
       (n, a, b, c, out)) {
    if (b) {
        SIMD for (index_t i = 0; i < n; i++) out[i] = 1 / (a[i] + b[i] + c);
    } else {
        SIMD for (index_t i = 0; i < n; i++) out[i] = 1 / (a[i] + c);
    }
}

KERNEL(void, scale_difference,
       (index_t n, const double *scales, const double *a, const double *b, double *out),
       (n, scales, a, b, out)) {
    if (b) {
        SIMD for (index_t i = 0; i < n; i++) out[i] = scales[i] * (a[i] - b[i]);
    } else {
        SIMD for (index_t i = 0; i < n; i++) out[i] = scales[i] * a[i];
    }
}

KERNEL(void, add_scaled, (index_t n, const double *scales, const double *a, double *out),
       (n, scales, a, out)) {
    SIMD for (index_t i = 0; i < n; i++) out[i] += scales[i] * a[i];
}
