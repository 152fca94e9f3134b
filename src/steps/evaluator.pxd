from osga._core.budget cimport Budget
from osga._core.bundle cimport Bundle
from osga._core.certificate cimport Certificate
from osga._core.problem cimport Problem
from osga._core.verifier cimport Verifier


cdef class Evaluator:
    # Every evaluation of the whole function passes through here, and so is counted, handed to
    # the verifier, and offered as a tangent.
    cdef Problem problem
    cdef Budget budget
    cdef Verifier best
    cdef Certificate certificate
    cdef Bundle bundle  # gets every tangent, unless it is None
    cdef Py_ssize_t refused  # points in a row without a finite value and subgradient
    cdef double[::1] nearby  # made when it is first needed

    # The value at the feasible point x, with a subgradient in g. Where the slope is infinite, they
    # are those of the tangent at a point very close by. Infinite if there is none, or if the run is
    # over: callers look at the budget.
    cdef double evaluate(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef double value(self, const double[::1] x) except? -1 nogil

    # Put a subgradient at the best point in g. Return False if there is none to be had.
    cdef bint subgradient_at_best(self, double[::1] g) except -1 nogil

    # The bundle, which is made with this capacity if there is none yet.
    cdef Bundle keep_tangents(self, Py_ssize_t capacity)

    cdef bint begin_call(self, const double[::1] x) noexcept nogil
    cdef double tangent_nearby(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef double call(self, const double[::1] x, double[::1] g) except? -1 nogil
    cdef int record(self, const double[::1] x, double f, const double[::1] g) except -1 nogil
