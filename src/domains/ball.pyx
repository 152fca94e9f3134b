"""The Euclidean ball, and ellipsoids."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, isfinite, sqrt

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, Piece, set_slope
from osga._core.fused cimport Sums, sweep
from osga._core.operator cimport Operator

import numpy as np

cdef extern from "ball.h" nogil:
    double remainder_sum(void*, Py_ssize_t, Py_ssize_t, int)
    double damped_sums(void*, Py_ssize_t, Py_ssize_t, int)
    double damp(void*, Py_ssize_t, Py_ssize_t, int)


cdef class Ball(Domain):
    """|x| <= radius."""

    cdef double radius
    # The path lies in a plane: |h|, and the parts of the center along h and across it.
    cdef double norm, along, across
    # The multiplier of the last weighted projection.
    cdef double multiplier

    def __init__(self, Py_ssize_t n, double radius):
        super().__init__(n)
        self.radius = radius
        self.has_support = self.weighted = True
        self.cost = 2 * n
        self.horizon = INFINITY

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef double norm = vec.norm(y)
        if norm > self.radius:
            vec.scale(self.radius / norm, y, out)
        else:
            vec.copy(y, out)
        return isfinite(norm)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        return self.project(x, x)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        # x = y / (1 + m steps). 1 / |x| is concave in m (More and Sorensen), so one Newton step
        # from anywhere ends left of the zero, and the rest climb to it.
        cdef double norm = vec.norm(y), m = self.multiplier, size, change
        cdef Sums sums
        cdef int step
        if not 0 < self.radius < norm < INFINITY:
            return self.project(y, out)
        for step in range(200):
            sums = sweep(damped_sums, self.n, m, 1 / (sqrt(self.radius) * sqrt(norm)), 0, &y[0],
                         &steps[0], NULL, NULL, NULL)
            size = sqrt(sums.s0) * (sqrt(norm) / sqrt(self.radius))  # |x| / radius
            change = (size - 1) * (sums.s0 / sums.s1)
            if not isfinite(change):
                if step > 0:
                    break
                change = -m
            elif fabs(size - 1) <= 2 * DBL_EPSILON or (step > 1 and size < 1):
                break
            m = max(m + change, 0.0)
        self.multiplier = m
        sweep(damp, self.n, m, 0, 0, &y[0], &steps[0], NULL, NULL, &out[0])
        return self.project(out, out)

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        return -self.radius * vec.norm(h) - vec.dot(h, center)

    cdef double aim(self, const double[::1] h, const double[::1] center,
                    double[::1] work) noexcept nogil:
        self.norm = vec.norm(h)
        self.along = vec.dot(h, center) / self.norm if self.norm > 0 else 0
        self.across = sqrt(sweep(remainder_sum, self.n,
                                 self.along / self.norm if self.norm > 0 else 0, 0, 0, &center[0],
                                 &h[0], NULL, NULL, NULL).s0)
        return self.norm

    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil:
        cdef double move = t * self.norm, length = hypot(self.along - move, self.across)
        cdef double shrink, along, across
        if length <= self.radius:
            piece[0] = Piece(0, 0, move * move / 2, 0, True, False)
            return 0
        shrink = self.radius / length
        along = shrink * (self.along - move) - self.along
        across = (shrink - 1) * self.across
        piece[0] = Piece(self.norm * along, (along * along + across * across) / 2, 0,
                         DBL_EPSILON * self.norm * fabs(self.along), False, False)
        set_slope(piece, shrink * (move / length * self.across) ** 2 / 2, t)
        return 0

    cdef double as_ball(self, double[::1] center) noexcept nogil:
        vec.fill(0, center)
        return self.radius


cdef class Ellipsoid(Domain):
    """|scales (A x) - b| <= radius, where A has orthonormal rows, perhaps fewer than n."""

    cdef Ball ball
    cdef Operator A
    cdef const double[::1] scales, inverses, squares, b
    cdef double[::1] residual, slope

    def __init__(self, Operator A, scales, const double[::1] b, double radius):
        super().__init__(A.columns)
        self.ball, self.A, self.b = Ball(A.rows, radius), A, b
        self.scales, self.inverses, self.squares = scales, 1 / scales, scales**2
        self.residual, self.slope = np.empty((2, A.rows))
        # Along a far longer axis, the rounding of h alone would keep the gap open.
        self.has_support = A.rows == A.columns and scales.min() > 1e-6 * scales.max()
        self.cost = 2 * A.cost + 20 * A.rows

    cdef double set_residual(self, const double[::1] x) except? -1 nogil:
        self.A.apply(x, self.residual)
        vec.multiply(1, self.scales, self.residual, self.residual)
        vec.combine(1, self.residual, -1, self.b, self.residual)
        return vec.norm(self.residual)

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        # The move comes from the multiplier: dividing by a small scale would magnify rounding. It
        # ends within rounding of its own length, so one much longer than the result is repeated.
        cdef int _move
        vec.copy(y, out)
        for _move in range(20):
            if not self.ball.radius < self.set_residual(out) < INFINITY:
                break
            self.ball.project_weighted(self.residual, self.squares, self.residual)
            vec.multiply(-self.ball.multiplier, self.scales, self.residual, self.slope)
            self.A.add_adjoint(self.slope, out)
            if not vec.norm(self.slope) > 16 * vec.norm(out):
                break
            if self.has_support:  # the residual determines x
                vec.combine(1, self.residual, 1, self.b, self.residual)
                vec.multiply(1, self.inverses, self.residual, self.residual)
                vec.fill(0, out)
                self.A.add_adjoint(self.residual, out)
                break
        return 0

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        if not self.has_support:
            return Domain.support(self, h, center, work)
        self.set_residual(center)
        self.A.apply(h, self.slope)
        vec.multiply(1, self.inverses, self.slope, self.slope)
        return self.ball.support(self.slope, self.residual, work)
