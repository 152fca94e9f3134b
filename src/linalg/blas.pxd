# Between these two, BLAS and LAPACK run on the calling thread alone. The pairs may nest.
cdef void hold_blas() noexcept nogil
cdef void release_blas() noexcept nogil


cdef struct View:
    # A matrix in Fortran order, or if `transposed`, the transpose of one.
    double* data
    Py_ssize_t pitch
    bint transposed


cdef inline View transpose(View A) noexcept nogil:
    return View(A.data, A.pitch, not A.transposed)


# C = A B + beta C, where C is rows x columns.
cdef void multiply(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, View A, View B,
                   double beta, View C) noexcept nogil

# G = alpha A^T A + beta G in the lower triangle, in Fortran order, where A is depth x order. The
# `spare` numbers at `scratch` let more threads take part.
cdef void gram(Py_ssize_t order, Py_ssize_t depth, double alpha, View A, double beta, double* G,
               double* scratch, Py_ssize_t spare) noexcept nogil
