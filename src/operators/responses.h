/* Products of a block of a matrix's rows with k vectors, which are stored side by side. */
#include <stdint.h>

#include "dispatch.h"

typedef struct {
    const void *starts, *indices, *values;
    int wide, single;
} Compressed;

INLINE index_t index_at(const void *array, index_t k, int wide) {
    return wide ? ((const int64_t *)array)[k] : ((const int32_t *)array)[k];
}

/* Responses [from, from + k) of one row, out of `width`. A fixed k keeps them in registers. */
INLINE void one_row(Compressed a, index_t row, index_t width, index_t from, int k, const double *x,
                    double *z, double *out) {
    double held[8];
    index_t stop = index_at(a.starts, row + 1, a.wide);
    for (int c = 0; c < k; c++) held[c] = z[from + c];
    for (index_t e = index_at(a.starts, row, a.wide); e < stop; e++) {
        index_t at = index_at(a.indices, e, a.wide) * width + from;
        double value = a.single ? ((const float *)a.values)[e] : ((const double *)a.values)[e];
        if (x) {
            SIMD for (int c = 0; c < k; c++) held[c] += value * x[at + c];
        } else {
            SIMD for (int c = 0; c < k; c++) out[at + c] += value * held[c];
        }
    }
    for (int c = 0; x && c < k; c++) z[from + c] = held[c];
}

INLINE void all_rows(Compressed a, index_t first, index_t count, index_t width, const double *x,
                     double *z, double *out) {
    for (index_t row = first; row < first + count; row++, z += width) {
        index_t from = 0;
        for (; from + 8 <= width; from += 8) one_row(a, row, width, from, 8, x, z, out);
        if (width & 4) one_row(a, row, width, from, 4, x, z, out), from += 4;
        if (width & 2) one_row(a, row, width, from, 2, x, z, out), from += 2;
        if (width & 1) one_row(a, row, width, from, 1, x, z, out);
    }
}

/* z += A x, or if x is null, out += A^T z */
KERNEL(void, sparse_rows,
       (const Compressed *a, index_t first, index_t count, index_t width, const double *x,
        double *z, double *out),
       (a, first, count, width, x, z, out)) {
    if (x) all_rows(*a, first, count, width, x, z, NULL);
    else all_rows(*a, first, count, width, NULL, z, out);
}

/* Copy `lines` lines, which start `pitch` apart, to adjacent lines of doubles. */
KERNEL(void, widen, (const float *from, index_t lines, index_t length, index_t pitch, double *to),
       (from, lines, length, pitch, to)) {
    for (index_t k = 0; k < lines; k++, from += pitch, to += length) {
        SIMD for (index_t i = 0; i < length; i++) to[i] = from[i];
    }
}
