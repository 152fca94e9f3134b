"""The attempt to refute convergence, without which no estimate of the gap counts.

Where it is affordable, the level step goes on until its cuts enclose a minimiser. Elsewhere the
estimate must first fall far below the tolerance, and then growing steps along its slope must find
nothing better.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec

# An enclosure takes n + 1 calls or more. Up to these sizes it is always asked of a user's function,
# and of built-in terms or on a set with a costly projection.
cpdef enum:
    ALWAYS_ENCLOSED = 100
    OFTEN_ENCLOSED = 30
    LARGEST_ENCLOSED = 2048  # at which a bundle holds 0.4 GB
cdef Py_ssize_t LONG_RUN = 10  # calls for each unknown, beside which an enclosure is cheap
cdef Py_ssize_t CALLS_PER_CUT = 15  # an audit's allowance, for each cut that the bundle holds
# Among kinks an audit gives way after this share of the work so far, plus that of this many calls.
cdef double TURN = 0.5, LEAST_TURN = 50
# Without an enclosure, the estimate is followed down to this share of the value, which exposes a
# valley as flat. Among kinks the wait ends if it fails to fall tenfold in a third of the calls.
cdef double DEEP = 1e-10, STEADY = 0.1
cdef Py_ssize_t LEAST_WAIT = 10  # calls
# A domain is as good as unbounded if it is this many times wider than the region visited.
cdef double VAST = 1e4
# The minimum may be 0 once the value has fallen to this share of the start's. Zeros are tried then
# and after each further fall, in the coordinates that have shrunk by the last factor.
cdef double COLLAPSE = 1e-12, FURTHER_COLLAPSE = 1e-4, SHRUNK = 1e-2
# The rounding error is measured where the tolerance is not this far above what is known of it.
cdef double NEAR_ROUNDING = 1e3
cdef Py_ssize_t ROUNDING_SAMPLES = 3
cdef double UNSAMPLED = 4  # the scatter of so few understates the error by up to this factor
cdef double GROWTH = 10  # of each step of a probe
cdef Py_ssize_t GROWTHS = 60
cdef Py_ssize_t SLOPE_CHECKS = 5  # pairs of steps that test a subgradient, ever shorter
cdef double LEAN = 0.5  # of such a step, in a random direction


def enclosing_capacity(Py_ssize_t n):
    """Room for a simplex of cuts, and as many again to choose from."""
    return 2 * n + 40


cdef class Audit(Step):
    def __init__(self, Run run, list steps):
        Step.__init__(self, run, "refutation")
        self.run, self.steps, self.peaks = run, steps, None
        for step in steps:
            if isinstance(step, Level):
                self.level, self.level_takes_turns = step, True
        self.floor, self.f_begun, self.f_quiet = -INFINITY, INFINITY, self.best.f
        self.f_measured = INFINITY
        self.estimate_mark, self.f_collapsed = INFINITY, COLLAPSE * fabs(self.best.f)

    cdef double gap(self) noexcept nogil:
        cdef double floor = self.floor
        if self.problem.terms is not None and not self.certificate.estimating:
            return INFINITY
        if self.evaluator.bundle is not None:
            floor = max(floor, self.evaluator.bundle.floor)
        return max(self.best.f - floor,
                   0) if self.best.f >= floor - self.best.tolerance() else INFINITY

    cdef int review(self, bint stalled, bint smooth, bint busy) except -1 nogil:
        cdef bint collapsed, own = self.problem.terms is None
        cdef Py_ssize_t calls = self.budget.nfev
        if self.problem.provable:  # no estimate counts
            return 0
        if self.f_quiet - self.best.f > self.best.tolerance():
            self.f_quiet, self.quiet_since = self.best.f, calls
        if own and calls >= self.next_look:
            self.look_at_domain()
        if self.active or not (own or self.certificate.estimating) or self.best.tolerance() == 0:
            return 0
        self.smooth, self.stalled = smooth, stalled
        # Near a minimum of 0, a step may stay busy with nothing but rounding errors.
        busy &= smooth and not (self.certificate.estimating and self.may_vanish())
        self.forced = stalled or (self.level_takes_turns and not busy and calls >= self.resume
                                  and calls - self.quiet_since > LEAST_WAIT + calls // 8)
        if self.f_begun - self.best.f > self.best.tolerance():
            self.last_tried = False
        elif self.last_tried if stalled else calls < self.resume:
            return 0
        if self.budget.work < self.resume_work and not stalled:
            return 0
        self.last_tried |= stalled
        collapsed = (own and self.best.criteria.automatic_atol
                     and fabs(self.best.f) < self.f_collapsed)
        # OSGA alone would take too long to come down to the rounding error of a minimum of 0.
        self.forced |= collapsed and not self.level_takes_turns and self.can_enclose()
        self.active = self.fresh = self.forced or collapsed or self.settled()
        return 0

    cdef int look_at_domain(self) except -1 nogil:
        """Estimate the gap on a bounded domain too, if it is too wide to prove one."""
        cdef double width, extent
        if not (self.problem.domain.has_support and self.best.has_subgradient):
            return 0
        self.next_look = 2 * self.budget.nfev + LEAST_WAIT
        if self.problem.mu > 0 or not self.problem.domain.accuracy == 0:
            return 0
        width = -self.problem.domain.linear_lower_bound(self.best.subgradient, self.best.x, 0,
                                                        self.certificate.work)
        extent = max(vec.norm(self.best.x), vec.norm(self.best.start), self.best.initial_radius)
        self.certificate.estimating = width > VAST * extent * vec.norm(self.best.subgradient)
        return 0

    cdef bint settled(self) noexcept nogil:
        """Whether the estimate has closed, and waiting would tell no more."""
        cdef double estimate = self.certificate.estimate
        cdef Py_ssize_t calls = self.budget.nfev
        if not (self.certificate.estimating and estimate <= self.best.tolerance()):
            self.estimate_mark = INFINITY
            return False
        self.closed_smoothly |= self.smooth
        if self.problem.terms is not None or self.must_enclose() or self.deep():
            return True
        if estimate < STEADY * self.estimate_mark:
            self.estimate_mark, self.next_mark = estimate, calls + LEAST_WAIT + calls // 3
        # A smooth function's slope goes on falling, at less cost than that of an enclosure.
        return calls >= self.next_mark and not (self.smooth and self.exact_domain())

    cdef bint deep(self) noexcept nogil:
        """Whether the estimate is so small that any valley would have shown in it."""
        cdef double size = fabs(self.best.f)
        return (self.certificate.estimate <= DEEP * self.best.slope_roundoff / DBL_EPSILON
                * sqrt(size) * sqrt(max(size, self.best.f_start - self.best.f)))

    cdef bint may_vanish(self) noexcept nogil:
        return fabs(self.best.f) < sqrt(COLLAPSE) * (self.best.f_start - self.best.f)

    cdef bint vanishes(self) noexcept nogil:
        """Whether the value is 0 within rounding, after a long way down."""
        # An exact 0 is no sign of a minimum, as a value that scatters about 0 is.
        cdef double left = self.best.noise or self.certificate.estimate
        return (self.best.criteria.automatic_atol and self.best.has_subgradient
                and fabs(self.best.f) <= self.best.absolute_tolerance()
                and left <= COLLAPSE * (self.best.f_start - self.best.f))

    cdef bint exact_domain(self) noexcept nogil:
        return self.problem.domain.accuracy == 0 and not self.problem.domain.calls_python

    cdef bint can_enclose(self) noexcept nogil:
        if self.problem.terms is None and self.exact_domain():
            return self.n <= LARGEST_ENCLOSED
        return self.n <= OFTEN_ENCLOSED

    cdef bint must_enclose(self) noexcept nogil:
        return self.can_enclose() and (self.n <= ALWAYS_ENCLOSED
                                       or self.budget.nfev > LONG_RUN * self.n
                                       or (self.level_takes_turns and not self.smooth))

    cdef int advance(self) except -1 nogil:
        if self.fresh:
            with gil:
                self.prepare()
            self.fresh = False
        if not self.active:
            return 0
        self.level.advance()
        if self.gap() > self.best.tolerance() and (self.level.idle
                                                   or self.level.fruitless > self.n + LEAST_WAIT):
            with gil:
                self.suspect_rounding()
        if self.level_takes_turns and self.f_begun - self.best.f > self.best.tolerance():
            with gil:  # the leading step has misled
                for step in self.steps:
                    step.patience = 0
            self.conclude(True)
        elif self.level.idle or self.budget.nfev >= self.last_call:
            self.conclude(self.gap() > self.best.tolerance())
        elif self.budget.work >= self.last_work and self.budget.running:
            with gil:
                self.give_way()
        return 0

    cdef int give_way(self) except -1:
        """The steps may end the solve long before an enclosure does, as by landing on a vertex
        where the subgradient is 0. So they get as much work as the audit has just had."""
        self.level.release()
        self.conclude(True)
        self.resume, self.resume_work = self.budget.nfev, 2 * self.budget.work - self.work_begun
        return 0

    cdef int suspect_rounding(self) except -1:
        """The level step neither descends nor encloses, as when noise exceeds the tolerance."""
        if self.best.noise == 0 and self.best.f != self.f_measured:
            self.measure_rounding()
            if self.best.noise > 0:
                self.level.challenge()
        elif self.level.idle or self.n > ALWAYS_ENCLOSED:
            self.level.idle |= self.vanishes() and self.probe()
        return 0

    cdef int prepare(self) except -1:
        cdef double f_before = self.best.f
        cdef bint due = self.forced or self.settled()
        if self.problem.terms is None:
            if fabs(self.best.f) < self.f_collapsed:
                self.try_zeros()
            if not (due or self.best.f == 0 or fabs(self.best.f) <= self.best.rounding()):
                self.active = False
                return 0
            if self.stalled:
                self.check_slope()
            self.evaluator.subgradient_at_best(np.empty(self.n))
            self.measure_rounding()
        self.f_begun = self.best.f
        if self.best.closed():
            return self.conclude(False)
        if not self.must_enclose() or (self.n > ALWAYS_ENCLOSED and self.vanishes()):
            if self.probe():
                return self.conclude(False)
        if not self.can_enclose():
            return self.conclude(True)
        if self.level is None:
            self.level = Level(self.run, enclosing_capacity(self.n))
        self.level.hold()
        self.work_begun, self.last_work = self.budget.work, INFINITY
        if self.level_takes_turns and not (self.stalled or self.smooth):
            self.last_work = (1 + TURN) * self.budget.work + LEAST_TURN * self.budget.pass_cost
        if self.best.f < f_before or self.level.idle or self.settled():
            self.level.challenge()
        self.last_call = self.budget.nfev + CALLS_PER_CUT * self.level.bundle.capacity
        return 0

    cdef int conclude(self, bint doubted) except -1 nogil:
        self.active = False
        self.resume = self.budget.nfev + LEAST_WAIT + self.budget.nfev // 2
        self.quiet_since = self.budget.nfev
        if doubted:
            self.certificate.estimate = INFINITY
        return 0

    cdef int measure_rounding(self) except -1:
        """See how the value scatters among points that differ by a few rounding errors."""
        cdef double f, f_best = self.best.f, spread = 0
        if not (self.best.criteria.automatic_atol and self.problem.terms is None
                and (self.may_vanish() or self.resume
                     or self.best.tolerance() < NEAR_ROUNDING * self.best.rounding())):
            return 0
        centre, random = np.array(self.best.x), np.random.default_rng(0)
        cdef double[::1] x, g = np.empty(self.n)
        for _ in range(ROUNDING_SAMPLES if centre.any() else 0):
            x = centre * (1 + 4 * self.best.roundoff * random.uniform(-1, 1, self.n))
            self.problem.domain.project(x, x)
            f = self.evaluator.evaluate(x, g)
            if f < INFINITY:
                spread = max(spread, fabs(f - f_best))
        self.run.best.accept_scatter(UNSAMPLED * spread)
        self.f_measured = self.best.f
        return 0

    cdef int check_slope(self) except -1:
        """A wrong subgradient is a common cause of a stall, and curvature hides it from long steps.
        The verifier compares the value after each short one with the best point's tangent. A stall
        may be just where the error is orthogonal to the subgradient, so the steps lean aside."""
        cdef double[::1] x = np.empty(self.n), g = np.empty(self.n)
        cdef double[::1] aside = np.random.default_rng(0).normal(size=self.n)
        cdef double sign, length = max(vec.norm(self.best.x), self.best.initial_radius)
        for _ in range(SLOPE_CHECKS):
            length /= GROWTH
            for sign in (1, -1):
                if not (self.evaluator.subgradient_at_best(g) and length / vec.norm(g) < INFINITY):
                    return 0
                vec.combine(1 / vec.norm(g), g, LEAN / vec.norm(aside), aside, g)
                vec.combine(1, self.best.x, sign * length, g, x)
                self.problem.domain.project(x, x)
                self.evaluator.value(x)
        return 0

    cdef int try_zeros(self) except -1:
        """A coordinate that tends to 0 meets no rounding error that would end its descent."""
        cdef double[::1] x, g = np.empty(self.n)
        best = np.array(self.best.x)
        trials = [np.zeros(self.n)] if self.peaks is None else []
        self.peaks = np.maximum(np.abs(self.best.start if trials else self.peaks), np.abs(best))
        zeros = np.abs(best) < SHRUNK * np.asarray(self.peaks)
        if best[zeros].any() and not (trials and zeros.all()):
            trials.append(np.where(zeros, 0.0, best))
        for x in trials:
            self.problem.domain.project(x, x)
            self.evaluator.evaluate(x, g)
        self.f_collapsed = FURTHER_COLLAPSE * fabs(self.best.f)
        return 0

    cdef bint probe(self) except -1:
        """Search from the best point. Accept the estimate if that finds nothing."""
        cdef double f = self.best.f, estimate = self.certificate.estimate
        cdef const double[::1] known = self.certificate.estimator.slope
        if known is None or not estimate <= self.best.tolerance():
            if not self.vanishes():  # where no slope is small beside the tolerance
                return False
            known, estimate = self.best.subgradient, max(f, 0)
        elif self.problem.terms is None and not self.deep() and (
                self.can_enclose() or (self.closed_smoothly and self.exact_domain())):
            return False
        slope = np.array(known)
        self.search(slope, -slope)
        if self.certificate.estimator.sizes is not None and slope.any():
            sizes = np.asarray(self.certificate.estimator.sizes)
            relative = np.maximum(sizes / sizes.max(), DEEP)
            self.search(slope, -slope / relative / relative)
        if not self.budget.running or f - self.best.f > self.best.tolerance() / 2:
            return False
        self.floor = min(f - estimate, self.best.f)
        return True

    cdef int search(self, const double[::1] slope, const double[::1] direction) except -1:
        """Take growing steps along the projection arc while the value falls. The first is the
        shortest that could gain the tolerance, if the function were as steep as `slope`."""
        cdef double[::1] origin = np.array(self.best.x), x = np.empty(self.n)
        cdef double f, f_last = self.best.f, gain, last_gain = 0, wanted = self.best.tolerance()
        cdef double t = -wanted / vec.dot(slope, direction)
        cdef double horizon = self.best.horizon
        if self.problem.domain.accuracy > 0:  # such a projection of a remote point may not converge
            horizon = GROWTH * max(vec.norm(origin), self.best.initial_radius)
        for _ in range(GROWTHS):
            vec.combine(1, origin, t, direction, x)
            t *= GROWTH
            if not (vec.norm(x) < horizon and self.budget.charge(self.problem.domain.cost)):
                break
            self.problem.domain.project(x, x)
            gain = vec.offset_dot(slope, origin, x)
            if gain > wanted / 2 and gain > 2 * last_gain:
                f = self.evaluator.value(x)
                if not f < f_last + self.best.rounding():
                    break
                f_last, last_gain = f, gain
        return 0
