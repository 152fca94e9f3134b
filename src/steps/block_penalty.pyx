"""A penalty, with bounds, that separates over blocks of unknowns. A lasso has blocks of one."""

from libc.math cimport INFINITY, fabs, sqrt

cimport cython

import numpy as np

cdef extern from "dispatch.h" nogil:
    double larger(double, double)  # without a branch

# A free unknown is taken to keep this share of its curvature when the others move with it.
cdef double OWN_CURVATURE = 1e-4
cdef double STEEPEST = 1e-2  # a tilt over a column's size, as a share of the root of its cost
cdef double TINY = 1e-150  # the size of an empty column


cdef inline double pull_on(Separable psi, Py_ssize_t i, double x, double g) noexcept nogil:
    """The rate at which the whole falls in the better direction."""
    cdef double up = -INFINITY, down = -INFINITY
    g += psi.slope[i] + psi.curvature[i] * x
    if x < psi.ceiling[i]:
        up = -g - (psi.upper[i] if x >= psi.b[i] else psi.lower[i])
    if x > psi.floor[i]:
        down = g + (psi.lower[i] if x <= psi.b[i] else psi.upper[i])
    return larger(up, down)


cdef inline bint is_free(Separable psi, Py_ssize_t i) noexcept nogil:
    return (psi.lower[i] == psi.upper[i] and psi.curvature[i] == 0
            and psi.floor[i] == -INFINITY and psi.ceiling[i] == INFINITY)


cdef inline double absorbed(double pull, double bend, double room) noexcept nogil:
    """How far a parabola falls within the room."""
    if not pull > 0:
        return 0
    return pull * pull / (2 * bend) if bend * room > pull else room * pull


@cython.final
cdef class BlockPenalty:
    """By default each line is a block without a radius."""

    def __init__(self, Separable psi, Py_ssize_t width=1, starts=None, radii=None):
        self.psi, self.width, self.grouped = psi, width, radii is not None
        self.starts = np.arange(psi.n // width + 1) if starts is None else starts
        self.count = self.starts.shape[0] - 1
        self.radii = np.zeros(self.count) if radii is None else radii

    cdef double length(self, Py_ssize_t b, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        cdef double squares = 0
        for i in range(self.starts[b] * self.width, self.starts[b + 1] * self.width):
            squares += x[i] * x[i]
        return sqrt(squares)

    cdef double observe(self, Py_ssize_t b, const double* x, const double* g, const double* sizes,
                        Gap* gap) noexcept nogil:
        cdef Py_ssize_t i
        cdef double pull, room, size, bend, hardest = -INFINITY
        if self.radii[b] > 0:
            return observe_group(self, b, x, g, sizes, gap)
        for i in range(self.starts[b] * self.width, self.starts[b + 1] * self.width):
            pull, size = pull_on(self.psi, i, x[i], g[i]), larger(sizes[i], TINY)
            hardest = larger(hardest, pull / size)
            if pull >= 0 and size > TINY:
                bend = self.psi.curvature[i] + is_free(self.psi, i) * OWN_CURVATURE * size * size
                gap.pull = max(gap.pull, pull / size)
                gap.extent += size * min(fabs(x[i] - self.psi.b[i]), x[i] - self.psi.floor[i],
                                         self.psi.ceiling[i] - x[i])
                room = self.psi.ceiling[i] - x[i]
                if gap.absorbed < INFINITY and self.psi.excess(i, x[i], g[i]) > 0:
                    room = x[i] - self.psi.floor[i]
                gap.absorbed += absorbed(pull, bend, room)
        return hardest

    def pulls(self, const double[::1] x, const double[::1] g, const double[::1] sizes):
        """`observe` for each block, and the `Gap` of all."""
        result = np.empty(self.count)
        cdef double[::1] out = result
        cdef Gap gap = Gap(0, 0, 0)
        cdef Py_ssize_t b
        with nogil:
            for b in range(self.count):
                out[b] = self.observe(b, &x[0], &g[0], &sizes[0], &gap)
        return result, gap

    def change(self, const double[::1] x, const double[::1] z):
        """The value at z less that at x, without their cancellation."""
        cdef Py_ssize_t b, i
        cdef double squares, total = self.psi.change(x, z)
        for b in range(self.count * self.grouped):
            squares = 0
            for i in range(self.starts[b] * self.width, self.starts[b + 1] * self.width):
                squares += (z[i] - x[i]) * (z[i] + x[i])
            if squares != 0:
                total += self.radii[b] * squares / (self.length(b, &x[0]) + self.length(b, &z[0]))
        return total

    def moved(self, x):
        """Which blocks are not 0."""
        if self.count == x.size:
            return x != 0
        return np.logical_or.reduceat(x != 0, self.width * np.asarray(self.starts[:self.count]))

    def of_unknowns(self):
        """The same penalty, with a line for each unknown."""
        if not self.grouped:
            return BlockPenalty(self.psi)
        return BlockPenalty(self.psi, 1, self.width * np.asarray(self.starts), self.radii)

    def tilted(self, x, sizes, double cost):
        """With a slope that pushes each unknown off its one bound, and has this value at x. At that
        minimiser the bounds absorb the true gradient with a margin, so it need not be exact."""
        cdef Separable psi = self.psi
        floor, ceiling = np.asarray(psi.floor), np.asarray(psi.ceiling)
        pushes = sizes * (1.0 * (ceiling < INFINITY) - (floor > -INFINITY))
        pushes[np.asarray(psi.curvature) > 0] = 0
        distances = np.minimum(x - floor, ceiling - x)
        cdef double extent = np.sum(np.abs(pushes) * np.where(pushes, distances, 0))
        slope = cost / max(extent, sqrt(cost) / STEEPEST, TINY) * pushes + psi.slope
        return BlockPenalty(Separable(psi.n, psi.values[0], slope, *psi.values[2:]), self.width)

    def free_lines(self):
        """Those whose unknowns have no penalty and no bound, as an intercept has none."""
        cdef Py_ssize_t b, i
        cdef unsigned char[::1] free = np.ones(self.starts[self.count], np.uint8)
        for b in range(self.count):
            for i in range(self.starts[b] * self.width, self.starts[b + 1] * self.width):
                if self.radii[b] > 0 or not is_free(self.psi, i):
                    free[i // self.width] = False
        return np.flatnonzero(free)

    def lines_of(self, blocks):
        if self.count == self.starts[self.count]:
            return blocks
        starts = np.asarray(self.starts)
        counts = starts[blocks + 1] - starts[blocks]
        return np.repeat(starts[blocks + 1] - np.cumsum(counts), counts) + np.arange(counts.sum())

    def taking(self, blocks):
        """The penalty of some blocks, and the places of their unknowns."""
        places = unknowns_of(self.lines_of(blocks), self.width)
        if not self.grouped:
            return BlockPenalty(self.psi.taking(places), self.width), places
        starts = np.zeros(len(blocks) + 1, np.intp)
        np.cumsum(np.diff(self.starts)[blocks], out=starts[1:])
        radii = np.asarray(self.radii)[blocks]
        return BlockPenalty(self.psi.taking(places), self.width, starts, radii), places


def unknowns_of(lines, Py_ssize_t width):
    return lines if width == 1 else (width * lines[:, None] + np.arange(width)).ravel()


cdef double observe_group(BlockPenalty self, Py_ssize_t b, const double* x, const double* g,
                          const double* sizes, Gap* gap) noexcept nogil:
    cdef Py_ssize_t i
    cdef double pull, squares = 0, size = TINY, bend = INFINITY, length = self.length(b, x)
    cdef double tension = self.radii[b] / length if length > 0 else 0
    for i in range(self.starts[b] * self.width, self.starts[b + 1] * self.width):
        pull = larger(pull_on(self.psi, i, x[i], g[i] + tension * x[i]), 0)
        squares += pull * pull
        size, bend = max(size, sizes[i]), min(bend, self.psi.curvature[i])
    pull = sqrt(squares) - (0 if length > 0 else self.radii[b])
    if size > TINY:
        gap.pull = max(gap.pull, pull / size)
        gap.extent += size * length
        gap.absorbed += absorbed(pull, bend, INFINITY)
    return pull / size
