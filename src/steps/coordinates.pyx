"""Coordinate descent on a matrix: over its columns, and over its rows in the dual."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memset

cimport cython

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport Budget
from osga._core.separable cimport Separable, spread
from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_axpy, short_dot

cdef double INDEXED = 2.5  # the work of a multiply-add through an index
cdef double PER_LINE = 30
# Rows are looked at again once the rest have lowered their gap by this factor.
cdef double RECHECK = 0.03
cdef double SLOW_SWEEP = 0.5  # a sweep that leaves more of the pull calls for conjugate gradients
cdef double CROSSINGS = 0.02  # they stop once this share of the unknowns has crossed a break
cdef int CG_STEPS = 100, RETREATS = 6


@cython.final
cdef class Lines:
    """The rows of a matrix. Without `indices`, each of them is whole."""

    cdef const int[::1] starts, indices
    cdef const double[::1] values
    cdef Py_ssize_t length
    cdef readonly Py_ssize_t count

    def __init__(self, Py_ssize_t count, Py_ssize_t length, values, starts=None, indices=None):
        self.count, self.length, self.values = count, length, values
        self.starts, self.indices = starts, indices

    cdef inline double work(self, Py_ssize_t i) noexcept nogil:
        if self.indices is None:
            return PER_LINE + self.length
        return PER_LINE + INDEXED * (self.starts[i + 1] - self.starts[i])

    cdef inline double dot(self, Py_ssize_t i, const double* v) noexcept nogil:
        if self.indices is None:
            return short_dot(self.length, &self.values[i * self.length], v)
        cdef int k = self.starts[i], stop = self.starts[i + 1]
        cdef const int* places = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef double a = 0, b = 0, c = 0, d = 0
        while k + 4 <= stop:
            a += values[k] * v[places[k]]
            b += values[k + 1] * v[places[k + 1]]
            c += values[k + 2] * v[places[k + 2]]
            d += values[k + 3] * v[places[k + 3]]
            k += 4
        while k < stop:
            a += values[k] * v[places[k]]
            k += 1
        return (a + b) + (c + d)

    cdef inline void add(self, Py_ssize_t i, double a, const double* weights,
                         double* v) noexcept nogil:
        """v += a weights line. Null weights are ones."""
        cdef Py_ssize_t k, stop
        cdef const double* values = &self.values[0]
        cdef const int* places
        if self.indices is None:
            values += i * self.length
            for k in range(self.length):
                v[k] += a * values[k] * (weights[k] if weights else 1)
            return
        places, k, stop = &self.indices[0], self.starts[i], self.starts[i + 1]
        while k + 4 <= stop and not weights:
            v[places[k]] += a * values[k]
            v[places[k + 1]] += a * values[k + 1]
            v[places[k + 2]] += a * values[k + 2]
            v[places[k + 3]] += a * values[k + 3]
            k += 4
        for k in range(k, stop):
            v[places[k]] += a * values[k] * (weights[places[k]] if weights else 1)

    cdef inline double squares(self, Py_ssize_t i, const double* weights,
                               double* zeros) noexcept nogil:
        """The weighted sum of squares, also of a line that lists a place twice."""
        cdef Py_ssize_t k
        cdef double total = 0
        if self.indices is None:
            for k in range(self.length):
                total += weights[k] * self.values[i * self.length + k] ** 2
            return total
        self.add(i, 1, weights, zeros)
        total = self.dot(i, zeros)
        for k in range(self.starts[i], self.starts[i + 1]):
            zeros[self.indices[k]] = 0
        return total

    def weighted_squares(self, const Py_ssize_t[::1] chosen, const double[::1] weights):
        result = np.empty(chosen.shape[0])
        cdef double[::1] out = result, zeros = np.zeros(self.length)
        cdef Py_ssize_t k
        with nogil:
            for k in range(chosen.shape[0]):
                out[k] = self.squares(chosen[k], &weights[0], &zeros[0])
        return result

    def products(self, const Py_ssize_t[::1] chosen, const double[::1] v):
        """The inner products of the chosen lines with v."""
        result = np.empty(chosen.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(chosen.shape[0]):
                out[k] = self.dot(chosen[k], &v[0])
        return result

    def combination(self, const Py_ssize_t[::1] chosen, const double[::1] factors):
        result = np.zeros(self.length)
        cdef double[::1] out = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(chosen.shape[0]):
                if factors[k] != 0:
                    self.add(chosen[k], factors[k], NULL, &out[0])
        return result


cdef struct Product:
    # Of some lines: out = their combination by v, or their inner products with v.
    void* lines
    const Py_ssize_t* chosen
    const double* v
    double* out


cdef double combine_lines(void* context, Py_ssize_t start, Py_ssize_t stop,
                          int part) noexcept nogil:
    """Each thread has its own `out`, one after another."""
    cdef Product* job = <Product*>context
    cdef Py_ssize_t k, length = (<Lines>job.lines).length
    memset(job.out + part * length, 0, length * sizeof(double))
    for k in range(start, stop):
        (<Lines>job.lines).add(job.chosen[k], job.v[k], NULL, job.out + part * length)
    return 0


cdef double pair_lines(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Product* job = <Product*>context
    cdef Py_ssize_t k
    for k in range(start, stop):
        job.out[k] = (<Lines>job.lines).dot(job.chosen[k], job.v)
    return 0


@cython.final
cdef class ColumnDescent:
    """Minimises <y, A d> + d^T A^T weights A d / 2 + psi(x + d) over the chosen columns.

    x moves, and y follows it. Sweeps of coordinate descent decide which unknowns leave their kinks
    and bounds. Conjugate gradients on those then remove the slow modes of correlated columns.
    """

    cdef Lines columns
    cdef const Py_ssize_t[::1] chosen
    cdef const double[::1] weights
    cdef double[::1] x, y, curvatures, sizes, r, p, q, d, left, right, bent, image
    cdef double[:, ::1] images  # one for each thread
    cdef Py_ssize_t[::1] free, free_columns
    cdef double weight  # of every row, or 0 if they differ
    cdef int parts
    cdef Separable psi
    cdef Budget budget

    def __init__(self, Lines columns, chosen, weights, y, Separable psi, x, Budget budget):
        self.columns, self.chosen, self.weights, self.y = columns, chosen, weights, y
        self.psi, self.x, self.budget = psi, x, budget
        squares = columns.weighted_squares(chosen, weights)
        self.curvatures, self.sizes = squares, np.sqrt(squares + psi.curvature)
        self.r, self.p, self.q, self.d, self.left, self.right, self.bent = np.empty((7, len(x)))
        self.image, self.images = np.empty(len(y)), np.empty((parts_for(INFINITY), len(y)))
        self.free, self.free_columns = np.empty((2, len(x)), np.intp)
        self.weight = weights[0] if weights.min() == weights.max() else 0

    cdef double sweep(self, double* pull) except? -1 nogil:
        """Return the extent of x, and put the hardest pull on an unknown in `pull`."""
        cdef Py_ssize_t j
        cdef double g, to, work = 0, extent = 0
        pull[0] = 0
        for j in range(self.x.shape[0]):
            if not self.sizes[j] > 0:
                continue
            g = self.columns.dot(self.chosen[j], &self.y[0])
            pull[0] = max(pull[0], fabs(self.psi.excess(j, self.x[j], g)) / self.sizes[j])
            to = self.psi.minimiser(j, self.x[j], g, self.curvatures[j])
            work += self.columns.work(self.chosen[j]) * (1 + (to != self.x[j]))
            if to != self.x[j] and self.weight:
                self.columns.add(self.chosen[j], self.weight * (to - self.x[j]), NULL, &self.y[0])
            elif to != self.x[j]:
                self.columns.add(self.chosen[j], to - self.x[j], &self.weights[0], &self.y[0])
            self.x[j] = to
            extent += self.sizes[j] * self.psi.extent(j, to)
        self.budget.charge(work)
        return extent

    cdef double spread_out(self, Py_ssize_t count, const double* v) noexcept nogil:
        """image = weights A v, for v on the free unknowns. Return the curvature along v."""
        cdef Py_ssize_t k
        cdef double bend = 0
        cdef Product job = Product(<void*>self.columns, &self.free_columns[0], v,
                                   &self.images[0, 0])
        parallel(combine_lines, &job, count, 1, self.parts)
        for k in range(1, self.parts):
            short_axpy(self.image.shape[0], 1, &self.images[k, 0], &self.images[0, 0])
        for k in range(count):
            bend += self.psi.curvature[self.free[k]] * v[k] * v[k]
        vec.multiply(1, self.weights, self.images[0], self.image)
        return bend + vec.dot(self.images[0], self.image)

    cdef int accelerate(self, double enough) except -1 nogil:
        """Conjugate gradients, until the pulls are that small or many unknowns cross a break."""
        cdef Py_ssize_t j, k, crossed, count = 0
        cdef double size, pull, alpha, work = 4 * self.image.shape[0], last = INFINITY
        cdef Product back = Product(<void*>self.columns, &self.free_columns[0], &self.image[0],
                                    &self.bent[0])
        cdef int _
        for j in range(self.x.shape[0]):
            if self.sizes[j] > 0 and not self.psi.at_break(j, self.x[j]):
                self.q[count] = -(
                    self.psi.smooth_slope(j, self.x[j],
                                          self.columns.dot(self.chosen[j], &self.y[0]))
                    + self.psi.segment(j, self.x[j], 0, &self.left[count], &self.right[count]))
                self.free[count], self.free_columns[count] = j, self.chosen[j]
                self.r[count] = self.q[count]
                self.d[count] = self.p[count] = 0
                work += 2 * self.columns.work(self.chosen[j])
                count += 1
        # A thread must do more than clear and add its own image.
        self.parts = min(parts_for(work / 4), self.images.shape[0],
                         max(<Py_ssize_t>(work / (8 * self.image.shape[0])), 1))
        for _ in range(CG_STEPS):
            size = pull = crossed = 0
            for k in range(count):
                j = self.free[k]
                size += (self.r[k] / self.sizes[j]) ** 2
                pull = max(pull, fabs(self.r[k]) / self.sizes[j])
                crossed += not self.left[k] <= self.x[j] + self.d[k] <= self.right[k]
            if pull <= enough or crossed > CROSSINGS * count or not self.budget.charge(work):
                break
            for k in range(count):
                self.p[k] = self.r[k] / self.sizes[self.free[k]] ** 2 + size / last * self.p[k]
            alpha, last = size / self.spread_out(count, &self.p[0]), size
            if not alpha < INFINITY:
                break
            parallel(pair_lines, &back, count, 1, self.parts)
            for k in range(count):
                self.d[k] += alpha * self.p[k]
                self.r[k] -= alpha * (self.bent[k] + self.psi.curvature[self.free[k]] * self.p[k])
        # Go along the path that stops each unknown at its break, as far as the value falls.
        for _ in range(RETREATS):
            for k in range(count):
                j = self.free[k]
                self.r[k] = min(max(self.x[j] + self.d[k], self.left[k]), self.right[k])
                self.p[k], self.d[k] = self.r[k] - self.x[j], self.d[k] / 3
            self.budget.charge(work / 2)
            if self.spread_out(count, &self.p[0]) / 2 < short_dot(count, &self.q[0], &self.p[0]):
                short_axpy(self.y.shape[0], 1, &self.image[0], &self.y[0])
                for k in range(count):
                    self.x[self.free[k]] = self.r[k]
                break
        return 0

    def solve(self, double target, double most_work):
        """Return whether the gap came down to `target` within the work."""
        cdef double extent, pull, before = INFINITY, stop = self.budget.work + most_work
        cdef bint done
        with nogil:
            while True:
                extent = self.sweep(&pull)
                done = pull * (extent + pull) <= target
                if done or self.budget.work > stop or not self.budget.charge(0):
                    break
                if pull > SLOW_SWEEP * before:
                    self.accelerate(max(target / (extent + pull) / 3, RECHECK * pull / 10))
                    pull = INFINITY
                before = pull
        return done


@cython.final
cdef class DualDescent:
    """Maximises the dual of pieces of Ax plus a diagonal quadratic, a row at a time, in random
    order. Rows that rest on an end of their interval are left out for a while (Hsieh et al., 2008).

    `x` is -(A^T y + slope) / curvature, and `inverse` is 1 / curvature.
    """

    cdef Lines rows
    cdef const double[:] b, c, lower, upper
    cdef const double[::1] inverse, squares
    cdef readonly double[::1] x, y
    cdef Py_ssize_t[::1] order
    cdef Py_ssize_t active
    cdef uint64_t state
    cdef double threshold, last_whole
    cdef bint even

    def __init__(self, Lines rows, pieces, inverse, x, y):
        self.rows, self.inverse, self.x, self.y = rows, inverse, x, y
        self.b, self.c, self.lower, self.upper = [spread(each, rows.count) for each in pieces]
        self.order = np.arange(rows.count)
        self.squares = rows.weighted_squares(self.order, inverse)
        self.active, self.state, self.threshold = rows.count, 0x9E3779B97F4A7C15, INFINITY
        self.even = inverse.min() == inverse.max()

    cdef inline Py_ssize_t draw(self, Py_ssize_t count) noexcept nogil:
        self.state ^= self.state << 13
        self.state ^= self.state >> 7
        self.state ^= self.state << 17
        return ((self.state >> 32) * <uint64_t>count) >> 32

    def sweep(self, double target, Budget budget):
        """One sweep. Return the rows' share of the gap if it saw them all, and otherwise None."""
        cdef Py_ssize_t i, other, k = 0
        cdef double g, y, best, gap = 0, work = 0, steepest = 0
        cdef bint whole = self.active == self.rows.count
        with nogil:
            while k < self.active:
                other = k + self.draw(self.active - k)
                i, self.order[other] = self.order[other], self.order[k]
                self.order[k], y = i, self.y[i]
                g = self.rows.dot(i, &self.x[0]) - self.b[i] - self.c[i] * y
                work += self.rows.work(i)
                if (y >= self.upper[i] and g >= 0) or (y <= self.lower[i] and g <= 0):
                    if fabs(g) > self.threshold:
                        self.active -= 1
                        self.order[k], self.order[self.active] = self.order[self.active], i
                    else:
                        k += 1
                    continue
                k += 1
                best = self.upper[i] if g > 0 else self.lower[i]
                if self.c[i] > 0:
                    best = min(max(y + g / self.c[i], self.lower[i]), self.upper[i])
                gap += (best - y) * (g - self.c[i] * (best - y) / 2)
                steepest = max(steepest, fabs(g))
                if g != 0:
                    self.y[i] = min(max(y + g / (self.squares[i] + self.c[i]), self.lower[i]),
                                    self.upper[i])
                    if self.even:
                        self.rows.add(i, (y - self.y[i]) * self.inverse[0], NULL, &self.x[0])
                    else:
                        self.rows.add(i, y - self.y[i], &self.inverse[0], &self.x[0])
                    work += self.rows.work(i)
        budget.charge(work)
        self.threshold = steepest
        if whole:
            self.last_whole = gap
        elif gap <= max(target, RECHECK * RECHECK * self.last_whole):
            self.active = self.rows.count
        return gap if whole else None
