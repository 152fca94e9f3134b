"""Dense and banded factorisations behind one interface."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

import numpy as np

from osga._core.cholesky cimport PANEL, TILE_SPEED, factor_panel, solve_lower, solve_upper

# A pivot is the difference of numbers as large as its diagonal entry.
cdef double LOST = 4 * DBL_EPSILON
cdef double SURE = 1e-13  # the rounding of a long Gram sum stays below this


def dense_cost(double n):
    """The work of a dense factorisation: the tiles, and the panels between them."""
    return n * n * (n / (6 * TILE_SPEED) + PANEL / 4 + 2)


def gram_cost(double rows, double columns):
    """The work of a dense Gram matrix: packing the rows, and multiplying whole tiles."""
    return rows * columns * (1 + min(columns, (columns + 64) / 2) / TILE_SPEED)


def banded_cost(double n, double width):
    """The same for a band. Each step waits for the one before, and so counts several times."""
    return n * (20 + 2 * width * width)


cdef class Factor:
    cdef bint factorise(self, Budget budget) except -1 nogil:
        raise NotImplementedError

    cdef void solve(self, double* b) noexcept nogil:
        pass


cdef class DenseFactor(Factor):
    """`signs` are those of the pivots, or None if all are positive."""

    def __init__(self, Py_ssize_t n, signs=None):
        self.n, self.signs, self.matrix = n, signs, np.zeros((n, n))
        self.least, self.work = np.empty(n), np.empty(PANEL * n)
        self.cost, self.solve_cost = dense_cost(n), n * n

    cdef bint factorise(self, Budget budget) except -1 nogil:
        cdef Py_ssize_t j, first = 0, n = self.n
        cdef double ratio
        cdef const double* signs = NULL
        if self.signs is not None and n:
            signs = &self.signs[0]
        for j in range(n):
            self.least[j] = LOST * fabs(self.matrix[j, j])
        self.dropped = 0
        while first < n:
            self.dropped += factor_panel(n, &self.matrix[0, 0], n, first, signs, &self.least[0],
                                         &self.work[0])
            if not budget.charge(self.cost * min(<Py_ssize_t>PANEL, n - first) / n):
                return False
            first += PANEL
        self.weakest, self.weakest_sure = 0 if self.dropped else 1, 1
        for j in range(n):
            ratio = LOST * self.matrix[j, j] ** 2 / self.least[j]
            if ratio < self.weakest_sure:
                self.weakest = min(self.weakest, ratio)
                self.weakest_sure = ratio if ratio > SURE else self.weakest_sure
        return True

    cdef void solve(self, double* b) noexcept nogil:
        cdef Py_ssize_t j
        if self.n == 0:
            return
        solve_lower(self.n, &self.matrix[0, 0], self.n, b)
        if self.signs is not None:
            for j in range(self.n):
                b[j] *= self.signs[j]
        solve_upper(self.n, &self.matrix[0, 0], self.n, b)


def factor_within(Budget budget, H):
    """The Cholesky factor of H. None if it has none, or if the budget ran out."""
    cdef DenseFactor factor = DenseFactor(len(H))
    cdef bint done
    lower = np.asarray(factor.matrix)
    lower[:] = H
    with nogil:
        done = factor.factorise(budget)
    return lower if done and not factor.dropped else None


cdef class BandedFactor(Factor):
    """L D L^T of a narrow positive definite band, with 1 / D on the diagonal.

    LAPACK's dpbtrf calls BLAS for each column, which at these widths is all overhead.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t width):
        self.n, self.band = n, np.zeros((n, width + 1))
        self.cost, self.solve_cost = banded_cost(n, width), n * (8 + 3 * width)

    cdef bint factorise(self, Budget budget) except -1 nogil:
        cdef Py_ssize_t i, j, k, reach, pitch = self.band.shape[1]
        cdef double pivot, entry
        cdef double* row
        cdef const double* above
        self.dropped = 0
        for i in range(self.n):
            row, reach = &self.band[i, 0], min(i, pitch - 1)
            for k in range(reach - 1, 0, -1):
                above, entry = row - k * pitch, row[k]
                for j in range(k + 1, reach + 1):
                    entry -= row[j] * above[j - k]
                row[k] = entry
            pivot = row[0]
            for k in range(reach, 0, -1):
                entry = row[k] * row[-k * pitch]
                pivot -= entry * row[k]
                row[k] = entry
            if pivot > LOST * row[0]:
                row[0] = 1 / pivot
            else:
                row[0], self.dropped = 0, self.dropped + 1
        return budget.charge(self.cost)

    cdef void solve(self, double* b) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n, pitch = self.band.shape[1]
        cdef const double* row
        cdef double entry, last = 0  # the neighbour stays in a register, as each row waits for it
        for i in range(n):
            row, entry = &self.band[i, 0], b[i]
            for k in range(min(i, pitch - 1), 1, -1):
                entry -= row[k] * b[i - k]
            b[i] = last = entry - row[1] * last if i and pitch > 1 else entry
        for i in range(n - 1, -1, -1):
            row = &self.band[i, 0]
            entry = row[0] * b[i]
            for k in range(min(n - 1 - i, pitch - 1), 1, -1):
                entry -= row[k * pitch + k] * b[i + k]
            b[i] = last = entry - row[pitch + 1] * last if i < n - 1 and pitch > 1 else entry
