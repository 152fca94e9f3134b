from osga._core.level cimport Level
from osga._core.step cimport Run, Step


cdef class Audit(Step):
    cdef bint stalled  # the other steps have come to a halt
    cdef Run run
    cdef list steps
    cdef Level level  # None until one is needed, if the steps include none
    cdef bint level_takes_turns  # it is among the steps
    cdef bint active  # the next iteration is the audit's
    cdef bint forced  # the steps have nothing more to offer
    cdef bint smooth  # a step that relies on smoothness is on track
    cdef bint closed_smoothly  # it was so when the estimate closed
    cdef bint fresh  # the audit has yet to begin
    cdef bint last_tried  # there has been an audit since the steps stalled at this value
    # The work by which an audit gives way to the steps, and that by which they have had their turn.
    cdef double work_begun, last_work, resume_work
    cdef double floor  # the lowest value that a probed estimate leaves possible
    cdef double f_begun, f_measured, f_collapsed, f_quiet, estimate_mark
    cdef Py_ssize_t last_call, resume, quiet_since, next_mark, next_look
    cdef double[::1] peaks  # the largest that each coordinate of the best point has been

    # Between iterations: decide whether the next is the audit's. The leading step says whether the
    # function seems `smooth`, and whether it is still `busy`.
    cdef int review(self, bint stalled, bint smooth, bint busy) except -1 nogil
    # The estimate of the gap that has withstood refutation, or infinity.
    cdef double gap(self) noexcept nogil

    cdef int look_at_domain(self) except -1 nogil
    cdef bint settled(self) noexcept nogil
    cdef bint deep(self) noexcept nogil
    cdef bint may_vanish(self) noexcept nogil
    cdef bint vanishes(self) noexcept nogil
    cdef bint exact_domain(self) noexcept nogil
    cdef bint must_enclose(self) noexcept nogil
    cdef bint can_enclose(self) noexcept nogil
    cdef int suspect_rounding(self) except -1
    cdef int prepare(self) except -1
    cdef int give_way(self) except -1
    cdef int conclude(self, bint doubted) except -1 nogil
    cdef int measure_rounding(self) except -1
    cdef int check_slope(self) except -1
    cdef int try_zeros(self) except -1
    cdef bint probe(self) except -1
    cdef int search(self, const double[::1] slope, const double[::1] direction) except -1
