/* The exponentials of the Cox loss. */
#include "elementary.h"

/* For t <= 0. */
KERNEL(void, exponentiate, (index_t n, double *t), (n, t)) {
    SIMD for (index_t i = 0; i < n; i++) t[i] = finite_exp(t[i]);
}
