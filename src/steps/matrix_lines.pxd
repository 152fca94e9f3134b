cimport cython

cdef extern from "matrix_lines.h" nogil:
    ctypedef struct Line:
        const double* values
        const int* places
        Py_ssize_t count

    ctypedef struct Weights:
        const double* each
        const double* inverse_sums

    void prefetch_line(Line)
    void line_dot(Line, Py_ssize_t, const double*, double*)
    void line_add(Line, Py_ssize_t, const double*, Weights, double*)
    void weigh(Weights, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)


@cython.final
cdef class Lines:
    # Some rows or columns of a matrix, where they lie. Each has `length` entries, zeros included.
    cdef readonly Py_ssize_t count, length
    cdef readonly bint sparse
    cdef readonly double entries  # that are stored, in all
    cdef Line* line
    cdef object table, owners

    # The work of one product with line j, and with all of them.
    cdef double work(self, Py_ssize_t j, Py_ssize_t width) noexcept nogil
    cpdef double cost(self, Py_ssize_t width)

    # For `count` chosen lines, or all if `chosen` is null: their inner products with v, and their
    # combination by v. Both return their work.
    cdef double dots(self, Py_ssize_t count, const Py_ssize_t* chosen, Py_ssize_t width,
                     const double* v, double* out) noexcept nogil
    cdef double combine(self, Py_ssize_t count, const Py_ssize_t* chosen, Py_ssize_t width,
                        const double* v, double* out) noexcept nogil
