from osga._core.convexity cimport ConvexityCheck
from osga._core.estimate cimport Estimator
from osga._core.incumbent cimport Incumbent
from osga._core.problem cimport Problem


cdef class Certificate:
    # The best lower bound on the minimum, and where there is none, an estimate of the gap.
    cdef Problem problem
    cdef Incumbent best
    cdef ConvexityCheck convexity
    cdef Estimator estimator
    cdef readonly double lower  # proved
    cdef readonly double estimate  # of f(best) - f*
    cdef double f_estimated  # the best value when that was made
    cdef bint estimating
    cdef double[::1] work
    cdef readonly double[::1] slope  # of the minorant behind the bound or the estimate, or None

    # Turns dual points into bounds: see osga._solve.prover. None for a user's function.
    cdef public object prover
    cdef public object duals  # the latest of a step that keeps them, as for submit_dual
    cdef public bint unattained  # a ray was found along which f nears a limit that it never reaches
    cdef public bint paused  # a step is at work that knows when to submit a dual point
    cdef bint settled, ended  # the value has all but stopped falling; the last attempt was made
    cdef public double due  # the work before which no attempt is made, unless the run is ending
    cdef double f_window, window_end, f_attempted

    # Take note that f(z) >= level + <h, z - at> + curvature |z - at|^2 / 2 on the domain. `size`
    # is that of the numbers whose rounding errors are in `level`.
    cdef int submit_minorant(self, double level, const double[::1] h, const double[::1] at,
                             double curvature, double size) except -1 nogil

    # Whether a dual point is now worth the trouble.
    cdef bint wants_dual(self) noexcept nogil
    cdef void keep_slope(self, const double[::1] h) noexcept nogil

    # Between iterations: improve the bound from the best point, if that promises to close the gap,
    # or in any case if the solve is about to end.
    cdef int review(self, bint ending) except -1 nogil

    # Lower the bound by the rounding errors that the convexity check has found.
    cdef void retract(self) noexcept nogil
    cdef double gap(self) noexcept nogil  # the proved one, or else the estimate
