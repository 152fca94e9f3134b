"""Algorithms 1 and 2 of Ahookhosh and Neumaier, in their symbols.

The invariant is f(z) >= gamma + <h, z - c> + mu Q(z) on the domain, with Q(z) = q0 + |z - c|^2 / 2.
Holding gamma at the centre c, not at 0, avoids cancellation when c is far out.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport Budget
from osga._core.domain cimport larger_root
from osga._core.least_distance cimport INFEASIBLE
from osga._core.step cimport Run

from osga._core.budget import Unfinished

cdef double RETREAT = 4  # alpha is divided by this where the function is not finite
cdef double WIDENING = 1e4  # q0 grows by this factor, and so the first step by its root
cdef double LOST = 16  # a change of f below this many rounding errors is lost in them
cdef Py_ssize_t RARER = 16  # tangents are averaged at most once in this fraction of the run
cdef double DEEPER = 30  # the ratio of the gaps that successive averages aim at


cdef class Osga(Step):
    """The last few `tangents` are kept to tighten the gap. They do not affect the iterates."""

    def __init__(self, Run run, center, double q0, double delta, double alpha_max,
                 double kappa, double kappa_prime, Py_ssize_t tangents=0):
        Step.__init__(self, run, "osga")
        self.center, self.q0, self.delta = center, q0, delta
        self.alpha = self.alpha_max = alpha_max
        self.kappa, self.kappa_prime = kappa, kappa_prime
        self.bundle = self.evaluator.keep_tangents(tangents) if tangents else None
        self.h, self.u = np.array(self.best.subgradient), np.empty(self.n)
        self.x, self.g, self.u_bar = run.lend(3)
        self.h_bar = self.g
        self.waiting = run.led or run.best.hull is not self.problem.domain
        with nogil:
            self.gamma = self.linearise(self.best.x, self.best.f, self.h)
            self.size = fabs(self.best.f) + fabs(self.gamma) + self.best.magnitude
            if self.waiting:  # the whole space gives a larger eta, which is valid too
                self.eta = max(larger_root(q0, self.gamma - self.best.f, vec.norm(self.h))
                               - self.problem.mu, 0)
            else:
                self.eta = self.solve(self.gamma, self.h, self.u)
        self.idle = self.eta == 0
        self.cost = 2 * self.problem.pass_cost + 8 * (self.n + self.problem.domain.cost)

    @staticmethod
    def applies(problem):
        return True

    cdef int advance(self) except -1 nogil:
        cdef double alpha = self.alpha, gamma_bar, eta_bar, f_x, f_b, level, size
        if self.waiting:
            self.eta = self.solve(self.gamma, self.h, self.u)
            self.waiting = False
            self.idle = self.eta == 0
            return 0

        vec.blend(self.best.x, alpha, self.u, self.x)
        self.problem.domain.restore_feasibility(self.x)
        f_x = self.evaluator.evaluate(self.x, self.g)
        if f_x == INFINITY:
            self.alpha /= RETREAT
            self.idle = self.alpha < DBL_EPSILON ** 2
            return 0
        if self.widen(f_x):
            return 0
        level = self.linearise(self.x, f_x, self.g)
        size = fabs(f_x) + fabs(level) + vec.absolute_dot(self.g, self.x)
        vec.blend(self.h, alpha, self.g, self.h_bar)
        gamma_bar = self.gamma + alpha * (level - self.gamma)
        eta_bar = self.solve(gamma_bar, self.h_bar, self.u_bar)

        if eta_bar > 0:
            # x' = x_b + alpha (u' - x_b), for the x_b that x came from
            vec.combine(1, self.x, -alpha, self.u, self.x)
            vec.combine(1, self.x, alpha, self.u_bar, self.x)
            self.problem.domain.restore_feasibility(self.x)
            f_b = self.best.f
            if self.evaluator.value(self.x) < f_b:
                eta_bar = self.solve(gamma_bar, self.h_bar, self.u_bar)

        self.adapt(eta_bar)
        if eta_bar < self.eta:
            vec.copy(self.h_bar, self.h)
            vec.copy(self.u_bar, self.u)
            self.gamma, self.eta = gamma_bar, eta_bar
            self.size += alpha * (size - self.size)
            self.submit()
        self.idle = self.eta == 0 or self.alpha < DBL_EPSILON / 16
        return 0 if self.bundle is None else self.tighten()

    cdef int tighten(self) except -1 nogil:
        """Now and then, submit the best averages of the recent tangents."""
        cdef Py_ssize_t added = self.bundle.added
        cdef double depth = max(self.best.tolerance(), self.best.rounding()) / 2
        if not self.idle and added - self.tightened < (self.bundle.capacity // 2
                                                       + self.tightened // RARER):
            return 0
        # While the value still falls, the gap cannot close.
        cdef bint hopeful = self.f_tightened - self.best.f < DEEPER * self.best.tolerance()
        self.tightened, self.f_tightened = added, self.best.f
        if not (self.idle or hopeful or added >= self.due):
            return 0
        self.due = 4 * added
        self.bundle.update_metric(depth)
        while 0 < depth < min(self.certificate.gap(), self.best.f_start - self.best.f):
            if self.bundle.project(depth) == INFEASIBLE:
                self.bundle.submit()
                return depth <= self.best.tolerance() and self.bundle.enclose()
            self.bundle.submit()
            depth *= DEEPER
        return 0

    cdef bint widen(self, double f_x) except -1 nogil:
        """Enlarge a q0 so small that the first steps are lost in the rounding of f."""
        cdef double q0 = min(WIDENING * self.q0, self.best.initial_radius ** 2 / 2)
        cdef double spread = max(f_x, self.best.f_start) - self.best.f
        if q0 <= self.q0 or spread > LOST * self.best.rounding():
            return False
        self.gamma -= self.problem.mu * (q0 - self.q0)
        self.q0, self.alpha = q0, self.alpha_max
        self.eta = self.solve(self.gamma, self.h, self.u)
        self.idle = self.eta == 0
        return True

    cdef void adapt(self, double eta_bar) noexcept nogil:
        """Algorithm 2's rule for alpha."""
        cdef double R = (self.eta - eta_bar) / (self.delta * self.alpha * self.eta)
        if not self.budget.running:
            return
        if R >= 1:
            self.alpha = min(self.alpha * exp(min(self.kappa_prime * (R - 1), 700)), self.alpha_max)
        else:
            self.alpha *= exp(-self.kappa)

    cdef double linearise(self, const double[::1] x, double f, double[::1] g) noexcept nogil:
        """Turn g into the slope of the tangent to f - mu Q at x, and return its level at c."""
        cdef double mu = self.problem.mu
        if mu > 0:
            f -= mu * (self.q0 + vec.squared_distance(x, self.center) / 2)
            vec.combine(1, g, -mu, x, g)
            vec.combine(1, g, mu, self.center, g)
        return f + vec.offset_dot(g, self.center, x)

    cdef double solve(self, double gamma, const double[::1] h, double[::1] u) except? -1 nogil:
        """Return eta = E(gamma - f(x_b), h) - mu, and put U(gamma - f(x_b), h) in u."""
        self.budget.work += 4 * (self.n + self.problem.domain.cost)
        cdef double e = self.problem.domain.subproblem(gamma - self.best.f, h, self.q0,
                                                       self.center, u)
        return 0 if e <= self.problem.mu else e - self.problem.mu

    cdef int submit(self) except -1 nogil:
        cdef double mu = self.problem.mu
        return self.certificate.submit_minorant(self.gamma + mu * self.q0, self.h, self.center, mu,
                                                2 * self.size + mu * self.q0, True)


class Overdrawn(Unfinished):
    """A projection has taken more than its allowance."""


cdef class Allowance(Budget):
    """Charges another budget, and cuts off a loop once it has taken this much."""

    cdef Budget whole
    cdef double end

    def __init__(self, Budget whole, double work):
        Budget.__init__(self, whole.pass_cost, INFINITY, whole.deadline)
        self.whole, self.end = whole, whole.work + work

    cdef bint charge(self, double work) except -1 nogil:
        return self.whole.charge(work)

    cdef int insist(self, double work) except -1 nogil:
        self.whole.insist(work)
        if self.whole.work > self.end:
            raise Overdrawn("the projection was cut off")
        return 0


cdef class RationedOsga(Osga):
    """For a domain that the other steps take apart. One projection can cost more than all of their
    work, so an iteration is cut off at its `cost`, and then tried again with twice as much."""

    cdef int advance(self) except -1 nogil:
        with gil:
            self.problem.domain.attach(Allowance(self.budget, self.cost))
            try:
                with nogil:
                    Osga.advance(self)
            except Overdrawn:
                self.cost *= 2
            except Unfinished:  # the others do not need the projection
                self.idle = True
            finally:
                self.problem.domain.attach(self.budget)
        return 0
