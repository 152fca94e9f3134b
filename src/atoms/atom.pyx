"""The interface of a simple function, and the sum of two."""

from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy

import numpy as np

from osga._core.vector cimport short_axpy


cdef class Atom:
    def __cinit__(self):
        self.cost = 2
        self.known_lower_bound = -INFINITY

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return NAN

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            v[i] = NAN

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return INFINITY


cdef class Pair(Atom):
    """Two functions of one Ax, so that A is applied once. It can only be evaluated."""

    cdef Atom first, second
    cdef double[::1] other

    def __init__(self, Atom first, Atom second, Py_ssize_t rows):
        self.first, self.second = first, second
        self.whole = first.whole or second.whole
        self.cost = first.cost + second.cost
        self.other = np.empty(rows)

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef double* other = &self.other[start]
        memcpy(other, z, count * sizeof(double))
        cdef double total = (self.first.evaluate(start, count, z, slope)
                             + self.second.evaluate(start, count, other, slope))
        if slope:
            short_axpy(count, 1, other, z)
        return total
