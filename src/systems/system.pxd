from osga._core.budget cimport Budget
from osga._core.conic cimport Cones

cdef enum:
    EARLY = 2  # factorisations show nearly dependent columns. Bounds can hide them in the first.


cdef class Stack:
    # Operators one above another, as one matrix A; and a sum P of symmetric ones. An operator with
    # fewer than n columns acts on the first.
    cdef readonly Py_ssize_t n, rows
    cdef readonly list blocks, quadratics
    cdef size_t[::1] addresses  # of both, which can be read without the GIL
    cdef readonly Py_ssize_t[::1] starts
    cdef double[::1] factors, product
    cdef readonly double cost
    cdef readonly Cones cones  # or None

    cdef int apply(self, const double* x, double* z) except -1 nogil
    cdef int add_adjoint(self, const double* y, double* out) except -1 nogil
    cdef int add_quadratic(self, const double* x, double* out) except -1 nogil
    # out += A^T (weights A x)
    cdef int add_normal(self, const double* x, const double* weights, double* out) except -1 nogil


cdef class System:
    # The linear system of a Newton step, for weights and a diagonal that are not negative:
    #     (P + diagonal) dx + A^T dy = rhs,    dy = weights (A dx) + shift.
    # The rows of cones have dy = H (A dx + shift) instead, and their residuals are in units of z.
    cdef readonly Stack stack
    cdef Budget budget
    cdef readonly double cost, solve_cost
    cdef readonly bint needs_diagonal  # which must then be positive
    cdef readonly bint iterative
    cdef bint sharp  # see `sharpen`
    cdef public double accuracy  # the relative residual at which an iterative solve stops
    cdef double value  # of the quadratic that the system minimises, at dx = 0
    cdef const double[::1] weights, diagonal  # the caller leaves them alone until it has solved
    cdef double[::1] residual, row_residual, correction, row_correction

    # Return False if the budget ran out.
    cdef bint factor(self, const double[::1] weights, const double[::1] diagonal) except -1 nogil
    # A null shift is 0.
    cdef int solve(self, const double* rhs, const double* shift, double* dx,
                   double* dy) except -1 nogil
    # Iterative refinement: find what a solution leaves of both equations, and then remove that.
    cdef int find_residuals(self, const double* rhs, const double* shift, const double* dx,
                            const double* dy) except -1 nogil
    cdef int refine(self, double* dx, double* dy) except -1 nogil
    # Change to a slower, more accurate factorisation, if the last one was doubtful and there is
    # one. Return whether it did. The caller then factors again. Unless `forced`, it takes columns
    # that seem dependent to be so, where finding out would be dear.
    cdef bint sharpen(self, bint forced) except -1 nogil
    # How many unknowns the last factorisation dropped.
    cdef Py_ssize_t dropped(self) noexcept nogil


cdef class ColumnSystem(System):
    # One that solves (P + diagonal + A^T weights A) dx = rhs - A^T shift.
    cdef void weigh(self, const double* shift, double* z) noexcept nogil  # from A dx to dy
    cdef int invert(self, double* b) except -1 nogil
