"""Shor's r-algorithm, for a function known only by values and subgradients.

It takes steepest-descent steps in variables x = B z, just past the minimum along each line, and
then shrinks B along the change of the subgradient, so that it learns to move along the kinks.
Outside the domain the subgradient is that at the nearest member, with its normal part turned out.

B is a dense matrix, or a diagonal one times a few shrinkings. When those fill the memory they are
folded into the diagonal.

It keeps to its own path even when another step is ahead: that step's point is often wedged in a
kink, from which only tiny paces lead down.
"""

from libc.math cimport INFINITY, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.bundle cimport Bundle
from osga._core.budget cimport RUNNING
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step
from osga._core.vector cimport short_axpy, short_dot

cdef double SHRINK = 0.4


cdef class Dilation(Step):
    """`memory` is the number of shrinkings kept, or 0 for a dense B."""

    cdef Bundle bundle
    cdef double[::1] y, slope, direction  # B^T g, and B B^T g
    cdef double[::1] diagonal, variance  # the second is the diagonal of B B^T
    # Lent: the member nearest to y, a subgradient there, and that of the extended function.
    cdef double[::1] member, subgradient, extended
    cdef double[::1] transformed, stretched  # B^T and B B^T of the last, in the first two's place
    cdef double[:, ::1] rows  # of B, or the directions of the shrinkings
    cdef Py_ssize_t memory, stored
    cdef bint started
    cdef double merit, length, penalty, f_started

    def __init__(self, Run run, Py_ssize_t memory, Py_ssize_t tangents):
        Step.__init__(self, run, "limited dilation" if memory else "dilation")
        self.memory, self.bundle = memory, Bundle(run.certificate, tangents)
        self.y, self.slope, self.direction, self.diagonal, self.variance = [
            np.empty(self.n) for _ in range(5)]
        self.member, self.subgradient, self.extended = run.lend(3)
        self.transformed, self.stretched = self.member, self.subgradient
        self.rows = np.empty((memory or self.n, self.n))

    @staticmethod
    def applies(Problem problem):
        return problem.terms is None

    cdef int advance(self) except -1 nogil:
        if not self.started:
            return self.begin()
        if self.search():
            if self.memory and self.stored == self.memory:
                self.fold()
            else:
                self.shrink()
            return self.bundle.certify(False)
        self.started = False
        self.idle = not self.f_started - self.best.f > self.best.rounding()
        return self.bundle.certify(True) if self.budget.status == RUNNING else 0

    cdef int begin(self) except -1 nogil:
        """Start from the best point, with B = I."""
        cdef Py_ssize_t i
        self.length = 0.1 * max(sqrt(vec.squared_distance(self.best.x, self.best.start)),
                                0.1 * self.best.initial_radius)
        self.merit = self.f_started = self.best.f
        self.started = self.evaluator.subgradient_at_best(self.extended)
        self.idle = not self.started
        if self.idle:
            return 0
        vec.copy(self.best.x, self.y)
        self.penalty = 0.1 * vec.norm(self.extended)
        self.bundle.add(self.y, self.merit, self.extended, self.extended)
        self.stored = 0
        vec.fill(1, self.diagonal)
        vec.fill(1, self.variance)
        if not self.memory:
            self.rows[:, :] = 0
            for i in range(self.n):
                self.rows[i, i] = 1
        vec.copy(self.extended, self.slope)
        vec.copy(self.extended, self.direction)
        return 0

    cdef double probe(self) except? -1 nogil:
        """Return the value at y, extended beyond the domain. Its subgradient is `extended`."""
        cdef double f, outside, inwards
        self.problem.domain.project(self.y, self.member)
        f = self.evaluator.evaluate(self.member, self.subgradient)
        if f == INFINITY:
            return f
        vec.combine(1, self.y, -1, self.member, self.extended)
        outside = vec.norm(self.extended)
        if outside > (1e-14 + self.problem.domain.accuracy) * vec.norm(self.y):
            inwards = max(0, -vec.dot(self.subgradient, self.extended) / outside)
            # A penalty far above the force that holds x in the domain would only sharpen the kink.
            self.penalty += 0.1 * (0.3 * inwards - self.penalty)
            vec.combine(1, self.subgradient, (inwards + self.penalty) / outside, self.extended,
                        self.extended)
        else:
            vec.copy(self.subgradient, self.extended)
        self.bundle.add(self.member, f, self.subgradient, self.extended)
        return f + self.penalty * outside

    cdef bint search(self) except -1 nogil:
        """Walk downhill until the slope turns, and adapt the length of a pace."""
        cdef double merit, steepness = vec.norm(self.slope)
        cdef double span = vec.norm(self.direction) / steepness
        cdef int paces = 0, _
        for _ in range(100):
            if not 1e-17 * vec.norm(self.y) < self.length * span < INFINITY:
                return False
            vec.combine(1, self.y, -self.length / steepness, self.direction, self.y)
            merit = self.probe()
            if self.budget.status != RUNNING:
                return False
            if merit == INFINITY or (paces == 0
                                     and merit - self.merit > 100 * self.length * steepness):
                vec.combine(1, self.y, self.length / steepness, self.direction, self.y)
                self.length /= 4
                if self.evaluator.refused > 40:
                    return False
                continue
            paces += 1
            if vec.dot(self.extended, self.direction) <= 0:
                if paces == 1 and merit - self.merit > 0.2 * self.length * steepness:
                    self.length *= 0.85
                self.merit = merit
                return True
            if paces >= 3:
                self.length *= 1.2 if paces <= 6 else 1.2 * (paces - 5)
        return False

    cdef void shrink(self) noexcept nogil:
        """Shrink B along the change from `slope` to B^T `extended`."""
        cdef Py_ssize_t i, n = self.n
        cdef double change, along
        self.transform(self.extended, self.transformed, True)
        self.transform(self.transformed, self.stretched, False)
        # r, the unit vector along the change, goes to `slope`, and B r to `direction`.
        vec.combine(1, self.transformed, -1, self.slope, self.slope)
        change = vec.norm(self.slope)
        vec.scale(1 / change, self.slope, self.slope)
        vec.combine(1 / change, self.stretched, -1 / change, self.direction, self.direction)
        if self.memory:
            vec.copy(self.slope, self.rows[self.stored])
            self.stored += 1
            for i in range(n):
                self.variance[i] -= (1 - SHRINK ** 2) * self.direction[i] * self.direction[i]
        else:
            for i in range(n):
                short_axpy(n, (SHRINK - 1) * self.direction[i], &self.slope[0], &self.rows[i, 0])
        along = vec.dot(self.slope, self.transformed)
        vec.combine(1, self.transformed, (SHRINK - 1) * along, self.slope, self.slope)
        vec.combine(1, self.stretched, (SHRINK ** 2 - 1) * along, self.direction, self.direction)

    cdef void transform(self, const double[::1] v, double[::1] out, bint transpose) noexcept nogil:
        """out = B v, or B^T v."""
        cdef Py_ssize_t i, k, n = self.n
        if self.memory:
            if transpose:
                vec.multiply(1, self.diagonal, v, out)
            else:
                vec.copy(v, out)
            for i in range(self.stored):
                k = i if transpose else self.stored - 1 - i
                vec.combine(1, out, (SHRINK - 1) * vec.dot(self.rows[k], out), self.rows[k], out)
            if not transpose:
                vec.multiply(1, self.diagonal, out, out)
        elif transpose:
            vec.fill(0, out)
            for i in range(n):
                short_axpy(n, v[i], &self.rows[i, 0], &out[0])
        else:
            for i in range(n):
                out[i] = short_dot(n, &self.rows[i, 0], &v[0])

    cdef int fold(self) except -1 nogil:
        """Keep only the diagonal of B B^T, and the true length of a pace."""
        cdef Py_ssize_t i
        cdef double top, pace = self.length * vec.norm(self.direction) / vec.norm(self.slope)
        for i in range(self.n):
            self.variance[i] = max(self.variance[i], 1e-6 * self.diagonal[i] ** 2)
        top = vec.max_norm(self.variance)
        for i in range(self.n):
            self.variance[i] = max(self.variance[i] / top, 1e-20)
            self.diagonal[i] = sqrt(self.variance[i])
        self.stored = 0
        self.transform(self.extended, self.slope, True)
        self.transform(self.slope, self.direction, False)
        self.length = pace * vec.norm(self.slope) / vec.norm(self.direction)
        return 0
