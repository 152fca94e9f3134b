from osga._core.budget cimport Budget

# The path u(t) = P(center - t h) near one t, as u - center = p - t k with p orthogonal to k.
# On a polyhedral set that is exact for a whole piece of the path.
ctypedef struct Piece:
    double level   # <h, p>
    double fixed   # |p|^2 / 2
    double moving  # |t k|^2 / 2
    double noise   # the rounding error in <h, u - center>
    bint sloped    # k is known; if not, k = 0 and the zero finder takes a secant
    bint written   # u(t) was stored

# Move `moving` from the fixed part of a piece with k = 0.
cdef void set_slope(Piece* piece, double moving, double t) noexcept nogil

# The root e >= 0 of b1 e^2 + b2 e - slope^2 / 2, for b1 > 0.
cdef double larger_root(double b1, double b2, double slope) noexcept nogil


cdef class Domain:
    # A closed convex set C in R^n, with the work arrays and warm starts of one solve.
    cdef readonly Py_ssize_t n
    # linear_lower_bound(h, ., 0) is finite for every h, and exact enough to close the gap at a
    # solution.
    cdef readonly bint has_support
    # C is a product of intervals.
    cdef readonly bint separable
    # project_weighted is implemented.
    cdef readonly bint weighted
    # The methods take the GIL.
    cdef readonly bint calls_python
    # Rough multiply-adds per projection, which the solver uses to share out work.
    cdef readonly double cost
    # The relative error of project: 0 for a direct projection.
    cdef readonly double accuracy

    # Whatever the maker of an intersection knows this member by.
    cdef public object label

    # out = the point of C nearest to y. `out` may be `y`.
    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil

    # out = argmin over z in C of sum((z - y)^2 / steps), with steps > 0. `out` may be `y`.
    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil

    # Remove the rounding error by which x, a convex combination of members, has left C.
    cdef int restore_feasibility(self, double[::1] x) except -1 nogil

    # A proved lower bound, perhaps -inf, on <h, z - center> + mu |z - center|^2 / 2 over z in C.
    # With mu = 0 this is the support function at -h, negated. `work` is overwritten.
    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil

    # OSGA's subproblem: return the maximum e over z in C of
    #     -(gamma + <h, z - center>) / (q0 + |z - center|^2 / 2)
    # and put the maximiser in u. If no z makes it positive, return 0 with any member in u.
    # `center` need not be in C, and `u` is neither `h` nor `center`.
    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil

    # If C is a Euclidean ball, write its centre and return its radius, which is infinite for the
    # whole space. Otherwise return -1.
    cdef double as_ball(self, double[::1] center) noexcept nogil

    # The rest serves the sets themselves. A new set needs only `project`.

    # Every loop that can run long counts its work here, by `insist`. See `attach`.
    cdef Budget budget
    # The zero finder projects no point that is more than this many times sqrt(2 Q) away.
    cdef double horizon
    # The last e as a share of the unconstrained one: the zero finder's warm start.
    cdef double share
    # Calls of `restore_feasibility` since it last projected.
    cdef int unrestored

    # linear_lower_bound(h, center, 0, work).
    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil

    # Prepare for calls of `trace` with this h and center, and return |h|.
    cdef double aim(self, const double[::1] h, const double[::1] center,
                    double[::1] work) noexcept nogil

    # Describe the path at t. `u` may be overwritten.
    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil

    # u = P(center - t h).
    cdef int land(self, double t, const double[::1] h, const double[::1] center,
                  double[::1] u) except -1 nogil

    # Just after x = P(y): add to `normal` a vector v close to scale (y - x), and return a number
    # that <v, z - center> exceeds nowhere on C, however inexact the projection was.
    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil


cdef class Translated(Domain):
    cdef Domain inner
    cdef const double[::1] shift
    cdef double[::1] moved
