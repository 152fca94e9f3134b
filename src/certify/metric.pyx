"""Coordinates in which a set of slopes looks round, from their QR factorisation."""

from libc.math cimport hypot

import numpy as np
from scipy.linalg.lapack import dtpqrt, dtrtrs

from osga._core.vector cimport short_dot

cdef extern from "metric.h" nogil:
    void multiply_table(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*)
    void add_table(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*)
    void solve_forwards(const double*, Py_ssize_t, Py_ssize_t, double**, Py_ssize_t)
    void solve_backwards(const double*, Py_ssize_t, Py_ssize_t, double*)

# Columns within this factor of the median differ by chance as much as by their units.
cdef double ALIKE = 10
# One LAPACK call does about this many multiply-adds, so that the deadline is seen in time.
cdef double WORK_PER_CALL = 2e8
cdef double BLOCKED = 0.2  # what a multiply-add costs in blocked code, beside one from memory
cdef double COPIED = 5  # what it costs to copy an entry to fresh memory, in multiply-adds
cdef Py_ssize_t PANEL = 32


cdef void row_products(const double* table, Py_ssize_t pitch, Py_ssize_t count, Py_ssize_t n,
                       const double* x, double* out) noexcept nogil:
    multiply_table(table, pitch, count, n, x, out)


cdef void add_rows(const double* table, Py_ssize_t pitch, Py_ssize_t count, Py_ssize_t n,
                   const double* weights, double* out) noexcept nogil:
    add_table(table, pitch, count, n, weights, out)


cdef void solve_transposed(const double[:, ::1] factor, Py_ssize_t n, double** vectors,
                           Py_ssize_t count) noexcept nogil:
    solve_forwards(&factor[0, 0], factor.shape[1], n, vectors, count)


cdef void back_substitute(const double[:, ::1] factor, Py_ssize_t n, double* v) noexcept nogil:
    solve_backwards(&factor[0, 0], factor.shape[1], n, v)


cdef class Metric:
    """R is `factor` if that is given, or else `diagonal`."""

    def __init__(self, Budget budget, diagonal, factor=None):
        self.budget, self.n, self.full = budget, len(diagonal), factor is not None
        self.diagonal, self.factor = diagonal, factor

    def scaled(self, sizes):
        """The metric that scales each coordinate by the size of its slopes."""
        seen = sizes[sizes > 0]
        usual = np.median(seen) if seen.size else 1.0
        unusual = (sizes > 0) & ((sizes > ALIKE * usual) | (sizes < usual / ALIKE))
        return Metric(self.budget, np.where(unusual, sizes, usual))

    def fitted(self, slopes, weights, double memory, ridge):
        """The metric whose R^T R is the Gram matrix of the weighted slopes, plus `memory` squared
        times this one's, plus the squares of `ridge` on the diagonal. Or this, if that fails."""
        old = np.asarray(self.factor) if self.full else np.diag(self.diagonal)
        # A coordinate that no slope has touched keeps its scale.
        if not np.all(ridge > 0):
            ridge = np.where(ridge > 0, ridge, np.abs(old).max(axis=0))
        if not self.budget.charge(COPIED * old.size):
            return self
        new = triangularise(np.multiply(memory, old, order="F"), slopes, weights, self.budget)
        new = triangularise(new, np.diag(ridge), np.ones(self.n), self.budget)
        if not (self.budget.charge(COPIED * new.size)
                and np.isfinite(new).all() and new.diagonal().all()):
            return self
        return Metric(self.budget, self.diagonal, np.ascontiguousarray(new))

    cdef void whiten(self, double** slopes, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, k
        if self.full:
            solve_transposed(self.factor, self.n, slopes, count)
            return
        for k in range(count):
            for i in range(self.n):
                slopes[k][i] /= self.diagonal[i]

    cdef void unwhiten(self, double[::1] d) noexcept nogil:
        cdef Py_ssize_t i
        if self.full:
            back_substitute(self.factor, self.n, &d[0])
            return
        for i in range(self.n):
            d[i] /= self.diagonal[i]

    cdef double norm(self, const double[::1] d) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total = hypot(total, short_dot(self.n - i, &self.factor[i, i], &d[i]) if self.full
                          else self.diagonal[i] * d[i])
        return total


def triangularise(triangle, rows, weights, Budget budget):
    """The R of a QR factorisation of an upper triangle stacked on weighted rows. It overwrites
    the triangle, which is best in Fortran order, and is of no use if the budget has ended."""
    cdef Py_ssize_t first, n = len(triangle), height = max(PANEL, int(WORK_PER_CALL / (n * n)))
    used = np.flatnonzero(weights)
    for first in range(0, len(used), height):
        some = used[first:first + height]
        if not budget.charge(BLOCKED * len(some) * n * n):
            break
        block = rows[some] * weights[some, None]
        zeros = int(block.any(axis=0).argmax())  # leading columns, which change nothing
        triangle[zeros:, zeros:] = dtpqrt(0, min(n - zeros, PANEL), triangle[zeros:, zeros:],
                                          block[:, zeros:], overwrite_a=True)[0]
    return triangle


def cancelling_factors(rows, Budget budget):
    """The v near 1 for which v @ rows is small: it minimises |v - 1|^2 + |v @ rows|^2."""
    cdef Py_ssize_t k = len(rows)
    if not budget.charge(COPIED * rows.size):
        return np.ones(k)
    start = np.diag(np.append(np.ones(k), 0)).T
    equations = np.vstack([rows, rows.sum(axis=0)]).T
    system = triangularise(start, equations, np.ones(len(equations)), budget)
    if not budget.charge(COPIED * system.size):
        return np.ones(k)
    return 1 - dtrtrs(system[:k, :k], system[:k, k])[0]
