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
from osga._core.proximal cimport Proximal
from osga._core.budget cimport RUNNING
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step

cdef enum:
    TRIES = 12  # evaluations in one search
    SLOW = 24  # iterations after which a better metric is worth looking for


cdef class QuasiNewton(Step):
    cdef Proximal proximal
    cdef double[::1] x, g, r, inverse_curvature, weights
    cdef double[::1] trial, g_trial, direction  # lent
    cdef double[::1] forward, backward, r_trial  # w, p and r at the trial point, in their place
    cdef double[:, ::1] moves, changes
    cdef Py_ssize_t memory, stored, newest, accepted, failures, unimproved
    cdef double f, psi, t, growth, smallest_residual
    cdef double roughness  # the share of recent steps that met a kink
    cdef double f_trial, psi_trial

    def __init__(self, Run run, Proximal proximal, Py_ssize_t memory):
        Step.__init__(self, run, "quasi-Newton")
        self.proximal, self.memory = proximal, memory
        self.x, self.g, self.r = [np.empty(self.n) for _ in range(3)]
        self.trial, self.g_trial, self.direction = run.lend(3)
        self.forward, self.backward, self.r_trial = run.lend(3)
        self.moves, self.changes = [np.empty((memory, self.n)) for _ in range(2)]
        self.inverse_curvature, self.weights = np.empty(memory), np.empty(memory)
        self.f = self.smallest_residual = INFINITY
        self.growth = 4
        self.on_track = True

    @staticmethod
    def applies(Problem problem):
        """A user's function may be smooth, and the step finds out."""
        return problem.terms is None or problem.composite

    cdef int advance(self) except -1 nogil:
        if self.best.f < self.f - self.noise() and not self.move_to_best():
            self.idle = True
            return 0
        self.budget.work += (12 + 4 * self.stored) * self.n * self.problem.objective.smooth
        self.find_direction()
        if self.search():
            self.accept()
            self.failures = 0
            if self.accepted == SLOW and self.proximal.refine(self.g):
                self.stored, self.smallest_residual = 0, INFINITY
        else:
            self.failures += 1
            self.roughness += (1 - self.roughness) / 4
            self.idle = self.failures > (self.stored > 0) + 1
            if not self.stored:
                self.t /= 100
            self.stored = 0
        self.idle |= self.unimproved > 20 + self.accepted // 8
        if self.idle:
            self.failures = self.unimproved = 0
        self.on_track = self.problem.objective.smooth or self.roughness < 0.7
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
            self.proximal.to_step(1, self.g, self.r)
            length = vec.norm(self.r)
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
        if self.proximal.free and self.proximal.term is None:
            vec.copy(self.g, self.r)
            return self.apply_inverse(self.direction)
        self.residual(self.x, self.g, self.forward, self.backward, self.r)
        if self.proximal.term is not None:  # the plain tangent is far from flat
            vec.copy(self.g, self.direction)
            level = self.proximal.add_minorant(self.forward, self.t, self.backward,
                                               self.direction)
            level += self.f - self.psi + vec.dot(self.direction, self.x) - vec.dot(self.g, self.x)
            size = fabs(self.f) + 2 * vec.absolute_dot(self.g, self.x)
            self.certificate.submit_minorant(level, self.direction, self.x, 0, size)
        self.apply_inverse(self.direction)
        vec.combine(1, self.forward, -1, self.backward, self.forward)
        vec.combine(1, self.direction, 1, self.forward, self.direction)
        return 0

    cdef int apply_inverse(self, double[::1] d) except -1 nogil:
        """d = -H r, by the two loops of L-BFGS."""
        cdef Py_ssize_t age, k
        cdef double weight
        vec.scale(-1, self.r, d)
        for age in range(self.stored):
            k = (self.newest - age + self.memory) % self.memory
            self.weights[k] = self.inverse_curvature[k] * vec.dot(self.moves[k], d)
            vec.combine(1, d, -self.weights[k], self.changes[k], d)
        self.proximal.to_step(self.t, d, d)
        for age in range(self.stored - 1, -1, -1):
            k = (self.newest - age + self.memory) % self.memory
            weight = self.weights[k] - self.inverse_curvature[k] * vec.dot(self.changes[k], d)
            vec.combine(1, d, weight, self.moves[k], d)
        return 0

    cdef bint search(self) except -1 nogil:
        """Look for a better point along the direction. Leave it in `trial` and `g_trial`."""
        cdef double predicted, rise, tau = 1
        cdef int tries = 0, uphill = 0
        cdef bint fine, retreat = False
        while tries < TRIES * (5 if retreat else 1) and uphill < 3:
            if retreat:  # along the chord, which leaves the boundary where f was not finite
                vec.blend(self.x, 0.5 if tries < 4 else 0.1, self.trial, self.trial)
                self.problem.domain.restore_feasibility(self.trial)
            else:
                vec.combine(1, self.x, tau, self.direction, self.trial)
                self.proximal.prox(self.trial, tau * self.t, self.trial)
            if not 0 < vec.squared_distance(self.trial, self.x) < INFINITY:
                return False
            predicted = (vec.offset_dot(self.g, self.trial, self.x)
                         + self.proximal.remove(self.trial, None) - self.psi)
            fine = fabs(predicted) <= self.noise()
            if predicted > 0 and not fine:
                tau, uphill = tau / 4, uphill + 1
                continue
            tries += 1
            self.f_trial = self.evaluator.evaluate(self.trial, self.g_trial)
            if self.budget.status != RUNNING:
                return False
            if self.f_trial == INFINITY:
                retreat = True
                continue
            self.psi_trial = self.proximal.remove(self.trial, self.g_trial)
            rise = self.f_trial - self.f
            if rise <= (self.noise() if fine else 1e-4 * predicted):
                return True
            if self.stored:
                self.t /= 2
            tau *= max(0.1 if self.stored else 1e-4, min(0.5, predicted / (predicted - rise) / 2))
        return False

    cdef int accept(self) except -1 nogil:
        """Move to the trial point, and learn from the change of the residual."""
        cdef Py_ssize_t k = (self.newest + 1) % self.memory
        cdef double curvature, steepness, size, bend, rise, missed
        self.accepted += 1
        self.stored = min(self.stored, self.memory - 1)
        vec.combine(1, self.trial, -1, self.x, self.moves[k])

        # The trapezoid rule gives the change of a smooth function, and misses a kink.
        rise = (self.f_trial - self.psi_trial) - (self.f - self.psi)
        bend = vec.offset_dot(self.moves[k], self.g_trial, self.g)
        missed = fabs(rise - vec.dot(self.g, self.moves[k]) - bend / 2)
        self.roughness += ((missed > 0.01 * bend + self.noise()) - self.roughness) / 16

        if self.proximal.free and self.proximal.term is None:
            vec.copy(self.g_trial, self.r_trial)
        else:
            self.residual(self.trial, self.g_trial, self.r_trial, self.r_trial,
                          self.r_trial)
        vec.combine(1, self.r_trial, -1, self.r, self.changes[k])
        size = vec.norm(self.r_trial)
        if size < self.smallest_residual or self.f_trial < self.f - self.noise():
            self.smallest_residual, self.unimproved = size, 0
        else:
            self.unimproved += 1

        curvature = vec.dot(self.moves[k], self.changes[k])
        self.proximal.to_step(1, self.changes[k], self.r_trial)
        steepness = vec.dot(self.changes[k], self.r_trial)
        if curvature > 1e-14 * vec.absolute_dot(self.moves[k], self.r) and 0 < steepness < INFINITY:
            self.inverse_curvature[k] = 1 / curvature
            self.newest, self.stored = k, self.stored + 1
            # t stands for the directions not yet seen, so one steep direction hardly lowers it.
            self.t = max(curvature / steepness, 0.95 * self.t if self.stored > 1 else 0)
            self.growth = 4
        elif rise < self.noise():  # as good as linear: go farther, and ever faster
            self.t *= self.growth
            self.growth = min(2 * self.growth, 1e4)
            self.stored = 0
        vec.copy(self.trial, self.x)
        vec.copy(self.g_trial, self.g)
        self.f, self.psi = self.f_trial, self.psi_trial
        return 0
