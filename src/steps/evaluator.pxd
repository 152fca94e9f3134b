from osga._core.budget cimport Budget
from osga._core.bundle cimport Bundle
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
    cdef Bundle bundle  # gets every tangent, unless it is None
    cdef Py_ssize_t refused  # points in a row without a finite value and subgradient
    cdef double[::1] nearby  # made when it is first needed

    # The value at the feasible point x, with a subgradient in g. Where the slope is infinite, they
    # are those of the tangent at a point very close by. Infinite if there is none, or if the run is
    # over: callers look at the budget's status.
    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef double value(self, const double[::1] x) except? -1 nogil

    # Put a subgradient at the best point in g. Return False if there is none to be had.
    cdef bint subgradient_at_best(self, double[::1] g) except -1 nogil

    # The bundle, which is made with this capacity if there is none yet.
    cdef Bundle keep_tangents(self, Py_ssize_t capacity)

    cdef bint begin_call(self, const double[::1] x) noexcept nogil
    cdef double tangent_nearby(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef bint record_value(self, const double[::1] x, double f, double rise) except -1 nogil
    cdef bint record(self, const double[::1] x, double f, const double[::1] g) except -1 nogil
