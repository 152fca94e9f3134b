"""The limits on evaluations and time."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

cdef extern from "clock.h" nogil:
    double system_seconds()

# Some milliseconds of work. Each look takes the GIL, which another thread may be holding.
cdef double WORK_BETWEEN_POLLS = 2e7
# Seconds past the deadline in which a loop may still finish. Most projections do, and the solve
# then ends in the ordinary way, with its last bounds.
cdef double OVERTIME = 0.1

cdef object injected = None


class Unfinished(ValueError):
    """A loop ran out of time or of steps before its result could be used."""


class Conflict(Unfinished):
    """A set seems to have no member. Only a Farkas vector can turn that into a claim."""


cdef double seconds() noexcept nogil:
    if injected is None:
        return system_seconds()
    with gil:
        return injected()


def set_clock(function):
    """For tests: read the time from `function()`, or from the system again if it is None."""
    global injected
    injected = function


def clock():
    """The time by which a deadline is judged."""
    return seconds()


cdef class Budget:
    def __init__(self, double pass_cost=0, double max_eval=INFINITY, double deadline=INFINITY):
        self.pass_cost, self.max_eval, self.deadline = pass_cost, max_eval, deadline
        self.began = seconds() if deadline < INFINITY else 0
        self.running = True

    cdef void halt(self) noexcept nogil:
        self.running = False

    cdef bint spend(self) noexcept nogil:
        if self.running and self.nfev >= self.max_eval:
            self.running, self.out_of_evaluations = False, True
        if self.running and self.deadline < INFINITY and seconds() >= self.deadline:
            self.running, self.out_of_time = False, True
        if not self.running:
            return False
        self.nfev += 1
        self.work += self.pass_cost
        self.unpolled += self.pass_cost
        return True

    cdef bint charge(self, double work) except -1 nogil:
        self.work += work
        self.unpolled += work
        if self.unpolled > WORK_BETWEEN_POLLS:
            self.unpolled = 0
            with gil:
                PyErr_CheckSignals()
        if self.running and self.deadline < INFINITY and seconds() >= self.deadline:
            self.running, self.out_of_time = False, True
        return self.running

    cdef int insist(self, double work) except -1 nogil:
        if not self.charge(work) and seconds() >= self.deadline + OVERTIME:
            with gil:
                raise Unfinished("the time limit was reached")
        return 0

    cdef bint affords(self, double work) noexcept nogil:
        if self.deadline == INFINITY or work <= WORK_BETWEEN_POLLS:
            return True
        cdef double now = seconds()
        return work * (now - self.began) <= self.work * (self.deadline + OVERTIME - now)

    def take_pass(self):
        """`spend`, for Python callers."""
        return self.spend()

    def count(self, double work):
        """`charge`, for Python callers."""
        return self.charge(work)

    def require(self, double work=0):
        """`insist`, for Python callers."""
        self.insist(work)
