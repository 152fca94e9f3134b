from osga._core.atom cimport Atom


cdef class Indicator(Atom):
    # 0 on a set, and infinite elsewhere. `evaluate` gives 0 everywhere: the verifier alone judges
    # whether a point is feasible. The conjugate is exact for multiples of the last `dual_prox`.
    cdef object failure  # of a projection, which the methods of an atom cannot raise

    # Shrink the set by `factor` times what z misses it by, if it has an interior that is known.
    # An iteration towards the smaller set enters the true one early. Return whether it did.
    cdef bint tighten(self, const double[::1] z, double factor) except -1
    cdef double margin  # by which it is shrunk

    cdef int check(self) except -1 nogil  # raise that failure
