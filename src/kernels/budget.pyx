"""The limits on evaluations and time."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

# Some milliseconds of work. Each look takes the GIL, which another thread may be holding.
cdef double WORK_BETWEEN_POLLS = 2e7


def clock():
    """The time by which a deadline is judged."""
    return seconds()


cdef class Budget:
    def __init__(self, double pass_cost=0, double max_eval=INFINITY, double deadline=INFINITY):
        self.pass_cost, self.max_eval, self.deadline = pass_cost, max_eval, deadline

    cdef bint spend(self) noexcept nogil:
        if self.status == RUNNING and self.nfev >= self.max_eval:
            self.status = MAX_EVAL
        if self.status == RUNNING and self.deadline < INFINITY and seconds() >= self.deadline:
            self.status = MAX_TIME
        if self.status != RUNNING:
            return False
        self.nfev += 1
        self.work += self.pass_cost
        return True

    cdef bint charge(self, double work) except -1 nogil:
        self.work += work
        self.unpolled += work
        if self.unpolled > WORK_BETWEEN_POLLS:
            self.unpolled = 0
            with gil:
                PyErr_CheckSignals()
            if self.status == RUNNING and seconds() >= self.deadline:
                self.status = MAX_TIME
        return self.status == RUNNING

    def count(self, double work):
        """`charge`, for Python callers."""
        return self.charge(work)
