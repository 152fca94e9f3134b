/* Functions of a residual r = z - b whose conjugate is b y + c y^2 / 2 for y in [lower, upper].
 * Each row may have a weight w. Null `b` and `w` are zeros and ones. */
#include <float.h>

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

/* The shape of w times the function. */
INLINE Shape weighted(Shape s, double w) {
    Shape row = {w > 0 ? smaller(DBL_MAX, s.c / w) : 0, w > 0 ? w * s.lower : 0,
                 w > 0 ? w * s.upper : 0, s.labelled};
    return row;
}

INLINE double residual_loop(index_t n, Shape s, const double *b, const double *w, double *z,
                            int kink, int slope) {
    double total = 0, stiffness = kink ? 0 : 1 / s.c;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++) {
        double offset = b ? b[i] : 0, r = z[i] - offset;
        double pull = kink ? (r > 0 ? s.upper : r < 0 ? s.lower : 0) : stiffness * r;
        double unit = confine(pull, offset, s), y = w ? w[i] * unit : unit;
        total += y * (r - 0.5 * s.c * unit);
        if (slope) z[i] = y;
    }
    return total;
}

/* Each case gets a loop of its own, without tests. */
#define BY_OFFSET(loop, w, ...) \
    (b ? loop(n, s, b, w, __VA_ARGS__) : loop(n, s, NULL, w, __VA_ARGS__))
#define BY_DATA(loop, ...) \
    (w ? BY_OFFSET(loop, w, __VA_ARGS__) : BY_OFFSET(loop, NULL, __VA_ARGS__))

INLINE double any_residual(index_t n, Shape s, const double *b, const double *w, double *z,
                           int slope) {
    if (s.c == 0) return slope ? BY_DATA(residual_loop, z, 1, 1) : BY_DATA(residual_loop, z, 1, 0);
    return slope ? BY_DATA(residual_loop, z, 0, 1) : BY_DATA(residual_loop, z, 0, 0);
}

KERNEL(double, long_residual,
       (index_t n, Shape s, const double *b, const double *w, double *z, int slope),
       (n, s, b, w, z, slope)) {
    return any_residual(n, s, b, w, z, slope);
}

/* A few wide instructions between the blocks of a sparse product would slow the clock for it. */
static double residual_value(index_t n, Shape s, const double *b, const double *w, double *z,
                             int slope) {
    return n <= 128 ? any_residual(n, s, b, w, z, slope) : long_residual(n, s, b, w, z, slope);
}

INLINE void prox_loop(index_t n, Shape s, const double *b, const double *w, double *v, double sigma,
                      const double *scales) {
    SIMD for (index_t i = 0; i < n; i++) {
        double offset = b ? b[i] : 0, step = scales ? sigma * scales[i] : sigma;
        double c = w ? weighted(s, w[i]).c : s.c, y = (v[i] - step * offset) * (1 / (1 + step * c));
        v[i] = w ? confine(y, offset, weighted(s, w[i])) : confine(y, offset, s);
    }
}

KERNEL(void, residual_prox,
       (index_t n, Shape s, const double *b, const double *w, double *v, double sigma,
        const double *scales),
       (n, s, b, w, v, sigma, scales)) {
    if (scales) BY_DATA(prox_loop, v, sigma, scales);
    else BY_DATA(prox_loop, v, sigma, NULL);
}

INLINE double conjugate_loop(index_t n, Shape s, const double *b, const double *w,
                             const double *y) {
    double total = 0;
    SIMD_SUM(total) for (index_t i = 0; i < n; i++)
        total += y[i] * ((b ? b[i] : 0) + 0.5 * (w ? weighted(s, w[i]).c : s.c) * y[i]);
    return total;
}

KERNEL(double, residual_conjugate,
       (index_t n, Shape s, const double *b, const double *w, const double *y), (n, s, b, w, y)) {
    return b || s.c > 0 ? BY_DATA(conjugate_loop, y) : 0;
}
