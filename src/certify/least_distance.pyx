"""The projection of 0 onto a few halfspaces, by a dual active-set method.

It minimises w^T K w / 2 + <bounds, w> over w >= 0, for the Gram matrix K, as Goldfarb and Idnani
do. A pivot updates the Cholesky factor of the active rows, so a problem that differs from the last
by a row and its bounds takes a few pivots, each of quadratic cost.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, hypot, sqrt
from libc.string cimport memcpy, memmove

import numpy as np

from osga._core.metric cimport add_rows, back_substitute, solve_transposed
from osga._core.vector cimport short_dot

cdef extern from "least_distance.h" nogil:
    void rotate_rows(Py_ssize_t, double, double, double*, double*)

# A squared sine below this is within the rounding of the Gram matrix, and counts as 0.
cdef double DEPENDENT = 1e-12
# A violation below this share of the sum of the weights is rounding too.
cdef double SATISFIED = 1e-14
cdef double SHORTLIST = 0.5  # a row is looked at again if its violation is this share of the worst
# Once the rows cancel by this factor in d, the Gram matrix resolves only five more digits of it.
cdef double CANCELLATION = 1e5
cdef Py_ssize_t OVERHEAD = 50  # the work of starting a loop over a row


cdef class LeastDistance:
    """`rank` is the most rows that can be independent."""

    def __init__(self, Budget budget, Py_ssize_t capacity, Py_ssize_t rank):
        self.budget, rank = budget, min(rank, capacity)
        self.gram, self.factor = np.zeros((capacity, capacity)), np.zeros((rank, rank))
        self.bounds = np.full(capacity, INFINITY)
        self.weights, self.ray, self.slacks = np.zeros((3, capacity))
        self.forward, self.target, self.column = np.zeros((3, rank))
        self.active, self.candidates = np.zeros((2, capacity), np.intp)

    cdef Outcome solve(self, Py_ssize_t count, Py_ssize_t pivots) except FAILED nogil:
        cdef Py_ssize_t i, row, listed = 0
        for i in range(self.size):
            self.forward[i] = -self.bounds[self.active[i]]
        self.solve_forwards(&self.forward[0])
        for i in range(pivots + 1):
            if not self.settle():
                break
            if self.total > CANCELLATION * self.length:
                for row in range(count):
                    self.ray[row] = self.weights[row]
                return INFEASIBLE
            if i == pivots:
                break
            row = self.most_violated(count, &listed)
            if row < 0:
                return FOUND
            if not self.enter(row, count):
                return INFEASIBLE
        return UNFINISHED

    cdef bint settle(self) except -1 nogil:
        """Minimise over the active rows, and drop those whose weights reach 0 on the way."""
        cdef Py_ssize_t i, blocking
        cdef double share, weight
        while self.budget.charge(self.size * (self.size + OVERHEAD)):
            self.find_target(&self.forward[0])
            share, blocking = 1, -1
            for i in range(self.size):
                weight = self.weights[self.active[i]]
                if self.target[i] <= 0 and weight <= share * (weight - self.target[i]):
                    share, blocking = weight / (weight - self.target[i]), i
            self.total = 0
            for i in range(self.size):
                weight = max((1 - share) * self.weights[self.active[i]] + share * self.target[i],
                             DBL_MIN)
                self.weights[self.active[i]] = weight
                self.total += weight
            if blocking < 0:
                self.length = sqrt(short_dot(self.size, &self.forward[0], &self.forward[0]))
                return self.length < INFINITY
            self.remove(blocking)
        return False

    cdef Py_ssize_t most_violated(self, Py_ssize_t count, Py_ssize_t* listed) noexcept nogil:
        """Look among the rows that were violated last time, and only then among all."""
        cdef Py_ssize_t i, row, kept, worst = -1
        cdef double slack, least = 0
        cdef bint everything = False
        while True:
            kept = 0
            for i in range(count if everything else listed[0]):
                row = i if everything else self.candidates[i]
                if self.weights[row] > 0 or self.bounds[row] > self.length:
                    continue
                if everything:
                    slack = self.slacks[row]
                else:
                    self.budget.work += count
                    slack = self.bounds[row] + short_dot(count, &self.gram[row, 0],
                                                         &self.weights[0])
                if slack < min(SHORTLIST * least, -SATISFIED * self.total):
                    self.candidates[kept] = row
                    kept += 1
                    if slack < least:
                        least, worst = slack, row
            listed[0] = kept
            if kept or everything:
                return worst
            everything = True
            # The Gram matrix is symmetric, so its active rows are all that need be read.
            self.budget.work += count * self.size
            memcpy(&self.slacks[0], &self.bounds[0], count * sizeof(double))
            add_rows(&self.gram[0, 0], self.gram.shape[1], count, count, &self.weights[0],
                     &self.slacks[0])

    cdef bint enter(self, Py_ssize_t row, Py_ssize_t count) except -1 nogil:
        """Make a row active, in exchange for others if it depends on them."""
        cdef Py_ssize_t i, blocking
        cdef double step, pivot = self.reduce(row)
        while pivot == 0:
            if not self.budget.charge(self.size * (self.size + OVERHEAD)):
                self.weights[row] = 0
                return True
            self.find_target(&self.column[0])
            step, blocking = INFINITY, -1
            for i in range(self.size):
                if self.target[i] > DEPENDENT and (self.weights[self.active[i]]
                                                   < step * self.target[i]):
                    step, blocking = self.weights[self.active[i]] / self.target[i], i
            if blocking < 0:
                self.ray[:count] = 0
                for i in range(self.size):
                    self.ray[self.active[i]] = max(-self.target[i], 0)
                self.ray[row], self.weights[row] = 1, 0
                return False
            for i in range(self.size):
                self.weights[self.active[i]] = max(self.weights[self.active[i]]
                                                   - step * self.target[i], DBL_MIN)
            self.weights[row] += step
            self.remove(blocking)
            pivot = self.reduce(row)
        self.append(row, pivot)
        self.weights[row] = max(self.weights[row], DBL_MIN)
        return True

    cdef double reduce(self, Py_ssize_t row) noexcept nogil:
        """Put the row's column of U in `column`, and return its last entry, or 0."""
        cdef Py_ssize_t i
        for i in range(self.size):
            self.column[i] = self.gram[row, self.active[i]]
        self.solve_forwards(&self.column[0])
        cdef double rest = 1 - short_dot(self.size, &self.column[0], &self.column[0])
        return sqrt(rest) if rest > DEPENDENT and self.size < self.factor.shape[0] else 0

    cdef void append(self, Py_ssize_t row, double pivot) noexcept nogil:
        cdef Py_ssize_t i, k = self.size
        for i in range(k):
            self.factor[i, k] = self.column[i]
        self.factor[k, k], self.active[k] = pivot, row
        self.forward[k] = -(self.bounds[row]
                            + short_dot(k, &self.column[0], &self.forward[0])) / pivot
        self.size += 1

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        cdef Py_ssize_t i, first, k = self.size - 1
        cdef double c, s, r
        self.weights[self.active[place]] = 0
        self.size = k
        self.budget.work += k * (k - place)
        for i in range(k + 1):
            first = max(place, i - 1)
            if first < k:
                memmove(&self.factor[i, first], &self.factor[i, first + 1],
                        (k - first) * sizeof(double))
            if i > place:
                r = hypot(self.factor[i - 1, i - 1], self.factor[i, i - 1])
                c, s = self.factor[i - 1, i - 1] / r, self.factor[i, i - 1] / r
                rotate_rows(k - i + 1, c, s, &self.factor[i - 1, i - 1], &self.factor[i, i - 1])
                rotate_rows(1, c, s, &self.forward[i - 1], &self.forward[i])
                self.active[i - 1] = self.active[i]

    cdef void release(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size if self.weights[row] > 0 else 0):
            if self.active[i] == row:
                self.remove(i)
                break
        self.bounds[row] = INFINITY

    cdef int refactor(self) except -1 nogil:
        cdef Py_ssize_t i, row, before = self.size
        cdef double pivot
        self.size = 0
        for i in range(before):
            row = self.active[i]
            pivot = self.reduce(row) if self.budget.charge(self.size * self.size / 2) else 0
            if pivot > 0:
                self.append(row, pivot)
            else:
                self.weights[row] = 0
        return 0

    cdef void solve_forwards(self, double* v) noexcept nogil:
        solve_transposed(self.factor, self.size, &v, 1)

    cdef void find_target(self, const double* v) noexcept nogil:
        """target = U^-1 v"""
        memcpy(&self.target[0], v, self.size * sizeof(double))
        back_substitute(self.factor, self.size, &self.target[0])
