"""L D L^T of a sparse quasi-definite matrix, of which only the diagonal changes.

Such a matrix can be factorised in any order (Vanderbei, 1995), so the order and the pattern are
found once. SciPy's SuperLU would repeat both each time. Rows of L are found one after another
(Davis, 2005), and the last unknowns, where L has filled in, go to the dense kernels.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

import numpy as np

from osga._core.budget cimport Budget

from osga._core.factor import dense_cost

cdef double SCATTER = 2.5  # the work of a multiply-add through an index
cdef double PER_ROW = 40  # and of starting a row
cdef int STRETCH = 64  # pivots between two looks at the clock, which costs more than a short one


cdef tuple compressed(int n, const int[::1] lines, const int[::1] places, const double[::1] values):
    """Sort entries into lines, and add those in one place. Return starts, places and values."""
    cdef int i, k, kept = 0, count = lines.shape[0]
    cdef int[::1] starts = np.zeros(n + 2, np.intc), seen = np.full(n, -1, np.intc)
    cdef int[::1] sorted_places = np.empty(count + 1, np.intc)
    cdef double[::1] sorted_values = np.empty(count + 1)
    for k in range(count):
        starts[lines[k] + 2] += 1
    for i in range(n):
        starts[i + 2] += starts[i + 1]
    for k in range(count):
        i = starts[lines[k] + 1]
        starts[lines[k] + 1] += 1
        sorted_places[i], sorted_values[i] = places[k], values[k]
    for i in range(n):
        k, starts[i] = starts[i], kept
        for k in range(k, starts[i + 1]):
            if seen[sorted_places[k]] >= starts[i]:
                sorted_values[seen[sorted_places[k]]] += sorted_values[k]
            else:
                seen[sorted_places[k]] = kept
                sorted_places[kept], sorted_values[kept] = sorted_places[k], sorted_values[k]
                kept += 1
    starts[n] = kept
    return starts[:n + 1], sorted_places, sorted_values


cdef class SparseFactor(Factor):
    """The entries off the diagonal are given once for each symmetric pair.

    Nothing large is allocated until `prepare`, so `fits` and `cost` can be read first.
    """

    def __init__(self, rows, columns, values, signs, order, double most_entries):
        cdef int j, n = len(signs)
        self.n = n
        place = np.empty(n, np.intc)
        place[order] = np.arange(n)
        rows, columns = place[rows], place[columns]
        self.starts, self.indices, self.values = compressed(
            n, np.maximum(rows, columns), np.minimum(rows, columns), values)
        self.order, self.signs, self.filled = order, signs[order], np.empty(n, np.intc)
        self.column_starts = np.zeros(n + 1, np.intc)
        cdef int[::1] counts = self.column_starts[1:]
        cdef double total = self.walk(np.full(n, -1, np.intc), counts, n, False), sparse = 0
        self.fits = total <= most_entries

        self.cost, self.split = dense_cost(n), 0
        cdef double rest, cost, unit = dense_cost(1000) / 1e9
        for j in range(n):
            sparse += PER_ROW + SCATTER * counts[j] * (counts[j] + 5.0) / 2
            rest = n - 1 - j
            cost = sparse + rest * rest * (unit * rest + 8)
            if cost < self.cost:
                self.cost, self.split = cost, j + 1
        for j in range(self.split):
            self.column_starts[j + 1] += self.column_starts[j]
        self.solve_cost = 2 * SCATTER * self.column_starts[self.split] + (n - self.split) ** 2.0
        self.solve_cost += 20.0 * n

    cdef Py_ssize_t walk(self, int[::1] parent, int[::1] counts, int stop,
                         bint record) noexcept nogil:
        """Follow each row up the elimination tree, through the columns before `stop`."""
        cdef int i, j, k
        cdef Py_ssize_t total = 0
        for i in range(self.n):
            self.filled[i] = i
            for k in range(self.starts[i], self.starts[i + 1]):
                j = self.indices[k]
                while j < stop and self.filled[j] != i:
                    if parent[j] < 0:
                        parent[j] = i
                    if record:
                        self.rows[self.column_starts[j] + counts[j]] = i
                        self.row_starts[i + 2] += 1
                    counts[j] += 1
                    total += 1
                    self.filled[j], j = i, parent[j]
        return total

    def prepare(self):
        cdef int i, j, k, n = self.n, size = self.column_starts[self.split]
        self.rows, self.pattern = np.empty((2, size + 1), np.intc)
        self.entries, self.row_starts = np.empty(size + 1), np.zeros(n + 2, np.intc)
        self.walk(np.full(n, -1, np.intc), np.zeros(n, np.intc), self.split, True)
        for i in range(n):
            self.row_starts[i + 2] += self.row_starts[i + 1]
        for j in range(self.split):
            for k in range(self.column_starts[j], self.column_starts[j + 1]):
                self.pattern[self.row_starts[self.rows[k] + 1]] = j
                self.row_starts[self.rows[k] + 1] += 1
        self.diagonal, self.inverse_pivots, self.work = np.zeros((3, n + 1))
        self.corner = DenseFactor(n - self.split, np.asarray(self.signs)[self.split:])

    cdef bint factorise(self, Budget budget) except -1 nogil:
        cdef int i, j, k, slot, split = self.split
        cdef double pivot, size, entry, share = (self.cost - self.corner.cost) / self.n
        cdef double* y = &self.work[0]
        cdef const int* rows = &self.rows[0]
        cdef double* entries = &self.entries[0]
        self.dropped = 0
        for i in range(self.n):
            y[i], self.filled[i] = 0, self.column_starts[i]
            for k in range(self.starts[i], self.starts[i + 1]):
                y[self.indices[k]] = self.values[k]
            pivot = self.diagonal[self.order[i]]
            size = fabs(pivot)
            for k in range(self.row_starts[i], self.row_starts[i + 1]):
                j = self.pattern[k]
                entry, y[j] = y[j], 0
                for slot in range(self.column_starts[j], self.filled[j]):
                    y[rows[slot]] -= entries[slot] * entry
                slot = self.filled[j]
                self.filled[j] += 1
                entries[slot] = entry * self.inverse_pivots[j]
                pivot -= entries[slot] * entry
                size += fabs(entries[slot] * entry)
            if i >= split:
                y[i] = pivot
                for j in range(split, i + 1):
                    self.corner.matrix[i - split, j - split], y[j] = y[j], 0
            elif self.signs[i] * pivot > DBL_EPSILON * size:
                self.inverse_pivots[i] = 1 / pivot
            else:
                self.inverse_pivots[i], self.dropped = 0, self.dropped + 1
            if i % STRETCH == 0 and not budget.charge(share * min(STRETCH, self.n - i)):
                return False
        if not self.corner.factorise(budget):
            return False
        self.dropped += self.corner.dropped
        return True

    def cholesky(self, diagonal, Budget budget):
        """Factorise a positive definite matrix. Return L below its unit diagonal, as the starts,
        rows and entries of its columns; and 1 / sqrt(D), which is 0 for a lost pivot."""
        self.prepare()
        np.asarray(self.diagonal)[:self.n] = diagonal
        with nogil:
            self.factorise(budget)
        split, size = self.split, self.column_starts[self.split]
        corner = np.asarray(self.corner.matrix)
        inverses = np.divide(1, corner.diagonal(), out=np.zeros(len(corner)),
                             where=corner.diagonal() > 0)
        starts = np.append(self.column_starts[:split + 1], np.zeros(len(corner), np.intc))
        starts[split + 1:] = size + np.arange(len(corner))[::-1].cumsum()
        rows, entries = np.empty(starts[-1], np.intc), np.empty(starts[-1])
        rows[:size], entries[:size] = self.rows[:size], self.entries[:size]
        for j in range(len(corner)):
            own = slice(starts[split + j], starts[split + j + 1])
            rows[own] = np.arange(split + j + 1, self.n)
            entries[own] = corner[j + 1:, j] * inverses[j]
        return starts, rows, entries, np.append(np.sqrt(self.inverse_pivots[:split]), inverses)

    cdef void solve(self, double* b) noexcept nogil:
        cdef int j, k
        cdef double entry
        cdef double* y = &self.work[0]
        cdef const int* rows = &self.rows[0]
        cdef const double* entries = &self.entries[0]
        for j in range(self.n):
            y[j] = b[self.order[j]]
        for j in range(self.split):
            entry = y[j]
            for k in range(self.column_starts[j], self.column_starts[j + 1]):
                y[rows[k]] -= entries[k] * entry
        self.corner.solve(y + self.split)
        for j in range(self.split - 1, -1, -1):
            entry = y[j] * self.inverse_pivots[j]
            for k in range(self.column_starts[j], self.column_starts[j + 1]):
                entry -= entries[k] * y[rows[k]]
            y[j] = entry
        for j in range(self.n):
            b[self.order[j]] = y[j]
