# A number, or an array of that length, as a vector.
cdef object spread(value, Py_ssize_t n)


cdef class Separable:
    cdef readonly const double[:] curvature, slope, b, c, lower, upper, floor, ceiling
    cdef Py_ssize_t n
    cdef tuple values  # the same eight, as they were given

    cdef double piece(self, Py_ssize_t j, double z) noexcept nogil
    cdef double piece_slope(self, Py_ssize_t j, double miss, double wanted) noexcept nogil

    # The rest serves coordinate methods, for pieces with c = 0. Unknown j has the value x, and the
    # function beside this one has the slope g there.

    # g plus the slope of the quadratic part; and the shortest subgradient of the whole.
    cdef double smooth_slope(self, Py_ssize_t j, double x, double g) noexcept nogil
    cdef double excess(self, Py_ssize_t j, double x, double g) noexcept nogil
    # Where the whole is least, if the other function has the curvature `bend`.
    cdef double minimiser(self, Py_ssize_t j, double x, double g, double bend) noexcept nogil
    # Whether x is on the kink or on a bound, and how far it is from the nearest of those.
    cdef bint at_break(self, Py_ssize_t j, double x) noexcept nogil
    cdef double extent(self, Py_ssize_t j, double x) noexcept nogil
    # The ends of the linear part of the piece that lies in that direction from x, and its slope.
    cdef double segment(self, Py_ssize_t j, double x, double direction, double* left,
                        double* right) noexcept nogil
