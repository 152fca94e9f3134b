"""The interface of a simple function, and the sum of two."""

from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy

import numpy as np

from osga._core.vector cimport short_axpy


cdef void fill_rows(Py_ssize_t count, double value, double* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        z[i] = value


cdef class Atom:
    def __cinit__(self):
        self.cost = 2
        self.known_lower_bound = -INFINITY

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return NAN

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        fill_rows(count, NAN, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return INFINITY

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        fill_rows(count, NAN, z)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, NAN, y)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        return 0

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, 0, y)

    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil:
        pass

    def pieces(self):
        """(b, c, lower, upper) if g is piecewise linear-quadratic, and otherwise None.

        Then g(z) is the sum over rows of the maximum, over y from lower to upper, of
        y (z - b) - c y^2 / 2. Each of the four is a number, or an array with one for each row.
        """
        return None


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
