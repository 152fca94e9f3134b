from osga._core.budget cimport Budget
from osga._core.certificate cimport Certificate
from osga._core.convexity cimport ConvexityCheck
from osga._core.incumbent cimport Incumbent
from osga._core.problem cimport Problem


cdef class Evaluator:
    # Every evaluation of the whole function passes through here, and so is counted, checked, and
    # offered as a best point and as a tangent.
    cdef Problem problem
    cdef Budget budget
    cdef Incumbent best
    cdef ConvexityCheck convexity
    cdef Certificate certificate
    cdef Py_ssize_t refused  # points in a row without a finite value and subgradient

    # The value at the feasible point x, with a subgradient in g. Infinite if either is not finite,
    # or if the run is over: callers look at the budget's status.
    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef double value(self, const double[::1] x) except? -1 nogil

    # Put a subgradient at the best point in g. Return False if there is none to be had.
    cdef bint subgradient_at_best(self, double[::1] g) except -1 nogil

    cdef bint overflowed(self, const double[::1] x) noexcept nogil
    cdef double record(self, const double[::1] x, double f, const double[::1] g) except? -1 nogil
