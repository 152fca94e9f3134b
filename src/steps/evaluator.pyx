"""Evaluations of the function."""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport UNBOUNDED

# A point this many times farther out than anything the start suggests is taken to be at infinity.
cdef double HORIZON = 1e40
cdef double FARTHEST = 1e150  # beyond this, squared norms overflow
# The first subgradients are always measured, in case an estimate is wanted later.
cdef Py_ssize_t ALWAYS_OBSERVED = 100


cdef class Evaluator:
    def __init__(self, Certificate certificate):
        self.certificate, self.convexity = certificate, certificate.convexity
        self.problem, self.best = certificate.problem, certificate.best
        self.budget = self.best.budget

    def begin(self, double[::1] g):
        """Evaluate the start. `g` is overwritten."""
        cdef double f, length, run
        with nogil:
            f = self.problem.objective.value_and_subgradient(self.best.start, g)
        self.budget.nfev = self.budget.njev = 1
        self.budget.work += self.problem.objective.cost
        if not isfinite(f):
            raise ValueError(f"the objective is {f} at the start; choose an x0 where it is finite")
        if not isfinite(vec.norm(g)):
            raise ValueError("the subgradient has NaN or infinity at the start; choose another x0")
        self.best.f_start = f
        with nogil:
            self.record(self.best.start, f, g)
        length, run = vec.norm(self.best.start), fabs(f) / vec.norm(g)
        lengths = [each for each in (length, run) if 0 < each < INFINITY]
        self.best.initial_radius = min(lengths, default=1.0)
        if not self.problem.domain.has_support:
            self.best.horizon = min(HORIZON * max(lengths + [1.0]), FARTHEST)

    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil:
        if self.overflowed(x) or not self.budget.spend():
            return INFINITY
        self.budget.njev += 1
        cdef double f = self.problem.objective.value_and_subgradient(x, g)
        if isfinite(f) and isfinite(vec.norm(g)):
            return self.record(x, f, g)
        cdef Py_ssize_t refused = self.refused
        self.record(x, f, None)
        self.refused = refused + 1
        return INFINITY

    cdef double value(self, const double[::1] x) except? -1 nogil:
        if self.overflowed(x) or not self.budget.spend():
            return INFINITY
        return self.record(x, self.problem.objective.value(x), None)

    cdef bint overflowed(self, const double[::1] x) noexcept nogil:
        """A user's function must not see a point that is not finite."""
        if not self.problem.objective.calls_python or isfinite(vec.norm(x)):
            return False
        self.budget.work += self.problem.objective.cost
        return True

    cdef bint subgradient_at_best(self, double[::1] g) except -1 nogil:
        cdef double[::1] x
        cdef double inwards = 0.1
        if not self.best.has_subgradient and self.evaluate(self.best.x, g) == INFINITY:
            # Where the slope is infinite, as entropy's is at 0, a short way back is better still.
            with gil:
                x = np.empty(self.problem.n)
            while not self.best.has_subgradient and inwards > 1e-16:
                vec.blend(self.best.x, inwards, self.best.start, x)
                self.problem.domain.restore_feasibility(x)
                self.evaluate(x, g)
                inwards /= 30
        if self.best.has_subgradient:
            vec.copy(self.best.subgradient, g)
        return self.best.has_subgradient

    cdef double record(self, const double[::1] x, double f, const double[::1] g) except? -1 nogil:
        cdef bint improves = f < self.best.f
        cdef double size, usual, excess
        if not isfinite(f):
            self.refused += 1
            if f == -INFINITY:
                self.budget.status = UNBOUNDED
            return INFINITY
        self.best.roundoff = max(self.best.roundoff, self.problem.objective.roundoff)
        if self.budget.nfev > 1 and self.convexity.needed:
            self.convexity.compare(x, f, g)
            self.certificate.retract()
        if improves and f < self.best.f:
            self.best.move(x, f)
            self.refused = 0
        if g is None:
            return f
        excess = f - self.best.f
        if self.certificate.estimating or self.budget.nfev < ALWAYS_OBSERVED:
            # The slope at a wild overshoot says little about those near the minimum.
            usual = fabs(self.best.f_start) + self.best.f_start - self.best.f
            self.certificate.estimator.observe(g, 1 if excess <= usual else usual / excess,
                                               self.certificate.work)
        improves = (improves and excess == 0) or &x[0] == &self.best.x[0]
        # A point that seems worse, if only by its errors, may still have a flatter tangent.
        if improves or excess <= (self.best.rounding() + self.best.tolerance() / 2
                                  + self.problem.domain.accuracy * self.best.magnitude):
            size = vec.absolute_dot(g, x)
            if improves:
                vec.copy(g, self.best.subgradient)
                self.best.has_subgradient, self.best.magnitude = True, size
            self.certificate.submit_minorant(f, g, x, self.problem.mu, fabs(f) + size)
        return f
