from osga._core.budget cimport Budget


cdef struct Range:
    # What a multiplier may be. One with an upper end belongs to a kink, which x can cross.
    double least, most


cdef class ActiveSet:
    # x is the projection of a point onto the `count` halfspaces that are active, <a_k, z> <= b_k
    # with |a_k| = 1. Their normals are the columns of Q' R, and the rows of Q are orthonormal.
    cdef Py_ssize_t n, count, capacity
    cdef double[:, ::1] Q, R
    cdef double[::1] x, offsets, multipliers, least, most, remainder, parts, shares
    cdef double dependent  # a unit normal this close to the span of the active ones is in it
    # Is charged for each halfspace that is dropped.
    cdef Budget budget
    # The caller's name for each.
    cdef Py_ssize_t[::1] names

    # Begin anew, with nothing active.
    cdef int allocate(self, Py_ssize_t n, Py_ssize_t capacity) except -1

    # Start on a new point, keeping the halfspaces that stay active.
    cdef int restart(self, const double[::1] y) except -1 nogil

    # Go on from new `offsets` and a new x, on which the multipliers have already acted.
    cdef int resume(self) except -1 nogil

    # Raise the multiplier of a halfspace that x violates, until it holds or the range ends. Return
    # False if no point satisfies it and the active ones. There must be room, unless count is n.
    cdef bint add(self, const double[::1] normal, double offset, Py_ssize_t name, double multiplier,
                  Range allowed) except -1 nogil

    # Is told of each multiplier that comes to rest at an end of its range.
    cdef void rest(self, Py_ssize_t name, bint at_most) noexcept nogil

    # As Domain.add_cut.
    cdef double add_cut(self, double scale, const double[::1] center,
                        double[::1] normal) noexcept nogil

    cdef int drop(self, Py_ssize_t k) except -1 nogil
    cdef void split(self, double[::1] v) noexcept nogil
    cdef void back_substitute(self, double[::1] out) noexcept nogil
    cdef Py_ssize_t move_multipliers(self, double sign, double faint, double* step) noexcept nogil
    cdef void find_misses(self) noexcept nogil
    cdef void settle(self) noexcept nogil
