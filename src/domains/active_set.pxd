from osga._core.budget cimport Budget


cdef class ActiveSet:
    # x is the projection of a point onto the `count` halfspaces that are active, <a_k, z> <= b_k
    # with |a_k| = 1. Their normals are the columns of Q' R, and the rows of Q are orthonormal.
    cdef Py_ssize_t n, count, capacity
    cdef double[:, ::1] Q, R
    cdef double[::1] x, offsets, multipliers, remainder, parts, shares
    # Is charged for each halfspace that is dropped.
    cdef Budget budget
    # The caller's name for each.
    cdef Py_ssize_t[::1] names

    # Start on a new point, keeping the halfspaces that stay active.
    cdef int restart(self, const double[::1] y) except -1 nogil

    # Make a halfspace that x violates active. Return False if no point satisfies it and the
    # active ones. There must be room, unless count is n.
    cdef bint add(self, const double[::1] normal, double offset, Py_ssize_t name) except -1 nogil

    # As Domain.add_cut.
    cdef double add_cut(self, double scale, const double[::1] center,
                        double[::1] normal) noexcept nogil

    cdef int drop(self, Py_ssize_t k) except -1 nogil
    cdef void split(self, double[::1] v) noexcept nogil
    cdef void back_substitute(self, double[::1] out) noexcept nogil
    cdef void settle(self) noexcept nogil
