"""Coordinates in which a set of slopes looks round, from their QR factorisation."""

from libc.math cimport hypot

import numpy as np
from scipy.linalg.lapack import dtpqrt, dtrtrs

from osga._core.vector cimport short_axpy, short_dot

# Columns within this factor of the median differ by chance as much as by their units.
cdef double ALIKE = 10
# One LAPACK call does about this many multiply-adds, so that the deadline is seen in time.
cdef double WORK_PER_CALL = 2e8
cdef double BLOCKED = 0.2  # what a multiply-add costs in blocked code, beside one from memory
cdef Py_ssize_t PANEL = 32


cdef class Metric:
    def __init__(self, Budget budget, Py_ssize_t n):
        self.budget, self.n, self.diagonal = budget, n, np.ones(n)

    def fit_diagonal(self, sizes):
        """Scale each coordinate by the size of its slopes."""
        seen = sizes[sizes > 0]
        usual = np.median(seen) if seen.size else 1.0
        unusual = (sizes > 0) & ((sizes > ALIKE * usual) | (sizes < usual / ALIKE))
        self.diagonal = np.where(unusual, sizes, usual)

    def fit(self, slopes, weights, double memory, ridge):
        """R^T R becomes the Gram matrix of the weighted slopes, plus `memory` squared times
        itself, plus the squares of `ridge` on the diagonal."""
        old = np.asarray(self.factor) if self.full else np.diag(self.diagonal)
        # A coordinate that no slope has touched keeps its scale.
        ridge = np.where(ridge > 0, ridge, np.abs(old).max(axis=0))
        rows = np.flatnonzero(weights)
        blocks = [slopes[rows] * weights[rows, None], np.diag(ridge)]
        new = triangularise(memory * old, blocks, self.budget)
        if np.isfinite(new).all() and new.diagonal().all():
            self.factor, self.full = np.ascontiguousarray(new), True

    cdef void whiten(self, double** slopes, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, k, n = self.n
        if not self.full:
            for k in range(count):
                for i in range(n):
                    slopes[k][i] /= self.diagonal[i]
            return
        for i in range(n):
            for k in range(count):
                slopes[k][i] /= self.factor[i, i]
                short_axpy(n - i - 1, -slopes[k][i], &self.factor[i, i] + 1, slopes[k] + i + 1)

    cdef void unwhiten(self, double[::1] d) noexcept nogil:
        cdef Py_ssize_t i, n = self.n
        for i in range(n - 1, -1, -1):
            if self.full:
                d[i] -= short_dot(n - i - 1, &self.factor[i, i] + 1, &d[i] + 1)
            d[i] /= self.factor[i, i] if self.full else self.diagonal[i]

    cdef double norm(self, const double[::1] d) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total = hypot(total, short_dot(self.n - i, &self.factor[i, i], &d[i]) if self.full
                          else self.diagonal[i] * d[i])
        return total


def triangularise(triangle, list blocks, Budget budget):
    """The R of a QR factorisation of an upper triangle stacked on blocks of rows."""
    cdef Py_ssize_t first, n = len(triangle), height = max(PANEL, int(WORK_PER_CALL / (n * n)))
    triangle = np.asfortranarray(triangle)
    for block in blocks:
        for first in range(0, len(block), height):
            rows = block[first:first + height]
            if budget.charge(BLOCKED * len(rows) * n * n):
                triangle = dtpqrt(0, min(n, PANEL), triangle, rows, overwrite_a=True)[0]
    return triangle


def cancelling_factors(rows, Budget budget):
    """The v near 1 for which v @ rows is small: it minimises |v - 1|^2 + |v @ rows|^2."""
    cdef Py_ssize_t k = len(rows)
    start = np.diag(np.append(np.ones(k), 0))
    system = triangularise(start, [np.vstack([rows, rows.sum(axis=0)]).T], budget)
    return 1 - dtrtrs(system[:k, :k], system[:k, k])[0]
