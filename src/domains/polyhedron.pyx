"""Intersections of halfspaces: the rows of a matrix, or the cuts of a function."""

from libc.math cimport INFINITY, NAN, isfinite

cimport osga._core.vector as vec
from osga._core.active_set cimport Range
from osga._core.domain cimport Domain
from osga._core.operator cimport Operator

import numpy as np

from osga._core.budget import Conflict, Unfinished

cdef extern from "active_set.h" nogil:
    int rows_times(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)


cdef class Halfspaces(Iterative):
    def __init__(self, Py_ssize_t n, Py_ssize_t m, Domain bounded, Domain exact):
        super().__init__(n, 1e-13, bounded, exact)
        self.active = ActiveSet(n, min(m, n))
        self.heights, self.row = np.empty(m), np.empty(n)

    def attach(self, budget):
        super().attach(budget)
        self.active.budget = budget

    cdef Py_ssize_t worst(self, double slack) except -2 nogil:
        raise NotImplementedError

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t _step, name, m = self.heights.shape[0]
        cdef double size, floor = 1e-16 * vec.norm(y)
        if not isfinite(floor):
            vec.fill(NAN, out)
            return 0
        self.active.restart(y)
        for _step in range(1000 + 50 * (m + self.n)):
            self.poll(self.n * (m + 8.0 * self.active.count))
            size = vec.norm(self.active.x) + floor
            name = self.worst(max(self.accuracy, self.leeway) * size)
            if name < 0:
                break
            if not self.active.add(self.row, self.offset, name, 0, Range(0, INFINITY)):
                # Redundant rows can disagree by the rounding in their data.
                if vec.dot(self.row, self.active.x) - self.offset <= 1e-10 * size:
                    break
                raise Conflict(self.why_empty)
        else:
            raise Unfinished("the projection did not converge: the constraints are too close to "
                             "being dependent")
        return self.exact.project(self.active.x, out)

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        return self.active.add_cut(scale, center, normal)


cdef class Polyhedron(Halfspaces):
    """lower <= A x <= upper, where the rows of A have norm 1."""

    cdef Operator A
    cdef const double[::1] lower, upper

    def __init__(self, Operator A, const double[::1] lower, const double[::1] upper,
                 Domain bounded, Domain exact):
        super().__init__(A.columns, A.rows, bounded, exact)
        self.A, self.lower, self.upper = A, lower, upper
        self.why_empty = "its linear constraints have no point in common"
        self.cost = 20 * (A.cost + self.n * min(A.rows, self.n) / 2.0)

    cdef Py_ssize_t worst(self, double slack) except -2 nogil:
        cdef Py_ssize_t k, chosen = -1
        cdef double excess, sign
        self.A.apply(self.active.x, self.heights)
        for k in range(self.heights.shape[0]):
            excess = max(self.heights[k] - self.upper[k], self.lower[k] - self.heights[k])
            if excess > slack:
                slack, chosen = excess, k
        if chosen >= 0:
            sign = 1 if self.heights[chosen] > self.upper[chosen] else -1
            self.offset = self.upper[chosen] if sign > 0 else -self.lower[chosen]
            vec.fill(0, self.heights)
            self.heights[chosen] = sign
            vec.fill(0, self.row)
            self.A.add_adjoint(self.heights, self.row)
        return chosen


cdef class Cuts(Halfspaces):
    """Starts with the halfspaces `normals` x <= `offsets`, which it keeps for good."""

    def __init__(self, const double[:, ::1] normals, const double[::1] offsets, Domain bounded,
                 Domain exact):
        # A corner takes n cuts to describe, but each costs n words and more time.
        cdef Py_ssize_t n = exact.n, m = offsets.shape[0]
        cdef Py_ssize_t room = m + max(min(4 * n + 20, 512, 8_000_000 // n), 8)
        super().__init__(n, room, bounded, exact)
        self.normals, self.offsets = np.empty((room, n)), np.empty(room)
        self.slopes, self.used = np.full((2, room), INFINITY)
        self.stored = self.given = m
        # On a curved set, the error along the boundary is the square root of this.
        self.accuracy = 5e-15
        if m:
            self.normals[:m], self.offsets[:m] = normals, offsets
        self.why_empty = ("the values and subgradients of fun show that no point "
                          "meets the constraints, unless it is not convex")
        self.cost = n * min(room, 50)

    cdef Py_ssize_t worst(self, double slack) except -2 nogil:
        cdef Py_ssize_t k, chosen = -1
        rows_times(self.stored, self.n, &self.normals[0, 0], &self.active.x[0], &self.heights[0])
        for k in range(self.active.count):  # their rounding may exceed the slack
            self.heights[self.active.names[k]] = -INFINITY
        for k in range(self.stored):
            if self.heights[k] - self.offsets[k] > slack:
                slack, chosen = self.heights[k] - self.offsets[k], k
        if chosen >= 0:
            vec.copy(self.normals[chosen], self.row)
            self.offset = self.offsets[chosen]
        return chosen

    cdef double multiplier(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.active.count):
            total += self.active.multipliers[k] / self.slopes[self.active.names[k]]
        return total

    cdef void merge(self) noexcept nogil:
        # The sum of the active cuts stands in for them.
        vec.fill(0, self.row)
        vec.fill(0, self.normal)
        cdef double offset = self.active.add_cut(1, self.row, self.normal)
        cdef double total = self.multiplier()
        self.active.count = 0
        if total > 0:
            vec.scale(1 / total, self.normal, self.normal)
            self.store(self.normal, offset / total)

    cdef void store(self, const double[::1] g, double offset) noexcept nogil:
        cdef Py_ssize_t k, slot = self.given, room = self.offsets.shape[0]
        cdef double slope = vec.norm(g)
        if self.active.count > room - self.given - 3:
            self.merge()
        self.clock += 1
        for k in range(self.active.count):
            self.used[self.active.names[k]] = self.clock
        # Every stored cut is tested at each step, so idle ones must be few or cheap.
        if self.stored < min(room, self.given + 20 + 3 * self.active.count + 10000 // self.n):
            slot = self.stored
            self.stored += 1
        else:
            for k in range(self.given, self.stored):
                if self.used[k] < self.used[slot]:
                    slot = k
        vec.scale(1 / slope, g, self.normals[slot])
        self.offsets[slot], self.slopes[slot], self.used[slot] = offset / slope, slope, self.clock
