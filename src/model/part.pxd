cdef class Part:
    # One summand h(Ax) of a problem: a term, or the indicator of a set. Its dual is a vector y.
    cdef readonly Py_ssize_t size  # of y
    cdef readonly double cost  # the work of a product, a proximal map and `add_adjoint`
    cdef readonly object source  # the checked Python operator, or None for x itself
    cdef readonly double precision  # the relative error of one operation in a product with A

    # For a set: whether x is in it. `accuracy` is that of the projection which may have made x,
    # and `scale` a length beside whose rounding error x counts as 0.
    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil


cpdef double roundings(Py_ssize_t length) noexcept nogil
