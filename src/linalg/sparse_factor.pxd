from osga._core.factor cimport DenseFactor, Factor


cdef class SparseFactor(Factor):
    cdef double[::1] diagonal  # set by the caller before each factorisation
    cdef readonly bint fits
    cdef int split  # the unknowns from here on, in `order`, are factorised as a dense block
    cdef int[::1] order
    cdef double[::1] signs
    # The matrix below its diagonal, by rows, and the sparse columns of L with their row patterns.
    cdef int[::1] starts, indices, column_starts, rows, row_starts, pattern, filled
    cdef double[::1] values, entries, inverse_pivots, work
    cdef DenseFactor corner

    cdef Py_ssize_t walk(self, int[::1] parent, int[::1] counts, int stop,
                         bint record) noexcept nogil
