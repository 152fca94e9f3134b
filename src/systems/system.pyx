"""The interface of a Newton system, and its solution by conjugate gradients."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cimport osga._core.vector as vec
from osga._core.operator cimport Operator, load, store
from osga._core.vector cimport short_axpy

cdef extern from "rows.h" nogil:
    void scale_difference(Py_ssize_t, const double*, const double*, const double*, double*)

# In exact arithmetic n steps would do. Rounding can ask for many more.
cdef Py_ssize_t STEPS_PER_UNKNOWN = 4, FREE_STEPS = 20


cdef double weigh_rows(void* weights, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    scale_difference(count, <double*>weights + start, z, NULL, z)
    return 0


cdef class Stack:
    """`quadratics` is a list of (factor, operator)."""

    def __init__(self, Py_ssize_t n, list blocks, list quadratics, Cones cones=None):
        cdef Operator block
        cdef Py_ssize_t k = 0
        self.n, self.blocks, self.quadratics, self.cones = n, blocks, quadratics, cones
        operators = blocks + [pair[1] for pair in quadratics]
        self.addresses = np.array([<size_t><void*>block for block in operators], np.uintp)
        self.factors, self.product = np.array([pair[0] for pair in quadratics], float), np.empty(n)
        self.starts = np.zeros(len(blocks) + 1, np.intp)
        for block in blocks:
            k += 1
            self.starts[k] = self.rows = self.rows + block.rows
        self.cost = sum([block.cost for block in operators])

    cdef int apply(self, const double* x, double* z) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.starts.shape[0] - 1):
            (<Operator><void*>self.addresses[k]).sweep(x, store, z + self.starts[k], NULL)
        return 0

    cdef int add_adjoint(self, const double* y, double* out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.starts.shape[0] - 1):
            (<Operator><void*>self.addresses[k]).sweep(NULL, load, <void*>(y + self.starts[k]), out)
        return 0

    cdef int add_quadratic(self, const double* x, double* out) except -1 nogil:
        cdef Py_ssize_t k
        cdef void* P
        for k in range(self.factors.shape[0]):
            P = <void*>self.addresses[self.starts.shape[0] - 1 + k]
            (<Operator>P).sweep(x, store, &self.product[0], NULL)
            short_axpy((<Operator>P).rows, self.factors[k], &self.product[0], out)
        return 0

    cdef int add_normal(self, const double* x, const double* weights, double* out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.starts.shape[0] - 1):
            (<Operator><void*>self.addresses[k]).sweep(x, weigh_rows,
                                                       <void*>(weights + self.starts[k]), out)
        return 0


cdef class System:
    def __init__(self, Stack stack, Budget budget):
        self.stack, self.budget, self.row_residual = stack, budget, None
        self.residual, self.correction = np.empty((2, stack.n))

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        raise NotImplementedError

    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil:
        raise NotImplementedError

    cdef int find_residuals(self, const double* rhs, const double* shift, const double* dx,
                            const double* dy) except -1 nogil:
        cdef Py_ssize_t i, n = self.stack.n, rows = self.stack.rows
        if self.row_residual is None:
            with gil:
                self.row_residual, self.row_correction = np.empty((2, rows + 1))
        cdef double* r = &self.residual[0]
        cdef double* s = &self.row_residual[0]
        memset(r, 0, n * sizeof(double))
        self.stack.add_quadratic(dx, r)
        self.stack.add_adjoint(dy, r)
        for i in range(n):
            r[i] = rhs[i] - r[i] - self.diagonal[i] * dx[i]
        self.stack.apply(dx, s)
        if self.stack.cones is not None:
            self.stack.cones.compare(s, shift, dy)
        for i in range(rows):
            s[i] = self.weights[i] * s[i] + (shift[i] if shift else 0) - dy[i]
        if self.stack.cones is not None:
            self.stack.cones.deliver(s)
        self.budget.charge(2 * self.stack.cost)
        return 0

    cdef int refine(self, double* dx, double* dy) except -1 nogil:
        self.solve(&self.residual[0], &self.row_residual[0], &self.correction[0],
                   &self.row_correction[0])
        short_axpy(self.stack.n, 1, &self.correction[0], dx)
        short_axpy(self.stack.rows, 1, &self.row_correction[0], dy)
        return 0

    def factorise(self, const double[::1] weights, const double[::1] diagonal):
        """`factor`, as accurately as it can be done, for Python callers."""
        cdef bint done
        with nogil:
            done = self.factor(weights, diagonal) and (not self.sharpen(False)
                                                       or self.factor(weights, diagonal))
        return done

    def suspect(self):
        """`sharpen`, forced."""
        return self.sharpen(True)

    def blunt(self):
        """If columns are nearly dependent, damp the moves among them from now on, and never
        `sharpen`. Return whether that is a change."""
        return False

    def solution(self, const double[::1] rhs, const double[::1] shift=None):
        """`solve`, for Python callers. Return dx and dy."""
        dx, dy = np.empty(self.stack.n), np.empty(self.stack.rows + 1)
        cdef double[::1] step = dx, change = dy
        cdef const double* given = NULL
        if shift is not None and self.stack.rows:
            given = &shift[0]
        with nogil:
            self.solve(&rhs[0], given, &step[0], &change[0])
        return dx, dy[:self.stack.rows]

    cdef bint sharpen(self, bint forced) except -1 nogil:
        return False

    cdef Py_ssize_t dropped(self) noexcept nogil:
        return 0


cdef class ColumnSystem(System):
    cdef int invert(self, double* b) except -1 nogil:
        raise NotImplementedError

    cdef void weigh(self, const double* shift, double* z) noexcept nogil:
        if self.stack.cones is not None:
            self.stack.cones.apply(z, shift)
        if self.stack.rows:
            weigh_rows(<void*>&self.weights[0], 0, self.stack.rows, z)
        if shift:
            short_axpy(self.stack.rows, 1, shift, z)
        if self.stack.cones is not None:
            self.stack.cones.deliver(z)

    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil:
        cdef Py_ssize_t i
        memset(dx, 0, self.stack.n * sizeof(double))
        if shift and self.stack.cones is not None:
            memset(dy, 0, self.stack.rows * sizeof(double))
            self.weigh(shift, dy)
            self.stack.add_adjoint(dy, dx)
        elif shift:
            self.stack.add_adjoint(shift, dx)
        for i in range(self.stack.n):
            dx[i] = rhs[i] - dx[i]
        self.invert(dx)
        self.stack.apply(dx, dy)
        self.weigh(shift, dy)
        self.budget.charge(self.stack.cost * (2 if shift else 1))
        return 0


cdef class ConjugateGradients(ColumnSystem):
    """With Jacobi's preconditioner. An infinite entry of the diagonal holds its unknown at 0.

    `squares(weights)` is the diagonal of P + A^T weights A, roughly. A solve stops at `accuracy`,
    after `most_steps`, or if `slack` is given, once r^T slack r is at most atol + tol times what is
    left of `value`, the quadratic's value at the start.
    """

    cdef object squares
    cdef double[::1] inverse, finite, r, p, q
    cdef public const double[::1] slack
    cdef public double tol, atol
    cdef public Py_ssize_t most_steps
    cdef readonly Py_ssize_t steps

    def __init__(self, Stack stack, Budget budget, squares):
        System.__init__(self, stack, budget)
        self.squares, self.iterative, self.slack = squares, True, None
        self.cost, self.solve_cost = stack.cost, FREE_STEPS * stack.cost
        self.most_steps = FREE_STEPS + STEPS_PER_UNKNOWN * stack.n
        self.r, self.p, self.q = np.empty((3, stack.n))

    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil:
        self.weights, self.diagonal = weights, diagonal
        with gil:
            given = np.asarray(diagonal)
            total = self.squares(np.asarray(weights)) + given
            self.inverse = np.divide(1, total, out=np.zeros(len(given)), where=total > 1e-300)
            self.finite = np.where(given < np.inf, given, 0)
        return self.budget.charge(self.cost)

    cdef int invert(self, double* b) except -1 nogil:
        cdef Py_ssize_t n = self.stack.n
        cdef double bend, first, last = INFINITY, size, value = self.value
        memcpy(&self.r[0], b, n * sizeof(double))
        memset(b, 0, n * sizeof(double))
        vec.fill(0, self.p)
        self.steps = 0
        while self.steps < self.most_steps:
            if self.slack is not None:
                vec.multiply(1, self.slack, self.r, self.q)
                if vec.dot(self.q, self.r) <= self.atol + self.tol * fabs(value):
                    break
            vec.multiply(1, self.inverse, self.r, self.q)
            size = vec.dot(self.q, self.r)
            if self.steps == 0:
                first = size
            if not sqrt(size) > self.accuracy * sqrt(first):
                break
            vec.combine(1, self.q, size / last, self.p, self.p)
            vec.multiply(1, self.finite, self.p, self.q)
            self.stack.add_quadratic(&self.p[0], &self.q[0])
            if self.stack.rows:
                self.stack.add_normal(&self.p[0], &self.weights[0], &self.q[0])
            bend, last = vec.dot(self.p, self.q), size
            self.steps += 1
            if not bend > 0 or not (self.budget.spend() and self.budget.charge(4 * n)):
                break
            value -= size * size / bend / 2
            short_axpy(n, size / bend, &self.p[0], b)
            vec.combine(1, self.r, -size / bend, self.q, self.r)
        return 0
