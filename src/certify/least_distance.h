#include "dispatch.h"

/* A plane rotation of two rows. */
KERNEL(void, rotate_rows, (index_t n, double c, double s, double *upper, double *lower),
       (n, c, s, upper, lower)) {
    SIMD for (index_t i = 0; i < n; i++) {
        double a = upper[i], b = lower[i];
        upper[i] = c * a + s * b;
        lower[i] = c * b - s * a;
    }
}
