"""Slabs, of which hyperplanes and halfspaces are the limits."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, Piece
from osga._core.fused cimport Sums, clip, sweep

cdef extern from "slab.h" nogil:
    double height_sums(void*, Py_ssize_t, Py_ssize_t, int)
    double weight_sum(void*, Py_ssize_t, Py_ssize_t, int)
    double slide_plain(void*, Py_ssize_t, Py_ssize_t, int)
    double slide_weighted(void*, Py_ssize_t, Py_ssize_t, int)


cdef class Slab(Domain):
    """lower <= <normal, x> <= upper, with |normal| = 1."""

    cdef const double[::1] normal
    cdef double lower, upper
    # The parts of h along the normal and across it, and the bounds as seen from the center.
    cdef double along, across, below, above

    def __init__(self, const double[::1] normal, double lower, double upper):
        super().__init__(normal.shape[0])
        self.normal, self.lower, self.upper = normal, lower, upper
        self.weighted = True
        self.has_support = self.n == 1 and isfinite(lower) and isfinite(upper)
        self.cost = 2 * self.n
        self.horizon = INFINITY

    cdef bint slide(self, const double[::1] y, const double* steps, double lower, double upper,
                    double[::1] out) noexcept nogil:
        # One move from far away ends within rounding of y, not of the result, so it is repeated.
        # Return whether the height was finite.
        cdef const double* normal = &self.normal[0]
        cdef const double* point = &y[0]
        cdef Sums sums = sweep(height_sums, self.n, 0, 0, 0, point, normal, NULL, NULL, NULL)
        cdef double target = clip(sums.s0, lower, upper), weight = 1, miss = target - sums.s0, last
        if not fabs(miss) > DBL_EPSILON * sums.s1:
            vec.copy(y, out)
            return isfinite(miss)
        if steps:
            weight = sweep(weight_sum, self.n, 0, 0, 0, NULL, normal, steps, NULL, NULL).s0
        while True:
            sums = sweep(slide_weighted if steps else slide_plain, self.n, miss / weight, 0, 0,
                         point, normal, steps, NULL, &out[0])
            point, last, miss = &out[0], miss, target - sums.s0
            if not (4 * DBL_EPSILON * sums.s1 < fabs(miss) < fabs(last) / 2
                    and fabs(last) > 4 * sums.s1):
                return isfinite(miss)

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        return self.slide(y, NULL, self.lower, self.upper, out)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        self.slide(y, &steps[0], self.lower, self.upper, out)
        return 0

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        return self.project(x, x)

    cdef double aim(self, const double[::1] h, const double[::1] center,
                    double[::1] work) noexcept nogil:
        cdef double norm = vec.norm(h), height = vec.dot(self.normal, center)
        self.below, self.above = self.lower - height, self.upper - height
        self.along = vec.dot(self.normal, h)
        self.slide(h, NULL, 0, 0, work)
        self.across = vec.norm(work)
        if self.across <= 2 * DBL_EPSILON * norm:  # a multiple of the normal, rounded
            self.across = 0
        return norm

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        if self.aim(h, center, work) == 0:
            return 0
        if self.across != 0:
            return -INFINITY
        return self.along * (self.below if self.along > 0 else self.above)

    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil:
        cdef double move = -t * self.along, held = clip(move, self.below, self.above)
        piece[0] = Piece(0, 0, (t * self.across) ** 2 / 2, 0, True, False)
        if held == move:
            piece.moving += move * move / 2
        else:
            piece.level, piece.fixed = self.along * held, held * held / 2
        return 0

    cdef int land(self, double t, const double[::1] h, const double[::1] center,
                  double[::1] u) except -1 nogil:
        cdef double held = clip(-t * self.along, self.below, self.above)
        if self.across == 0:
            vec.combine(1, center, held, self.normal, u)
        else:
            self.slide(h, NULL, 0, 0, u)
            vec.combine(1, center, -t, u, u)
            vec.combine(1, u, held, self.normal, u)
        return self.project(u, u)
