"""Functions that couple their rows: sums of 2-norms, and maxima."""

from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, copysign, fabs, isnan, sqrt
from libc.string cimport memset

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.operator cimport PIECE
from osga._core.threshold cimport simplex_threshold, weighted_threshold
from osga._core.vector cimport norm, short_axpy, short_dot

cdef extern from "norms.h" nogil:
    double total_length(Py_ssize_t, Py_ssize_t, double, double*, bint)
    void limit_lengths(Py_ssize_t, Py_ssize_t, double, double*)

# A row whose weight is below this share of the largest gets no part of a dual step. The square of
# its inverse would overflow.
cdef double NEGLIGIBLE = 1e-100
cdef int NEWTON_STEPS = 100  # far more than a monotone iteration on one unknown takes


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

    def lengths(self, Py_ssize_t rows):
        pieces = np.split(np.arange(rows), np.arange(self.piece, rows, self.piece))
        order = np.concatenate([piece.reshape(self.axes, -1).T.ravel() for piece in pieces])
        starts = np.arange(0, rows + 1, self.axes)
        return order, starts, np.full(len(starts) - 1, self.weight), None, None


cdef class Groups(Atom):
    """The sum over k of weights[k] |(z - b)[order[starts[k]:starts[k + 1]]]|. They cover z."""

    cdef const Py_ssize_t[::1] order, starts
    cdef const double[::1] radii, b

    def __init__(self, order, starts, weights, b=None):
        self.order, self.starts, self.radii, self.b = order, starts, weights, b
        self.whole = self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = 6, 0

    cdef double length(self, const double* z, Py_ssize_t group, bint centred) noexcept nogil:
        """The length of a group of z, or of z - b if `centred`."""
        cdef Py_ssize_t i, k, start = self.starts[group], stop = self.starts[group + 1]
        cdef double entry, squares = 0, top = 0
        for k in range(start, stop):
            i = self.order[k]
            entry = z[i] - self.b[i] if centred else z[i]
            squares += entry * entry
            top = max(top, fabs(entry))
        if 1e-140 < top < 1e140 or not 0 < top < INFINITY:
            return sqrt(squares)
        squares = 0
        for k in range(start, stop):
            i = self.order[k]
            squares += ((z[i] - self.b[i] if centred else z[i]) / top) ** 2
        return top * sqrt(squares)

    cdef double rescale(self, double* z, bint stretch) noexcept nogil:
        """Shorten each group to its weight, or also `stretch` it. Return the sum from before."""
        cdef Py_ssize_t group, k
        cdef double length, factor, total = 0
        for group in range(self.radii.shape[0]):
            length = self.length(z, group, False)
            total += self.radii[group] * length
            if length > (0 if stretch else self.radii[group]):
                factor = min(self.radii[group] / length, DBL_MAX)
                for k in range(self.starts[group], self.starts[group + 1]):
                    z[self.order[k]] *= factor
        return total

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef Py_ssize_t group
        cdef double total = 0
        if slope:
            if self.b is not None:
                short_axpy(count, -1, &self.b[0], z)
            return self.rescale(z, True)
        for group in range(self.radii.shape[0]):
            total += self.radii[group] * self.length(z, group, self.b is not None)
        return total

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        if self.b is not None:
            short_axpy(count, -sigma, &self.b[0], v)
        self.rescale(v, False)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0 if self.b is None else short_dot(count, &self.b[0], y)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.rescale(y, False)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double length, share = 1
        cdef Py_ssize_t group
        for group in range(self.radii.shape[0]):
            length = self.length(y, group, False)
            if length > self.radii[group]:
                share = min(share, self.radii[group] / length)
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t group, k
        for group in range(self.radii.shape[0]):
            for k in range(self.starts[group], self.starts[group + 1]):
                y[self.order[k]] = self.radii[group]

    def groups(self):
        b = None if self.b is None else np.asarray(self.b)
        return np.asarray(self.order), np.asarray(self.starts), np.asarray(self.radii), b


cdef class WeightedLength(Atom):
    """weight * |weights z|. The domain of its conjugate is an ellipsoid."""

    cdef const double[::1] axes  # the weights, scaled to at most 1
    cdef double[::1] work
    cdef double weight

    def __init__(self, double weight, weights):
        cdef double top = self.weigh(weights)
        self.weight, self.axes, self.work = weight * top, weights / top, np.empty(len(weights))
        self.whole = self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = 20, 0

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.work[i] = self.axes[i] * z[i]
        cdef double length = norm(self.work)
        for i in range(count * slope):
            z[i] = self.weight * self.axes[i] * (self.work[i] / length) if length > 0 else 0
        return self.weight * length

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        # The projection is v axes^2 / (axes^2 + shift). Newton's method on the inverse of its
        # length in the ellipsoid's norm rises to the shift (More and Sorensen, 1983).
        cdef double length = 0, rate, axis, shift = 0
        cdef Py_ssize_t i
        cdef int _
        for _ in range(NEWTON_STEPS):
            for i in range(count):
                axis = self.axes[i]
                self.work[i] = v[i] * (axis / (axis * axis + shift)) if axis > NEGLIGIBLE else 0
            length = norm(self.work)
            if not length > (1 + 4 * DBL_EPSILON) * self.weight:
                break
            rate = 0
            for i in range(count):
                if self.work[i] != 0:
                    rate += (self.work[i] / length) ** 2 / (self.axes[i] ** 2 + shift)
            shift += (length / self.weight - 1) / rate
        for i in range(count):
            if shift > 0 or length > self.weight or not self.axes[i] > NEGLIGIBLE:
                v[i] = self.work[i] * self.axes[i] * min(self.weight / length, 1)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 0, NULL)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            if y[i] != 0 and self.axes[i] == 0:
                return 0
            self.work[i] = y[i] / self.axes[i] if y[i] != 0 else 0
        return min(self.weight / norm(self.work), 1)

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = self.weight * self.axes[i] ** 2

    def lengths(self, Py_ssize_t rows):
        group = np.arange(rows), np.array([0, rows]), np.array([self.weight])
        return *group, None, np.asarray(self.axes)


cdef class Largest(Atom):
    """weight * max(z - b), or with `absolute`, weight * max(weights |z - b|)."""

    cdef const double[::1] b, inverses, steps  # 1 / weights, and their squares
    cdef double[::1] work
    cdef double weight
    cdef bint absolute

    def __init__(self, b, Py_ssize_t rows, double weight, bint absolute, weights=None):
        cdef double top = self.weigh(weights)
        self.b, self.weight, self.absolute = b, weight, absolute
        self.work = np.empty(rows)
        self.whole = self.has_prox = self.has_conjugate = True
        self.known_lower_bound = 0 if self.absolute else -INFINITY
        self.cost = 10
        if weights is not None:
            kept = weights > NEGLIGIBLE * top
            inverses = 1 / np.where(kept, weights, top)
            self.inverses, self.steps = kept * inverses, (top * inverses) ** 2

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef Py_ssize_t i, best = 0
        cdef double value, sign = 1, top = -INFINITY
        for i in range(count):
            value = z[i] if self.b is None else z[i] - self.b[i]
            if self.absolute:
                value = fabs(value) * self.weight_of(i)
            if value > top or isnan(value):
                top, best = value, i
        if slope:
            if self.absolute:
                value = z[best] if self.b is None else z[best] - self.b[best]
                sign = (value > 0) - (value < 0)
            memset(z, 0, count * sizeof(double))
            z[best] = sign * self.weight * self.weight_of(best)
        return self.weight * top

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        if self.b is not None:
            short_axpy(count, -sigma, &self.b[0], v)
        self.confine(start, count, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0 if self.b is None else short_dot(count, &self.b[0], y)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        # y / weights is projected on a simplex or an l1 ball, with the steps 1 / weights^2.
        cdef Py_ssize_t i
        cdef bint plain = self.row_weights is None
        cdef double level, size, step, total = 0, top = -INFINITY
        for i in range(count):
            if not plain:
                y[i] = y[i] if self.inverses[i] else 0
            size = fabs(y[i]) if self.absolute else y[i]
            self.work[i] = size if plain else size * self.inverses[i]
            total += self.work[i]
            top = max(top, size if plain else self.work[i] / self.steps[i])
        if self.absolute and total <= self.weight:
            return
        if plain:
            level = simplex_threshold(y, count, self.weight, self.absolute, &self.work[0])
        else:
            level = weighted_threshold(&self.work[0], &self.steps[0], count, self.weight, False, 0,
                                       &step)
        # The shares must add up, or the minorant they give is wrong. Rounding in a large y can
        # leave them short, or leave none.
        total = 0
        for i in range(count):
            step = 1 if plain else self.steps[i]
            size = (fabs(y[i]) if self.absolute else y[i]) if plain else self.work[i]
            size /= step
            self.work[i] = step * max(size - level, 0) if top > level else size == top
            total += self.work[i]
        for i in range(count):
            size = self.work[i] * (self.weight / total) * self.weight_of(i)
            y[i] = copysign(size, y[i] if self.absolute else 1)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        for i in range(count):
            if not (self.absolute or y[i] >= 0):
                return 0
            if y[i] != 0:
                total += fabs(y[i]) / self.weight_of(i)
        if self.absolute:
            return min(self.weight / total, 1)
        return fabs(total - self.weight) <= count * DBL_EPSILON * self.weight

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = fabs(y[i]) + (self.weight * self.weight_of(i) / count if self.absolute else 0)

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

    def maximum(self):
        b = 0.0 if self.b is None else np.asarray(self.b)
        return b, self.weight, self.absolute, self.weights
