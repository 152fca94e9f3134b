from osga._core.budget cimport Budget


ctypedef struct Criteria:
    # When a solve has succeeded. The limits on evaluations and time are the Budget's.
    double tol, atol
    bint automatic_atol  # `atol` is ignored, and the rounding error takes its place
    double f_target, max_iter


cdef class Incumbent:
    # The best point so far, and how exactly its value is known.
    cdef Budget budget
    cdef Criteria criteria
    cdef readonly double[::1] start, x
    cdef readonly double f_start, f
    cdef double[::1] subgradient  # at x, where has_subgradient
    cdef bint has_subgradient
    cdef readonly double initial_radius  # a first guess at the distance to travel
    cdef double horizon  # a point beyond this norm is taken to be at infinity

    cdef double roundoff  # the relative rounding error of the function's value
    cdef double slope_roundoff  # that of its subgradient, which is no less
    cdef double magnitude  # <|g|, |x|>: what the rounding of x does to f, over `roundoff`
    cdef double noise  # a further error of the value near x, which `magnitude` does not show
    cdef double hidden_noise  # the most that cancellation inside a user's function could add

    # Make x the best point, and end the solve if it meets f_target or lies beyond the horizon.
    cdef void move(self, const double[::1] x, double f) noexcept nogil
    # Take note of the relative rounding errors of a value and a subgradient.
    cdef void adopt_precision(self, double value, double slope) noexcept nogil
    cdef double rounding(self) noexcept nogil  # differences in f below this mean nothing
    cdef double absolute_tolerance(self) noexcept nogil
    cdef double tolerance(self) noexcept nogil  # the gap at which the solve succeeds
