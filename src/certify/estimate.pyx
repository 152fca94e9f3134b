"""The gap on a domain where none can be proved.

A minorant with slope h bounds the minimum once the distance to a minimiser is known. That distance
is taken to be twice the size of x, or of the way it has come. Each coordinate is measured by how
strongly f depends on it, so that a column of tiny numbers, whose coefficient still has far to go,
is not overlooked.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec

cdef extern from "estimate.h" nogil:
    ctypedef struct Sums:
        double fall, residual, extent

    Sums weigh(Py_ssize_t, const double*, const double*, const double*, const double*, double,
               const double*, double, double)
    Sums weigh_free(Py_ssize_t, const double*, const double*, const double*, const double*, double)
    double raise_sizes(Py_ssize_t, double, const double*, double*)

# A slope this far below the largest may be nothing but rounding, which never shrinks.
cdef double SMALLEST_SIZE = 1e-10
# x has not arrived until the slope has fallen to this fraction of those seen.
cdef double ARRIVED = 1e-2


cdef class Estimator:
    """`sizes` are the norms of the data's columns, or None for equal ones. With `learning`, the
    largest slope seen along each coordinate stands in for them."""

    def __init__(self, Domain domain, sizes, bint learning):
        self.domain, self.learning, self.slope = domain, learning, None
        self.free = domain.separable and domain.as_ball(np.empty(domain.n)) == INFINITY
        self.sizes = np.zeros(domain.n) if learning else sizes
        self.least = 1 if self.sizes is None else 0
        self.level = learning  # a typical slope is level * size

    cdef void observe(self, const double[::1] g, double weight, double[::1] work) noexcept nogil:
        cdef Py_ssize_t i, n = g.shape[0]
        if self.learning:
            self.least = SMALLEST_SIZE * raise_sizes(n, weight, &g[0], &self.sizes[0])
        elif self.sizes is None:
            self.level = max(self.level, weight * vec.norm(g) / sqrt(n))
        else:
            for i in range(n):
                work[i] = g[i] / self.sizes[i]
            self.level = max(self.level, weight * vec.norm(work) / sqrt(n))

    cdef int remember(self, const double[::1] h) except -1 nogil:
        if self.slope is None:
            with gil:
                self.slope = np.empty(h.shape[0])
        vec.copy(h, self.slope)
        return 0

    cdef double fall(self, const double[::1] h, const double[::1] x, const double[::1] start,
                     double f, double[::1] work) except? -1 nogil:
        cdef double t, length, slope, blur = 0, root = sqrt(h.shape[0])
        cdef const double* sizes = NULL
        cdef Sums sums
        if self.sizes is not None:
            sizes = &self.sizes[0]
        if self.free:
            sums = weigh_free(h.shape[0], &h[0], &x[0], &start[0], sizes, self.least)
            return conclude(sums, f, self.level * root)
        slope = vec.norm(h)
        if slope == 0:
            return 0
        # For p = P(x - t h) and r = (x - p) / t, every member z has
        # <h, z - x> >= <r, z - x> - <h - r, x - p>. So r is what the set does not hold of h.
        length = max(vec.norm(x), sqrt(vec.squared_distance(x, start)))
        t = 10 * (length if length > 0 else max(fabs(f) / slope, 1e-150)) / slope
        if not t < INFINITY:
            return INFINITY
        vec.combine(1, x, -t, h, work)
        self.domain.project(work, work)
        # An iterative projection blurs a point along a curved boundary. That much of r is not
        # weighted, since a small size would magnify it.
        if self.domain.accuracy > 0:
            blur = min(0.1 * sqrt(self.domain.accuracy) * length,
                       4 * sqrt(vec.squared_distance(x, work)))
        sums = weigh(h.shape[0], &h[0], &x[0], &work[0], &start[0], t, sizes, self.least,
                     blur / root)
        return conclude(sums, f, self.level * root) + 2 * blur / t * length


cdef double conclude(Sums sums, double f, double typical) noexcept nogil:
    """`typical` is the weighted norm of the slopes seen."""
    cdef double residual = sqrt(sums.residual)
    if not residual <= ARRIVED * typical:
        return INFINITY
    # Where x is still near 0, f itself says how far a minimiser may be.
    return max(sums.fall, 0) + 2 * residual * max(sqrt(sums.extent), fabs(f) / typical)
