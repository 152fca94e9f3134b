"""Newton systems that are factorised: on the side of the columns, of the rows, or of both."""

from libc.string cimport memcpy, memset

import numpy as np

from osga._core.budget cimport Budget
from osga._core.factor cimport BandedFactor, DenseFactor, Factor
from osga._core.operator cimport Operator
from osga._core.sparse_factor cimport SparseFactor
from osga._core.system cimport EARLY, ColumnSystem, Stack, System

cdef extern from "rows.h" nogil:
    void invert_sum(Py_ssize_t, const double*, const double*, double, double*)
    void scale_difference(Py_ssize_t, const double*, const double*, const double*, double*)
    void add_scaled(Py_ssize_t, const double*, const double*, double*)

# With a pivot this far below its diagonal entry, normal equations have too few digits left for the
# spread of weights that an interior-point method adds.
cdef double DOUBTFUL = 1e-9
cdef double CHEAP = 1e5  # work at which a QR factorisation takes less than the rest of a solve
cdef double LEAST_WEIGHT = 1e-150  # a row of weight 0 has this one, whose inverse is finite


cdef class Gram:
    """B^T weights B + a constant + a diagonal, and its factor."""

    cdef Factor factor
    cdef double cost

    cdef bint factorise(self, const double[::1] weights, const double[::1] diagonal,
                        Budget budget) except -1 nogil:
        raise NotImplementedError


cdef class DenseGram(Gram):
    """`blocks` holds (operator, first weight, cost, whether its weights seldom change)."""

    cdef list blocks
    cdef object constant
    cdef dict known

    def __init__(self, Py_ssize_t n, list blocks, constant):
        self.blocks, self.constant, self.known, self.factor = blocks, constant, {}, DenseFactor(n)
        self.cost = self.factor.cost + sum([block[2] for block in blocks if not block[3]])

    cdef bint factorise(self, const double[::1] weights, const double[::1] diagonal,
                        Budget budget) except -1 nogil:
        cdef double[:, ::1] H = (<DenseFactor>self.factor).matrix
        cdef Py_ssize_t j
        with gil:
            matrix = np.asarray(H)
            matrix[:] = 0 if self.constant is None else self.constant
            for operator, start, cost, steady in self.blocks:
                own = np.asarray(weights)[start:start + operator.rows]
                if not steady:
                    add_gram(operator, own, H, cost, budget)
                    continue
                if start not in self.known or not np.array_equal(own, self.known[start][0]):
                    part = np.zeros(matrix.shape)
                    add_gram(operator, own, part, cost, budget)
                    self.known[start] = own.copy(), part
                matrix += self.known[start][1]
            if not budget.charge(0):
                self.known.clear()
                return False
        for j in range(H.shape[0]):
            H[j, j] += diagonal[j]
        return self.factor.factorise(budget)


def add_gram(Operator operator, const double[::1] weights, double[:, ::1] H, double cost,
             Budget budget):
    """In several parts if it would otherwise keep a deadline waiting."""
    cdef Py_ssize_t part, parts = 1 if operator.calls_python else <Py_ssize_t>(1 + cost / 1e8)
    cdef const double[::1] some = weights
    operator.prepare_gram()
    for part in range(parts):
        if parts > 1:
            chosen = np.zeros(operator.rows)
            rows = slice(operator.rows * part // parts, operator.rows * (part + 1) // parts)
            chosen[rows] = np.asarray(weights)[rows]
            some = chosen
        with nogil:
            operator.add_gram(some, H)
        if not budget.charge(cost / parts):
            break


cdef class BandedGram(Gram):
    """B is given by compressed rows. `constant` is a band, or None."""

    cdef const int[::1] starts, indices
    cdef const double[::1] values
    cdef const double[:, ::1] constant

    def __init__(self, Py_ssize_t n, Py_ssize_t width, starts, indices, values, constant):
        self.starts, self.indices, self.values, self.constant = starts, indices, values, constant
        self.factor = BandedFactor(n, width)
        self.cost = 2 * self.factor.cost

    cdef bint factorise(self, const double[::1] weights, const double[::1] diagonal,
                        Budget budget) except -1 nogil:
        cdef double[:, ::1] band = (<BandedFactor>self.factor).band
        cdef Py_ssize_t i, k, other, j, size = band.shape[0] * band.shape[1] * sizeof(double)
        cdef Py_ssize_t first, pitch = band.shape[1]
        cdef const int* starts = &self.starts[0]
        cdef const int* indices = &self.indices[0]
        cdef const double* values = &self.values[0]
        cdef double entry
        cdef double* row
        if self.constant is None:
            memset(&band[0, 0], 0, size)
        else:
            memcpy(&band[0, 0], &self.constant[0, 0], size)
        for j in range(band.shape[0]):
            band[j, 0] += diagonal[j]
        for i in range(self.starts.shape[0] - 1):
            first = starts[i]
            for k in range(first, starts[i + 1]):
                j, entry = indices[k], weights[i] * values[k]
                row = &band[0, 0] + j * (pitch + 1)
                for other in range(first, k + 1):  # the indices are sorted
                    row[-indices[other]] += entry * values[other]
        return budget.charge(self.factor.cost) and self.factor.factorise(budget)


cdef class Columns(ColumnSystem):
    """The normal equations for dx.

    `triangle(weights, diagonal)`, if given, factorises without squaring the condition number. It
    returns a function that solves, and whether the normal equations would have done as well.
    """

    cdef Gram gram
    cdef object triangle, inverse
    cdef bint judged
    cdef double weakest  # pivot of the first factorisations, whose weights are the most even
    cdef double sharp_cost
    cdef int factorised

    def __init__(self, Stack stack, Budget budget, Gram gram, triangle=None):
        System.__init__(self, stack, budget)
        self.gram, self.triangle, self.weakest = gram, triangle, 1
        self.sharp_cost = 4 * gram.cost + (<double>stack.n) ** 3  # pivoting cannot use blocks
        self.cost, self.solve_cost = gram.cost, gram.factor.solve_cost + 2 * stack.cost

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        cdef bint done
        self.weights, self.diagonal = weights, diagonal
        self.sharp = self.sharp and self.budget.affords(self.sharp_cost)
        if self.inverse is not None and not self.sharp:
            with gil:
                self.inverse = None
        if not self.sharp:
            done = self.gram.factorise(weights, diagonal, self.budget)
            if self.triangle is not None and self.factorised < EARLY:
                self.weakest = min(self.weakest, (<DenseFactor>self.gram.factor).weakest)
                self.factorised += 1
            return done
        with gil:
            self.inverse, needless = self.triangle(np.asarray(weights), np.asarray(diagonal))
            if not self.judged:
                self.sharp, self.judged = not needless, True
        return self.budget.charge(self.sharp_cost)

    cdef int invert(self, double* b) except -1 nogil:
        cdef double[::1] solution
        self.budget.charge(self.gram.factor.solve_cost)
        if self.inverse is None:
            self.gram.factor.solve(b)
            return 0
        with gil:
            solution = self.inverse(np.asarray(<double[:self.stack.n]>b))
            memcpy(b, &solution[0], self.stack.n * sizeof(double))
        return 0

    cdef bint sharpen(self, bint forced) except -1 nogil:
        if (self.triangle is None or self.inverse is not None or self.judged
                or not self.budget.affords(self.sharp_cost)):
            return False
        self.sharp = (<DenseFactor>self.gram.factor).weakest_sure < DOUBTFUL
        if forced or self.gram.cost < CHEAP:
            self.sharp = self.weakest < DOUBTFUL
        return self.sharp

    cdef Py_ssize_t dropped(self) noexcept nogil:
        return self.gram.factor.dropped if self.inverse is None else 0


cdef class Rows(System):
    """The normal equations for dy, where P is the diagonal `curvature`. `gram` is that of A^T."""

    cdef Gram gram
    cdef const double[::1] curvature
    cdef double[::1] inverse_diagonal, inverse_weights

    def __init__(self, Stack stack, Budget budget, Gram gram, curvature):
        System.__init__(self, stack, budget)
        self.gram, self.curvature, self.needs_diagonal = gram, curvature, True
        self.inverse_diagonal, self.inverse_weights = np.empty(stack.n), np.empty(stack.rows)
        self.cost, self.solve_cost = gram.cost, gram.factor.solve_cost + 2 * stack.cost

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        self.weights, self.diagonal = weights, diagonal
        invert_sum(self.stack.n, &diagonal[0], &self.curvature[0], 0, &self.inverse_diagonal[0])
        invert_sum(self.stack.rows, &weights[0], NULL, LEAST_WEIGHT, &self.inverse_weights[0])
        return self.gram.factorise(self.inverse_diagonal, self.inverse_weights, self.budget)

    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil:
        cdef Py_ssize_t n = self.stack.n
        cdef const double* inverse = &self.inverse_diagonal[0]
        scale_difference(n, inverse, rhs, NULL, dx)
        self.stack.apply(dx, dy)
        if shift:
            add_scaled(self.stack.rows, &self.inverse_weights[0], shift, dy)
        self.gram.factor.solve(dy)
        memset(dx, 0, n * sizeof(double))
        self.stack.add_adjoint(dy, dx)
        scale_difference(n, inverse, rhs, dx, dx)
        self.budget.charge(self.solve_cost)
        return 0

    cdef Py_ssize_t dropped(self) noexcept nogil:
        return self.gram.factor.dropped


cdef class Augmented(System):
    """The quasi-definite form [P + diagonal, A^T; A, -1 / weights]. `curvature` is P's diagonal."""

    cdef SparseFactor matrix
    cdef const double[::1] curvature
    cdef double[::1] both

    def __init__(self, Stack stack, Budget budget, SparseFactor matrix, curvature):
        System.__init__(self, stack, budget)
        self.matrix, self.curvature, self.both = matrix, curvature, np.empty(matrix.n + 1)
        self.cost, self.solve_cost, self.needs_diagonal = matrix.cost, matrix.solve_cost, True
        matrix.prepare()

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        cdef Py_ssize_t i, n = self.stack.n
        self.weights, self.diagonal = weights, diagonal
        for i in range(n):
            self.matrix.diagonal[i] = diagonal[i] + self.curvature[i]
        for i in range(self.stack.rows):
            self.matrix.diagonal[n + i] = -1 / (weights[i] + LEAST_WEIGHT)
        return self.matrix.factorise(self.budget)

    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil:
        cdef Py_ssize_t i, n = self.stack.n
        memcpy(&self.both[0], rhs, n * sizeof(double))
        for i in range(self.stack.rows):
            self.both[n + i] = shift[i] * self.matrix.diagonal[n + i] if shift else 0
        self.matrix.solve(&self.both[0])
        memcpy(dx, &self.both[0], n * sizeof(double))
        memcpy(dy, &self.both[n], self.stack.rows * sizeof(double))
        self.budget.charge(self.solve_cost)
        return 0

    cdef Py_ssize_t dropped(self) noexcept nogil:
        return self.matrix.dropped
