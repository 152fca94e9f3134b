#include "dispatch.h"

typedef struct {
    double fall, residual, extent;
} Sums;

/* With r = (x - p) / t and d = max(sizes, least): <h - r, x - p>, |r / d|^2 and |d X|^2, where X
 * is the larger of |x| and |x - start|. Null sizes are all `least`. In |r / d|, each entry of
 * x - p is first shortened by `blur`. */
KERNEL(Sums, weigh,
       (index_t n, const double *h, const double *x, const double *p, const double *start, double t,
        const double *sizes, double least, double blur),
       (n, h, x, p, start, t, sizes, least, blur)) {
    double fall = 0, residual = 0, extent = 0, rate = 1 / t;
    SIMD_SUM(fall, residual, extent) for (index_t i = 0; i < n; i++) {
        double d = sizes ? larger(sizes[i], least) : least, r = (x[i] - p[i]) * rate;
        double scaled = larger(0, fabs(r) - blur * rate) * (1 / d);
        double far = d * larger(fabs(x[i]), fabs(x[i] - start[i]));
        fall += (h[i] - r) * (x[i] - p[i]);
        residual += scaled * scaled;
        extent += far * far;
    }
    return (Sums){fall, residual, extent};
}

/* The same on the whole space, where r is h. */
KERNEL(Sums, weigh_free,
       (index_t n, const double *h, const double *x, const double *start, const double *sizes,
        double least),
       (n, h, x, start, sizes, least)) {
    double residual = 0, extent = 0;
    SIMD_SUM(residual, extent) for (index_t i = 0; i < n; i++) {
        double d = sizes ? larger(sizes[i], least) : least, scaled = h[i] / d;
        double far = d * larger(fabs(x[i]), fabs(x[i] - start[i]));
        residual += scaled * scaled;
        extent += far * far;
    }
    return (Sums){0, residual, extent};
}

/* sizes = max(sizes, weight |g|); returns the largest. */
KERNEL(double, raise_sizes, (index_t n, double weight, const double *g, double *sizes),
       (n, weight, g, sizes)) {
    double top = 0;
    SIMD_MAX(top) for (index_t i = 0; i < n; i++) {
        sizes[i] = larger(sizes[i], weight * fabs(g[i]));
        top = larger(top, sizes[i]);
    }
    return top;
}
