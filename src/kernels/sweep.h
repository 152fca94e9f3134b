/* One vectorised pass over a few vectors that also forms up to four sums.
 *
 *     SWEEP(name, statements)
 *
 * defines a task for sweep() in fused.pxd. The statements see the index i, the members of Sweep
 * by name, and the sums s0 to s3.
 */
#ifndef OSGA_SWEEP_H
#define OSGA_SWEEP_H

#include "dispatch.h"

typedef struct {
    double a, b, c;
    const double *x, *y, *z, *w;
    double *out;
    double sums[64][4]; /* one row a part */
} Sweep;

#define SWEEP(name, ...)                                                          \
    KERNEL(double, name, (void *context, index_t start, index_t stop, int part),  \
           (context, start, stop, part)) {                                        \
        Sweep *job = (Sweep *)context;                                            \
        const double a = job->a, b = job->b, c = job->c;                          \
        const double *x = job->x, *y = job->y, *z = job->z, *w = job->w;          \
        double *out = job->out, s0 = 0, s1 = 0, s2 = 0, s3 = 0;                   \
        (void)a, (void)b, (void)c, (void)x, (void)y, (void)z, (void)w, (void)out; \
        SIMD_SUM(s0, s1, s2, s3) for (index_t i = start; i < stop; i++) {         \
            __VA_ARGS__;                                                          \
        }                                                                         \
        job->sums[part][0] = s0, job->sums[part][1] = s1;                         \
        job->sums[part][2] = s2, job->sums[part][3] = s3;                         \
        return 0;                                                                 \
    }

/* NaN stays NaN, so that the caller can see it. */
INLINE double clip(double v, double lower, double upper) {
    return smaller(upper, larger(lower, v));
}

#endif
