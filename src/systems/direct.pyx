"""Newton systems that are factorised: on the side of the columns, of the rows, or of both."""

from libc.string cimport memcpy, memset

import numpy as np

from osga._core.budget cimport Budget
from osga._core.conic cimport Cones
from osga._core.factor cimport BandedFactor, DenseFactor, Factor
from osga._core.operator cimport Operator, load
from osga._core.sparse_factor cimport SparseFactor
from osga._core.system cimport EARLY, ColumnSystem, Stack, System
from osga._core.vector cimport short_axpy

cdef extern from "rows.h" nogil:
    void invert_sum(Py_ssize_t, const double*, const double*, double, double*)
    void scale_difference(Py_ssize_t, const double*, const double*, const double*, double*)
    void add_scaled(Py_ssize_t, const double*, const double*, double*)

# With a pivot this far below its diagonal entry, normal equations have too few digits left for the
# spread of weights that an interior-point method adds.
cdef double DOUBTFUL = 1e-9
cdef double BLUNT = 1e-14  # a ridge of this share keeps every pivot above its rounding error
cdef double CHEAP = 1e5  # work at which a QR factorisation takes less than the rest of a solve
cdef double LEAST_WEIGHT = 1e-150  # a row of weight 0 has this one, whose inverse is finite
cdef Py_ssize_t SCATTERED = 8  # entries of a vector loop that take as long as one through an index


cdef class Gram:
    """B^T weights B + a constant + a diagonal, and its factor."""

    cdef Factor factor
    cdef double cost
    cdef double ridge  # the share of itself that a dense one adds to its diagonal

    cdef bint factorise(self, const double[::1] weights, const double[::1] diagonal,
                        Budget budget) except -1 nogil:
        raise NotImplementedError


cdef class Coupling:
    """What the cones of a stack add to its Gram matrix, beyond the weights of their rows."""

    cdef Stack stack
    cdef Cones cones
    cdef const Py_ssize_t[::1] block  # of each member
    cdef double[::1] c, g
    cdef Py_ssize_t[::1] filled, visited
    cdef double cost

    def __init__(self, Stack stack, double cost):
        self.stack, self.cones, self.cost = stack, stack.cones, cost
        self.block = np.searchsorted(stack.starts, stack.cones.members, "right") - 1
        self.c, self.g = np.zeros(stack.rows), np.zeros(stack.n)
        self.filled, self.visited = np.empty(stack.n, np.intp), np.zeros(len(stack.blocks), np.intp)

    cdef bint add(self, double[:, ::1] H, Budget budget) except -1 nogil:
        cdef Py_ssize_t k, head
        cdef double weight
        for k in range(self.cones.count):
            head, weight = self.cones.starts[k], 1 / self.cones.eta[k] ** 2
            self.cones.coupling(k, &self.c[0])
            self.add_square(head, self.cones.starts[k + 1], 2 * weight, H)
            self.c[self.cones.members[head]] = 1
            self.add_square(head, head + 1, -weight, H)
            if not budget.charge(self.cost / self.cones.count):
                return False
        return True

    cdef int add_square(self, Py_ssize_t first, Py_ssize_t last, double weight,
                        double[:, ::1] H) except -1 nogil:
        """Add weight g g^T for g = A^T c, where c is 0 but for these members. Clear both."""
        cdef Py_ssize_t i, j, block, count = 0
        cdef double* g = &self.g[0]
        for i in range(first, last):
            block = self.block[i]
            if not self.visited[block]:
                self.visited[block] = True
                (<Operator><void*>self.stack.addresses[block]).sweep(
                    NULL, load, &self.c[self.stack.starts[block]], g)
        for i in range(first, last):
            self.c[self.cones.members[i]] = self.visited[self.block[i]] = 0
        for j in range(self.stack.n):
            if g[j] == 0:
                continue
            self.filled[count], count = j, count + 1
            if SCATTERED * count > j:
                short_axpy(j + 1, weight * g[j], g, &H[j, 0])
            else:
                for i in range(count):
                    H[j, self.filled[i]] += weight * g[j] * g[self.filled[i]]
        memset(g, 0, self.stack.n * sizeof(double))
        return 0


cdef class DenseGram(Gram):
    """`blocks` holds (operator, first weight, cost, whether its weights seldom change)."""

    cdef list blocks
    cdef Coupling coupling
    cdef object constant
    cdef dict known

    def __init__(self, Py_ssize_t n, list blocks, constant, Coupling coupling=None):
        self.blocks, self.constant, self.known, self.factor = blocks, constant, {}, DenseFactor(n)
        self.cost = self.factor.cost + sum([block[2] for block in blocks if not block[3]])
        self.coupling = coupling
        self.cost += 0 if coupling is None else coupling.cost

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
        if self.coupling is not None and not self.coupling.add(H, budget):
            return False
        for j in range(H.shape[0]):
            H[j, j] += diagonal[j] + self.ridge * H[j, j]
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

    def blunt(self):
        if self.triangle is None or self.weakest >= DOUBTFUL or self.gram.ridge:
            return False
        self.sharp, self.judged, self.gram.ridge = False, True, BLUNT
        return True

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
    """The quasi-definite form [P + diagonal, A^T; A, -1 / weights]. `curvature` is P's diagonal.

    After those come two more unknowns for each cone, which stand for the u and v of Cones.expand.
    """

    cdef SparseFactor matrix
    cdef const double[::1] curvature
    cdef double[::1] both
    cdef Cones cones
    cdef int[:, ::1] slots  # of u and of v in the matrix, for each row of a cone

    def __init__(self, Stack stack, Budget budget, SparseFactor matrix, curvature):
        System.__init__(self, stack, budget)
        self.matrix, self.curvature, self.both = matrix, curvature, np.empty(matrix.n + 1)
        self.cost, self.solve_cost, self.needs_diagonal = matrix.cost, matrix.solve_cost, True
        matrix.prepare()
        self.cones = stack.cones
        if self.cones is not None:
            self._find_slots()

    def _find_slots(self):
        cdef int i, k, one, other, n = self.stack.n, extra = self.stack.n + self.stack.rows
        self.slots = np.empty((self.stack.rows, 2), np.intc)
        for i in range(self.matrix.n):
            for k in range(self.matrix.starts[i], self.matrix.starts[i + 1]):
                one, other = self.matrix.order[i], self.matrix.order[self.matrix.indices[k]]
                if max(one, other) >= extra:
                    self.slots[min(one, other) - n, (max(one, other) - extra) % 2] = k
        for i in range(extra, self.matrix.n):
            self.matrix.diagonal[i] = -1 if (i - extra) % 2 else 1

    cdef void set_cones(self) noexcept nogil:
        cdef Py_ssize_t i, row
        cdef double* diagonal = &self.matrix.diagonal[self.stack.n]
        self.cones.expand(diagonal)
        for i in range(self.cones.members.shape[0]):
            row = self.cones.members[i]
            diagonal[row] = -diagonal[row]
            self.matrix.values[self.slots[row, 0]] = self.cones.first[i]
            self.matrix.values[self.slots[row, 1]] = self.cones.second[i]

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        cdef Py_ssize_t i, n = self.stack.n
        self.weights, self.diagonal = weights, diagonal
        for i in range(n):
            self.matrix.diagonal[i] = diagonal[i] + self.curvature[i]
        for i in range(self.stack.rows):
            self.matrix.diagonal[n + i] = -1 / (weights[i] + LEAST_WEIGHT)
        if self.cones is not None:
            self.set_cones()
        return self.matrix.factorise(self.budget)

    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil:
        cdef Py_ssize_t i, n = self.stack.n
        memcpy(&self.both[0], rhs, n * sizeof(double))
        for i in range(self.stack.rows):
            self.both[n + i] = shift[i] * self.matrix.diagonal[n + i] if shift else 0
        if self.cones is not None:
            for i in range(self.cones.members.shape[0] if shift else 0):
                self.both[n + self.cones.members[i]] = -shift[self.cones.members[i]]
            memset(&self.both[n + self.stack.rows], 0, 2 * self.cones.count * sizeof(double))
        self.matrix.solve(&self.both[0])
        memcpy(dx, &self.both[0], n * sizeof(double))
        memcpy(dy, &self.both[n], self.stack.rows * sizeof(double))
        self.budget.charge(self.solve_cost)
        return 0

    cdef Py_ssize_t dropped(self) noexcept nogil:
        return self.matrix.dropped
