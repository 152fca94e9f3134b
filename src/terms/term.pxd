from osga._core.atom cimport Atom
from osga._core.operator cimport Operator, RowMap


cdef class Term:
    # g(Ax)
    cdef readonly Operator operator
    cdef readonly Atom atom
    cdef readonly Py_ssize_t rows
    cdef readonly double cost
    cdef readonly bint direct  # A is the identity
    cdef readonly bint has_gram
    cdef readonly double norm_bound  # at least the 2-norm of A; 0 if none is known
    # Returns the squared norms of A's columns, or one number for all, or None if it cannot.
    cdef readonly object column_squares
    # The checked Python operator, for a step that wants the entries of A. It may be None.
    cdef public object source
    cdef double[::1] image

    # Operator.sweep, in pieces that the atom can take.
    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil

    # The same, where `each` leaves a dual point y and returns g*(y), or g(z) for y = g'(z).
    cdef double total(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil

    # Return g(Ax), and add a subgradient to `out` unless that is null.
    cdef double evaluate(self, const double* x, double* out) except? -1 nogil

    # out += factor A^T A x
    cdef int add_normal(self, const double* x, double factor, double* out) except -1 nogil

    # out += the Hessian times x, for a quadratic atom
    cdef int add_hessian(self, const double* x, double* out) except -1 nogil
