"""The sum of the singular values of a matrix."""

from libc.math cimport NAN

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.singular cimport Decomposition


cdef class Nuclear(Atom):
    """weight * the sum of the singular values of z."""

    cdef double weight
    cdef Decomposition svd
    cdef double[::1] capped

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double weight):
        self.weight, self.svd = weight, Decomposition(rows, columns)
        self.whole = self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = self.svd.cost / (rows * columns), 0
        self.capped = np.empty(self.svd.order)

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        if self.svd.load(z) and (self.svd.polar(self.weight, z) if slope else self.svd.add_up()):
            return self.weight * self.svd.total
        return NAN

    cdef bint cap(self, double* v) noexcept nogil:
        """Cut the values of v down to the weight. Return whether it succeeded."""
        cdef Py_ssize_t k
        cdef const double* values = &self.svd.values[0]
        if not (self.svd.load(v) and self.svd.estimate()):
            return False
        if values[0] <= self.weight:
            return True
        if not (self.svd.resolves(self.weight / values[0], True) or self.svd.factorise(True)):
            return False
        for k in range(self.svd.order):
            self.capped[k] = min(values[k], self.weight)
        return self.svd.rebuild(v, values, &self.capped[0], True, v)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        if not self.cap(v):
            fill_rows(count, NAN, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 0, NULL)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        if not (self.svd.load(y) and self.svd.estimate()):
            return 0
        return min(self.weight / self.svd.values[0], 1)

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, self.weight, y)
