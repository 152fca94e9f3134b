"""The one place that decides what a result claims.

The steps are not trusted. They hand in witnesses: points, duals, averages of tangents, rays, and
directions of negative curvature. Each is checked here on the user's data, and only what it shows
becomes `x`, `fun`, `lower_bound`, `atol`, `status`, `duals` and `multipliers`.
"""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport seconds
from osga._core.fused cimport Sums, sweep

from osga._core.part import FormPart
from osga._core.sets import Cut
from osga._core.witness import Adjoint, Dual, ray_slope

cdef extern from "verifier.h" nogil:
    double tangent_sums(void*, Py_ssize_t, Py_ssize_t, int)

cdef double ROUNDING_ERRORS = 8  # a value passes through about this many roundings
# Exact zeros have no rounding error. What is left is that squares of smaller numbers underflow.
cdef double UNDERFLOW = 1e-120
# A fit counts as exact if its residuals are within this many rounding errors.
cdef double EXACT_FIT = 16
# Rounding excuses this share of the value; this many roundings of the terms' values at 0; and that
# of a point this many times as long as the start, or as the sets force it to be.
cdef double MOST_NOISE = 1e-6, DATA_ERRORS = 2 ** 14, REACH = 100
# A point on a curved set is placed to this many roundings of its length, and may be this share of
# that length outside before a bound above its value is taken to be wrong.
cdef double PLACEMENT = 64, OUTSIDE = 1e-9
# A dual whose rounding is this share of the value, and not excused, comes from a runaway.
cdef double RUNAWAY = 1e-3
# A point's rounding error is measured once it is this many times longer than the start suggests,
# and again whenever its length has changed by the second factor.
cdef double TAME = 1e3, GROWTH = 4
# A point this many times farther out than anything the start suggests is taken to be at infinity.
cdef double HORIZON = 1e40
cdef double FARTHEST = 1e150, BOTTOMLESS = -1e290  # beyond these, squares and values overflow
cdef double SEPARATED = 1e-6  # a value below this, with no minimiser, is on its way to 0
# The relative distance over which measure_hidden_noise watches the subgradient change.
cdef double NUDGE = 0.03
# A violation must exceed the rounding error by this factor, as its cause may be out of sight.
cdef double BENEFIT_OF_DOUBT = 100
# A false mu would prove anything at once: the values get this many iterations to refute it.
cdef Py_ssize_t TRIAL_OF_MU = 5

CODES = {
    RUNNING: -1, PROVED: 0, ESTIMATED: 0, TARGET: 0, MAX_ITER: 1, MAX_EVAL: 2, MAX_TIME: 3,
    CALLBACK: 4, STALLED: 5, NOT_FINITE: 6, UNBOUNDED: 7, FALLING: 7, NO_MINIMISER: 7,
    NOT_CONVEX: 8, INTERRUPTED: 9,
}


class BadStart(ValueError):
    """The value or the subgradient is not finite at the first point."""


cdef class Incumbent:
    cdef double rounding(self) noexcept nogil:
        if self.f == 0 and self.magnitude == 0:
            return UNDERFLOW
        return ROUNDING_ERRORS * self.roundoff * (fabs(self.f) + self.magnitude)

    cdef double excusable(self) noexcept nogil:
        return MOST_NOISE * fabs(self.f) + self.ceiling + UNDERFLOW * (self.f == 0)

    cdef double absolute_tolerance(self) noexcept nogil:
        if not self.criteria.automatic_atol:
            return self.criteria.atol
        # Without a subgradient, `magnitude` is that of an earlier point.
        cdef double rounding = (self.rounding() if self.has_subgradient
                                else ROUNDING_ERRORS * self.roundoff * fabs(self.f))
        return min(rounding + self.noise, self.excusable())

    cdef double tolerance(self) noexcept nogil:
        return (self.criteria.tol * min(fabs(self.f), max(self.f - self.floor, 0))
                + self.absolute_tolerance())

    cdef double bound(self) noexcept nogil:
        cdef double below = self.f - 2 * (self.criteria.tol * fabs(self.f)
                                          + self.absolute_tolerance() + self.rounding())
        return min(max(self.lower, min(self.averaged, below)),
                   self.f - max(self.error - self.excusable(), 0))

    cdef bint closed(self) noexcept nogil:
        return self.feasible and self.f - self.bound() <= self.tolerance()

    @property
    def allowed_gap(self):
        return self.tolerance()

    @property
    def finished(self):
        """Whether the gap is within the tolerance."""
        return self.closed()


cdef class Verifier(Incumbent):
    """`given` is the user's start. Until `begin`, there is no point. Only with `projecting` does it
    project onto a domain that the problem takes apart."""

    def __init__(self, Problem problem, Budget budget, Criteria criteria, given,
                 bint projecting=False):
        self.hull = problem.domain if projecting else problem.hull
        self.problem, self.budget, self.criteria = problem, budget, criteria
        self.x, self.scale = np.array(given), vec.norm(given)
        self.subgradient, self.work = np.empty(problem.n), np.empty(problem.n)
        self.f = self.horizon = self.estimate = self.tame = INFINITY
        self.f_measured, self.data_size, self.averaged = NAN, NAN, -INFINITY
        self.roundoff = self.slope_roundoff = problem.objective.roundoff
        self.floor = self.lower = problem.objective.known_lower_bound
        self.doubts = problem.mu > 0 or not problem.objective.trusted
        self.ceiling = INFINITY if problem.terms is None else 0

    def begin(self, start, double[::1] g):
        """Evaluate the first point. `g` is overwritten."""
        cdef double f, length, run
        self.start = start
        with nogil:
            f = self.problem.objective.value_and_subgradient(self.start, g)
        if not isfinite(f):
            raise BadStart(f"the objective is {f} at the start; choose an x0 where it is finite")
        if not isfinite(vec.norm(g)):
            raise BadStart("the subgradient has NaN or infinity at the start; choose another x0")
        length, run = vec.norm(self.start), fabs(f) / vec.norm(g)
        lengths = [each for each in (length, run) if 0 < each < INFINITY]
        self.f_start, self.initial_radius = f, min(lengths, default=1.0)
        if self.problem.terms is not None:
            self.tame = TAME * max(self.scale, run if run < INFINITY else 0)
        self.roundoff = max(self.roundoff, self.problem.objective.roundoff)
        self.slope_roundoff = max(self.roundoff, self.problem.objective.slope_roundoff)
        self.rank(self.start, f)
        vec.copy(g, self.subgradient)
        self.has_subgradient = self.last_is_best = True
        self.last_magnitude = self.magnitude = vec.absolute_dot(g, self.start)
        if not self.problem.domain.has_support:
            self.horizon = min(HORIZON * max(lengths + [1.0]), FARTHEST)

    cdef void end(self, Status status) noexcept nogil:
        self.status = status
        self.budget.halt()

    # Points

    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double f, rise = -INFINITY, fall = -INFINITY
        cdef Sums sums
        cdef bint sloped = g is not None
        self.last_is_best = False
        if sloped:
            f = self.problem.objective.value_and_subgradient(x, g)
            sums = sweep(tangent_sums, self.problem.n, 0, 0, 0, &x[0], &g[0], &self.x[0],
                         &self.subgradient[0], NULL)
            sloped = isfinite(sums.s0) or isfinite(vec.norm(g))
            fall, rise = sums.s2 if sloped else fall, sums.s3 if self.has_subgradient else rise
        else:
            f = self.problem.objective.value(x)
            if self.doubts and self.has_subgradient:
                rise = vec.offset_dot(self.subgradient, x, self.x)
        if not isfinite(f):
            if f == -INFINITY:
                fell(self)
            return f if f == INFINITY else NAN
        self.roundoff = max(self.roundoff, self.problem.objective.roundoff)
        self.slope_roundoff = max(self.slope_roundoff, self.roundoff,
                                  self.problem.objective.slope_roundoff if sloped else 0)
        if self.doubts and sloped:
            self.compare(x, f, g, max(self.f + rise - f, f + fall - self.f))
        elif self.doubts:
            self.compare(x, f, None, self.f + rise - f)
        self.last_is_best = &x[0] == &self.x[0] or self.rank(x, f)
        if not sloped:
            return f if g is None else NAN
        self.last_magnitude = sums.s1
        if self.last_is_best:
            vec.copy(g, self.subgradient)
            self.has_subgradient, self.magnitude = True, sums.s1
        return f

    def accept_point(self, const double[::1] x):
        """`evaluate`, if the budget allows. Otherwise return infinity."""
        return self.evaluate(x, None) if self.budget.spend() else INFINITY

    cdef int rank(self, const double[::1] x, double f) except -1 nogil:
        """Make x the best point if its value plus its rounding error is the least, and say so."""
        cdef double length, margin = self.margin, error = self.error
        if self.feasible and not f < self.f + self.margin:
            return False
        cdef bint feasible = self.problem.holds(x, self.scale, True, self.wary)
        if not feasible and (self.feasible or not f < self.f):
            return False
        length = vec.norm(x)
        cdef bint measured = (length > max(self.tame, GROWTH * self.length)
                              or GROWTH * length < self.length)
        if measured:
            with gil:
                margin, error = self._errors(x) if length > self.tame else (0, 0)
        if self.feasible and not (f + margin < self.f + self.margin if measured else f < self.f):
            return False
        if measured:
            self.margin, self.error, self.length = margin, error, length * (length > self.tame)
        if fabs(self.f - f) > self.noise or measured:  # that was the noise of another point
            self.noise = 0
        vec.copy(x, self.x)
        self.f, self.feasible, self.confirmed = f, feasible, self.wary
        self.has_subgradient = False
        if self.problem.provable and (self.lower - f
                                      > self.margin + conflict_allowed(self, self.slip)):
            with gil:  # one of the two witnesses is wrong, and the point is the easier to check
                self.lower, self.dual = self.floor, None
        if f + self.margin <= self.criteria.f_target and self.status == RUNNING:
            if self.confirm():
                self.end(TARGET)
        elif self.horizon < INFINITY and (f < BOTTOMLESS or length > self.horizon):
            fell(self)
        return True

    cdef bint confirm(self) except -1 nogil:
        """Whether the curved sets hold the best point. That costs a projection, so they are asked
        only before a verdict, until one has refused a point."""
        if self.feasible and not self.confirmed:
            self.feasible = self.problem.holds(self.x, self.scale, False, True)
            self.confirmed, self.wary = True, not self.feasible
        return self.feasible

    def _errors(self, x):
        """The rounding error of the value at x, if the rows' errors add up, and if not."""
        cdef double coherent = 0, scattered = 0
        self.budget.work += 2 * self.problem.objective.cost
        with np.errstate(all="ignore"):
            for part in self.problem.parts.values():
                errors = part.errors(x)
                coherent, scattered = coherent + errors[0], scattered + errors[1]
        return coherent, scattered

    def _data_size(self):
        if self.data_size != self.data_size:
            self.data_size = sum([part.scale() for part in self.problem.parts.values()])
            self.reach = max([self.scale] + [part.reach(self.problem.n)
                                             for part in self.problem.sets])
        return self.data_size

    def measure(self):
        """Find the rounding error of built-in terms near the best point, and of a bound there."""
        if self.f == self.f_measured:
            return
        self.f_measured = self.f
        coherent, scattered = self._errors(self.x)
        # At an exact fit the errors of all rows raise the value. Otherwise they mostly cancel.
        self.noise = (EXACT_FIT * coherent if self.f - self.floor <= EXACT_FIT * coherent
                      else 4 * scattered)
        cdef double size = self._data_size(), length = vec.norm(self.x)
        if self.dual is not None:
            self.noise += 2 * self.dual.charge + PLACEMENT * DBL_EPSILON * self.slip
            size += self.dual.size
        self.ceiling = DATA_ERRORS * self.roundoff * size
        self.ceiling += (self.noise + self.rounding()) * min(REACH * self.reach / length, 1)
        if self.length == 0 and coherent > MOST_NOISE * fabs(self.f_start) + self.excusable():
            # A start whose slopes cancel suggests any length.
            self.length, self.tame = length, min(self.tame, length / TAME)
        if self.length > 0:
            self.margin, self.error = coherent, scattered

    cdef void accept_scatter(self, double spread) noexcept nogil:
        if self.problem.terms is None:
            self.noise = spread

    # Bounds

    def accept_dual(self, adjoint, double share, dict rest, travel=None):
        """A dual point, as `Dual` takes it. `travel` is a guess at the way to a minimiser, which
        can only lower the bound. Return the checked `Dual`."""
        parts = list(self.problem.parts.values()) + self.problem.sets
        if not self.problem.provable:
            parts += [part for part in rest
                      if type(part) is Cut and part.domain is self.problem.domain]
        dual = Dual(parts, adjoint, share, rest, self.x, travel, self.tolerance() / 16)
        cdef double doubt = dual.charge + dual.drift
        cdef double bound = dual.value - doubt - 2 * DBL_EPSILON * fabs(self.f)
        if self.problem.terms is None or not bound > self.lower:
            return dual
        cdef double size = max(fabs(self.f), fabs(dual.value))
        if doubt > MOST_NOISE * size:
            self.measure()
            if doubt > max(RUNAWAY * size, self.excusable()):
                return dual
        cdef double slip = vec.norm(self.x) * sum([dual.force(part)
                                                   for part in self.problem.constraints.curved])
        if bound - self.f > self.margin + conflict_allowed(self, slip) and self.feasible:
            if self.problem.mu > 0 or self.problem.provable or self.problem.objective.trusted:
                return dual
        self.lower, self.dual, self.slip, self.f_measured = bound, dual, slip, NAN
        return dual

    cdef double accept_minorant(self, double level, const double[::1] h, const double[::1] at,
                                double curvature, double size, bint average,
                                double known) except? -1 nogil:
        cdef double bound, drop = -INFINITY, mu = self.problem.mu
        cdef bint counts = (mu > 0 and average) or not self.problem.provable
        if not isfinite(level + size):
            return -INFINITY
        cdef double rise = 0 if &at[0] == &self.x[0] else vec.offset_dot(h, self.x, at)
        cdef double shortfall = self.f - level - rise
        if curvature > 0:
            shortfall -= curvature / 2 * vec.squared_distance(self.x, at)
        if shortfall < 0 and counts:
            self.accept_violation(-shortfall, size + vec.absolute_dot(h, self.x))
        if known == INFINITY:
            return -INFINITY
        if mu == 0:
            # An iterative set's support function is exact only relative to the drop from here.
            level, size = level + rise, size + fabs(rise)
            if level > known:
                drop = self.hull.linear_lower_bound(h, self.x, 0, self.work)
        elif curvature < mu:
            # Strong convexity at the midpoint of z and the best point bends a flat minorant.
            level = self.f - 2 * max(shortfall, 0)
            drop = self.hull.linear_lower_bound(h, self.x, mu / 2, self.work)
        else:
            drop = self.hull.linear_lower_bound(h, at, curvature, self.work)
        bound = level + drop - 2 * self.slope_roundoff * (size + fabs(drop))
        if counts:
            self.lower = max(self.lower, bound)
        elif average and bound <= self.f + self.rounding():
            self.averaged = max(self.averaged, bound)
        if counts and self.lower > self.f:
            self.accept_violation(self.lower - self.f, size + fabs(drop))
            self.lower = min(self.lower, self.f)
        return bound

    # No minimiser

    def accept_ray(self, d):
        """A direction from the best point. Return whether it shows that no minimiser exists."""
        if not (self.problem.provable and self.confirm()):
            return False
        parts = self.problem.sets + list(self.problem.parts.values())
        with np.errstate(all="ignore"):
            slope, error, bends = ray_slope(parts, np.asarray(self.x), d)
        if slope < -error:
            self.end(UNBOUNDED)
        elif slope <= error and bends:  # a strictly convex function that never rises, falls
            self.unattained = True
        else:
            return False
        self.ray = np.array(d)
        return True

    # Convexity

    def accept_curvature(self, v):
        """A direction along which a quadratic form may bend down. Return whether one does."""
        parts = self.problem.parts.values()
        if any([part.bends_down(v) for part in parts if isinstance(part, FormPart)]):
            self.curvature = np.array(v)
            self.end(NOT_CONVEX)
        return self.status == NOT_CONVEX

    cdef int compare(self, const double[::1] x, double f, const double[::1] g,
                     double excess) except -1 nogil:
        """Of the tangents at x and at the best point, one is `excess` above the other's value."""
        cdef double slopes = 0
        if self.problem.mu > 0:
            excess += self.problem.mu / 2 * vec.squared_distance(x, self.x)
        if not excess > 0:
            return 0
        if self.has_subgradient:
            slopes += vec.absolute_dot(self.subgradient, x)
        if g is not None:
            slopes += vec.absolute_dot(g, x) + vec.absolute_dot(g, self.x)
        if self.problem.terms is not None and excess > explained(self, fabs(f) + slopes):
            with gil:
                excess -= BENEFIT_OF_DOUBT * (self._errors(x)[0] + self._errors(self.x)[0])
        return self.accept_violation(excess, fabs(f) + slopes)

    cdef int accept_violation(self, double excess, double size) except -1 nogil:
        if not (self.doubts and excess > explained(self, size)) or self.status == NOT_CONVEX:
            return 0
        self.measure_hidden_noise()
        if excess <= explained(self, size):
            return 0
        if excess > 4 * FLT_EPSILON * (size + fabs(self.f) + self.magnitude):
            self.end(NOT_CONVEX)
            return 0
        # Part of f is computed in single precision. In a user's function it may as well be
        # cancellation, which must not loosen atol.
        self.slope_roundoff = max(self.slope_roundoff, FLT_EPSILON)
        if self.problem.terms is not None:
            self.roundoff = self.slope_roundoff
        self.lower -= excess
        return 0

    cdef int measure_hidden_noise(self) except -1 nogil:
        # The change of the subgradient over a sizeable nudge is scaled down to a nudge of one
        # rounding error. Over a tiny one, a kink would pass for noise.
        cdef double[::1] x, g
        cdef Py_ssize_t i
        cdef double f, roundoff
        if not self.budget.spend():
            return 0
        self.budget.njev += 1
        with gil:  # rare, and a step may be using the pool
            x, g = np.empty(self.problem.n), np.empty(self.problem.n)
        for i in range(self.problem.n):
            x[i] = self.x[i] * (1 + NUDGE * (1 if i * 7 % 11 < 6 else -1))
        self.problem.domain.project(x, x)
        f = self.problem.objective.value_and_subgradient(x, g)
        if not (isfinite(f) and isfinite(vec.norm(g))):
            return 0
        if self.has_subgradient:
            vec.combine(1, g, -1, self.subgradient, g)
        # A precision that was only inferred from a violation has had its benefit of the doubt.
        roundoff = BENEFIT_OF_DOUBT * self.problem.objective.slope_roundoff
        vec.scale(8 * max(roundoff, self.slope_roundoff) / NUDGE, g, g)
        self.hidden_noise = vec.absolute_dot(g, self.x)
        return self.rank(x, f)

    # The verdict

    cdef bint succeeds(self, bint sluggish, bint ending) except -1 nogil:
        """Whether the proved gap will do. The solve aims at more than it promises, while it can."""
        cdef double gap = self.f - self.lower, height = self.f - self.floor
        cdef double promised = self.criteria.tol * fabs(self.f)
        if self.problem.terms is not None and not self.closed():
            if gap <= self.tolerance() + self.rounding() + self.noise or (
                    ending and gap <= promised + MOST_NOISE * (fabs(self.f) + fabs(self.f_start))):
                with gil:
                    self.measure()
            if (sluggish or ending) and self.criteria.automatic_atol and height < INFINITY:
                # A gradient is known to the rounding of the data, and so is any bound made from it.
                with gil:
                    if height <= ROUNDING_ERRORS * DBL_EPSILON * self._data_size():
                        self.noise = max(self.noise, ROUNDING_ERRORS * DBL_EPSILON * self.data_size)
                        self.ceiling = max(self.ceiling, self.noise)
        return (self.closed() or (ending and self.f - self.bound()
                                  <= promised + self.absolute_tolerance())) and self.confirm()

    cdef int decide(self, Progress now) except -1 nogil:
        cdef Status limit = RUNNING
        if self.status != RUNNING:
            return 0
        if self.budget.out_of_time:
            limit = MAX_TIME
        elif now.nit >= self.criteria.max_iter and not self.budget.out_of_evaluations:
            limit = MAX_ITER
        elif self.budget.nfev >= self.budget.max_eval:
            limit = MAX_EVAL
        elif self.budget.deadline < INFINITY and seconds() >= self.budget.deadline:
            limit = MAX_TIME
        elif now.stalled or self.escaped:
            limit = NOT_FINITE if now.refused > 2 else STALLED
        if self.problem.mu == 0 or now.nit >= TRIAL_OF_MU or now.stalled:
            if self.succeeds(now.sluggish, limit != RUNNING):
                limit = PROVED
            elif not self.problem.provable and now.estimate <= self.tolerance() and self.confirm():
                limit, self.estimate = ESTIMATED, now.estimate
        if limit != RUNNING:
            self.end(limit)
        if separated(self):
            self.end(NO_MINIMISER)
        return 0

    def stop(self, bint by_exception):
        """The user has ended the solve."""
        if by_exception or self.status == RUNNING:
            self.end(INTERRUPTED if by_exception else CALLBACK)

    def give_up(self):
        """A loop that the steps need has run out of time or of steps."""
        if self.status == RUNNING:
            self.end(MAX_TIME if self.budget.out_of_time else
                     MAX_EVAL if self.budget.out_of_evaluations else STALLED)

    def reconsider(self):
        """After the last iteration, take account of the witnesses that came since."""
        if self.f == INFINITY or not self.confirm() or self.status in (UNBOUNDED, NOT_CONVEX):
            return
        if self.status in (MAX_ITER, MAX_EVAL, MAX_TIME, STALLED) and self.problem.mu == 0:
            if self.succeeds(True, True):
                self.end(PROVED)
        if separated(self):
            self.end(NO_MINIMISER)

    @property
    def rests_on_dual(self):
        """Whether the gap is closed by a dual point, which is 0 where the bound is the floor."""
        cdef double allowed = self.criteria.tol * fabs(self.f) + self.absolute_tolerance()
        cdef double value = self.floor if self.dual is None else self.dual.value
        return self.problem.terms is not None and self.f - value <= allowed

    def verdict(self, double estimate):
        """The fields of a result, but for the duals. `estimate` is one of the gap, unaudited."""
        cdef bint void = self.status in (UNBOUNDED, FALLING, NOT_CONVEX) or not self.feasible
        cdef double fun = self.f if self.feasible else INFINITY
        cdef double bound = -INFINITY if void else self.bound()
        cdef double atol = self.absolute_tolerance() if self.feasible else 0
        if self.status == ESTIMATED:
            estimate = self.estimate
        found = claims(CODES[self.status], fun, bound, self.criteria.tol, atol,
                       INFINITY if void else estimate)
        return found | {"x": np.array(self.x), "duals": None, "multipliers": None}

    def prices(self, guess):
        """The fields `duals` and `multipliers`: those of the proof, if there is one. Otherwise they
        claim nothing, and come from `guess`, which may have none. It is given what there is of a
        proof by a cut, since that says nothing of the domain's members."""
        if not self.feasible or CODES[self.status] > CODES[STALLED]:
            return {}
        proof = ({} if self.dual is None else self.dual.duals) if self.rests_on_dual else None
        duals = guess(proof) if proof is None or Cut in map(type, proof) else proof
        if duals is None:
            return {}
        found = {"multipliers": self.problem.constraints.multipliers(duals, np.asarray(self.x))}
        parts = self.problem.parts.values()
        if parts and (proof is not None or duals.keys() >= set(parts)):
            found["duals"] = [part.reported(duals.get(part, np.zeros(part.size))) for part in parts]
        return found


cdef void fell(Verifier self) noexcept nogil:
    """Built-in terms on the listed sets need a ray. For the rest, the fall is all there is."""
    if self.problem.provable:
        self.escaped = True
    elif self.status != NOT_CONVEX:
        self.end(FALLING)


cdef bint separated(Verifier self) noexcept nogil:
    """Whether the value is on its way to a limit of 0, which no relative tolerance can meet."""
    return (self.unattained and self.criteria.automatic_atol and self.f > self.criteria.f_target
            and fabs(self.f) < SEPARATED and self.lower <= 0 and self.status != CALLBACK)


cdef double conflict_allowed(Verifier self, double slip) noexcept nogil:
    """By how much a bound may exceed the value: a point may lie just outside the sets."""
    return (self.tolerance() + self.rounding() + self.noise
            + MOST_NOISE * (fabs(self.f) + self.magnitude) + OUTSIDE * slip)


cdef double explained(Verifier self, double size) noexcept nogil:
    """The violation of convexity that rounding explains. The start's value stands for terms that
    cancel inside f, out of our sight."""
    size += fabs(self.f) + self.magnitude + fabs(self.f_start)
    return (size * (BENEFIT_OF_DOUBT * self.slope_roundoff + self.problem.domain.accuracy)
            + self.hidden_noise)


def claims(int code, double fun, double bound=-INFINITY, double tol=0, double atol=0,
           double estimate=INFINITY):
    """The fields of a result that follow from its status, its value and its bound."""
    cdef double gap = fun - bound
    return {
        "success": code == 0, "status": code, "fun": fun, "lower_bound": bound, "gap": gap,
        "proved": gap < INFINITY and gap <= tol * fabs(fun) + atol, "atol": atol,
        "gap_estimate": min(gap, estimate),
    }


def summed(list results, double tol):
    """`claims` for a sum of separate problems."""
    fun, bound, atol, estimate = [sum([result[name] for result in results])
                                  for name in ("fun", "lower_bound", "atol", "gap_estimate")]
    return claims(max([result["status"] for result in results]), fun, bound, tol, atol, estimate)


def conflict(list sets, dict duals, x, double share=0):
    """Check a Farkas vector: duals of the sets alone, whose bound is positive beyond its rounding,
    and beyond this share of the numbers in it. Return whether it is one, and the checked `Dual`."""
    dual = Dual(sets, Adjoint(len(x), duals), 1, {}, x)
    return dual.value > ROUNDING_ERRORS * dual.charge + share * dual.size, dual
