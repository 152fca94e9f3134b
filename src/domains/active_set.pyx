"""Projection onto halfspaces that arrive one by one: Goldfarb and Idnani's dual method (1983)."""

from libc.math cimport INFINITY, fabs, hypot

cimport osga._core.vector as vec

import numpy as np

cdef extern from "active_set.h" nogil:
    int rows_times(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)
    int subtract_rows(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)
    int rotate_rows(double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double, double)

cdef double DEPENDENT = 1e-13  # some hundreds of roundings of a unit normal


cdef class ActiveSet:
    def __init__(self, Py_ssize_t n, Py_ssize_t capacity):
        self.budget, self.dependent = Budget(), DEPENDENT
        self.allocate(n, capacity)

    cdef int allocate(self, Py_ssize_t n, Py_ssize_t capacity) except -1:
        self.n, self.capacity, self.count = n, capacity, 0
        self.Q, self.R = np.empty((capacity, n)), np.zeros((capacity, capacity))
        cdef double[:, ::1] points = np.empty((2, n)), lists = np.empty((6, capacity))
        self.x, self.remainder = points[0], points[1]
        self.offsets, self.multipliers, self.parts = lists[0], lists[1], lists[2]
        self.shares, self.least, self.most = lists[3], lists[4], lists[5]
        self.names = np.empty(capacity, dtype=np.intp)
        return 0

    cdef void split(self, double[::1] v) noexcept nogil:
        # v = Q' parts + what is left in v, for |v| = 1.
        cdef Py_ssize_t k
        rows_times(self.count, self.n, &self.Q[0, 0], &v[0], &self.parts[0])
        subtract_rows(self.count, self.n, &self.Q[0, 0], &self.parts[0], &v[0])
        if vec.norm(v) > 0.5:
            return
        # So much cancelled that a second pass must remove the rounding of the first.
        rows_times(self.count, self.n, &self.Q[0, 0], &v[0], &self.shares[0])
        subtract_rows(self.count, self.n, &self.Q[0, 0], &self.shares[0], &v[0])
        for k in range(self.count):
            self.parts[k] += self.shares[k]

    cdef void back_substitute(self, double[::1] out) noexcept nogil:
        # R out = parts
        cdef Py_ssize_t k
        cdef double known
        for k in range(self.count - 1, -1, -1):
            rows_times(1, self.count - k - 1, &self.R[k, k] + 1, &out[k] + 1, &known)
            out[k] = (self.parts[k] - known) / self.R[k, k]

    cdef void find_misses(self) noexcept nogil:
        # A move by -Q' parts takes x onto the active hyperplanes, where R' Q x = offsets.
        cdef Py_ssize_t k
        cdef double* target = &self.shares[0]
        for k in range(self.count):
            target[k] = self.offsets[k]
        for k in range(self.count):
            target[k] /= self.R[k, k]
            subtract_rows(1, self.count - k - 1, &self.R[k, k] + 1, target + k, target + k + 1)
        rows_times(self.count, self.n, &self.Q[0, 0], &self.x[0], &self.parts[0])
        for k in range(self.count):
            self.parts[k] -= target[k]

    cdef void settle(self) noexcept nogil:
        self.find_misses()
        subtract_rows(self.count, self.n, &self.Q[0, 0], &self.parts[0], &self.x[0])

    cdef int drop(self, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double length, c, s
        self.count -= 1
        for i in range(self.count + 1):
            for j in range(max(k, i - 1), self.count):
                self.R[i, j] = self.R[i, j + 1]
        for j in range(k, self.count):
            self.offsets[j], self.names[j] = self.offsets[j + 1], self.names[j + 1]
            self.multipliers[j] = self.multipliers[j + 1]
            self.least[j], self.most[j] = self.least[j + 1], self.most[j + 1]
            length = hypot(self.R[j, j], self.R[j + 1, j])
            c, s = self.R[j, j] / length, self.R[j + 1, j] / length
            rotate_rows(&self.R[j, 0], self.capacity, j, self.count, c, s)
            rotate_rows(&self.Q[j, 0], self.n, 0, self.n, c, s)
        # The rotations, and the products with Q and R by which the caller finds the next to drop.
        return self.budget.insist(4.0 * self.count * (self.n + self.count))

    cdef void rest(self, Py_ssize_t name, bint at_most) noexcept nogil:
        pass

    cdef Py_ssize_t move_multipliers(self, double sign, double faint, double* step) noexcept nogil:
        # Add step * sign * shares. If a range cuts the step short, return whose it is.
        cdef Py_ssize_t k, leaving = -1
        cdef double rate, room, fastest = INFINITY
        for k in range(self.count):
            rate = fabs(self.shares[k])
            room = (self.most[k] - self.multipliers[k] if sign * self.shares[k] > 0
                    else self.multipliers[k] - self.least[k])
            if rate > faint and (room < step[0] * rate or (room == 0 and rate > fastest)):
                step[0], leaving, fastest = room / rate, k, rate
        if not step[0] < INFINITY:
            return -1
        for k in range(self.count):
            self.multipliers[k] = min(max(self.multipliers[k] + step[0] * sign * self.shares[k],
                                          self.least[k]), self.most[k])
        if leaving >= 0:
            self.rest(self.names[leaving], sign * self.shares[leaving] > 0)
        return leaving

    cdef int restart(self, const double[::1] y) except -1 nogil:
        vec.copy(y, self.x)
        self.multipliers[:self.count] = 0
        return self.resume()

    cdef int resume(self) except -1 nogil:
        cdef Py_ssize_t k, leaving
        cdef double step, size = vec.norm(self.x)
        while True:
            self.find_misses()
            self.back_substitute(self.shares)
            step = 1
            leaving = self.move_multipliers(1, 0, &step)
            for k in range(self.count):
                self.parts[k] *= step
            subtract_rows(self.count, self.n, &self.Q[0, 0], &self.parts[0], &self.x[0])
            if leaving < 0:
                break
            self.drop(leaving)
        if size > 4 * vec.norm(self.x):  # x holds the rounding of the longer point
            self.settle()
        return 0

    cdef bint add(self, const double[::1] normal, double offset, Py_ssize_t name, double multiplier,
                  Range allowed) except -1 nogil:
        cdef Py_ssize_t k, leaving
        cdef double length, full, step, raised = 0, size = vec.norm(self.x)
        while True:
            vec.copy(normal, self.remainder)
            self.split(self.remainder)
            self.back_substitute(self.shares)
            length = vec.norm(self.remainder)
            full = INFINITY
            if length > self.dependent and self.count < self.capacity:
                full = max(vec.dot(normal, self.x) - offset, 0.0) / (length * length)
            step = min(full, max(allowed.most - multiplier - raised, 0.0))
            leaving = self.move_multipliers(-1, self.dependent, &step)
            if not step < INFINITY:
                return False
            raised += step
            if full < INFINITY:
                vec.combine(1, self.x, -step, self.remainder, self.x)
            if leaving < 0:
                break
            self.drop(leaving)
        if step < full:
            self.rest(name, True)
            return True

        for k in range(self.count):
            self.R[k, self.count] = self.parts[k]
        k = self.count
        self.count += 1
        vec.scale(1 / length, self.remainder, self.Q[k])
        self.R[k, k], self.offsets[k] = length, offset
        self.multipliers[k], self.names[k] = min(multiplier + raised, allowed.most), name
        self.least[k], self.most[k] = allowed.least, allowed.most
        # Rounding builds up slowly, unless the step was long or x has shrunk.
        if self.count % 8 == 0 or max(raised, size / 2) > vec.norm(self.x):
            self.settle()
        return True

    cdef double add_cut(self, double scale, const double[::1] center,
                        double[::1] normal) noexcept nogil:
        cdef Py_ssize_t k
        cdef double offset = 0
        rows_times(self.count, self.n, &self.Q[0, 0], &center[0], &self.shares[0])
        for k in range(self.count):
            rows_times(1, self.count - k, &self.R[k, k], &self.multipliers[k], &self.parts[k])
            offset += self.multipliers[k] * self.offsets[k] - self.parts[k] * self.shares[k]
            self.parts[k] *= -scale
        subtract_rows(self.count, self.n, &self.Q[0, 0], &self.parts[0], &normal[0])
        return scale * offset
