/* Products of a block of a matrix's rows with k vectors, which are stored side by side. */
#include <stdint.h>

#include "dispatch.h"

#define HELD 10 /* responses that are kept in registers */
#define EACH_HELD PRAGMA(GCC unroll 10) for (int c = 0; c < k; c++)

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
    double held[HELD];
    index_t stop = index_at(a.starts, row + 1, a.wide);
    EACH_HELD held[c] = z[from + c];
    for (index_t e = index_at(a.starts, row, a.wide); e < stop; e++) {
        index_t at = index_at(a.indices, e, a.wide) * width + from;
        double value = a.single ? ((const float *)a.values)[e] : ((const double *)a.values)[e];
        if (x) {
            EACH_HELD held[c] += value * x[at + c];
        } else {
            EACH_HELD out[at + c] += value * held[c];
        }
    }
    if (x) {
        EACH_HELD z[from + c] = held[c];
    }
}

#define WITH_WIDTH(k)                                                  \
    case k:                                                            \
        for (index_t i = 0; i < count; i++)                            \
            one_row(a, first + i, width, from, k, x, z + i * width, out); \
        break;

INLINE void all_rows(Compressed a, index_t first, index_t count, index_t width, const double *x,
                     double *z, double *out) {
    for (index_t from = 0, k; from < width; from += k) {
        k = width - from <= HELD ? width - from : HELD - 2; /* so that the last share is not tiny */
        switch (k) {
            WITH_WIDTH(2) WITH_WIDTH(3) WITH_WIDTH(4) WITH_WIDTH(5) WITH_WIDTH(6)
            WITH_WIDTH(7) WITH_WIDTH(8) WITH_WIDTH(9) WITH_WIDTH(10)
        }
    }
}

/* z += A x, or if x is null, out += A^T z, for a width of 2 or more. The indirect accesses set the
 * pace, so wider instructions would gain nothing. */
static void sparse_rows(const Compressed *a, index_t first, index_t count, index_t width,
                        const double *x, double *z, double *out) {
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
