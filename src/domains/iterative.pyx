"""What the sets with an iterative projection share."""

from libc.math cimport INFINITY, fabs, isfinite, isnan

cimport osga._core.vector as vec

import numpy as np

# `support` may fall short by this share of its value. From a solution that value is 0.
cdef double LOOSE = 0.05
# The multiply-adds that one call of it may take freely.
cdef double ALLOWANCE = 1e6
# What the calls in one step cost, however short its vectors are.
cdef double STEP_OVERHEAD = 1000


cdef class Iterative(Domain):
    def __init__(self, Py_ssize_t n, double accuracy, Domain bounded, Domain exact):
        super().__init__(n)
        self.accuracy, self.bounded, self.exact = accuracy, bounded, exact
        self.has_support = bounded is not None
        self.horizon, self.magnification = 1e7, 1
        self.point, self.normal = np.empty((2, n))

    cdef int poll(self, double work) except -1 nogil:
        self.spent += work
        return self.budget.insist(work + STEP_OVERHEAD)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        # For the other constraints, rounding is far below the tolerance.
        return self.exact.restore_feasibility(x)

    cdef double probe(self, const double[::1] h, const double[::1] center, double t,
                      double tolerance, double[::1] x) except? -1 nogil:
        vec.combine(1, x, -t, h, self.point)
        self.project(self.point, x)
        vec.copy(h, self.normal)
        cdef double offset = self.add_cut(self.point, x, 1 / t, center, self.normal)
        return self.bounded.linear_lower_bound(self.normal, center, 0, self.point) - offset

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        # The proximal point method on <h, z>. The multipliers of each step cancel most of h, and
        # `bounded` takes what is left, so the bound holds however inexact the step was.
        cdef double bound, found, reach, size, value, slack, tolerance = 1e-4, norm = vec.norm(h)
        # Long steps are dear. They go on while they halve the gap, or have had little of the work.
        cdef double spent = self.spent, gap = INFINITY
        cdef bint in_credit = self.overspent <= self.spent / 4
        cdef int _step
        if not (self.has_support and 0 < norm < INFINITY):
            return Domain.support(self, h, center, work)
        bound = self.bounded.linear_lower_bound(h, center, 0, work)
        reach, size = fabs(bound) / norm, vec.norm(center)
        if not 0 < reach + size < 1e130:
            return bound
        reach = size or reach
        vec.copy(center, work)
        for _step in range(12):
            found = self.probe(h, center, reach / norm, tolerance, work)
            if isnan(found):
                break
            bound, value = max(bound, found), vec.offset_dot(h, work, center)
            size = norm * vec.norm(work)
            slack = LOOSE * fabs(value) + 10 * self.accuracy * size
            if tolerance * size > slack:
                tolerance = max(0.1 * slack / size, self.accuracy)
                vec.copy(center, work)  # the error of that step may exceed its length
            elif value - bound > slack and (
                    value - bound < gap / 2 or in_credit or self.spent - spent < ALLOWANCE):
                reach, gap = 10 * reach, value - bound
            else:
                break
        self.overspent += self.spent - spent - ALLOWANCE
        return bound

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        # The minimum over a halfspace that holds C, through the best multiplier for it.
        cdef double offset, length, multiplier, bound
        if mu <= 0:
            return Domain.linear_lower_bound(self, h, center, mu, work)
        vec.combine(1, center, -1 / mu, h, self.point)
        self.project(self.point, work)
        vec.fill(0, self.normal)
        offset = self.add_cut(self.point, work, 1, center, self.normal)
        length = vec.norm(self.normal)
        multiplier = 0
        if length > 0:
            multiplier = max(-(vec.dot(h, self.normal) + mu * offset) / length / length, 0.0)
        vec.combine(1, h, multiplier, self.normal, work)
        length = vec.norm(work)
        bound = -length * (length / mu) / 2 - multiplier * offset
        return bound if isfinite(bound) else -INFINITY
