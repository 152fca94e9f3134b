"""Functions that couple their rows: sums of 2-norms, and maxima."""

from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, copysign, fabs, isnan, sqrt
from libc.string cimport memset

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.operator cimport PIECE
from osga._core.threshold cimport simplex_threshold
from osga._core.vector cimport short_dot

cdef extern from "norms.h" nogil:
    double total_length(Py_ssize_t, Py_ssize_t, double, double*, bint)
    void limit_lengths(Py_ssize_t, Py_ssize_t, double, double*)


cdef class Isotropic(Atom):
    """weight * the sum of the lengths of the gradients in a piece of a Gradient operator."""

    cdef Py_ssize_t axes
    cdef double weight

    def __init__(self, Py_ssize_t axes, double weight):
        self.axes, self.weight, self.piece = axes, weight, axes * PIECE
        self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = 4, 0

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return total_length(count // self.axes, self.axes, self.weight, z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        limit_lengths(count // self.axes, self.axes, self.weight, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        limit_lengths(count // self.axes, self.axes, self.weight, y)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef Py_ssize_t i, k, n = count // self.axes
        cdef double squares, longest = 0
        for i in range(n):
            squares = 0
            for k in range(self.axes):
                squares += y[k * n + i] * y[k * n + i]
            longest = max(longest, squares)
        return min(self.weight / sqrt(longest), 1)

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, self.weight, y)


cdef class Groups(Atom):
    """weight * the sum of the 2-norms of z[order[starts[k]:starts[k + 1]]], which cover z."""

    cdef const Py_ssize_t[::1] order, starts
    cdef double weight

    def __init__(self, order, starts, double weight):
        self.order, self.starts, self.weight = order, starts, weight
        self.whole = self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = 6, 0

    cdef double length(self, const double* z, Py_ssize_t group) noexcept nogil:
        cdef Py_ssize_t k, start = self.starts[group], stop = self.starts[group + 1]
        cdef double squares = 0, top = 0
        for k in range(start, stop):
            squares += z[self.order[k]] * z[self.order[k]]
            top = max(top, fabs(z[self.order[k]]))
        if 1e-140 < top < 1e140 or not 0 < top < INFINITY:
            return sqrt(squares)
        squares = 0
        for k in range(start, stop):
            squares += (z[self.order[k]] / top) ** 2
        return top * sqrt(squares)

    cdef double rescale(self, double* z, bint change, double least) noexcept nogil:
        """Return the value. With `change`, groups longer than `least` get the length `weight`."""
        cdef Py_ssize_t group, k
        cdef double length, factor, total = 0
        for group in range(self.starts.shape[0] - 1):
            length = self.length(z, group)
            total += length
            if change and length > least:
                factor = min(self.weight / length, DBL_MAX)
                for k in range(self.starts[group], self.starts[group + 1]):
                    z[self.order[k]] *= factor
        return self.weight * total

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return self.rescale(z, slope, 0)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        self.rescale(v, True, self.weight)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.rescale(y, True, self.weight)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double longest = 0
        cdef Py_ssize_t group
        for group in range(self.starts.shape[0] - 1):
            longest = max(longest, self.length(y, group))
        return min(self.weight / longest, 1)

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, self.weight, y)


cdef class Largest(Atom):
    """weight * max(z - b), or weight * max(|z|) if b is None."""

    cdef const double[::1] b
    cdef double[::1] work
    cdef double weight
    cdef bint absolute

    def __init__(self, b, Py_ssize_t rows, double weight):
        self.b, self.weight, self.absolute = b, weight, b is None
        self.work = np.empty(rows)
        self.whole = self.has_prox = self.has_conjugate = True
        self.known_lower_bound = 0 if self.absolute else -INFINITY
        self.cost = 10

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef Py_ssize_t i, best = 0
        cdef double value, sign = 1, top = -INFINITY
        for i in range(count):
            value = fabs(z[i]) if self.absolute else z[i] - self.b[i]
            if value > top or isnan(value):
                top, best = value, i
        if slope:
            if self.absolute:
                sign = (z[best] > 0) - (z[best] < 0)
            memset(z, 0, count * sizeof(double))
            z[best] = sign * self.weight
        return self.weight * top

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        cdef double level, total = 0, top = -INFINITY
        for i in range(count):
            if self.absolute:
                total += fabs(v[i])
            else:
                v[i] -= sigma * self.b[i]
            top = max(top, fabs(v[i]) if self.absolute else v[i])
        if self.absolute and total <= self.weight:
            return
        level = simplex_threshold(v, count, self.weight, self.absolute, &self.work[0])
        # The weights must add up, or the minorant they give is wrong. Rounding in a large v can
        # leave them short, or leave none.
        total = 0
        for i in range(count):
            self.work[i] = fabs(v[i]) if self.absolute else v[i]
            self.work[i] = max(self.work[i] - level, 0) if top > level else self.work[i] == top
            total += self.work[i]
        for i in range(count):
            v[i] = copysign(self.work[i] * (self.weight / total), v[i] if self.absolute else 1)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0 if self.absolute else short_dot(count, &self.b[0], y)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 0, NULL)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(count):
            if not (self.absolute or y[i] >= 0):
                return 0
            total += fabs(y[i])
        if self.absolute:
            return min(self.weight / total, 1)
        return fabs(total - self.weight) <= count * DBL_EPSILON * self.weight

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = fabs(y[i]) + (self.weight / count if self.absolute else 0)

    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil:
        cdef double total = 0, mean
        cdef Py_ssize_t i
        if not self.absolute:
            for i in range(count):
                total += weights[i]
            mean = short_dot(count, weights, v) / total
            for i in range(count):
                v[i] -= mean
