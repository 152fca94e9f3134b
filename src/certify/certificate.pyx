"""Lower bounds from minorants."""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec


cdef class Certificate:
    def __init__(self, Problem problem, Incumbent best, ConvexityCheck convexity):
        self.problem, self.best, self.convexity = problem, best, convexity
        self.estimator = Estimator(problem.domain, problem.column_norms, problem.terms is None)
        self.lower, self.estimate = -INFINITY, INFINITY
        self.estimating = not problem.domain.has_support and problem.mu == 0
        self.work = np.empty(problem.n)

    def accept_known_bound(self):
        """Use a bound that the objective knows, such as 0 for a sum of losses."""
        self.lower = max(self.lower, min(self.problem.objective.known_lower_bound, self.best.f))

    cdef int submit_minorant(self, double level, const double[::1] h, const double[::1] at,
                             double curvature, double size) except -1 nogil:
        cdef double drop, bound, estimate, mu = self.problem.mu
        if not isfinite(level + size):
            return 0
        cdef double rise = 0 if &at[0] == &self.best.x[0] else vec.offset_dot(h, self.best.x, at)
        cdef double shortfall = self.best.f - level - rise
        if curvature > 0:
            shortfall -= curvature / 2 * vec.squared_distance(self.best.x, at)
        if shortfall < 0 and self.convexity.needed:
            self.convexity.contradict(-shortfall, size + vec.absolute_dot(h, self.best.x))
            self.retract()
        if mu == 0:
            # An iterative set's support function is exact only relative to the drop from here.
            level, size, drop = level + rise, size + fabs(rise), -INFINITY
            if level > self.lower:
                drop = self.problem.domain.linear_lower_bound(h, self.best.x, 0, self.work)
        elif curvature < mu:
            # Strong convexity at the midpoint of z and the best point bends a flat minorant.
            level = self.best.f - 2 * max(shortfall, 0)
            drop = self.problem.domain.linear_lower_bound(h, self.best.x, mu / 2, self.work)
        else:
            drop = self.problem.domain.linear_lower_bound(h, at, curvature, self.work)
        bound = level + drop - 2 * self.best.roundoff * (size + fabs(drop))
        if bound > self.lower:
            self.lower = bound
        if self.lower > self.best.f:
            if self.convexity.needed:
                self.convexity.contradict(self.lower - self.best.f, size + fabs(drop))
                self.retract()
            self.lower = self.best.f

        if self.f_estimated - self.best.f > self.estimate / 2:  # the old one has been overtaken
            self.estimate = INFINITY
        if self.estimating and shortfall < self.estimate:
            estimate = max(shortfall, 0) + self.estimator.fall(h, self.best.x, self.best.start,
                                                               self.best.f, self.work)
            if estimate < self.estimate:
                self.estimate, self.f_estimated = estimate, self.best.f
        return 0

    cdef int review(self, bint ending) except -1 nogil:
        return 0

    cdef void retract(self) noexcept nogil:
        self.lower -= self.convexity.retracted
        self.convexity.retracted = 0

    cdef double gap(self) noexcept nogil:
        if self.problem.domain.has_support or self.problem.mu > 0:
            return self.best.f - self.lower
        return min(self.best.f - self.lower, self.estimate)
