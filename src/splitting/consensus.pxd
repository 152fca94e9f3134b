from osga._core.anderson cimport Anderson
from osga._core.budget cimport Budget
from osga._core.system cimport Stack, System


cdef enum Aim:
    SOLUTION, POINT, DUAL, CONFLICT


cdef struct Block:
    # The rows of one term. Those of a term of x itself are a copy of x.
    void* atom
    Py_ssize_t start, rows, piece
    bint is_set, direct, separable, walled
    double usual  # penalty, for a row whose `unit` is 1


cdef class Consensus:
    cdef list terms, quadratics
    cdef unsigned char[::1] storage
    cdef Block* blocks
    cdef Py_ssize_t n, count
    # The blocks and rows before these are quadratic, and so are solved for exactly.
    cdef Py_ssize_t exact, first
    cdef Stack stack
    cdef System system  # None where the matrix is diagonal
    cdef Budget budget
    cdef Anderson anderson, spare  # the second serves the repairs
    cdef readonly double cost  # of an iteration
    cdef readonly Py_ssize_t steps
    cdef readonly double residual  # of the last iterate that was kept

    cdef Aim aim
    cdef double softness  # the penalties in the proximal maps, over those in the matrix
    # x is origin + offset. The quadratics of x itself have this curvature, and this slope there.
    cdef double[::1] origin, offset, curvature, slope, diagonal, rhs, step
    cdef const double[::1] squares, lower, upper
    cdef object held  # the term of those bounds, if the step of x keeps to them; and their dual
    cdef double[::1] pushes
    # For each row: the penalty, its root, and what it is in proportion to at first; the state, and
    # its plain step; the dual and the proximal point; those at the last restart; Ax, and its part
    # that does not change; and room for a Newton system.
    cdef double[::1] sigma, root, unit, state, stride, y, z, y_anchor, z_anchor, image, base
    cdef double[::1] shift, change
    cdef const double[::1] walls  # below which a row's term is infinite
    cdef Py_ssize_t restarted
    cdef double work_anchor

    cdef void keep_to_bounds(self) noexcept nogil
    # One iteration. Return whether its point was kept.
    cdef bint iterate(self) except -1 nogil
    # The same, and a restart with new penalties when that is due.
    cdef bint advance(self) except -1 nogil

    cdef int multiply(self, const double[::1] x, double[::1] image) except -1 nogil
    cdef void lean_on_walls(self, Block* block) noexcept nogil
    cdef int respond(self) except -1 nogil
    cdef int solve(self) except -1 nogil
    cdef bint factorise(self) except -1 nogil
    cdef int recentre(self) except -1 nogil
    cdef void resume(self) noexcept nogil
    cdef double rebalance(self, Block* block, double[::1] wanted) noexcept nogil
    cdef int renew(self) except -1 nogil
    cdef int restart(self) except -1 nogil
    cdef bint tighten(self, double factor) except -1
    cdef bint inside(self, double accuracy) noexcept nogil
