/* Level-1 loops. BLAS has most of them, but its threads and ours would spin against each other. */
#include "dispatch.h"

typedef struct {
    double a, b;
    const double *x, *y, *z;
    double *out;
} Operands;

#define ELEMENTWISE(name, expression)                                                 \
    KERNEL(double, name, (void *context, index_t start, index_t stop, int part),      \
           (context, start, stop, part)) {                                            \
        const Operands o = *(Operands *)context;                                      \
        SIMD for (index_t i = start; i < stop; i++) o.out[i] = expression;            \
        return 0;                                                                     \
    }

#define SUM(name, expression)                                                         \
    KERNEL(double, name, (void *context, index_t start, index_t stop, int part),      \
           (context, start, stop, part)) {                                            \
        const Operands o = *(Operands *)context;                                      \
        double sum = 0;                                                               \
        SIMD_SUM(sum) for (index_t i = start; i < stop; i++) sum += expression;       \
        return sum;                                                                   \
    }

ELEMENTWISE(fill_task, o.a)
ELEMENTWISE(scale_task, o.a * o.x[i])
ELEMENTWISE(combine_task, o.a * o.x[i] + o.b * o.y[i])
ELEMENTWISE(blend_task, o.x[i] + o.a * (o.y[i] - o.x[i]))
ELEMENTWISE(multiply_task, o.a * o.x[i] * o.y[i])
SUM(dot_task, o.x[i] * o.y[i])
SUM(absolute_dot_task, fabs(o.x[i] * o.y[i]))
SUM(offset_dot_task, o.x[i] * (o.y[i] - o.z[i]))
SUM(distance_task, (o.x[i] - o.y[i]) * (o.x[i] - o.y[i]))

KERNEL(double, largest_magnitude, (index_t n, const double *x), (n, x)) {
    double top = 0;
    SIMD_MAX(top) for (index_t i = 0; i < n; i++) top = larger(top, fabs(x[i]));
    return top;
}

/* For pieces of rows, inside a task. */
KERNEL(double, serial_dot, (index_t n, const double *x, const double *y), (n, x, y)) {
    double sum = 0;
    if (n < 32) { /* too short to repay the vector sum */
        for (index_t i = 0; i < n; i++) sum += x[i] * y[i];
        return sum;
    }
    SIMD_SUM(sum) for (index_t i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

KERNEL(void, serial_axpy, (index_t n, double a, const double *x, double *y), (n, a, x, y)) {
    SIMD for (index_t i = 0; i < n; i++) y[i] += a * x[i];
}
