from osga._core.budget cimport Budget


cdef class Metric:
    # The norm |R d| of a step, and so |R^-T g| of a slope. R is diagonal or upper triangular.
    cdef Budget budget
    cdef Py_ssize_t n
    cdef bint full
    cdef double[::1] diagonal
    cdef double[:, ::1] factor

    # Overwrite each of `count` slopes g with R^-T g.
    cdef void whiten(self, double** slopes, Py_ssize_t count) noexcept nogil
    # Overwrite d with R^-1 d.
    cdef void unwhiten(self, double[::1] d) noexcept nogil
    cdef double norm(self, const double[::1] d) noexcept nogil
