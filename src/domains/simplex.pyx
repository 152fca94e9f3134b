"""The simplex, and the l1 ball whose faces are simplices."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, Piece, set_slope
from osga._core.fused cimport Sums, sweep
from osga._core.threshold cimport Threshold, peak, shrink, shrink_to_total, weighted_threshold

import numpy as np

cdef extern from "simplex.h" nogil:
    double magnitude_sum(void*, Py_ssize_t, Py_ssize_t, int)
    double face_sums(void*, Py_ssize_t, Py_ssize_t, int)


cdef inline double l1_norm(const double[::1] x) noexcept nogil:
    return sweep(magnitude_sum, x.shape[0], 0, 0, 0, &x[0], NULL, NULL, NULL, NULL).s0


cdef class Simplex(Domain):
    """x >= 0 and sum(x) = total."""

    cdef double total
    # Threshold |y| and keep the signs.
    cdef bint absolute
    # The last projection ended on a face.
    cdef bint active
    # The last weighted threshold.
    cdef double theta
    cdef double[::1] kept

    def __init__(self, Py_ssize_t n, double total):
        super().__init__(n)
        self.total, self.kept = total, np.empty(n)
        self.has_support = self.weighted = self.active = True
        self.cost = 8 * n

    cdef void rescale(self, double size, double[::1] x) noexcept nogil:
        if size > 0 and fabs(size - self.total) > 8 * DBL_EPSILON * self.total:
            vec.scale(self.total / size, x, x)

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef double size = shrink_to_total(&y[0], self.n, self.total, self.absolute, &self.kept[0],
                                           &out[0])
        self.rescale(size, out)
        return isfinite(size)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        # Shrinking by a and then by b >= 0 is shrinking by a + b. While y - theta steps would
        # cancel, stop just short and solve again for the small remainder.
        cdef const double* point = &y[0]
        cdef double theta, weight
        cdef int stage
        if self.total == 0:
            vec.fill(0, out)
            return 0
        for stage in range(100):
            theta = weighted_threshold(point, &steps[0], self.n, self.total, self.absolute,
                                       0 if stage else self.theta, &weight)
            if stage == 0:
                self.theta = theta if isfinite(theta) else 0
            if stage or self.absolute:
                theta = max(theta, 0.0)
            if not (fabs(theta) * weight > 16 * self.total and isfinite(theta)):
                break
            shrink(point, &steps[0], self.n, Threshold(0, theta - 1e-9 * fabs(theta)),
                   self.absolute, &out[0])
            point = &out[0]
        self.rescale(shrink(point, &steps[0], self.n, Threshold(0, theta), self.absolute, &out[0]),
                     out)
        return 0

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        self.rescale(shrink(&x[0], NULL, self.n, Threshold(0, 0), False, &x[0]), x)
        return 0

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        vec.scale(-1, h, work)
        return -self.total * peak(&work[0], self.n, False) - vec.dot(h, center)

    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil:
        # On a face, the part of u - center that moves with t is the part within the face.
        cdef Sums sums
        Domain.trace(self, t, h, center, u, piece)
        if not self.active:
            set_slope(piece, piece.fixed, t)
            return 0
        sums = sweep(face_sums, self.n, 0, 0, 0, &u[0], &center[0], NULL, NULL, NULL)
        set_slope(piece, (sums.s2 - sums.s1 * sums.s1 / sums.s0) / 2, t)
        return 0


cdef class L1Ball(Simplex):
    """sum(|x|) <= total."""

    def __init__(self, Py_ssize_t n, double total):
        super().__init__(n, total)
        self.absolute = True

    cdef bint copy_if_inside(self, const double[::1] y, double[::1] out) noexcept nogil:
        # Far outside, the first few entries settle it.
        self.active = l1_norm(y[:self.n // 32 + 1]) > self.total or l1_norm(y) > self.total
        if not self.active:
            vec.copy(y, out)
        return not self.active

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        return 0 if self.copy_if_inside(y, out) else Simplex.project(self, y, out)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        return 0 if self.copy_if_inside(y, out) else Simplex.project_weighted(self, y, steps, out)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        cdef double size = l1_norm(x)
        if size > self.total:
            self.rescale(size, x)
        return 0

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        return -self.total * vec.max_norm(h) - vec.dot(h, center)
