cdef class Eigen:
    # The eigenvalues of a symmetric matrix, and those of its eigenvectors that are asked for.
    # Matrices are in Fortran order. The methods return whether LAPACK converged.
    cdef Py_ssize_t order
    cdef double cost          # the work of the values and of half of the vectors, roughly
    cdef double[::1] matrix   # the lower triangle is the input; all entries must be finite
    cdef double[::1] values   # falling
    cdef double[::1] vectors  # in columns
    cdef double[::1] work     # free between calls
    cdef int[::1] integers    # likewise
    # The tridiagonal matrix, which is scaled and negated; its eigenvalues; the reflections' taus.
    cdef double[::1] diagonal, beside, roots, taus

    # Set `values`. This overwrites `matrix` with what find_vectors needs.
    cdef bint find_values(self) noexcept nogil
    # Put the vectors of values [first, first + count) at the start of `vectors`.
    cdef bint find_vectors(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil

    cdef bint twist(self, const double* roots, Py_ssize_t count, double* out) noexcept nogil
    cdef bint orthonormalise(self, Py_ssize_t count, double* rough) noexcept nogil
    cdef bint divide_and_conquer(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil
