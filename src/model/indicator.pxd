from osga._core.atom cimport Atom


cdef class Indicator(Atom):
    # 0 on a set, and infinite elsewhere. `evaluate` gives 0 everywhere: the verifier alone judges
    # whether a point is feasible. The conjugate is exact for multiples of the last `dual_prox`.
    cdef object failure  # of a projection, which the methods of an atom cannot raise

    cdef int check(self) except -1 nogil  # raise that failure
