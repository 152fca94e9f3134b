from osga._core.budget cimport Budget
from osga._core.incumbent cimport Incumbent
from osga._core.problem cimport Problem


cdef class ConvexityCheck:
    # Holds minorants against values, where convexity or `mu` is only the user's word.
    cdef Problem problem
    cdef Incumbent best
    cdef Budget budget
    cdef bint needed
    cdef double retracted  # by how much the lower bound must drop, for rounding found too late

    # Of the tangents at x and at the best point, one is `excess` above the other's value, and
    # neither is more. g may be None.
    cdef int compare(self, const double[::1] x, double f, const double[::1] g,
                     double excess) except -1 nogil
    # A minorant exceeds a value by `excess`, in numbers of this `size`. Unless rounding can
    # explain that, end the solve.
    cdef int contradict(self, double excess, double size) except -1 nogil
    # Set the incumbent's hidden_noise, at the cost of one evaluation.
    cdef int measure_noise(self) except -1 nogil
