from osga._core.matrix_lines cimport Lines, Weights


cdef class Hessian:
    # That of a quadratic in the unknowns of some lines. Its gradient is known through a vector y,
    # which follows the unknowns as they move. Here the lines are the rows of the Hessian of one
    # response, and y is the gradient itself.
    cdef readonly Lines lines  # None if the unknowns cannot move one line at a time
    cdef readonly Py_ssize_t width
    cdef readonly const double[::1] diagonal
    cdef bint coupled  # the responses of one line affect each other
    cdef public Lines guide  # the rows of a matrix that resembles the Hessian of one response

    # The gradient in the unknowns of line j, and their move by `step`. Both return their work.
    cdef double slopes(self, Py_ssize_t j, const double* y, double* g) noexcept nogil
    cdef double move(self, Py_ssize_t j, const double* step, double* y) noexcept nogil

    # For a step p of some lines: the change of y, and that of their gradient. Return the work.
    cdef double times(self, Py_ssize_t count, const Py_ssize_t* chosen, const double* p,
                      double[::1] dy, double* dg) except -1 nogil


cdef class Factored(Hessian):
    # L weights L^T, for the lines L. The gradient is L y.
    cdef Weights weights
    cdef double factor  # of all weights
    cdef const double[::1] each, inverse_sums
    cdef double[::1] scaled
