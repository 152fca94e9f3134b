from osga._core.proximal cimport Proximal
from osga._core.step cimport Step

cdef extern from "primal_dual.h" nogil:
    ctypedef struct Pace:
        double stride, pull
        bint restart

    void ascend(Py_ssize_t, const double*, double, const double*, double*)
    void descend(Py_ssize_t, const double*, double, const double*, double, double, double*)
    double reflect(Py_ssize_t, Pace, const double*, double*, double*, double*, bint)


cdef struct Block:
    # One term and its dual variable; or, with no term, the primal variable.
    void* term
    void* atom
    double* now
    double* anchor
    double* next
    double* kept  # the dual point behind the last bound
    const double* weights
    double norm, force, sigma, moved  # force is sigma |A|^2
    double shrink  # the dual point is this times `now`
    bint is_set
    Pace* pace


cdef class PrimalDual(Step):
    cdef Proximal proximal
    cdef list terms, arrays, pairs  # the last holds each block's `now`, `anchor` and address
    cdef unsigned char[::1] storage
    cdef Block* blocks
    cdef Block primal
    cdef Pace pace
    cdef double[::1] x
    # Lent: the next iterate, the slope of a minorant, and the point given to the proximal map.
    cdef double[::1] x_next, h, forward
    cdef object scales, repair
    cdef public object member  # as Feasibility.member, where sets are among the terms
    cdef double repair_due
    cdef bint offered  # the last batch ended with such a member
    cdef list course  # the steps so far and the best value, after each recent batch
    cdef Py_ssize_t ramp_due
    cdef dict duals
    cdef Py_ssize_t count, steps, age  # the last is the number of steps since the restart
    cdef double tau, first_residual, last_residual, path, f_restart
    cdef double shortfall  # of the last minorant at the best point, which no repair makes up
    cdef double lower, upper  # where psi is one interval for all coordinates
    cdef bint started, bounded, straight, uniform, ramping
    cdef double batch_scale, least_ramp  # see BATCH_SCALE and LEAST_RAMP

    cdef double[::1] allocate(self, Block* block, Py_ssize_t size)
    cdef int begin(self) except -1 nogil
    cdef int find_interval(self) except -1 nogil
    cdef int measure(self, Block* block) except -1
    cdef void set_steps(self) noexcept nogil

    cdef int step(self, bint submit) except -1 nogil
    # The primal half of a step, from sum A^T (2 y' - y) in `x_next`. Return its share of the
    # squared residual. With `submit`, submit x'; with `bounding`, also the minorant of
    # `dual_point`.
    cdef double descend(self, bint submit, bint bounding, double level,
                        double size) except? -1 nogil
    cdef void review(self, double residual) noexcept nogil
    cdef void rebalance(self) noexcept nogil

    cdef int keep_duals(self) except -1
    cdef double dual_point(self, double* size) except? -1 nogil
    cdef int submit_minorant(self, double level, double size) except -1 nogil

    cdef int offer(self, const double[::1] x) except -1 nogil
    cdef bint ripe(self) except -1
    cdef int ramp(self) except -1
    cdef void lengthen(self, double factor) noexcept nogil
    cdef double inspect(self) except? -2
    # Submit the minorant of `dual_point`, and put in `forward` a miss: psi absorbs `h` less that.
    # Return psi's share of the bound, if the miss could be removed at no cost.
    cdef double find_miss(self, double level, double size) except? -1
    cdef int resume(self) except -1
