# The time by which a deadline is judged.
cdef double seconds() noexcept nogil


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
    cdef double unpolled, began  # work since the last look for signals

    # Count one evaluation, or one product with the objective's operators, if one is allowed.
    cdef bint spend(self) noexcept nogil

    # Count other work, look at the deadline, and now and then let Ctrl-C through.
    # Return whether the solve goes on.
    cdef bint charge(self, double work) except -1 nogil

    # `charge`, for a loop that has no usable result until it ends, such as a projection.
    # Shortly after the deadline it raises Unfinished, which the session turns into a result.
    cdef int insist(self, double work) except -1 nogil

    # Whether work that cannot be interrupted would end in time, at the pace of the run so far.
    cdef bint affords(self, double work) noexcept nogil
