"""Telling rounding errors from a function that is not convex."""

from libc.float cimport FLT_EPSILON
from libc.math cimport fabs, isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport NOT_CONVEX

# The relative distance over which measure_noise watches the subgradient change.
cdef double NUDGE = 0.03
# A contradiction must exceed the rounding error by this factor, as its cause may be out of sight.
cdef double BENEFIT_OF_DOUBT = 100


cdef class ConvexityCheck:
    def __init__(self, Problem problem, Incumbent best):
        self.problem, self.best, self.budget = problem, best, best.budget
        self.needed = problem.mu > 0 or not problem.objective.trusted

    cdef int compare(self, const double[::1] x, double f, const double[::1] g,
                     double excess) except -1 nogil:
        cdef double slopes = 0
        if self.problem.mu > 0:
            excess += self.problem.mu / 2 * vec.squared_distance(x, self.best.x)
        if excess > 0:
            if self.best.has_subgradient:
                slopes += vec.absolute_dot(self.best.subgradient, x)
            if g is not None:
                slopes += vec.absolute_dot(g, x) + vec.absolute_dot(g, self.best.x)
            self.contradict(excess, fabs(f) + slopes)
        return 0

    cdef int contradict(self, double excess, double size) except -1 nogil:
        size += fabs(self.best.f) + self.best.magnitude
        # The start's value stands for terms that cancel inside f, out of our sight.
        cdef double explained = size + fabs(self.best.f_start)
        explained *= BENEFIT_OF_DOUBT * self.best.slope_roundoff + self.problem.domain.accuracy
        if (excess <= explained + BENEFIT_OF_DOUBT * self.best.hidden_noise
                or self.budget.status == NOT_CONVEX):
            return 0
        self.measure_noise()
        if excess <= explained + BENEFIT_OF_DOUBT * self.best.hidden_noise:
            return 0
        if excess <= 4 * FLT_EPSILON * size:  # part of f is computed in single precision
            # In a user's function it may as well be cancellation, which must not loosen atol.
            self.best.adopt_precision(0 if self.problem.terms is None else FLT_EPSILON, FLT_EPSILON)
            self.retracted += excess
        else:
            self.budget.status = NOT_CONVEX
        return 0

    cdef int measure_noise(self) except -1 nogil:
        # The change of the subgradient over a sizeable nudge is scaled down to a nudge of one
        # rounding error. Over a tiny one, a kink would pass for noise.
        cdef double[::1] x, g
        cdef Py_ssize_t i
        cdef double f
        if not self.budget.spend():
            return 0
        self.budget.njev += 1
        with gil:  # rare, and a step may be using the pool
            x, g = np.empty(self.problem.n), np.empty(self.problem.n)
        for i in range(self.problem.n):
            x[i] = self.best.x[i] * (1 + NUDGE * (1 if i * 7 % 11 < 6 else -1))
        self.problem.domain.project(x, x)
        f = self.problem.objective.value_and_subgradient(x, g)
        if not (isfinite(f) and isfinite(vec.norm(g))):
            return 0
        if self.best.has_subgradient:
            vec.combine(1, g, -1, self.best.subgradient, g)
        vec.scale(8 * self.best.slope_roundoff / NUDGE, g, g)
        self.best.hidden_noise = vec.absolute_dot(g, self.best.x)
        if f < self.best.f:
            self.best.move(x, f)
        return 0
