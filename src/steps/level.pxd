from osga._core.bundle cimport Bundle
from osga._core.metric cimport Metric
from osga._core.step cimport Step


cdef class Level(Step):
    cdef Bundle bundle
    cdef double[::1] direction, trial, member  # lent; the second also holds the subgradient
    cdef double depth  # how far below the best value the level lies
    cdef double longest  # the most that the bundle's stride may be, or 0 if that is to be reset
    cdef double reach  # the longest step at the least depth, in the metric's units of that depth
    cdef double f_depth  # the best value when the depth last changed
    cdef double f_progress  # the best value when `fruitless` was last 0
    cdef Py_ssize_t fruitless, doubts, calls_per_turn
    # The descent as it was when the level was last held.
    cdef Metric metric_before
    cdef double depth_before, longest_before
    # The metric and the best value at the last release. The first may be about to show a valley.
    cdef Metric metric_held
    cdef double f_released

    # From now on keep the depth at half the tolerance or more.
    cdef int hold(self) except -1
    # Forget the tolerance, and take up the descent where `hold` found it.
    cdef int release(self) except -1
    # Go straight to the least depth, at which a step refutes the claim that the solve is done.
    cdef void challenge(self) noexcept nogil

    cdef double least_depth(self) noexcept nogil
    cdef double first_depth(self) except? -1 nogil
    cdef double find_trial(self) except? -1 nogil
    cdef int try_point(self, double share) except -1 nogil
