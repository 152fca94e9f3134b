cdef extern from "clock.h" nogil:
    double seconds()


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
    UNBOUNDED
    NOT_CONVEX


cdef class Budget:
    # What a solve has used, what it may use, and whether it goes on.
    cdef public Status status
    cdef readonly double max_eval, deadline
    cdef readonly Py_ssize_t nfev, njev
    cdef readonly double work  # rough multiply-adds
    cdef readonly double pass_cost  # the work of one evaluation and one projection
    cdef double unpolled  # work since the last look at the clock

    # Count one evaluation, or one product with the objective's operators, if one is allowed.
    cdef bint spend(self) noexcept nogil

    # Count other work. Now and then, look at the deadline and let Ctrl-C through.
    # Return whether the solve goes on.
    cdef bint charge(self, double work) except -1 nogil
