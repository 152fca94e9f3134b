#include "sweep.h"

/* An entry v counts as v, or as |v| where `mirror` is -1 and not 1. */
INLINE double height(double v, double mirror) { return larger(mirror * v, v); }

KERNEL(double, highest, (index_t n, const double *x, double mirror), (n, x, mirror)) {
    double top = -INFINITY;
    SIMD_MAX(top) for (index_t i = 0; i < n; i++) top = larger(height(x[i], mirror), top);
    return top;
}

/* A long vector is seen in blocks, each known by its greatest height. */
#define BLOCK 16

/* out[i] = the top of block i, with b = mirror. The sum is NaN unless every entry is finite. */
SWEEP(block_tops, double top = -INFINITY;
      for (int k = 0; k < BLOCK; k++) {
          top = larger(height(x[BLOCK * i + k], b), top);
          s0 += x[BLOCK * i + k] - x[BLOCK * i + k];
      }
      out[i] = top)

/* Copy to `kept` the heights that reach `floor`, and return how many. `tops` may be the last
 * n / BLOCK entries of `kept`: each is read before it is overwritten. */
static index_t keep_above(index_t n, const double *x, const double *tops, double mirror,
                          double floor, double *kept) {
    index_t count = 0;
    for (index_t start = 0; start < n; start += BLOCK) {
        index_t stop = start + BLOCK <= n ? start + BLOCK : n;
        if (stop == start + BLOCK && tops[start / BLOCK] < floor) continue;
        for (index_t i = start; i < stop; i++) {
            double v = height(x[i], mirror);
            kept[count] = v;
            count += v >= floor;
        }
    }
    return count;
}

INLINE double with_sign(double size, double v, double mirror) {
    return mirror * v > v ? 0 - size : size;
}

/* As shrink_plain, over whole blocks whose tops are y. Those that become 0 are not read. */
KERNEL(double, shrink_blocks, (void *context, index_t start, index_t stop, int part),
       (context, start, stop, part)) {
    Sweep *job = (Sweep *)context;
    const double offset = job->a, mirror = job->b, pivot = job->c;
    double sum = 0;
    for (index_t block = start; block < stop; block++) {
        const double *x = job->x + BLOCK * block;
        double *out = job->out + BLOCK * block;
        if (job->y[block] - pivot <= offset) {
            for (int k = 0; k < BLOCK; k++) out[k] = 0;
            continue;
        }
        SIMD_SUM(sum) for (int k = 0; k < BLOCK; k++) {
            double v = larger(0, (height(x[k], mirror) - pivot) - offset);
            sum += v;
            out[k] = with_sign(v, x[k], mirror);
        }
    }
    job->sums[part][0] = sum, job->sums[part][1] = job->sums[part][2] = job->sums[part][3] = 0;
    return 0;
}

/* With a = theta, b = mirror, c = pivot: the sum, weight and number of the entries above theta;
 * and what is left of them, whose sum is NaN unless every entry is finite. */
#define THRESHOLD(kind, weight)                                                          \
    SWEEP(above_##kind, double v = height(x[i], b) - c, in = v > a * weight ? 1 : 0;     \
          s0 += in * v; s1 += in * weight; s2 += in)                                     \
    SWEEP(shrink_##kind, double v = larger(0, (height(x[i], b) - c) - a * weight);       \
          s0 += v + (x[i] - x[i]); out[i] = with_sign(v, x[i], b))

THRESHOLD(plain, 1)
THRESHOLD(weighted, y[i])
