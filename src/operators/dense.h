/* Products with the lines of a dense matrix: its rows in C order, its columns in Fortran order. */
#include <stdint.h>

#include "dispatch.h"

#define UNROLL PRAGMA(GCC unroll 4)

enum { SINGLES, DOUBLES, SHORT_DOUBLES };

typedef struct {
    const char *data;       /* the first entry of the first line */
    index_t lines, length;  /* no lines: nothing to do */
    const double *in;
    double *out;
} Panel;

INLINE double entry(const void *line, index_t i, int single) {
    return single ? ((const float *)line)[i] : ((const double *)line)[i];
}

/* Four lines of each panel: d[j] = <a[j], x>, and out += the sum of w[j] b[j]. */
typedef struct {
    const char *a[4], *b[4];
    const double *x;
    double w[4], d[4], *out;
} Lines;

INLINE double weighted(const Lines *l, index_t i, int single) {
    return (l->w[0] * entry(l->b[0], i, single) + l->w[1] * entry(l->b[1], i, single)) +
           (l->w[2] * entry(l->b[2], i, single) + l->w[3] * entry(l->b[3], i, single));
}

INLINE void any_lines(Lines *lines, index_t length, int single, int with_dots, int with_sum) {
    const Lines l = *lines;
    double d0 = 0, d1 = 0, d2 = 0, d3 = 0;
    SIMD_SUM(d0, d1, d2, d3) for (index_t i = 0; i < length; i++) {
        if (with_dots) {
            d0 += entry(l.a[0], i, single) * l.x[i];
            d1 += entry(l.a[1], i, single) * l.x[i];
            d2 += entry(l.a[2], i, single) * l.x[i];
            d3 += entry(l.a[3], i, single) * l.x[i];
        }
        if (with_sum) l.out[i] += weighted(&l, i, single);
    }
    lines->d[0] = d0, lines->d[1] = d1, lines->d[2] = d2, lines->d[3] = d3;
}

#ifdef __GNUC__
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define FOUR(line) (*(Four *)((const double *)(line) + i))

/* A vectorised loop takes longer to start and finish than a short line takes to multiply. */
INLINE void short_lines(Lines *l, index_t length, int with_dots, int with_sum) {
    Four lanes[4] = {{0}};
    index_t i = 0;
    /* The hardware does not foresee four streams within one page. */
    uintptr_t ahead = (uintptr_t)l->a[0] + 32 * length + 2048;
    for (; i + 4 <= length; i += 4, ahead += 128) {
        if (with_dots) {
            __builtin_prefetch((void *)ahead);
            __builtin_prefetch((void *)(ahead + 64));
            UNROLL for (int j = 0; j < 4; j++) lanes[j] += FOUR(l->a[j]) * FOUR(l->x);
        }
        if (with_sum)
            FOUR(l->out) += (l->w[0] * FOUR(l->b[0]) + l->w[1] * FOUR(l->b[1])) +
                            (l->w[2] * FOUR(l->b[2]) + l->w[3] * FOUR(l->b[3]));
    }
    UNROLL for (int j = 0; j < 4; j++)
        l->d[j] = (lanes[j][0] + lanes[j][2]) + (lanes[j][1] + lanes[j][3]);
    UNROLL for (int left = 0; left < 3; left++, i++) {
        if (i == length) break;
        if (with_dots) UNROLL for (int j = 0; j < 4; j++) l->d[j] += entry(l->a[j], i, 0) * l->x[i];
        if (with_sum) l->out[i] += weighted(l, i, 0);
    }
}
#else
#define short_lines(l, length, with_dots, with_sum) any_lines(l, length, 0, with_dots, with_sum)
#endif

/* From line k on. Past the end, the last line stands in with weight 0. */
INLINE void four_lines(const Panel *dots, const Panel *sum, index_t k, index_t pitch, int kind,
                       int with_dots, int with_sum) {
    Lines l = {.x = dots->in, .out = sum->out};
    index_t length = with_dots ? dots->length : sum->length;
    UNROLL for (int j = 0; j < 4; j++) {
        if (with_dots)
            l.a[j] = dots->data + (k + j < dots->lines ? k + j : dots->lines - 1) * pitch;
        if (with_sum) l.b[j] = sum->data + (k + j < sum->lines ? k + j : sum->lines - 1) * pitch;
        if (with_sum && k + j < sum->lines) l.w[j] = sum->in[k + j];
    }
    if (kind == SHORT_DOUBLES) short_lines(&l, length, with_dots, with_sum);
    else any_lines(&l, length, kind == SINGLES, with_dots, with_sum);
    UNROLL for (int j = 0; j < 4; j++)
        if (with_dots && k + j < dots->lines) dots->out[k + j] += l.d[j];
}

INLINE void all_lines(const Panel dots, const Panel sum, index_t pitch, int kind) {
    for (index_t k = 0; k < dots.lines || k < sum.lines; k += 4) {
        int with_dots = k < dots.lines, with_sum = 0;
        for (index_t j = k; j < k + 4 && j < sum.lines && !with_sum; j++) with_sum = sum.in[j] != 0;
        if (with_dots && with_sum && dots.length == sum.length) {
            four_lines(&dots, &sum, k, pitch, kind, 1, 1);
            continue;
        }
        if (with_dots) four_lines(&dots, &sum, k, pitch, kind, 1, 0);
        if (with_sum) four_lines(&dots, &sum, k, pitch, kind, 0, 1);
    }
}

/* dots.out[k] += <line k, dots.in>, and sum.out += the sum of sum.in[k] * line k.
 * One panel comes from memory and the other from cache, so sharing a loop hides the second. */
KERNEL(void, two_panels, (const Panel *dots, const Panel *sum, index_t pitch, int single),
       (dots, sum, pitch, single)) {
    if (single) all_lines(*dots, *sum, pitch, SINGLES);
    else if (pitch < 4096) all_lines(*dots, *sum, pitch, SHORT_DOUBLES);
    else all_lines(*dots, *sum, pitch, DOUBLES);
}

INLINE double size_of(double value, int squared) { return squared ? value * value : fabs(value); }

INLINE double line_sizes(const char *line, index_t length, int single, int squared,
                         const double *weights, double factor, double *each) {
    double sum = 0;
    if (each) {
        SIMD for (index_t i = 0; i < length; i++)
            each[i] += factor * size_of(entry(line, i, single), squared);
    } else if (weights) {
        SIMD_SUM(sum) for (index_t i = 0; i < length; i++)
            sum += weights[i] * size_of(entry(line, i, single), squared);
    } else {
        SIMD_SUM(sum) for (index_t i = 0; i < length; i++)
            sum += size_of(entry(line, i, single), squared);
    }
    return sum;
}

/* The sizes of a line's entries are their absolute values, or their squares. Add `factor` times
 * them to `each`, or if that is null, return their sum with these weights. Null weights are 1. */
KERNEL(double, sizes,
       (const char *line, index_t length, int single, int squared, const double *weights,
        double factor, double *each),
       (line, length, single, squared, weights, factor, each)) {
    if (single) return line_sizes(line, length, 1, squared, weights, factor, each);
    if (squared) return line_sizes(line, length, 0, 1, weights, factor, each);
    return line_sizes(line, length, 0, 0, weights, factor, each);
}

KERNEL(void, square_roots, (index_t n, const double *weights, double *roots), (n, weights, roots)) {
    SIMD for (index_t i = 0; i < n; i++) roots[i] = sqrt(weights[i]);
}

INLINE void pack_four(const char *rows, const index_t *at, const double *by, index_t n, int single,
                      double *out, index_t pitch) {
    for (index_t j = 0; j < n; j++) {
        double column[4];
        UNROLL for (int k = 0; k < 4; k++) column[k] = by[k] * entry(rows, at[k] + j, single);
        memcpy(out + j * pitch, column, sizeof column);
    }
}

/* Copy the rows whose factor is positive, times that factor, to the columns of `out`. Returns how
 * many there were. Four at a time fill a vector. */
KERNEL(index_t, pack_rows,
       (const char *rows, index_t count, index_t n, int single, const double *factors, double *out,
        index_t pitch),
       (rows, count, n, single, factors, out, pitch)) {
    index_t kept = 0;
    for (index_t i = 0; i < count;) {
        index_t at[4] = {0}, found = 0;
        double by[4] = {0};
        for (; i < count && found < 4; i++)
            if (factors[i] > 0) at[found] = i * n, by[found++] = factors[i];
        if (single) pack_four(rows, at, by, n, 1, out + kept, pitch);
        else pack_four(rows, at, by, n, 0, out + kept, pitch);
        kept += found;
    }
    return kept;
}

KERNEL(void, pack_column,
       (const char *column, index_t count, int single, const double *factors, double *out),
       (column, count, single, factors, out)) {
    if (single) {
        SIMD for (index_t i = 0; i < count; i++) out[i] = factors[i] * entry(column, i, 1);
    } else {
        SIMD for (index_t i = 0; i < count; i++) out[i] = factors[i] * entry(column, i, 0);
    }
}
