# Takes entries [start, start + count) of Ax in z, may overwrite them, and returns a share of a sum.
# It is called once for each piece, from several threads at a time.
ctypedef double (*RowMap)(void* context, Py_ssize_t start, Py_ssize_t count,
                          double* z) noexcept nogil


cdef struct Sweep:
    void* owner
    const double* x
    RowMap each
    void* context
    double* out


cdef enum:
    PIECE = 512  # rows in a piece, where the operator has no size of its own


cdef class Operator:
    # A linear map A, with the work arrays of one solve.
    cdef readonly Py_ssize_t rows, columns
    cdef readonly double cost  # rough multiply-adds in one product
    cdef readonly bint calls_python
    cdef readonly bint has_gram
    cdef int parts  # the most parts that the work arrays serve

    # Pass Ax through `each` piece by piece, add A^T (what it leaves) to `out`, and return the sum.
    # A null x skips the product with A, and a null `out` the one with A^T. The two must differ.
    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil

    cdef int apply(self, const double[::1] x, double[::1] out) except -1 nogil
    cdef int add_adjoint(self, const double[::1] y, double[::1] out) except -1 nogil

    # The lower triangle of H += A^T diag(weights) A, for weights >= 0.
    # Only where has_gram, and after prepare_gram().
    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil

    # How many parts to use now: fewer while the cores are shared with a callable.
    cdef int threads(self) noexcept nogil


cdef class Identity(Operator):
    cdef double[:, ::1] pieces


cdef class Matrix(Operator):
    # An operator whose parts each take some rows, and add into their own copy of the result.
    cdef double[:, ::1] pieces, partial

    cdef double sweep_rows(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop, double* z,
                           double* out) noexcept nogil


# Row maps that copy to, and from, the vector that is their context.
cdef double store(void* target, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil
cdef double load(void* source, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil
