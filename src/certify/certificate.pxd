from osga._core.estimate cimport Estimator
from osga._core.problem cimport Problem
from osga._core.verifier cimport Verifier


cdef class Certificate:
    # The search for a bound: what the steps' minorants promise, and when to seek a witness.
    cdef Problem problem
    cdef Verifier best
    cdef Estimator estimator
    # The best bound that a minorant has given. For built-in terms it only shows what a dual point
    # should prove, and `origin` is where its smooth terms were linearised, if that is known.
    cdef double promise
    cdef double[::1] origin
    cdef bint has_origin
    cdef readonly double estimate  # of f(best) - f*
    cdef double f_estimated  # the best value when that was made
    cdef bint estimating
    cdef double[::1] work
    cdef readonly double[::1] slope  # of the minorant behind the bound or the estimate, or None

    # Seeks duals and rays: see osga._solve.prover. None for a user's function.
    cdef public object prover
    cdef public object duals  # the latest of a step that keeps them, as for submit_dual
    # The driver sets this while a step is at work that hands in its own witnesses.
    cdef bint led
    cdef bint settled, ended  # the value has all but stopped falling; the last attempt was made
    cdef public double due  # the work before which no attempt is made, unless the run is ending
    cdef double report_due, ray_due  # and the work at which one is made for its own sake
    cdef double f_window, window_end, f_attempted, f_looked

    # See Verifier.accept_minorant. A tangent is one that is tight at `at` for the smooth terms.
    cdef int submit_minorant(self, double level, const double[::1] h, const double[::1] at,
                             double curvature, double size, bint average) except -1 nogil
    cdef int submit_tangent(self, double level, const double[::1] h, const double[::1] at,
                            double curvature, double size, bint average) except -1 nogil

    # Whether a dual point is now worth the trouble.
    cdef bint wants_dual(self) noexcept nogil
    cdef bint promising(self) noexcept nogil
    cdef void keep_slope(self, const double[::1] h) noexcept nogil

    # Between iterations: seek a witness, if that promises to end the solve, or in any case if the
    # solve is about to end.
    cdef int review(self, bint ending) except -1 nogil

    cdef double lower(self) noexcept nogil  # proved or promised
    cdef double gap(self) noexcept nogil  # that one's, or else the estimate
