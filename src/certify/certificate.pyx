"""Lower bounds from minorants, and when to seek one from a dual point."""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport RUNNING

# The value has settled once it falls by at most this many tolerances in a window of work. A window
# is this share of all work so far, and at least this many passes.
cdef double SETTLED = 3, WINDOW = 0.08, LEAST_WINDOW = 2
# After a failed attempt, the steps get this many times its work.
cdef double BACK_OFF = 4


cdef class Certificate:
    def __init__(self, Problem problem, Incumbent best, ConvexityCheck convexity):
        self.problem, self.best, self.convexity = problem, best, convexity
        self.estimator = Estimator(problem.domain, problem.column_norms, problem.terms is None)
        self.lower, self.estimate, self.slope = -INFINITY, INFINITY, None
        self.estimating = not problem.domain.has_support and problem.mu == 0
        self.estimating &= not problem.provable
        self.f_window = self.f_attempted = INFINITY
        self.work = np.empty(problem.n)

    def accept_known_bound(self):
        """Use a bound that the objective knows, such as 0 for a sum of losses."""
        self.lower = max(self.lower, min(self.problem.objective.known_lower_bound, self.best.f))

    cdef int submit_minorant(self, double level, const double[::1] h, const double[::1] at,
                             double curvature, double size) except -1 nogil:
        cdef double drop, bound, estimate, mu = self.problem.mu
        if not isfinite(level + size) or (mu > 0 and self.problem.defers_projections):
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
            if level > self.lower and not self.problem.defers_projections:
                drop = self.problem.domain.linear_lower_bound(h, self.best.x, 0, self.work)
        elif curvature < mu:
            # Strong convexity at the midpoint of z and the best point bends a flat minorant.
            level = self.best.f - 2 * max(shortfall, 0)
            drop = self.problem.domain.linear_lower_bound(h, self.best.x, mu / 2, self.work)
        else:
            drop = self.problem.domain.linear_lower_bound(h, at, curvature, self.work)
        bound = level + drop - 2 * self.best.slope_roundoff * (size + fabs(drop))
        if bound > self.lower:
            self.lower = bound
            self.keep_slope(h)
        if self.lower > self.best.f:
            if self.convexity.needed:
                self.convexity.contradict(self.lower - self.best.f, size + fabs(drop))
                self.retract()
            self.lower = self.best.f

        if self.f_estimated - self.best.f > self.estimate / 2:  # the old one has been overtaken
            self.estimate = INFINITY
        if self.estimating and shortfall < self.estimate:
            # A point as good as the best, but for rounding, may lie closer to a minimiser.
            if fabs(shortfall + rise) + fabs(rise) <= self.best.tolerance() / 2:
                estimate = max(shortfall + rise, 0) + self.estimator.fall(
                    h, at, self.best.start, self.best.f, self.work)
            else:
                estimate = max(shortfall, 0) + self.estimator.fall(
                    h, self.best.x, self.best.start, self.best.f, self.work)
            if estimate < self.estimate:
                self.estimate, self.f_estimated = estimate, self.best.f
                self.keep_slope(h)
                if estimate <= self.best.tolerance():
                    self.estimator.remember(h)
        return 0

    cdef void keep_slope(self, const double[::1] h) noexcept nogil:
        if self.slope is not None:
            vec.copy(h, self.slope)

    def keep_slopes(self):
        """From now on remember the slope, from which multipliers are found."""
        self.slope = np.array(self.best.subgradient)

    @property
    def closed(self):
        return self.best.f - self.lower <= self.best.tolerance()

    cdef bint wants_dual(self) noexcept nogil:
        return (self.prover is not None and self.settled and self.best.budget.work >= self.due
                and self.best.f - self.lower > self.best.tolerance())

    cdef int review(self, bint ending) except -1 nogil:
        cdef double work = self.best.budget.work
        if self.prover is None or self.paused or self.best.budget.status != RUNNING:
            return 0
        if self.f_attempted - self.best.f > self.best.noise:
            self.ended = False
        if work >= self.window_end:
            self.settled = (self.f_window - self.best.f
                            <= SETTLED * self.best.tolerance() + self.best.rounding())
            self.f_window = self.best.f
            self.window_end = work + max(WINDOW * work, LEAST_WINDOW * self.problem.pass_cost)
        ending = (ending or self.estimate <= self.best.tolerance()) and not self.ended
        if self.best.f - self.lower > self.best.tolerance() and (ending or self.wants_dual()):
            with gil:
                if ending or self.prover.self_sufficient:
                    self.ended = ending
                    self.submit_dual(None, ending)
        return 0

    def submit_dual(self, duals, bint insist=False, path=None):
        """Seek a bound from a dual point: a dict of some terms' duals, and the interior path
        that they come from, if any. The other terms give their subgradients."""
        cdef double work = self.best.budget.work
        cdef double bound = self.prover.bound(self.best, self.best.budget, duals, path, insist)
        if bound > self.lower:
            if bound > self.best.f and self.convexity.needed:
                self.convexity.contradict(bound - self.best.f, fabs(bound))
            self.lower = min(bound, self.best.f)
            self.estimating, self.estimate = False, INFINITY  # a proof can be had
        if self.best.f - self.lower > self.best.tolerance() and self.best.criteria.automatic_atol:
            self.best.noise = self.prover.noise(self.best, self.best.budget)
        self.f_attempted = self.best.f
        self.due = self.best.budget.work + max(BACK_OFF * (self.best.budget.work - work),
                                               WINDOW * work)

    cdef void retract(self) noexcept nogil:
        self.lower -= self.convexity.retracted
        self.convexity.retracted = 0

    cdef double gap(self) noexcept nogil:
        if self.problem.domain.has_support or self.problem.mu > 0:
            return self.best.f - self.lower
        return min(self.best.f - self.lower, self.estimate)
