"""Exact minimisation of a quadratic on a ball, over the span of the residuals so far.

Each new direction costs one product with the Hessian, which is one pass over the data. Keeping the
directions orthogonal is what conjugate gradients cannot do on an ill-posed problem.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.cholesky cimport cholesky, solve_lower, solve_upper
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step

# New directions between evaluations, each of which costs as much as one of them.
cdef Py_ssize_t DIRECTIONS = 8


cdef class Subspace(Step):
    # x = origin + basis^T z. The model passes through the last true evaluation, at z_seen.
    cdef double radius, multiplier, f_seen, f_model
    cdef double[::1] origin, g_seen, z, z_seen, reduced_slope, move, other
    cdef double[::1] candidate  # lent: a new direction, or the point to evaluate
    cdef double[:, ::1] basis, images, hessian, factor
    cdef Py_ssize_t size, capacity
    cdef bint started

    def __init__(self, Run run, Py_ssize_t capacity):
        Step.__init__(self, run, "subspace")
        self.candidate, = run.lend(1)
        self.capacity, self.on_track = capacity, True
        self.origin, self.g_seen = np.empty(self.n), np.array(self.best.subgradient)
        self.radius = self.problem.domain.as_ball(self.origin)
        if self.radius == INFINITY:
            vec.copy(self.best.x, self.origin)
        self.basis, self.images = [np.empty((capacity, self.n)) for _ in range(2)]
        self.hessian, self.factor = [np.zeros((capacity, capacity)) for _ in range(2)]
        self.z, self.z_seen, self.reduced_slope, self.move, self.other = np.zeros((5, capacity))
        self.f_seen = self.f_model = self.best.f

    @staticmethod
    def applies(Problem problem):
        ball = problem.objective.quadratic and problem.domain.ball()
        return bool(ball) and ball[1] > 0

    cdef int advance(self) except -1 nogil:
        """Add a few directions, and then evaluate."""
        cdef Py_ssize_t added = 0
        cdef double f, f_before = self.best.f, gap = self.certificate.gap()
        if not self.started:
            self.started = True
            vec.combine(1, self.best.start, -1, self.origin, self.candidate)
            self.z[0] = self.z_seen[0] = vec.norm(self.candidate)
            self.extend()
        while added < DIRECTIONS:
            if self.residual() and added:
                break
            if not self.extend():
                break
            self.minimise()
            added += 1
        if not added and self.size:  # the span is complete, but the true gradient may correct z
            self.minimise()

        vec.copy(self.origin, self.candidate)
        self.expand(self.basis, self.z, self.candidate)
        self.problem.domain.project(self.candidate, self.candidate)
        f = self.evaluator.evaluate(self.candidate, self.g_seen)
        self.idle = f == INFINITY or not (f < f_before - self.best.rounding()
                                          or self.certificate.gap() < gap / 2)
        if self.idle or self.size == self.capacity < self.n:
            self.idle = self.retired = True
        self.f_seen = f
        vec.copy(self.z, self.z_seen)
        self.project_slope()
        return 0

    cdef void expand(self, const double[:, ::1] rows, const double[::1] weights,
                     double[::1] out) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            vec.combine(1, out, weights[k], rows[k], out)

    cdef void project_slope(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.size):
            self.reduced_slope[k] = vec.dot(self.basis[k], self.g_seen)

    cdef bint residual(self) noexcept nogil:
        """Put the model's gradient at z in `candidate`. Return whether it may end the run."""
        vec.combine(1, self.z, -1, self.z_seen, self.move)
        vec.copy(self.g_seen, self.candidate)
        self.expand(self.images, self.move, self.candidate)
        cdef double length = vec.norm(self.z), slope = vec.norm(self.candidate)
        cdef double gap = slope * (2 * length if self.radius == INFINITY else self.radius)
        gap -= self.multiplier * length * length
        return self.f_model <= self.best.criteria.f_target or gap <= self.best.tolerance()

    cdef bint extend(self) except -1 nogil:
        """Add the part of `candidate` that is new to the basis, if there is any."""
        cdef Py_ssize_t k, new = self.size
        cdef double length = vec.norm(self.candidate), before = length
        cdef int _
        if new == self.capacity:
            return False
        for _ in range(2):  # twice is enough for orthogonality to rounding
            for k in range(new):
                self.other[k] = -vec.dot(self.basis[k], self.candidate)
            self.expand(self.basis, self.other, self.candidate)
        length = vec.norm(self.candidate)
        if not length > 100 * DBL_EPSILON * before or not self.budget.spend():
            return False
        self.budget.work += 5 * new * self.n
        vec.scale(1 / length, self.candidate, self.basis[new])
        vec.fill(0, self.images[new])
        self.problem.objective.add_hessian(self.basis[new], self.images[new])
        for k in range(new + 1):
            self.hessian[new, k] = self.hessian[k, new] = vec.dot(self.basis[k], self.images[new])
        self.reduced_slope[new] = vec.dot(self.basis[new], self.g_seen)
        self.size += 1
        return True

    cdef void minimise(self) noexcept nogil:
        """Solve the small problem, by Newton's method on 1 / |z| (More and Sorensen, 1983)."""
        cdef Py_ssize_t i, j, size = self.size
        cdef double length, change, damping = 0
        cdef int _
        for i in range(size):
            damping = max(damping, 4 * DBL_EPSILON * fabs(self.hessian[i, i]))
        if damping == 0:  # a linear function
            damping = 1e-8 * vec.norm(self.reduced_slope) / self.best.initial_radius
        for _ in range(100):
            for i in range(size):
                for j in range(i + 1):
                    self.factor[i, j] = self.hessian[i, j]
                self.factor[i, i] += self.multiplier + damping
                self.move[i] = -self.reduced_slope[i] - self.multiplier * self.z_seen[i]
            if not cholesky(size, &self.factor[0, 0], self.capacity):
                damping *= 10
                continue
            solve_lower(size, &self.factor[0, 0], self.capacity, &self.move[0])
            solve_upper(size, &self.factor[0, 0], self.capacity, &self.move[0])
            vec.combine(1, self.z_seen, 1, self.move, self.z)
            length = vec.norm(self.z)
            if length <= self.radius and self.multiplier == 0:
                break
            vec.scale(1 / length, self.z, self.other)
            solve_lower(size, &self.factor[0, 0], self.capacity, &self.other[0])
            change = (length / self.radius - 1) / vec.dot(self.other, self.other)
            if not fabs(length / self.radius - 1) > 1e-12 or (
                    fabs(change) <= 1e-3 * damping):
                # The factor cannot resolve the last change, so z follows it to first order. A
                # projection would instead move z along the stiff directions too.
                solve_upper(size, &self.factor[0, 0], self.capacity, &self.other[0])
                vec.combine(1, self.move, -max(change, -self.multiplier) * length, self.other,
                            self.move)
                vec.combine(1, self.z_seen, 1, self.move, self.z)
                break
            self.multiplier = max(self.multiplier + change, 0)
        self.f_model = self.f_seen
        for i in range(size):
            self.f_model += self.move[i] * (self.reduced_slope[i]
                                            + vec.dot(self.hessian[i], self.move) / 2)
