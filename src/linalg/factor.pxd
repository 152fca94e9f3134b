from osga._core.budget cimport Budget


cdef class Factor:
    # A symmetric matrix whose pivots have known signs, and its factorisation. An unknown whose
    # pivot is lost in rounding is dropped, and solves to 0.
    cdef readonly Py_ssize_t n
    cdef readonly double cost, solve_cost
    cdef readonly Py_ssize_t dropped

    # Return False if the budget ran out first.
    cdef bint factorise(self, Budget budget) except -1 nogil
    cdef void solve(self, double* b) noexcept nogil


cdef class DenseFactor(Factor):
    cdef readonly double[:, ::1] matrix  # the lower triangle
    cdef const double[::1] signs
    cdef double[::1] least, work
    # The least ratio of a pivot to its diagonal entry; and the least that is not mere rounding.
    cdef readonly double weakest, weakest_sure


cdef class BandedFactor(Factor):
    cdef double[:, ::1] band  # band[i, k] is entry (i, i - k)
