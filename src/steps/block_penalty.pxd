cimport cython

from osga._core.separable cimport Separable


# What some unknowns show of the gap. `pull` is the largest excess over its size, and `extent` the
# sum of the sizes times the distances to the kinks and bounds: their product is about what scaling
# the dual point would leave. `absorbed` is the gap if curvature and bounds take up every excess.
cdef struct Gap:
    double pull, extent, absorbed


cdef inline double gap_of(Gap gap) noexcept nogil:
    return min(gap.pull * (gap.extent + gap.pull), gap.absorbed)


@cython.final
cdef class BlockPenalty:
    # psi, plus radii[b] times the length of each block b. That has the lines from starts[b] to
    # starts[b + 1], and each line has `width` adjacent unknowns. With any radius, the kinks and the
    # finite bounds of psi are at 0.
    cdef readonly Separable psi
    cdef readonly Py_ssize_t count, width
    cdef readonly const Py_ssize_t[::1] starts
    cdef readonly const double[::1] radii
    cdef readonly bint grouped  # it has a radius

    # Beside a function with the gradient g, whose columns have these sizes: add block b to the
    # gap, and return how hard it is pulled for its size. If it rests on a kink or a bound, that is
    # minus the room by which g could change first.
    cdef double observe(self, Py_ssize_t b, const double* x, const double* g, const double* sizes,
                        Gap* gap) noexcept nogil
    cdef double length(self, Py_ssize_t b, const double* x) noexcept nogil
