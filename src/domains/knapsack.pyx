"""A box cut by a slab, such as the capped simplex. One multiplier describes a projection."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain
from osga._core.fused cimport Sums, clip, sweep
from osga._core.roots cimport Bracket, closed, holds, narrowed, safeguarded, whole_line
from osga._core.threads cimport Task

cdef extern from "knapsack.h" nogil:
    double lean_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double lean_varied(void*, Py_ssize_t, Py_ssize_t, int)
    double place_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double place_varied(void*, Py_ssize_t, Py_ssize_t, int)
    double corner_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double corner_varied(void*, Py_ssize_t, Py_ssize_t, int)


cdef class Knapsack(Domain):
    """lower <= x <= upper and below <= <normal, x> <= above, which some x meets, for |normal| = 1.

    The bounds both have length n, or both have length 1.
    """

    cdef const double[::1] lower, upper, normal
    cdef double below, above

    def __init__(self, const double[::1] lower, const double[::1] upper, const double[::1] normal,
                 double below, double above):
        super().__init__(normal.shape[0])
        self.lower, self.upper, self.normal = lower, upper, normal
        self.below, self.above = below, above
        self.has_support = max(vec.max_norm(lower), vec.max_norm(upper)) < INFINITY
        self.cost = 20 * self.n

    cdef Sums run(self, Task uniform, Task varied, double multiplier, const double[::1] x,
                  double* out) noexcept nogil:
        return sweep(uniform if self.lower.shape[0] == 1 else varied, self.n, multiplier,
                     self.lower[0], self.upper[0], &x[0], &self.normal[0], &self.lower[0],
                     &self.upper[0], out)

    cdef double multiplier(self, const double[::1] y, double target, Sums* sums) noexcept nogil:
        # The height of clip(y - m normal) is piecewise linear in m, and falls. Newton's method
        # brings it to `target`, within a bracket. `sums` describes m = 0, and then the result.
        cdef double miss = sums.s0 - target
        cdef double m = 0, stride = 0, guess
        cdef Bracket bracket = whole_line()
        cdef int step
        for step in range(300):
            if not fabs(miss) > 8 * DBL_EPSILON * sums.s1:
                break
            bracket = narrowed(bracket, m, -miss)
            guess = m + miss / sums.s2
            if guess == m:
                break
            if not closed(bracket):
                stride = max(4 * stride, fabs(miss))
                if sums.s2 == 0:
                    guess = m + copysign(stride, miss)
            guess = safeguarded(bracket, guess, step > 12 and step % 2)
            if not holds(bracket, guess):
                break
            m = guess
            sums[0] = self.run(lean_uniform, lean_varied, m, y, NULL)
            miss = sums.s0 - target
        return m

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        if not isfinite(vec.norm(y)):
            vec.fill(NAN, out)
            return 0
        cdef Sums sums = self.run(lean_uniform, lean_varied, 0, y, NULL)
        cdef double target = clip(sums.s0, self.below, self.above)
        cdef double m = self.multiplier(y, target, &sums)
        cdef int _stage
        # From far away m has too few digits, so make that move and find the small remainder.
        for _stage in range(20):
            if not fabs(sums.s0 - target) > 64 * DBL_EPSILON * sums.s1 or m == 0:
                break
            vec.combine(1, y, -m, self.normal, out)
            y = out
            sums = self.run(lean_uniform, lean_varied, 0, y, NULL)
            m = self.multiplier(y, target, &sums)
        self.run(place_uniform, place_varied, m, y, &out[0])
        return 1

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        self.run(place_uniform, place_varied, 0, x, &x[0])
        return Domain.restore_feasibility(self, x)

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        # Each m gives a bound: the least <h, z> + m (<normal, z> - target) over the box. That is
        # concave and piecewise linear, so go to where the tangents on either side meet.
        cdef double norm = vec.norm(h), target, m, best, miss
        cdef Sums near, far, sums
        cdef int _step
        if not (self.has_support and 0 < norm < INFINITY):
            return Domain.support(self, h, center, work)
        near = self.run(corner_uniform, corner_varied, 0, h, NULL)
        target, best = clip(near.s0, self.below, self.above), near.s1
        far = self.run(corner_uniform, corner_varied, copysign(1e30 * norm, near.s0 - target), h,
                       NULL)
        for _step in range(100 if near.s0 != target else 0):
            m = (far.s1 - near.s1) / (near.s0 - far.s0)
            if not m * (near.s0 - target) > 0 or not isfinite(m):
                break
            sums = self.run(corner_uniform, corner_varied, m, h, NULL)
            miss = sums.s0 - target
            best = max(best, sums.s1 + m * miss
                       - 4 * DBL_EPSILON * (fabs(sums.s1) + fabs(m * target)))
            if miss == 0 or not min(near.s0, far.s0) < sums.s0 < max(near.s0, far.s0):
                break
            if (miss > 0) == (near.s0 > target):
                near = sums
            else:
                far = sums
        return best - vec.dot(h, center)
