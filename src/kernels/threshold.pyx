"""The threshold that projects onto a simplex or an l1 ball."""

from libc.math cimport INFINITY, NAN, fabs

from osga._core.fused cimport Sums, sweep

cdef extern from "threshold.h" nogil:
    double highest(Py_ssize_t, const double*, double)
    const Py_ssize_t BLOCK
    double block_tops(void*, Py_ssize_t, Py_ssize_t, int)
    Py_ssize_t keep_above(Py_ssize_t, const double*, const double*, double, double, double*)
    double shrink_blocks(void*, Py_ssize_t, Py_ssize_t, int)
    double above_plain(void*, Py_ssize_t, Py_ssize_t, int)
    double above_weighted(void*, Py_ssize_t, Py_ssize_t, int)
    double shrink_plain(void*, Py_ssize_t, Py_ssize_t, int)
    double shrink_weighted(void*, Py_ssize_t, Py_ssize_t, int)

# A longer vector is thinned first.
cdef Py_ssize_t LONG = 4096


cdef double peak(const double* y, Py_ssize_t n, bint absolute) noexcept nogil:
    return highest(n, y, -1 if absolute else 1)


cdef double shrink(const double* y, const double* steps, Py_ssize_t n, Threshold theta,
                   bint absolute, double* out) noexcept nogil:
    return sweep(shrink_weighted if steps else shrink_plain, n, theta.offset,
                 -1 if absolute else 1, theta.pivot, y, steps, NULL, NULL, out).s0


cdef inline Sums above(const double* y, const double* steps, Py_ssize_t n, double mirror,
                       double pivot, double theta) noexcept nogil:
    return sweep(above_weighted if steps else above_plain, n, theta, mirror, pivot, y, steps,
                 NULL, NULL, NULL)


cdef double climb(const double* y, const double* steps, Py_ssize_t n, double total, double mirror,
                  double pivot, double theta, double* weight, double growth=0) noexcept nogil:
    # Michelot's method, from a theta that is not too high. It is Newton's on a convex piecewise
    # linear function: value times slope falls fourfold at each step, and the last one is exact.
    cdef Sums sums
    cdef double count = -1, zero
    while True:
        sums = above(y, steps, n, mirror, pivot, theta)
        if sums.s2 + growth == 0 or sums.s2 == count:
            return theta
        zero = (sums.s0 - total) / (sums.s1 + growth)
        weight[0] = max(weight[0], sums.s1) if zero < theta else sums.s1
        if not zero > theta:
            return theta
        theta, count = zero, sums.s2


cdef double weighted_threshold(const double* y, const double* steps, Py_ssize_t n, double total,
                               bint absolute, double guess, double* weight) noexcept nogil:
    # The threshold of any subset is not too high.
    cdef double mirror = -1 if absolute else 1
    cdef Sums sums = above(y, steps, n, mirror, 0, guess)
    if sums.s2 == 0:
        sums = above(y, steps, n, mirror, 0, -INFINITY)
    weight[0] = sums.s1
    return climb(y, steps, n, total, mirror, 0, (sums.s0 - total) / sums.s1, weight)


cdef double cone_threshold(const double* y, Py_ssize_t n, double total,
                           double growth) noexcept nogil:
    cdef double weight = 0
    return climb(y, NULL, n, total, -1, 0, 0, &weight, growth)


cdef Threshold settle(const double* y, Py_ssize_t n, double total, double mirror) noexcept nogil:
    # Entries within `total` of the top can be active. If the top is the larger by far, their
    # differences from it are exact.
    cdef double top = highest(n, y, mirror), weight = 0
    cdef double pivot = top if fabs(top) > 2 * total else 0
    return Threshold(pivot, climb(y, NULL, n, total, mirror, pivot, top - pivot - total, &weight))


cdef Threshold thin(const double* y, Py_ssize_t n, double total, double mirror, double* work,
                    Py_ssize_t* count) noexcept nogil:
    # The tops of the blocks are a subset, so nothing below their threshold is active. They go at
    # the end of `work`, and the `count` entries that remain at its start.
    cdef Py_ssize_t blocks = n // BLOCK
    cdef double* tops = work + n - blocks
    cdef Threshold theta
    cdef Sums sums
    count[0] = n
    if n <= LONG:
        return settle(y, n, total, mirror)
    if sweep(block_tops, blocks, 0, mirror, 0, y, NULL, NULL, NULL, tops).s0 != 0:
        return Threshold(NAN, NAN)
    theta = thin(tops, blocks, total, 1, work, count)
    count[0] = keep_above(n, y, tops, mirror, theta.pivot + theta.offset, work)
    theta = settle(work, count[0], total, 1)
    if theta.pivot == 0:  # over many entries, the rounding of theta would show in their sum
        sums = above(work, NULL, count[0], 1, theta.offset, 0)
        theta = Threshold(theta.offset, (sums.s0 - total) / sums.s2 if sums.s2 else 0)
    return theta


cdef double simplex_threshold(const double* y, Py_ssize_t n, double total, bint absolute,
                              double* work) noexcept nogil:
    cdef Py_ssize_t count
    cdef Threshold theta = thin(y, n, total, -1 if absolute else 1, work, &count)
    return theta.pivot + theta.offset


cdef double shrink_to_total(const double* y, Py_ssize_t n, double total, bint absolute,
                            double* work, double* out) noexcept nogil:
    cdef double mirror = -1 if absolute else 1, size = 0
    cdef Py_ssize_t count, blocks = n // BLOCK, done = 0
    cdef Threshold theta = thin(y, n, total, mirror, work, &count)
    if absolute and theta.pivot + theta.offset < 0:
        theta = Threshold(0, 0)
    if count < blocks:
        done = blocks * BLOCK
        size = sweep(shrink_blocks, blocks, theta.offset, mirror, theta.pivot, y, work + n - blocks,
                     NULL, NULL, out).s0
    return size + shrink(y + done, NULL, n - done, theta, absolute, out + done)
