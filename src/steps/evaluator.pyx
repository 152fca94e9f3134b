"""Evaluations of the function."""

from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec

# The first subgradients are always measured, in case an estimate is wanted later.
cdef Py_ssize_t ALWAYS_OBSERVED = 100


cdef class Evaluator:
    def __init__(self, Certificate certificate):
        self.certificate, self.problem = certificate, certificate.problem
        self.best, self.budget, self.nearby = certificate.best, certificate.best.budget, None

    def begin(self, start, double[::1] g, int failed):
        """Evaluate the start, after so many others have `failed`. `g` is overwritten."""
        self.budget.nfev = self.budget.njev = 1 + failed
        self.budget.work += self.problem.objective.cost
        self.best.begin(start, g)
        with nogil:
            self.record(self.best.x, self.best.f, g)

    cdef Bundle keep_tangents(self, Py_ssize_t capacity):
        if self.bundle is None:
            self.bundle = Bundle(self.certificate, capacity)
        return self.bundle

    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil:
        if not self.begin_call(x):
            return INFINITY
        cdef Py_ssize_t refused = self.refused
        cdef double f = self.call(x, g)
        if isfinite(f):
            return f
        f = INFINITY if f == INFINITY or self.problem.proximal.free else self.tangent_nearby(x, g)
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
        f = self.call(self.nearby, g)
        return f + vec.offset_dot(g, x, self.nearby) if isfinite(f) else INFINITY

    cdef double value(self, const double[::1] x) except? -1 nogil:
        cdef double f = self.call(x, None) if self.begin_call(x) else INFINITY
        return f if isfinite(f) else INFINITY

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

    cdef double call(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double before = self.best.f
        self.budget.njev += g is not None
        cdef double f = self.best.evaluate(x, g)
        if self.best.f != before:
            self.refused = 0
        if not isfinite(f):
            self.refused += 1
        elif g is not None:
            self.record(x, f, g)
        return f

    cdef int record(self, const double[::1] x, double f, const double[::1] g) except -1 nogil:
        cdef double usual, excess = f - self.best.f, size = fabs(f) + self.best.last_magnitude
        cdef bint is_best = self.best.last_is_best
        if self.bundle is not None:
            self.bundle.add_tangent(x, f, g)
        if self.certificate.estimating or self.budget.nfev < ALWAYS_OBSERVED:
            # The slope at a wild overshoot says little about those near the minimum.
            usual = fabs(self.best.f_start) + self.best.f_start - self.best.f
            self.certificate.estimator.observe(g, 1 if excess <= usual else usual / excess,
                                               self.certificate.work)
        if is_best:
            return self.certificate.submit_tangent(f, g, self.best.x, self.problem.mu, size, True)
        # A point that seems worse, if only by its errors, may still have a flatter tangent.
        if excess <= (self.best.rounding() + self.best.tolerance() / 2
                      + self.problem.domain.accuracy * self.best.magnitude):
            return self.certificate.submit_tangent(f, g, x, self.problem.mu, size, True)
        return 0
