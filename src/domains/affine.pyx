"""Affine sets."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, larger_root
from osga._core.operator cimport Operator

import numpy as np

from osga._core.budget import Unfinished


cdef class Affine(Domain):
    """A x = b, where the rows of A are orthonormal."""

    cdef Operator A
    cdef const double[::1] b
    cdef double[::1] residual, tangent

    def __init__(self, Py_ssize_t n, Operator A, const double[::1] b):
        super().__init__(n)
        self.A, self.b = A, b
        self.residual, self.tangent = np.empty(b.shape[0]), np.empty(n)
        self.cost = 2 * A.cost
        self.calls_python = A.calls_python
        self.has_support = b.shape[0] == n

    cdef double correct(self, double[::1] x) except? -1 nogil:
        # Add to x the shortest solution of A d = residual, and return about its length.
        self.A.add_adjoint(self.residual, x)
        return vec.norm(self.residual)

    cdef int settle(self, double[::1] x, double side) except -1 nogil:
        # Project onto A x = side b. A move ends within rounding of its own length, so a move much
        # longer than the result is followed by another.
        cdef double moved, size, floor = DBL_EPSILON * vec.norm(x)
        cdef int _move
        if not isfinite(floor):
            vec.fill(NAN, x)
            return 0
        for _move in range(30):
            self.A.apply(x, self.residual)
            vec.combine(side, self.b, -1, self.residual, self.residual)
            moved = self.correct(x)
            size = vec.norm(x)
            if not moved > 16 * size:
                return 0
            if size <= floor and (side == 0 or vec.max_norm(self.b) == 0):
                vec.fill(0, x)
                return 0
        return 0

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        vec.copy(y, out)
        return self.settle(out, 1)

    cdef double split(self, const double[::1] h, const double[::1] center,
                      double[::1] foot) except? -1 nogil:
        # foot = P(center), and `tangent` is the part of h along the set. Return its length.
        self.project(center, foot)
        vec.copy(h, self.tangent)
        self.settle(self.tangent, 0)
        cdef double length = vec.norm(self.tangent)
        return 0 if length <= 4 * DBL_EPSILON * vec.norm(h) else length

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        cdef double length = self.split(h, center, work)
        cdef double bound = vec.offset_dot(h, work, center)
        if mu > 0:
            bound += (mu * vec.squared_distance(work, center) - length * (length / mu)) / 2
        return bound if isfinite(bound) and (mu > 0 or length == 0) else -INFINITY

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        cdef double length = self.split(h, center, u)
        cdef double e = larger_root(q0 + vec.squared_distance(u, center) / 2,
                                    gamma + vec.offset_dot(h, u, center), length)
        if e <= 1e-300:
            return 0
        if length > 0:
            vec.combine(1, u, -1 / e, self.tangent, u)
        return e


cdef class Whitener:
    """W = diag(scales) L^-1 P, from L D L' = P (A A' + shift I) P', so that W A is orthonormal.

    `starts`, `rows` and `entries` are the columns of L below its unit diagonal.
    """

    cdef const int[::1] places, starts, rows
    cdef const double[::1] entries, scales
    cdef double[::1] work

    def __init__(self, places, starts, rows, entries, scales):
        self.places, self.starts, self.rows = places, starts, rows
        self.entries, self.scales, self.work = entries, scales, np.empty(len(scales))

    cdef void apply(self, double[::1] r) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double value
        for j in range(r.shape[0]):
            self.work[self.places[j]] = r[j]
        for j in range(r.shape[0]):
            value = self.work[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                self.work[self.rows[k]] -= self.entries[k] * value
            r[j] = self.scales[j] * value

    cdef void adjoint(self, const double[::1] r, double[::1] out) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double value
        for j in range(r.shape[0] - 1, -1, -1):
            value = self.scales[j] * r[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                value -= self.entries[k] * self.work[self.rows[k]]
            self.work[j] = value
        for j in range(r.shape[0]):
            out[j] = self.work[self.places[j]]


cdef class KrylovAffine(Affine):
    """A x = b for any A, by conjugate gradients on |W (A x - b)|, which redundant rows leave sound.

    With a whitener W that takes a step or two. None stands for the identity.
    """

    cdef Whitener whitener
    cdef double[::1] gradient, direction, image
    # The most that W A has stretched a vector.
    cdef double stretch
    cdef double step_cost

    def __init__(self, Py_ssize_t n, Operator A, const double[::1] b, Whitener whitener):
        super().__init__(n, A, b)
        self.whitener, self.has_support = whitener, False
        self.gradient, self.direction = np.empty((2, n))
        self.image = np.empty(b.shape[0])
        if whitener is None:
            self.step_cost = self.cost
            self.cost, self.accuracy = 30 * self.step_cost, 1e-13
        else:
            self.step_cost = self.cost + 2 * whitener.entries.shape[0]
            self.cost = 3 * self.step_cost

    cdef double correct(self, double[::1] x) except? -1 nogil:
        cdef double slope, last = INFINITY, miss, length, step, moved = 0, size = vec.norm(x)
        cdef Py_ssize_t _step
        if self.whitener is not None:
            self.whitener.apply(self.residual)
        vec.fill(0, self.direction)
        for _step in range(1000 + 50 * self.b.shape[0]):
            miss = vec.norm(self.residual)
            if not miss > DBL_EPSILON * self.stretch * max(size, moved):
                return moved
            self.budget.insist(self.step_cost + 5 * self.n)
            vec.fill(0, self.gradient)
            if self.whitener is None:
                self.A.add_adjoint(self.residual, self.gradient)
            else:
                self.whitener.adjoint(self.residual, self.image)
                self.A.add_adjoint(self.image, self.gradient)
            slope = vec.norm(self.gradient)
            if not slope > 1e-8 * self.stretch * miss:  # the rest is outside the range of A
                return moved
            vec.combine(1 / slope, self.gradient, slope / last, self.direction, self.direction)
            self.A.apply(self.direction, self.image)
            if self.whitener is not None:
                self.whitener.apply(self.image)
            length = vec.norm(self.image)
            self.stretch = max(self.stretch, length / vec.norm(self.direction))
            step = slope / length / length
            vec.combine(1, x, step, self.direction, x)
            vec.combine(1, self.residual, -step, self.image, self.residual)
            moved, last = moved + step, slope
        raise Unfinished("the projection onto A x = b did not converge: A is too ill-conditioned "
                         "to be used through products alone, or its adjoint is wrong")
