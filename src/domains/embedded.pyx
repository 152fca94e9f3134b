"""A set on some of the coordinates, times the whole space on the others."""

from libc.math cimport INFINITY, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain

import numpy as np


cdef class Embedded(Domain):
    """The x whose entries at `places`, in that order, lie in `inner`."""

    cdef Domain inner
    cdef const Py_ssize_t[::1] places, free
    # The arguments of a method of `inner`.
    cdef double[::1] first, second, third, out

    def __init__(self, Py_ssize_t n, Domain inner, places):
        super().__init__(n)
        self.inner, self.places, self.free = inner, places, np.delete(np.arange(n), places)
        self.first, self.second, self.third, self.out = np.empty((4, inner.n))
        self.has_support = inner.has_support and inner.n == n
        self.weighted, self.calls_python = inner.weighted, inner.calls_python
        self.cost, self.accuracy, self.horizon = inner.cost + 3 * n, inner.accuracy, inner.horizon

    def attach(self, budget):
        super().attach(budget)
        self.inner.attach(budget)

    cdef void gather(self, const double[::1] x, double[::1] part) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.inner.n):
            part[i] = x[self.places[i]]

    cdef int scatter(self, const double[::1] y, double[::1] x) noexcept nogil:
        # x = y, but for `out` at the places.
        cdef Py_ssize_t i
        vec.copy(y, x)
        for i in range(self.inner.n):
            x[self.places[i]] = self.out[i]
        return 0

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        self.gather(y, self.first)
        self.inner.project(self.first, self.out)
        return self.scatter(y, out)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        self.gather(y, self.first)
        self.gather(steps, self.second)
        self.inner.project_weighted(self.first, self.second, self.out)
        return self.scatter(y, out)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        self.gather(x, self.out)
        self.inner.restore_feasibility(self.out)
        return self.scatter(x, x)

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        return self.linear_lower_bound(h, center, 0, work)

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double slope, fall = 0
        for i in range(self.free.shape[0]):
            slope = h[self.free[i]]
            if slope != 0:
                fall += slope * (slope / mu) / 2 if mu > 0 else INFINITY
        if not isfinite(fall):
            return -INFINITY
        self.gather(h, self.first)
        self.gather(center, self.second)
        return self.inner.linear_lower_bound(self.first, self.second, mu, self.out) - fall

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        self.gather(y, self.first)
        self.gather(x, self.second)
        self.gather(center, self.third)
        self.gather(normal, self.out)
        cdef double offset = self.inner.add_cut(self.first, self.second, scale, self.third,
                                                self.out)
        self.scatter(normal, normal)
        return offset
