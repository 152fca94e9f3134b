"""Anderson's acceleration of a fixed-point iteration whose plain steps never raise the residual.

The next point is the combination of the last few plain iterates whose residuals combine to the
least. The regularisation is that of Fu, Zhang and Boyd (2020).
"""

from libc.math cimport isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.cholesky cimport cholesky, solve_lower, solve_upper

# Of the squared length of each step. It keeps an extrapolation within some 1e5 such steps.
cdef double REGULARISATION = 1e-10


cdef class Anderson:
    def __init__(self, Py_ssize_t length, Py_ssize_t memory):
        self.memory, self.cost = memory, (3.0 * memory + 8) * length
        self.moves, self.changes = np.empty((2, memory, length))
        self.gram, self.factor = np.empty((2, memory, memory))
        self.plain, self.residual = np.empty((2, length))
        self.weights = np.empty(memory)

    cdef void forget(self) noexcept nogil:
        self.count = self.slot = 0
        self.started = self.extrapolated = False

    cdef void remember(self, const double[::1] u, const double[::1] residual) noexcept nogil:
        cdef Py_ssize_t k, slot = self.slot
        vec.combine(1, u, -1, self.plain, self.moves[slot])
        vec.combine(1, residual, -1, self.residual, self.changes[slot])
        self.count, self.slot = min(self.count + 1, self.memory), (slot + 1) % self.memory
        for k in range(self.count):
            self.gram[slot, k] = self.gram[k, slot] = vec.dot(self.changes[slot], self.changes[k])
        self.gram[slot, slot] += REGULARISATION * (self.gram[slot, slot]
                                                   + vec.dot(self.moves[slot], self.moves[slot]))

    cdef bint advance(self, double[::1] u, const double[::1] residual,
                      double stride) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double size = vec.norm(residual)
        if self.extrapolated and not size <= self.size:
            vec.copy(self.plain, u)
            self.count = self.slot = 0
            self.extrapolated = False
            return False
        vec.combine(1, u, stride, residual, u)
        if self.started:
            self.remember(u, residual)
        vec.copy(u, self.plain)
        vec.copy(residual, self.residual)
        self.size, self.started = size, True
        for k in range(self.count):
            self.weights[k] = vec.dot(self.changes[k], residual)
            for j in range(k + 1):
                self.factor[k, j] = self.gram[k, j]
        self.extrapolated = self.count > 0 and cholesky(self.count, &self.factor[0, 0], self.memory)
        if self.extrapolated:
            solve_lower(self.count, &self.factor[0, 0], self.memory, &self.weights[0])
            solve_upper(self.count, &self.factor[0, 0], self.memory, &self.weights[0])
            self.extrapolated = isfinite(vec.norm(self.weights[:self.count]))
        for k in range(self.count if self.extrapolated else 0):
            vec.combine(1, u, -self.weights[k], self.moves[k], u)
        return True
