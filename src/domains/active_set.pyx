"""Projection onto halfspaces that arrive one by one: Goldfarb and Idnani's dual method (1983)."""

from libc.math cimport INFINITY, hypot

cimport osga._core.vector as vec

import numpy as np

cdef extern from "active_set.h" nogil:
    int rows_times(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)
    int subtract_rows(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)
    int rotate_rows(double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double, double)

# A unit normal this close to the span of the active ones is in it.
cdef double DEPENDENT = 1e-13


cdef class ActiveSet:
    def __init__(self, Py_ssize_t n, Py_ssize_t capacity):
        self.n, self.capacity, self.budget = n, capacity, Budget()
        self.Q, self.R = np.empty((capacity, n)), np.zeros((capacity, capacity))
        self.x, self.remainder = np.empty((2, n))
        self.offsets, self.multipliers, self.parts, self.shares = np.empty((4, capacity))
        self.names = np.empty(capacity, dtype=np.intp)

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

    cdef void settle(self) noexcept nogil:
        # Move x by -Q' parts onto the active hyperplanes, where R' Q x = offsets.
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
            length = hypot(self.R[j, j], self.R[j + 1, j])
            c, s = self.R[j, j] / length, self.R[j + 1, j] / length
            rotate_rows(&self.R[j, 0], self.capacity, j, self.count, c, s)
            rotate_rows(&self.Q[j, 0], self.n, 0, self.n, c, s)
        # The rotations, and the products with Q and R by which the caller finds the next to drop.
        return self.budget.insist(4.0 * self.count * (self.n + self.count))

    cdef int restart(self, const double[::1] y) except -1 nogil:
        cdef Py_ssize_t k, worst
        while True:
            vec.copy(y, self.x)
            self.settle()
            self.back_substitute(self.multipliers)
            worst = 0
            for k in range(self.count):
                if self.multipliers[k] < self.multipliers[worst]:
                    worst = k
            if self.count == 0 or not self.multipliers[worst] < 0:
                break
            self.drop(worst)
        if vec.norm(y) > 4 * vec.norm(self.x):  # x holds the rounding of y
            self.settle()
        return 0

    cdef bint add(self, const double[::1] normal, double offset, Py_ssize_t name) except -1 nogil:
        # Raise the new multiplier until the halfspace holds, dropping each old one that reaches 0.
        cdef Py_ssize_t k, leaving
        cdef double length, full, step, multiplier = 0, size = vec.norm(self.x)
        while True:
            vec.copy(normal, self.remainder)
            self.split(self.remainder)
            self.back_substitute(self.shares)
            length = vec.norm(self.remainder)
            full = INFINITY
            if length > DEPENDENT and self.count < self.capacity:
                full = max(vec.dot(normal, self.x) - offset, 0.0) / (length * length)
            step, leaving = full, -1
            for k in range(self.count):
                if self.shares[k] > DEPENDENT and self.multipliers[k] < step * self.shares[k]:
                    step, leaving = self.multipliers[k] / self.shares[k], k
            if not step < INFINITY:
                return False
            for k in range(self.count):
                self.multipliers[k] = max(self.multipliers[k] - step * self.shares[k], 0.0)
            multiplier += step
            if full < INFINITY:
                vec.combine(1, self.x, -step, self.remainder, self.x)
            if leaving < 0:
                break
            self.drop(leaving)

        for k in range(self.count):
            self.R[k, self.count] = self.parts[k]
        k = self.count
        self.count += 1
        vec.scale(1 / length, self.remainder, self.Q[k])
        self.R[k, k], self.offsets[k] = length, offset
        self.multipliers[k], self.names[k] = multiplier, name
        # Rounding builds up slowly, unless the step was long or x has shrunk.
        if self.count % 8 == 0 or max(multiplier, size / 2) > vec.norm(self.x):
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
