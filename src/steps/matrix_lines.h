/* One row or column of a matrix, against `width` vectors that are stored side by side. */
#include "products.h"
#include "vector.h"

#define HELD 10 /* the most vectors whose sums are kept in registers */
#define EACH SIMD for (index_t c = 0; c < width; c++)
#define HELD_EACH PRAGMA(GCC unroll 10) for (index_t c = 0; c < width; c++)
#define WITH_WIDTH(call)                                                                  \
    switch (width) {                                                                      \
        case 2: call(2); break; case 3: call(3); break; case 4: call(4); break;           \
        case 5: call(5); break; case 6: call(6); break; case 7: call(7); break;           \
        case 8: call(8); break; case 9: call(9); break; case 10: call(10); break;         \
        default: call(width);                                                             \
    }

typedef struct {
    const double *values;
    const int *places; /* null if the line is dense */
    index_t count;
} Line;

/* A curvature for each entry of the vectors, or ones if `each` is null. With `inverse_sums`, the
 * entries of a row have the Hessian diag(w) - w w^T / sum(w), which keeps their sum. */
typedef struct {
    const double *each, *inverse_sums;
} Weights;

INLINE void held_dot(Line a, index_t width, const double *v, double *restrict out) {
    double held[HELD], *sums = width <= HELD ? held : out;
    HELD_EACH sums[c] = 0;
    for (index_t k = 0; k < a.count; k++) {
        const double *row = v + (a.places ? a.places[k] : k) * width;
        EACH sums[c] += a.values[k] * row[c];
    }
    HELD_EACH out[c] = sums[c];
}

KERNEL(void, wide_dot, (Line a, index_t width, const double *v, double *out), (a, width, v, out)) {
#define CALL(width) held_dot(a, width, v, out)
    WITH_WIDTH(CALL)
#undef CALL
}

INLINE double kept_mean(Weights w, index_t i, index_t width, const double *v) {
    double sum = 0;
    if (!w.inverse_sums) return 0;
    for (index_t c = 0; c < width; c++) sum += w.each[i * width + c] * v[c];
    return sum * w.inverse_sums[i];
}

INLINE void held_add(Line a, index_t width, const double *restrict by, Weights w,
                     double *restrict v) {
    for (index_t k = 0; k < a.count; k++) {
        index_t i = a.places ? a.places[k] : k;
        double *row = v + i * width, value = a.values[k];
        if (w.each) {
            double mean = kept_mean(w, i, width, by);
            EACH row[c] += value * w.each[i * width + c] * (by[c] - mean);
        } else {
            EACH row[c] += value * by[c];
        }
    }
}

KERNEL(void, wide_add, (Line a, index_t width, const double *by, Weights w, double *v),
       (a, width, by, w, v)) {
#define CALL(width) held_add(a, width, by, w, v)
    WITH_WIDTH(CALL)
#undef CALL
}

KERNEL(void, weighted_axpy, (index_t n, double a, const double *x, const double *w, double *y),
       (n, a, x, w, y)) {
    SIMD for (index_t i = 0; i < n; i++) y[i] += a * x[i] * w[i];
}

/* Ask memory for the start of a line, which the processor cannot foresee in a random order. */
INLINE void prefetch_line(Line a) {
#ifdef __GNUC__
    for (index_t k = 0; k < a.count && k < 64; k += 8) {
        __builtin_prefetch(a.values + k);
        if (a.places) __builtin_prefetch(a.places + k);
    }
#endif
}

/* out = the inner products of the line with the vectors. */
static inline void line_dot(Line a, index_t width, const double *v, double *out) {
    if (width > 1) return wide_dot(a, width, v, out);
    if (!a.places) return (void)(*out = serial_dot(a.count, a.values, v));
    double sums[4] = {0};
    index_t k = 0;
    for (; k + 4 <= a.count; k += 4)
        UNROLL for (int c = 0; c < 4; c++) sums[c] += a.values[k + c] * v[a.places[k + c]];
    for (; k < a.count; k++) sums[0] += a.values[k] * v[a.places[k]];
    *out = (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* v += the weights times the outer product of the line and `by`. */
static inline void line_add(Line a, index_t width, const double *by, Weights w, double *v) {
    const double factor = *by;
    if (width > 1) wide_add(a, width, by, w, v);
    else if (!a.places && w.each) weighted_axpy(a.count, factor, a.values, w.each, v);
    else if (!a.places) serial_axpy(a.count, factor, a.values, v);
    else if (w.each)
        for (index_t k = 0; k < a.count; k++)
            v[a.places[k]] += factor * a.values[k] * w.each[a.places[k]];
    else
        UNROLL for (index_t k = 0; k < a.count; k++) v[a.places[k]] += factor * a.values[k];
}

INLINE void held_weigh(Weights w, index_t width, index_t first, index_t count, double *restrict v) {
    for (index_t i = first; i < first + count; i++, v += width) {
        double mean = kept_mean(w, i, width, v);
        EACH v[c] = w.each[i * width + c] * (v[c] - mean);
    }
}

/* Multiply `count` rows of the vectors, which begin with row `first`, by their weights. */
KERNEL(void, weigh, (Weights w, index_t width, index_t first, index_t count, double *v),
       (w, width, first, count, v)) {
    if (!w.inverse_sums) {
        SIMD for (index_t i = 0; i < count * width; i++) v[i] *= w.each[first * width + i];
        return;
    }
#define CALL(width) held_weigh(w, width, first, count, v)
    WITH_WIDTH(CALL)
#undef CALL
}
