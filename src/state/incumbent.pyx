"""The best point."""

from libc.math cimport INFINITY, fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport RUNNING, TARGET, UNBOUNDED

cdef double ROUNDING_ERRORS = 8  # a value passes through about this many roundings
cdef double BOTTOMLESS = -1e290  # a value below this is about to overflow
# Exact zeros have no rounding error. What is left is that squares of smaller numbers underflow.
cdef double UNDERFLOW = 1e-120


cdef class Incumbent:
    def __init__(self, Budget budget, Criteria criteria, start, double roundoff):
        self.budget, self.criteria, self.start, self.roundoff = budget, criteria, start, roundoff
        self.x, self.subgradient = np.array(start), np.empty(len(start))
        self.f = self.horizon = INFINITY
        self.slope_roundoff = roundoff

    cdef void move(self, const double[::1] x, double f) noexcept nogil:
        vec.copy(x, self.x)
        if self.f - f > self.noise:  # that was the noise of another point
            self.noise = 0
        self.f, self.has_subgradient = f, False
        if f <= self.criteria.f_target and self.budget.status == RUNNING:
            self.budget.status = TARGET
        elif self.horizon < INFINITY and (f < BOTTOMLESS or vec.norm(x) > self.horizon):
            self.budget.status = UNBOUNDED

    cdef void adopt_precision(self, double value, double slope) noexcept nogil:
        self.roundoff = max(self.roundoff, value)
        self.slope_roundoff = max(self.slope_roundoff, self.roundoff, slope)

    cdef double rounding(self) noexcept nogil:
        if self.f == 0 and self.magnitude == 0:
            return UNDERFLOW
        return ROUNDING_ERRORS * self.roundoff * (fabs(self.f) + self.magnitude)

    cdef double absolute_tolerance(self) noexcept nogil:
        if not self.criteria.automatic_atol:
            return self.criteria.atol
        if self.has_subgradient:  # or else `magnitude` is that of an earlier point
            return self.rounding() + self.noise
        return ROUNDING_ERRORS * self.roundoff * fabs(self.f) + self.noise

    cdef double tolerance(self) noexcept nogil:
        return self.criteria.tol * fabs(self.f) + self.absolute_tolerance()

    @property
    def atol(self):
        return self.absolute_tolerance()

    @property
    def allowed_gap(self):
        return self.tolerance()

    def closes(self, double gap):
        """Whether a gap is within the tolerance."""
        return gap <= self.tolerance()
