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
        self.row_weights = None

    cdef double weigh(self, weights) except -1:
        self.row_weights = weights
        return 1 if weights is None else weights.max() or 1

    @property
    def weights(self):
        return None if self.row_weights is None else np.asarray(self.row_weights)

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

    cdef double expand(self, Py_ssize_t start, Py_ssize_t count, double* z,
                       double* bends) noexcept nogil:
        memcpy(bends, z, count * sizeof(double))
        self.second_derivative(start, count, bends)
        return self.evaluate(start, count, z, True)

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

    def derivatives(self, z):
        """g(z), a subgradient, and g''(z) or NaN."""
        cdef double[:, ::1] rows = np.array([z, z], float)
        cdef double value = 0
        cdef Py_ssize_t start, count
        for start, count in self._calls(len(z)):
            value += self.evaluate(start, count, &rows[0, start], True)
            self.second_derivative(start, count, &rows[1, start])
        return value, np.asarray(rows[0]), np.asarray(rows[1])

    def confined(self, y):
        """(share, p, g*(p), leeway at p, y balanced with that leeway), for p = y confined."""
        cdef double[:, ::1] rows = np.array([y, y, y], float)
        cdef double share = 1, value = 0
        cdef Py_ssize_t start, count
        for start, count in self._calls(len(y)):
            share = min(share, self.admissible_share(start, count, &rows[0, start]))
            self.confine(start, count, &rows[0, start])
            value += self.conjugate(start, count, &rows[0, start])
            memcpy(&rows[1, start], &rows[0, start], count * sizeof(double))
            self.leeway(start, count, &rows[1, start])
            self.balance(start, count, &rows[1, start], &rows[2, start])
        return share, np.asarray(rows[0]), value, np.asarray(rows[1]), np.asarray(rows[2])

    def _calls(self, rows):
        piece = rows if self.whole else self.piece or rows
        return [(start, min(piece, rows - start)) for start in range(0, rows, piece)]

    def pieces(self):
        """(b, c, lower, upper) if g is piecewise linear-quadratic, and otherwise None.

        Then g(z) is the sum over rows of the maximum, over y from lower to upper, of
        y (z - b) - c y^2 / 2. Each of the four is a number, or an array with one for each row.
        """
        return None

    def walls(self):
        """(rows, least) if a smooth g is infinite where z[rows] < least, yet does not rise towards
        that edge. Otherwise None."""
        return None

    def maximum(self):
        """(b, weight, absolute, weights) if g is a maximum over rows, and otherwise None.

        Then g(z) is weight * max(weights * (z - b)), of absolute values if `absolute`. b is an
        array or 0.0, and `weights` an array or None.
        """
        return None

    def groups(self):
        """(order, starts, weights, b) if g is a sum of plain 2-norms, and otherwise None.

        Then g(z) is the sum over k of weights[k] |(z - b)[order[starts[k]:starts[k + 1]]]|. The
        groups cover z. A weight may be 0, and b may be None.
        """
        return None

    def lengths(self, Py_ssize_t rows):
        """`groups` of factors * (z - b), with the factors as a fifth entry. They may be None."""
        found = self.groups()
        return found and (*found, None)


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
