from osga._core.domain cimport Domain


cdef class Estimator:
    cdef Domain domain
    cdef double[::1] sizes
    cdef double[::1] slope  # that of the estimate, once it is within the tolerance
    cdef bint learning, free
    cdef double least, level

    # Note the size of a subgradient, discounted by `weight`. `work` is overwritten.
    cdef void observe(self, const double[::1] g, double weight, double[::1] work) noexcept nogil

    cdef int remember(self, const double[::1] h) except -1 nogil

    # How far <h, z - x> may fall below 0 at a minimiser z, for a run from `start` that has reached
    # x with the value f. Infinite while there is no sign that x has arrived.
    cdef double fall(self, const double[::1] h, const double[::1] x, const double[::1] start,
                     double f, double[::1] work) except? -1 nogil
