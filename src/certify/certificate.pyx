"""What minorants promise, and when to seek a witness for the verifier."""

from libc.math cimport INFINITY, fabs

import numpy as np

cimport osga._core.vector as vec

# The value has settled once it falls by at most this many tolerances in a window of work. A window
# is this share of all work so far, and at least this many passes.
cdef double SETTLED = 3, WINDOW = 0.08, LEAST_WINDOW = 2
# After a failed attempt, the steps get this many times its work.
cdef double BACK_OFF = 4
# A long run turns its promise into a bound, and looks for a ray, whenever its work has doubled.
# The first time is after this many passes, and this much work for the calls of an attempt.
cdef double FIRST_LOOK = 32, CALLS = 1e5


cdef class Certificate:
    """`led` says that a leading step will go first."""

    def __init__(self, Problem problem, Verifier verifier, bint led):
        self.problem, self.best, self.led = problem, verifier, led
        self.estimator = Estimator(problem.domain, problem.column_norms, problem.terms is None)
        self.promise, self.estimate, self.slope, self.origin = -INFINITY, INFINITY, None, None
        self.estimating = not problem.domain.has_support and problem.mu == 0
        self.estimating &= not (problem.provable and (problem.apart
                                                      or problem.constraints.polyhedral))
        self.f_window = self.f_attempted = self.f_looked = INFINITY
        self.report_due = self.ray_due = FIRST_LOOK * problem.pass_cost + CALLS
        self.work = verifier.work

    cdef int submit_minorant(self, double level, const double[::1] h, const double[::1] at,
                             double curvature, double size, bint average) except -1 nogil:
        cdef double rise, shortfall, estimate, known = self.lower()
        cdef bint dear = self.led and self.best.hull.accuracy > 0
        cdef double bound = self.best.accept_minorant(level, h, at, curvature, size, average,
                                                      INFINITY if dear else known)
        if bound > known:
            self.promise, self.has_origin = bound, False
            self.keep_slope(h)
        if self.f_estimated - self.best.f > self.estimate / 2:  # the old one has been overtaken
            self.estimate = INFINITY
        if not (self.estimating and fabs(level + size) < INFINITY):
            return bound > known
        rise = 0 if &at[0] == &self.best.x[0] else vec.offset_dot(h, self.best.x, at)
        shortfall = self.best.f - level - rise
        if shortfall < self.estimate:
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
        return bound > known

    cdef int submit_tangent(self, double level, const double[::1] h, const double[::1] at,
                            double curvature, double size, bint average) except -1 nogil:
        if self.submit_minorant(level, h, at, curvature, size, average) and self.problem.provable:
            if self.origin is None:
                with gil:
                    self.origin = np.empty(self.problem.n)
            vec.copy(at, self.origin)
            self.has_origin = True
        return 0

    cdef void keep_slope(self, const double[::1] h) noexcept nogil:
        if self.slope is not None:
            vec.copy(h, self.slope)

    def keep_slopes(self):
        """From now on remember the slope, from which multipliers are found."""
        self.slope = np.array(self.best.subgradient)

    cdef bint promising(self) noexcept nogil:
        cdef double gap = self.best.f - self.lower()
        return gap <= self.best.tolerance() or (self.best.budget.work >= self.report_due
                                                and 2 * gap < self.best.f - self.best.bound())

    cdef bint wants_dual(self) noexcept nogil:
        return (self.prover is not None and self.best.budget.work >= self.due
                and not self.best.closed() and (self.settled or self.promising()))

    cdef int review(self, bint ending) except -1 nogil:
        cdef double work = self.best.budget.work
        if self.prover is None or not self.best.budget.running:
            return 0
        if self.led and not (ending or self.best.f - self.promise <= self.best.tolerance()):
            return 0
        if self.f_attempted - self.best.f > self.best.noise:
            self.ended = False
        if work >= self.window_end:
            self.settled = (self.f_window - self.best.f
                            <= SETTLED * self.best.tolerance() + self.best.rounding())
            self.f_window = self.best.f
            self.window_end = work + max(WINDOW * work, LEAST_WINDOW * self.problem.pass_cost)
        # Where the value keeps falling and nothing bounds it, a ray comes before a bound.
        if (ending or work >= max(self.ray_due, self.due)) and self.best.f < self.f_looked:
            if self.lower() <= self.best.floor and not self.best.closed():
                with gil:
                    self.prover.seek_ray(ending)
            self.f_looked, self.ray_due = self.best.f, 2 * self.best.budget.work
        ending |= self.estimate <= self.best.tolerance() and work >= self.due
        ending &= not self.ended
        if (ending and not self.best.closed()) or self.wants_dual():
            with gil:
                if ending or self.promising() or self.prover.self_sufficient:
                    self.ended = ending
                    self.submit_dual(self.latest(), ending)
        return 0

    def latest(self):
        """The duals behind the promise, or the best guess at them."""
        if self.has_origin and self.promise > self.best.lower:
            return {"origin": np.asarray(self.origin)}
        return {key: np.array(y) for key, y in (self.duals or {}).items()}

    def submit_dual(self, duals, bint insist=False, path=None):
        """Seek a bound from a dual point: a dict of some terms' duals, and the interior path
        that they come from, if any. The other terms give their subgradients."""
        cdef double work = self.best.budget.work, before = self.best.lower
        # A promise that closes the gap has had its pass, which this one only repeats.
        cdef bint promised = self.best.f - self.promise <= self.best.tolerance()
        if not (promised or self.best.budget.spend()):
            return
        self.prover.prove(duals or {}, path, insist, self.settled or promised)
        if self.best.lower > before:
            self.estimating, self.estimate = False, INFINITY  # a proof can be had
        if not self.best.closed():
            if self.best.criteria.automatic_atol and self.best.budget.spend():
                self.best.measure()
            if promised:
                self.promise = -INFINITY
        self.f_attempted, self.report_due = self.best.f, 2 * self.best.budget.work
        self.due = self.best.budget.work + max(BACK_OFF * (self.best.budget.work - work),
                                               WINDOW * work)

    def conclude(self):
        """After the last iteration, turn what was promised into a bound."""
        if self.prover is None or self.best.closed():
            return
        if self.promise > max(self.best.lower, self.best.averaged) or self.promising():
            self.prover.prove(self.latest(), None, False, False)

    cdef double lower(self) noexcept nogil:
        if self.problem.provable:
            return min(max(self.best.lower, self.promise), self.best.f)
        return min(self.best.lower, self.best.f)

    cdef double gap(self) noexcept nogil:
        if self.problem.domain.has_support or self.problem.mu > 0:
            return self.best.f - self.lower()
        return min(self.best.f - self.lower(), self.estimate)
