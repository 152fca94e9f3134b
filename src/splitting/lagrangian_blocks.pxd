from osga._core.budget cimport Budget
from osga._core.proximal cimport Proximal


cdef class Block:
    # One part of an augmented Lagrangian: a smooth function of x, with its multiplier.
    cdef double sigma  # the penalty, where there is one
    cdef double spent  # work since the caller last cleared it
    cdef Budget budget  # for the deadline, which finding a Hessian could outlast

    # Move to x. Add the gradient to g, and return the value at x of the minorant with that slope.
    cdef double add_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil
    # Add the lower triangle of the Hessian at x to H; with `bound`, of the largest it can be.
    cdef int add_hessian(self, double[:, ::1] H, bint bound) except -1 nogil
    # Choose the line x + alpha d, and return the derivative along it.
    cdef int set_direction(self, const double[::1] d) except -1 nogil
    cdef double derivative(self, double alpha) except? -1 nogil
    # How far the multiplier would move, squared and divided by sigma; and move it, and scale sigma.
    cdef double multiplier_residual(self) noexcept nogil
    cdef void update_multiplier(self, double factor) noexcept nogil


cdef class SetBlock(Block):
    cdef Proximal proximal
    cdef const double[::1] x, d
    cdef double[::1] y, shifted, nearest, force, trial, other

    cdef int respond(self, double[::1] v, double[::1] p, double[::1] force) except -1 nogil
