"""Shor's r-algorithm, for a function known only by values and subgradients.

It takes steepest-descent steps in variables x = B z, just past the minimum along each line, and
then shrinks B along the change of the subgradient, so that it learns to move along the kinks.
Outside the domain the subgradient is that at the nearest member, with its normal part turned out.

B is a dense matrix, or a diagonal one times a few shrinkings. When those fill the memory they are
folded into the diagonal.

It keeps to its own path even when another step is ahead: that step's point is often wedged in a
kink, from which only tiny paces lead down.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.metric cimport add_rows, row_products
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step
from osga._core.vector cimport short_axpy

# B shrinks by these factors. A dense one forgets nothing, and can afford the bolder.
cdef double DENSE_SHRINK = 0.25, LIMITED_SHRINK = 0.4
cdef double FIRST_PACE = 0.1  # as a share of the way come so far
# The pace grows once a search has taken this many, and ever faster after twice as many.
cdef int FEW_PACES = 3, MOST_PACES = 100
cdef double LONGER = 1.2
# It shortens after a single pace that rises by this share of the fall that the slope promised.
cdef double OVERSHOOT = 0.2, SHORTER = 0.85
# A pace that rises by this multiple of that fall, or has no finite value, is taken back.
cdef double WILD = 100, RETREAT = 4
cdef Py_ssize_t MOST_REFUSED = 40  # retreats that end at no finite value
# The penalty for leaving the domain is this share of the force that pushes x out. A larger one
# would only sharpen the kink. It moves towards that by the second share at each call.
cdef double PENALTY = 0.3, ADAPTATION = 0.1
cdef double ASTRAY = 100  # paces outside the domain, from which y is put back
# A fold shrinks no variance by more than the first factor, nor below the second times the largest.
cdef double FOLD = 1e-6, LEAST_VARIANCE = 1e-20
cdef Py_ssize_t UNKNOWNS_PER_SEARCH = 200  # with a dense B, a turn makes one more for so many

cdef enum:
    TILE = 4  # rows of a dense B that are used three times while they are in the nearest cache


cdef class Dilation(Step):
    """`memory` is the number of shrinkings kept, or 0 for a dense B."""

    cdef double[::1] y, slope, direction  # B^T g, and B B^T g
    cdef double[::1] diagonal, variance  # the second is the diagonal of B B^T
    # Lent: the member nearest to y, a subgradient there, and that of the extended function.
    cdef double[::1] member, subgradient, extended
    cdef double[::1] transformed, stretched  # B^T and B B^T of the last, in the first two's place
    cdef double[:, ::1] rows  # of B^T, or the directions of the shrinkings
    cdef double[:, ::1] pending  # B^T still lacks the outer product of these two
    cdef Py_ssize_t memory, stored
    cdef bint started
    cdef double factor, merit, length, penalty, f_started

    def __init__(self, Run run, Py_ssize_t memory):
        Step.__init__(self, run, "limited dilation" if memory else "dilation")
        self.memory = memory
        self.y, self.slope, self.direction, self.diagonal, self.variance = [
            np.empty(self.n) for _ in range(5)]
        self.member, self.subgradient, self.extended = run.lend(3)
        self.transformed, self.stretched = self.member, self.subgradient
        self.rows = np.empty((memory or self.n, self.n))
        self.pending = np.empty((0 if memory else 2, self.n))
        self.factor = LIMITED_SHRINK if memory else DENSE_SHRINK

    @staticmethod
    def applies(Problem problem):
        return problem.terms is None

    cdef int advance(self) except -1 nogil:
        if not self.started:
            return self.begin()
        cdef Py_ssize_t _
        for _ in range(1 if self.memory else 1 + self.n // UNKNOWNS_PER_SEARCH):
            if not self.search():
                self.started = False
                self.idle = not self.f_started - self.best.f > self.best.rounding()
                break
            if self.memory and self.stored == self.memory:
                self.fold()
            else:
                self.shrink()
        return 0

    cdef int begin(self) except -1 nogil:
        """Start from the best point, with B = I."""
        cdef Py_ssize_t i
        self.length = FIRST_PACE * max(sqrt(vec.squared_distance(self.best.x, self.best.start)),
                                       FIRST_PACE * self.best.initial_radius)
        self.merit = self.f_started = self.best.f
        self.started = self.evaluator.subgradient_at_best(self.extended)
        self.idle = not self.started
        if self.idle:
            return 0
        vec.copy(self.best.x, self.y)
        self.penalty = ADAPTATION * vec.norm(self.extended)
        self.stored = 0
        vec.fill(1, self.diagonal)
        vec.fill(1, self.variance)
        if not self.memory:
            self.rows[:, :] = 0
            self.pending[:, :] = 0
            for i in range(self.n):
                self.rows[i, i] = 1
        vec.copy(self.extended, self.slope)
        vec.copy(self.extended, self.direction)
        return 0

    cdef double probe(self, double pace) except? -1 nogil:
        """Return the value at y, extended beyond the domain. Its subgradient is `extended`."""
        cdef double f, outside, inwards
        if self.problem.proximal.free:
            return self.evaluator.evaluate(self.y, self.extended)
        self.problem.domain.project(self.y, self.member)
        f = self.evaluator.evaluate(self.member, self.subgradient)
        if f == INFINITY:
            return f
        vec.combine(1, self.y, -1, self.member, self.extended)
        outside = vec.norm(self.extended)
        if outside > (64 * DBL_EPSILON + self.problem.domain.accuracy) * vec.norm(self.y):
            inwards = max(0, -vec.dot(self.subgradient, self.extended) / outside)
            self.penalty += ADAPTATION * (PENALTY * inwards - self.penalty)
            vec.combine(1, self.subgradient, (inwards + self.penalty) / outside, self.extended,
                        self.extended)
            if outside > ASTRAY * pace:
                vec.copy(self.member, self.y)
                return f
        else:
            vec.copy(self.subgradient, self.extended)
        return f + self.penalty * outside

    cdef bint search(self) except -1 nogil:
        """Walk downhill until the slope turns, and adapt the length of a pace."""
        cdef double merit, steepness = vec.norm(self.slope)
        cdef double span = vec.norm(self.direction) / steepness
        cdef int paces = 0, _
        for _ in range(MOST_PACES):
            if not DBL_EPSILON / 16 * vec.norm(self.y) < self.length * span < INFINITY:
                return False
            vec.combine(1, self.y, -self.length / steepness, self.direction, self.y)
            merit = self.probe(self.length * span)
            if not self.budget.running:
                return False
            if merit == INFINITY or (paces == 0
                                     and merit - self.merit > WILD * self.length * steepness):
                vec.combine(1, self.y, self.length / steepness, self.direction, self.y)
                self.length /= RETREAT
                if self.evaluator.refused > MOST_REFUSED:
                    return False
                continue
            paces += 1
            if vec.dot(self.extended, self.direction) <= 0:
                if paces == 1 and merit - self.merit > OVERSHOOT * self.length * steepness:
                    self.length *= SHORTER
                self.merit = merit
                return True
            if paces >= FEW_PACES:
                self.length *= LONGER * max(1, paces + 1 - 2 * FEW_PACES)
        return False

    cdef int shrink(self) except -1 nogil:
        """Shrink B along the change from `slope` to B^T `extended`."""
        cdef Py_ssize_t i
        cdef double change, along
        if not self.transform(self.extended, self.transformed, self.stretched):
            return 0
        # r, the unit vector along the change, goes to `slope`, and B r to `direction`.
        vec.combine(1, self.transformed, -1, self.slope, self.slope)
        change = vec.norm(self.slope)
        vec.scale(1 / change, self.slope, self.slope)
        vec.combine(1 / change, self.stretched, -1 / change, self.direction, self.direction)
        if self.memory:
            vec.copy(self.slope, self.rows[self.stored])
            self.stored += 1
            for i in range(self.n):
                self.variance[i] -= (1 - self.factor ** 2) * self.direction[i] * self.direction[i]
        else:
            vec.scale(self.factor - 1, self.slope, self.pending[0])
            vec.copy(self.direction, self.pending[1])
        along = vec.dot(self.slope, self.transformed)
        vec.combine(1, self.transformed, (self.factor - 1) * along, self.slope, self.slope)
        vec.combine(1, self.stretched, (self.factor ** 2 - 1) * along, self.direction,
                    self.direction)
        return 0

    cdef bint transform(self, const double[::1] g, double[::1] once,
                        double[::1] twice) except -1 nogil:
        """once = B^T g, and twice = B B^T g. Return False if the solve has ended instead."""
        cdef Py_ssize_t k, tile, first, height, n = self.n
        if self.memory:
            vec.multiply(1, self.diagonal, g, once)
            for k in range(self.stored):
                if not self.contract(k, once):
                    return False
            vec.copy(once, twice)
            for k in range(self.stored - 1, -1, -1):
                if not self.contract(k, twice):
                    return False
            vec.multiply(1, self.diagonal, twice, twice)
            return True
        # The last shrinking is applied only now, so that B is read once.
        vec.fill(0, twice)
        for tile in range((n + TILE - 1) // TILE):
            first = tile * TILE
            height = min(TILE, n - first)
            for k in range(first, first + height):
                short_axpy(n, self.pending[0, k], &self.pending[1, 0], &self.rows[k, 0])
            row_products(&self.rows[first, 0], n, height, n, &g[0], &once[first])
            add_rows(&self.rows[first, 0], n, height, n, &once[first], &twice[0])
        return self.budget.charge(n * n)

    cdef bint contract(self, Py_ssize_t k, double[::1] v) except -1 nogil:
        vec.combine(1, v, (self.factor - 1) * vec.dot(self.rows[k], v), self.rows[k], v)
        return self.budget.charge(2 * self.n)

    cdef int fold(self) except -1 nogil:
        """Keep only the diagonal of B B^T, and the true length of a pace."""
        cdef Py_ssize_t i
        cdef double top, pace = self.length * vec.norm(self.direction) / vec.norm(self.slope)
        for i in range(self.n):
            self.variance[i] = max(self.variance[i], FOLD * self.diagonal[i] ** 2)
        top = vec.max_norm(self.variance)
        for i in range(self.n):
            self.variance[i] = max(self.variance[i] / top, LEAST_VARIANCE)
            self.diagonal[i] = sqrt(self.variance[i])
        self.stored = 0
        self.transform(self.extended, self.slope, self.direction)
        self.length = pace * vec.norm(self.slope) / vec.norm(self.direction)
        return 0
