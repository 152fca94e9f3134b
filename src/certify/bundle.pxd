from osga._core.certificate cimport Certificate
from osga._core.incumbent cimport Incumbent


cdef class Bundle:
    cdef Certificate certificate
    cdef Incumbent best
    cdef Py_ssize_t capacity, added, tried, due
    cdef double f_tried
    cdef double[:, ::1] slopes, normals, numbers

    # Keep the tangent with value f and slope g at x. `g_normal` is g plus a normal of the domain.
    cdef void add(self, const double[::1] x, double f, const double[::1] g,
                  const double[::1] g_normal) noexcept nogil
    # Submit the best average of the tangents, if it is time to try, or with `last`.
    cdef int certify(self, bint last) except -1 nogil
