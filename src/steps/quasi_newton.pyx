"""L-BFGS on the residual of a proximal gradient step, for a smooth function plus psi.

With w = x - t g and p = prox(w), the residual r = (x - p) / t is 0 at a minimiser and is the
reduced gradient on the face that holds p. The trial point is prox(x - H r + (w - p)). The last part
is the push that keeps x on that face, and with no history the trial point is p itself. The idea of
a quasi-Newton method on r is that of PANOC (Stella, Themelis, Sopasakis and Patrinos, 2017); here
every point evaluated is feasible.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.fused cimport Sums, sweep
from osga._core.problem cimport Problem
from osga._core.proximal cimport Proximal
from osga._core.step cimport Run, Step

cdef extern from "quasi_newton.h" nogil:
    double combine_and_dot(void*, Py_ssize_t, Py_ssize_t, int)
    double take_move(void*, Py_ssize_t, Py_ssize_t, int)
    double take_change(void*, Py_ssize_t, Py_ssize_t, int)
    double measure_move(void*, Py_ssize_t, Py_ssize_t, int)

cdef enum:
    TRIES = 12  # evaluations in one search
    RETREATS = 60  # the same, once it has met a value that is not finite
    UPHILL = 3  # shortenings of a step that the projection has turned uphill
    SLOW = 24  # iterations after which a better metric is worth looking for
    RECENT = 16  # iterations over which kinks are counted; a failed search counts for four
    UNIMPROVED = 20  # iterations without gain, beyond an eighth of all, that make the step idle

cdef Py_ssize_t LONG = 100_000  # unknowns, at which an iteration takes tens of milliseconds
cdef double ARMIJO = 1e-4  # the share of the predicted fall that a step must gain
cdef double KINK = 0.01  # the trapezoid rule's error, beside the bend, that betrays one
cdef double ROUGH = 0.7  # the share of steps with a kink at which the function is not smooth
cdef double FLAT = 1e-14  # a change of slope this small, beside the slope, is rounding
cdef double FIRST_GROWTH = 4, MOST_GROWTH = 1e4  # of t, where the function is linear
cdef double SLOW_DECAY = 0.95  # the least ratio of one t to the last
cdef double UNEVEN = 100  # slopes that differ by this factor suggest different units
cdef double LEAST_SIZE = 1e-20  # keeps the metric finite
cdef double FRESH_START = 100  # t is divided by this when a plain gradient step fails


cdef class QuasiNewton(Step):
    """While it meets kinks, it takes at most `rough_share` of the work."""

    cdef Proximal proximal
    cdef bint unconstrained  # there is no psi, and r is g
    cdef bint plain  # the metric is the identity
    cdef double[::1] x, g, r, inverse_curvature, weights
    cdef double[::1] trial, g_trial, direction  # lent
    cdef double[::1] forward, backward, r_trial  # w, p and r at the trial point, in their place
    cdef double[:, ::1] moves, changes
    cdef Py_ssize_t memory, stored, newest, accepted, failures, unimproved
    cdef double f, psi, t, growth, smallest_residual
    cdef double roughness  # the share of recent steps that met a kink
    cdef double rough_share
    cdef Proximal fallback  # while new scales are on trial
    cdef double t_before, gain_before, f_reviewed
    cdef Py_ssize_t searches, next_scaling
    cdef double f_trial, psi_trial

    def __init__(self, Run run, Proximal proximal, Py_ssize_t memory, double rough_share=1):
        Step.__init__(self, run, "quasi-Newton")
        self.use(proximal, 0)
        self.memory, self.rough_share, self.f_reviewed = memory, rough_share, self.best.f
        self.unconstrained = proximal.free and proximal.term is None
        self.x, self.g = np.empty(self.n), np.empty(self.n)
        self.r = self.g if self.unconstrained else np.empty(self.n)
        self.trial, self.g_trial, self.direction = run.lend(3)
        self.forward, self.backward, self.r_trial = run.lend(3)
        self.moves, self.changes = [np.empty((memory, self.n)) for _ in range(2)]
        self.inverse_curvature, self.weights = np.empty(memory), np.empty(memory)
        self.f = self.smallest_residual = INFINITY
        self.growth = FIRST_GROWTH
        self.on_track = True

    @staticmethod
    def applies(Problem problem):
        """A user's function may be smooth, and the step finds out."""
        return problem.terms is None or problem.composite

    cdef int advance(self) except -1 nogil:
        cdef double work = self.budget.work
        if self.best.f < self.f - self.noise() and not self.move_to_best():
            self.idle = True
            return 0
        self.budget.work += (12 + 4 * self.stored) * self.n * self.problem.objective.smooth
        self.find_direction()
        if not self.budget.running:
            return 0
        if self.search():
            self.accept()
            self.failures = 0
            if self.accepted == SLOW and self.proximal.refine(self.g):
                self.stored, self.smallest_residual = 0, INFINITY
        else:
            self.failures += 1
            self.roughness += 4 * (1 - self.roughness) / RECENT
            self.idle = self.failures > (self.stored > 0) + 1
            if not self.stored:
                self.t /= FRESH_START
            self.stored = 0
        self.idle |= self.unimproved > UNIMPROVED + self.accepted // 8
        self.searches += 1
        if self.problem.terms is None and (self.idle or self.searches % SLOW == 0):
            with gil:
                self.review_scales()
        if self.idle:
            self.failures = self.unimproved = 0
        self.on_track = self.problem.objective.smooth or self.roughness < ROUGH
        if not self.on_track:
            self.entry = work + (self.budget.work - work) / self.rough_share
        return 0

    cdef int review_scales(self) except -1:
        """A user's unknowns may be in very different units. Try scaling each by the largest slope
        seen along it, and keep that if it gains more than the last iterations did."""
        cdef double gain = self.f_reviewed - self.f
        if self.fallback is not None:
            if not gain > self.gain_before:
                self.use(self.fallback, self.t_before)
            self.fallback = None
        elif self.searches >= max(self.next_scaling, 0 if self.idle
                                  else 2 * SLOW) and self.on_track:
            self.next_scaling = 4 * self.searches
            sizes = np.array(self.certificate.estimator.sizes)
            seen = sizes[sizes > 0]
            if seen.size and seen.max() > UNEVEN * seen.min() and self.problem.domain.weighted:
                sizes = np.maximum(np.where(sizes > 0, sizes / seen.max(), 1), LEAST_SIZE)
                self.fallback, self.t_before, self.gain_before = self.proximal, self.t, gain
                self.use(Proximal(self.problem.domain, self.problem.kinked, sizes), self.t)
        self.f_reviewed = self.f
        return 0

    cdef int use(self, Proximal proximal, double t) except -1:
        self.proximal, self.t = proximal, t
        self.plain = type(proximal) is Proximal and proximal.metric is None
        self.stored, self.smallest_residual, self.idle = 0, INFINITY, False
        self.failures = self.unimproved = 0
        return 0

    cdef inline double noise(self) noexcept nogil:
        """Changes of f up to this may be rounding. Much can cancel inside a sum of squares."""
        cdef double rounding = self.best.rounding()
        return 16 * rounding + sqrt(rounding) * sqrt(self.best.roundoff * fabs(self.best.f_start))

    cdef bint move_to_best(self) except -1 nogil:
        if not self.evaluator.subgradient_at_best(self.g):
            return False
        vec.copy(self.best.x, self.x)
        self.f, self.psi = self.best.f, self.proximal.remove(self.x, self.g)
        self.smallest_residual = INFINITY
        cdef double length
        if self.t == 0:
            self.proximal.to_step(1, self.g, self.direction)
            length = vec.norm(self.direction)
            self.t = self.best.initial_radius / length if length > 0 else 1
        return True

    cdef int residual(self, const double[::1] x, const double[::1] g, double[::1] w, double[::1] p,
                      double[::1] r) except -1 nogil:
        """`r` may be `p`, and both may be `w`."""
        self.proximal.to_step(-self.t, g, w)
        vec.combine(1, x, 1, w, w)
        self.proximal.prox(w, self.t, p)
        vec.combine(1, x, -1, p, r)
        self.proximal.to_slope(1 / self.t, r, r)
        return 0

    cdef int find_direction(self) except -1 nogil:
        """The direction includes the push."""
        cdef double level, size
        if self.unconstrained:
            return self.apply_inverse(self.direction)
        self.residual(self.x, self.g, self.forward, self.backward, self.r)
        if self.proximal.term is not None:  # the plain tangent is far from flat
            vec.copy(self.g, self.direction)
            level = self.proximal.add_minorant(self.forward, self.t, self.backward,
                                               self.direction)
            level += self.f - self.psi + vec.dot(self.direction, self.x) - vec.dot(self.g, self.x)
            size = fabs(self.f) + 2 * vec.absolute_dot(self.g, self.x)
            self.certificate.submit_tangent(level, self.direction, self.x, 0, size, False)
        self.apply_inverse(self.direction)
        vec.combine(1, self.forward, -1, self.backward, self.forward)
        vec.combine(1, self.direction, 1, self.forward, self.direction)
        return 0

    cdef int apply_inverse(self, double[::1] d) except -1 nogil:
        """d = -H r, by the two loops of L-BFGS. Each pass also forms the next inner product."""
        cdef Py_ssize_t _, age, k = self.newest, following
        cdef double product
        if not self.stored:
            self.proximal.to_step(-self.t, self.r, d)
            return 0
        product = add_then_dot(0, self.r, -1, self.r, self.moves[k], d)
        for age in range(self.stored):
            self.weights[k] = self.inverse_curvature[k] * product
            if age + 1 < self.stored:
                if not self.goes_on():
                    return 0
                following = (k + self.memory - 1) % self.memory
                product = add_then_dot(1, d, -self.weights[k], self.changes[k],
                                       self.moves[following], d)
                k = following
        if self.plain:
            product = add_then_dot(self.t, d, -self.t * self.weights[k], self.changes[k],
                                   self.changes[k], d)
        else:
            vec.combine(1, d, -self.weights[k], self.changes[k], d)
            self.proximal.to_step(self.t, d, d)
            product = vec.dot(self.changes[k], d)
        for _ in range(self.stored - 1):
            if not self.goes_on():
                return 0
            following = (k + 1) % self.memory
            product = add_then_dot(1, d, self.weights[k] - self.inverse_curvature[k] * product,
                                   self.moves[k], self.changes[following], d)
            k = following
        vec.combine(1, d, self.weights[k] - self.inverse_curvature[k] * product, self.moves[k], d)
        return 0

    cdef bint goes_on(self) except -1 nogil:
        """Look at the limits between passes over long vectors."""
        return self.n < LONG or self.budget.charge(self.n)

    cdef bint search(self) except -1 nogil:
        """Look for a better point along the direction. Leave it in `trial` and `g_trial`."""
        cdef double predicted, rise, tau = 1
        cdef int tries = 0, uphill = 0
        cdef Sums move
        cdef bint fine, retreat = False
        while tries < (RETREATS if retreat else TRIES) and uphill < UPHILL:
            if retreat:  # along the chord, which leaves the boundary where f was not finite
                vec.blend(self.x, 0.5 if tries < 4 else 0.1, self.trial, self.trial)
                self.problem.domain.restore_feasibility(self.trial)
            else:
                vec.combine(1, self.x, tau, self.direction, self.trial)
                self.proximal.prox(self.trial, tau * self.t, self.trial)
            if not self.goes_on():
                return False
            move = sweep(measure_move, self.n, 0, 0, 0, &self.trial[0], &self.x[0], &self.g[0],
                         NULL, NULL)
            if not 0 < move.s0 < INFINITY:
                return False
            predicted = move.s1 + self.proximal.remove(self.trial, None) - self.psi
            fine = fabs(predicted) <= self.noise()
            if predicted > 0 and not fine:
                tau, uphill = tau / 4, uphill + 1
                continue
            tries += 1
            self.f_trial = self.evaluator.evaluate(self.trial, self.g_trial)
            if not self.budget.running:
                return False
            if self.f_trial == INFINITY:
                retreat = True
                continue
            self.psi_trial = self.proximal.remove(self.trial, self.g_trial)
            rise = self.f_trial - self.f
            if rise <= (self.noise() if fine else ARMIJO * predicted):
                return True
            if self.stored:
                self.t /= 2
            tau *= max(0.1 if self.stored else 1e-4, min(0.5, predicted / (predicted - rise) / 2))
        return False

    cdef int accept(self) except -1 nogil:
        """Move to the trial point, and learn from the change of the residual."""
        cdef Py_ssize_t k = (self.newest + 1) % self.memory
        cdef double curvature, steepness, size, rise, missed
        cdef Sums sums
        self.accepted += 1
        self.stored = min(self.stored, self.memory - 1)
        sums = sweep(take_move, self.n, 0, 0, 0, &self.trial[0], &self.x[0], &self.g_trial[0],
                     &self.g[0], &self.moves[k, 0])

        # The trapezoid rule gives the change of a smooth function, and misses a kink.
        rise = (self.f_trial - self.psi_trial) - (self.f - self.psi)
        missed = fabs(rise - sums.s1 - sums.s0 / 2)
        self.roughness += ((missed > KINK * sums.s0 + self.noise()) - self.roughness) / RECENT

        if self.unconstrained:
            sums = sweep(take_change, self.n, 0, 0, 0, &self.g_trial[0], &self.g[0],
                         &self.moves[k, 0], NULL, &self.changes[k, 0])
        else:
            self.residual(self.trial, self.g_trial, self.r_trial, self.r_trial, self.r_trial)
            sums = sweep(take_change, self.n, 0, 0, 0, &self.r_trial[0], &self.r[0],
                         &self.moves[k, 0], NULL, &self.changes[k, 0])
        size = sqrt(sums.s0)
        if size < self.smallest_residual or self.f_trial < self.f - self.noise():
            self.smallest_residual, self.unimproved = size, 0
        else:
            self.unimproved += 1

        curvature, steepness = sums.s1, sums.s2
        if not self.plain:
            self.proximal.to_step(1, self.changes[k], self.r_trial)
            steepness = vec.dot(self.changes[k], self.r_trial)
        if curvature > FLAT * sums.s3 and 0 < steepness < INFINITY:
            self.inverse_curvature[k] = 1 / curvature
            self.newest, self.stored = k, self.stored + 1
            # t stands for the directions not yet seen, so one steep direction hardly lowers it.
            self.t = max(curvature / steepness, SLOW_DECAY * self.t if self.stored > 1 else 0)
            self.growth = FIRST_GROWTH
        elif rise < self.noise():  # as good as linear: go farther, and ever faster
            self.t *= self.growth
            self.growth = min(2 * self.growth, MOST_GROWTH)
            self.stored = 0
        vec.copy(self.trial, self.x)
        vec.copy(self.g_trial, self.g)
        self.f, self.psi = self.f_trial, self.psi_trial
        return 0


cdef inline double add_then_dot(double a, const double[::1] x, double b, const double[::1] y,
                                const double[::1] z, double[::1] out) noexcept nogil:
    """out = a x + b y. Return <z, out>."""
    return sweep(combine_and_dot, x.shape[0], a, b, 0, &x[0], &y[0], &z[0], NULL, &out[0]).s0
