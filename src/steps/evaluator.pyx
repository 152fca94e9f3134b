"""Evaluations of the function."""

from libc.math cimport INFINITY, fabs, isfinite, isinf

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport UNBOUNDED
from osga._core.fused cimport Sums, sweep

cdef extern from "evaluator.h" nogil:
    double tangent_sums(void*, Py_ssize_t, Py_ssize_t, int)

# A point this many times farther out than anything the start suggests is taken to be at infinity.
cdef double HORIZON = 1e40
cdef double FARTHEST = 1e150  # beyond this, squared norms overflow
# The first subgradients are always measured, in case an estimate is wanted later.
cdef Py_ssize_t ALWAYS_OBSERVED = 100


cdef class Evaluator:
    def __init__(self, Certificate certificate):
        self.certificate, self.convexity = certificate, certificate.convexity
        self.problem, self.best = certificate.problem, certificate.best
        self.budget, self.nearby = self.best.budget, None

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

    cdef Bundle keep_tangents(self, Py_ssize_t capacity):
        if self.bundle is None:
            self.bundle = Bundle(self.certificate, capacity)
        return self.bundle

    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil:
        if not self.begin_call(x):
            return INFINITY
        self.budget.njev += 1
        cdef Py_ssize_t refused = self.refused
        cdef double f = self.problem.objective.value_and_subgradient(x, g)
        if self.record(x, f, g):
            return f
        f = INFINITY if isinf(f) or self.problem.proximal.free else self.tangent_nearby(x, g)
        self.refused = refused + 1 if f == INFINITY else 0
        return f

    cdef double tangent_nearby(self, const double[::1] x, double[::1] g) except? -1 nogil:
        """Entropy has an infinite slope at 0, but a finite one just towards the start."""
        if self.nearby is None:
            with gil:
                self.nearby = np.empty(self.problem.n)
        cdef double f, share = 16 * self.best.roundoff
        vec.blend(x, share, self.best.start, self.nearby)
        self.problem.domain.restore_feasibility(self.nearby)
        if not self.begin_call(self.nearby):
            return INFINITY
        self.budget.njev += 1
        f = self.problem.objective.value_and_subgradient(self.nearby, g)
        return f + vec.offset_dot(g, x, self.nearby) if self.record(self.nearby, f, g) else INFINITY

    cdef double value(self, const double[::1] x) except? -1 nogil:
        if not self.begin_call(x):
            return INFINITY
        cdef double f = self.problem.objective.value(x), rise = -INFINITY
        if self.convexity.needed and self.best.has_subgradient:
            rise = vec.offset_dot(self.best.subgradient, x, self.best.x)
        return f if self.record_value(x, f, rise) else INFINITY

    cdef bint begin_call(self, const double[::1] x) noexcept nogil:
        """Count a call, unless the run is over. A user's function sees only finite points."""
        if self.problem.objective.calls_python and not isfinite(vec.norm(x)):
            self.budget.work += self.problem.objective.cost
            return False
        return self.budget.spend()

    cdef bint subgradient_at_best(self, double[::1] g) except -1 nogil:
        if not self.best.has_subgradient:
            return self.evaluate(self.best.x, g) < INFINITY
        vec.copy(self.best.subgradient, g)
        return True

    cdef bint record_value(self, const double[::1] x, double f, double rise) except -1 nogil:
        """`rise` is that of the best point's tangent on the way to x. Say whether f is finite."""
        if not isfinite(f):
            self.refused += 1
            if f == -INFINITY:
                self.budget.status = UNBOUNDED
            return False
        self.best.adopt_precision(self.problem.objective.roundoff, 0)
        if self.convexity.needed:
            self.convexity.compare(x, f, None, self.best.f + rise - f)
            self.certificate.retract()
        if f < self.best.f:
            self.best.move(x, f)
            self.refused = 0
        return True

    cdef bint record(self, const double[::1] x, double f, const double[::1] g) except -1 nogil:
        """Return whether the value and the subgradient are finite."""
        cdef bint improves = f < self.best.f
        cdef double usual, excess
        cdef const double* other = &g[0]
        if self.best.has_subgradient:
            other = &self.best.subgradient[0]
        cdef Sums sums = sweep(tangent_sums, self.problem.n, 0, 0, 0, &x[0], &g[0], &self.best.x[0],
                               other, NULL)
        cdef double rise = sums.s3 if self.best.has_subgradient else -INFINITY
        if not (isfinite(f) and (isfinite(sums.s0) or isfinite(vec.norm(g)))):
            self.record_value(x, f, rise)
            return False
        self.best.adopt_precision(self.problem.objective.roundoff,
                                  self.problem.objective.slope_roundoff)
        if self.budget.nfev > 1 and self.convexity.needed:
            self.convexity.compare(x, f, g, max(self.best.f + rise - f, f + sums.s2 - self.best.f))
            self.certificate.retract()
        if f < self.best.f:
            self.best.move(x, f)
            self.refused = 0
        excess = f - self.best.f
        if self.bundle is not None:
            self.bundle.add_tangent(x, f, g)
        if self.certificate.estimating or self.budget.nfev < ALWAYS_OBSERVED:
            # The slope at a wild overshoot says little about those near the minimum.
            usual = fabs(self.best.f_start) + self.best.f_start - self.best.f
            self.certificate.estimator.observe(g, 1 if excess <= usual else usual / excess,
                                               self.certificate.work)
        improves = (improves and excess == 0) or &x[0] == &self.best.x[0]
        if improves:
            vec.copy(g, self.best.subgradient)
            self.best.has_subgradient, self.best.magnitude = True, sums.s1
            self.certificate.submit_minorant(f, g, self.best.x, self.problem.mu, fabs(f) + sums.s1)
        # A point that seems worse, if only by its errors, may still have a flatter tangent.
        elif excess <= (self.best.rounding() + self.best.tolerance() / 2
                        + self.problem.domain.accuracy * self.best.magnitude):
            self.certificate.submit_minorant(f, g, x, self.problem.mu, fabs(f) + sums.s1)
        return True
