from osga._core.budget cimport Budget
from osga._core.domain cimport Domain
from osga._core.problem cimport Problem


cpdef enum Status:
    RUNNING
    PROVED
    ESTIMATED
    TARGET
    MAX_ITER
    MAX_EVAL
    MAX_TIME
    CALLBACK
    STALLED
    NOT_FINITE
    UNBOUNDED  # by a ray
    FALLING  # by a fall over a vast distance, where no ray can be checked
    NO_MINIMISER
    NOT_CONVEX
    INTERRUPTED


ctypedef struct Criteria:
    # When a solve has succeeded. The limits on evaluations and time are the Budget's.
    double tol, atol
    bint automatic_atol  # `atol` is ignored, and the rounding error takes its place
    double f_target, max_iter


ctypedef struct Progress:
    # What the driver has seen of the steps.
    Py_ssize_t nit
    Py_ssize_t refused  # points in a row without a finite value
    double estimate  # of the gap, if one has withstood refutation
    bint sluggish, stalled


cdef class Incumbent:
    # The best point so far, and how exactly its value is known. This is the steps' view of the
    # verifier, which alone writes it.
    cdef readonly Budget budget
    cdef Criteria criteria
    cdef readonly double[::1] start, x
    cdef readonly double f_start, f
    cdef readonly bint feasible  # until a point is, the lowest of the others stands in
    cdef double[::1] subgradient  # at x, where has_subgradient
    cdef bint has_subgradient
    cdef readonly double initial_radius  # a first guess at the distance to travel
    cdef double horizon  # a point beyond this norm is taken to be at infinity
    cdef readonly double floor  # the sum of the least values of the terms
    cdef readonly double lower  # the best bound that a witness has given
    # For built-in terms, the best from an average of tangents. A proof needs duals to show for
    # itself, so this serves only a result that is short of the tolerance.
    cdef double averaged

    cdef double roundoff  # the relative rounding error of the function's value
    cdef double slope_roundoff  # that of its subgradient, which is no less
    cdef double magnitude  # <|g|, |x|>: what the rounding of x does to f, over `roundoff`
    cdef double noise  # a further error of the value near x, which `magnitude` does not show
    cdef double error  # that of the value of built-in terms, where it was measured
    cdef double ceiling  # the most that the data allow rounding to excuse, beside a share of f

    cdef double rounding(self) noexcept nogil  # differences in f below this mean nothing
    cdef double excusable(self) noexcept nogil
    cdef double absolute_tolerance(self) noexcept nogil
    cdef double tolerance(self) noexcept nogil  # the gap that the solve aims at
    cdef double bound(self) noexcept nogil  # `lower`, as a result gives it
    cdef bint closed(self) noexcept nogil


cdef class Verifier(Incumbent):
    cdef readonly Problem problem
    cdef readonly Domain hull  # a set that holds the domain, over which minorants are minimised
    cdef readonly Status status
    cdef readonly bint unattained  # a ray shows that no minimiser exists
    cdef readonly bint escaped  # the value of built-in terms has fallen over a vast distance
    cdef readonly object dual  # the witness of `lower`, if that is a dual point
    cdef readonly object ray, curvature  # the directions that were accepted
    cdef double estimate
    cdef bint doubts  # convexity or `mu` is only the user's word
    cdef double hidden_noise  # the most that cancellation inside a user's function could add
    cdef readonly double scale  # the length of the user's start
    cdef double tame, length  # the longest x that needs no measuring; that of the last measured
    cdef double margin  # by how much the best value may be too low
    cdef double slip  # |x| times the forces of the curved sets in `dual`
    cdef double f_measured, data_size, reach
    cdef bint confirmed, wary  # the curved sets were asked about x; they are about every point
    cdef double[::1] work

    # Of the last evaluation: <|g|, |x|>, and whether x is now the best point.
    cdef double last_magnitude
    cdef bint last_is_best

    # A point. Return its value, and unless g is None a subgradient. NaN if either is not finite.
    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil

    # A minorant: f(z) >= level + <h, z - at> + curvature |z - at|^2 / 2 on the domain.
    # `size` is that of the numbers whose rounding errors are in `level`. Return the bound that
    # follows, if it may exceed `known`. For built-in terms it counts only if it is an `average` of
    # tangents, and as a proof only with `mu`.
    cdef double accept_minorant(self, double level, const double[::1] h, const double[::1] at,
                                double curvature, double size, bint average,
                                double known) except? -1 nogil

    # A tangent exceeds a value by `excess`, in numbers of this `size`.
    cdef int accept_violation(self, double excess, double size) except -1 nogil

    # The values of a user's function scatter by this much among points that differ by rounding.
    cdef void accept_scatter(self, double spread) noexcept nogil

    # Between iterations: end the solve, if there is a reason to.
    cdef int decide(self, Progress now) except -1 nogil

    cdef void end(self, Status status) noexcept nogil
    cdef int rank(self, const double[::1] x, double f) except -1 nogil
    cdef int compare(self, const double[::1] x, double f, const double[::1] g,
                     double excess) except -1 nogil
    cdef int measure_hidden_noise(self) except -1 nogil
    cdef bint confirm(self) except -1 nogil
    cdef bint succeeds(self, bint sluggish, bint ending) except -1 nogil
