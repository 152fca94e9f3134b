from osga._core.budget cimport Budget
from osga._core.certificate cimport Certificate
from osga._core.verifier cimport Incumbent
from osga._core.step cimport Step


cdef struct Account:
    void* step
    double weight
    double turn  # the step with the earliest turn goes next
    double f_idle  # the best value when it fell idle
    double spent, f_gain, gap_gain  # in this round


cdef class Schedule:
    cdef Budget budget
    cdef Incumbent best
    cdef Certificate certificate
    cdef Step osga
    cdef list steps
    cdef Account accounts[8]
    cdef int count
    cdef double round_end

    # Give OSGA the steps that it is owed, and then one other step an iteration.
    cdef int advance(self) except -1 nogil
    # Whether every step but OSGA's own is idle.
    cdef bint resting(self) noexcept nogil
    # Whether the next step is one that leads.
    cdef bint led(self) noexcept nogil

    cdef Account* choose(self) noexcept nogil
    cdef void close_round(self) noexcept nogil
    cdef int run(self, void* step) except -1 nogil
