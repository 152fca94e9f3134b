/* Functions of a residual r = z - b whose conjugate is b y + c y^2 / 2 for y in [lower, upper]. */
#include "dispatch.h"

typedef struct {
    double c, lower, upper;
    int labelled; /* y may not have the sign of b */
} Shape;

/* These pass a NaN in y through. */
INLINE double confine(double y, double b, Shape s) {
    double lower = s.labelled && b < 0 ? 0 : s.lower, upper = s.labelled && b > 0 ? 0 : s.upper;
    return smaller(upper, larger(lower, y));
}

INLINE double residual_loop(index_t n, Shape s, const double *b, double *z, int kink, int slope) {
    double total = 0, stiffness = kink ? 0 : 1 / s.c;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double offset = b ? b[i] : 0, r = z[i] - offset;
        double pull = kink ? (r > 0 ? s.upper : r < 0 ? s.lower : 0) : stiffness * r;
        double y = confine(pull, offset, s);
        total += y * (r - 0.5 * s.c * y);
        if (slope) z[i] = y;
    }
    return total;
}

#define BY_OFFSET(kink, slope) \
    (b ? residual_loop(n, s, b, z, kink, slope) : residual_loop(n, s, NULL, z, kink, slope))

INLINE double any_residual(index_t n, Shape s, const double *b, double *z, int slope) {
    if (s.c == 0) return slope ? BY_OFFSET(1, 1) : BY_OFFSET(1, 0);
    return slope ? BY_OFFSET(0, 1) : BY_OFFSET(0, 0);
}

KERNEL(double, long_residual, (index_t n, Shape s, const double *b, double *z, int slope),
       (n, s, b, z, slope)) {
    return any_residual(n, s, b, z, slope);
}

/* A few wide instructions between the blocks of a sparse product would slow the clock for it. */
static double residual_value(index_t n, Shape s, const double *b, double *z, int slope) {
    return n <= 128 ? any_residual(n, s, b, z, slope) : long_residual(n, s, b, z, slope);
}

INLINE void prox_loop(index_t n, Shape s, const double *b, double *v, double sigma,
                      const double *scales) {
    SIMD for (index_t i = 0; i < n; i++) {
        double offset = b ? b[i] : 0, step = scales ? sigma * scales[i] : sigma;
        v[i] = confine((v[i] - step * offset) * (1 / (1 + step * s.c)), offset, s);
    }
}

KERNEL(void, residual_prox,
       (index_t n, Shape s, const double *b, double *v, double sigma, const double *scales),
       (n, s, b, v, sigma, scales)) {
    if (b && scales) prox_loop(n, s, b, v, sigma, scales);
    else if (scales) prox_loop(n, s, NULL, v, sigma, scales);
    else if (b) prox_loop(n, s, b, v, sigma, NULL);
    else prox_loop(n, s, NULL, v, sigma, NULL);
}

KERNEL(double, residual_conjugate, (index_t n, Shape s, const double *b, const double *y),
       (n, s, b, y)) {
    double total = 0;
    if (b) {
        SIMD_SUM(total) for (index_t i = 0; i < n; i++) total += y[i] * (b[i] + 0.5 * s.c * y[i]);
    } else if (s.c > 0) {
        SIMD_SUM(total) for (index_t i = 0; i < n; i++) total += y[i] * (0.5 * s.c * y[i]);
    }
    return total;
}
