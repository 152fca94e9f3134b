# The time by which a deadline is judged.
cdef double seconds() noexcept nogil


cdef class Budget:
    # What a solve has used, what it may use, and whether it goes on.
    cdef readonly bint running
    cdef readonly bint out_of_evaluations, out_of_time  # which limit stopped it, if one did
    cdef readonly double max_eval, deadline
    cdef readonly Py_ssize_t nfev, njev
    cdef readonly double work  # rough multiply-adds
    cdef readonly double pass_cost  # the work of one evaluation and one projection
    cdef double unpolled, began  # work since the last look for signals

    # Allow no more work. The verifier does this when it has a verdict.
    cdef void halt(self) noexcept nogil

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
