"""One set for each line of an array along an axis."""

from libc.math cimport INFINITY, isfinite

from osga._core.domain cimport Domain

import numpy as np


cdef class Lines(Domain):
    """x has the shape (before, inner.n, after), and each x[i, :, j] lies in `inner`."""

    cdef Domain inner
    cdef Py_ssize_t count, after
    cdef double[::1] first, second, out  # the arguments of a method of `inner`

    def __init__(self, Domain inner, Py_ssize_t before, Py_ssize_t after):
        super().__init__(before * inner.n * after)
        self.inner, self.count, self.after = inner, before * after, after
        self.first, self.second, self.out = np.empty((3, inner.n))
        self.has_support, self.weighted = inner.has_support, inner.weighted
        self.cost = self.count * (inner.cost + 2 * inner.n + 50)

    cdef inline Py_ssize_t origin(self, Py_ssize_t line) noexcept nogil:
        return line // self.after * self.inner.n * self.after + line % self.after

    cdef void gather(self, const double[::1] x, Py_ssize_t line, double[::1] part) noexcept nogil:
        cdef Py_ssize_t i, origin = self.origin(line)
        for i in range(self.inner.n):
            part[i] = x[origin + i * self.after]

    cdef void scatter(self, Py_ssize_t line, double[::1] x) noexcept nogil:
        cdef Py_ssize_t i, origin = self.origin(line)
        for i in range(self.inner.n):
            x[origin + i * self.after] = self.out[i]

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t line
        for line in range(self.count):
            self.gather(y, line, self.first)
            self.inner.project(self.first, self.out)
            self.scatter(line, out)
        return 0

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        cdef Py_ssize_t line
        for line in range(self.count):
            self.gather(y, line, self.first)
            self.gather(steps, line, self.second)
            self.inner.project_weighted(self.first, self.second, self.out)
            self.scatter(line, out)
        return 0

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        cdef Py_ssize_t line
        cdef double total = 0
        for line in range(self.count):
            self.gather(h, line, self.first)
            self.gather(center, line, self.second)
            total += self.inner.linear_lower_bound(self.first, self.second, 0, self.out)
        return total if isfinite(total) else -INFINITY
