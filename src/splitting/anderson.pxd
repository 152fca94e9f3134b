cdef class Anderson:
    cdef Py_ssize_t memory, count, slot
    cdef double[:, ::1] moves, changes  # of the plain iterate and the residual, in the last steps
    cdef double[:, ::1] gram, factor
    cdef double[::1] plain, residual, weights
    cdef double size  # of that residual
    cdef bint started, extrapolated
    cdef double cost

    cdef void forget(self) noexcept nogil
    # Move u, whose plain step is `stride` times `residual`. Return False if u was an extrapolation
    # that did no good: it is then the plain step from the point before.
    cdef bint advance(self, double[::1] u, const double[::1] residual,
                      double stride) noexcept nogil
    cdef void remember(self, const double[::1] u, const double[::1] residual) noexcept nogil
