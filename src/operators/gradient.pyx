"""The forward differences of an array along each of its axes."""

import math

import numpy as np

from osga._core.operator cimport PIECE, Operator, RowMap, Sweep
from osga._core.threads cimport parallel, parts_within

cdef extern from "gradient.h" nogil:
    void differences(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)
    void add_divergence(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)


cdef class Gradient(Operator):
    """The rows come in pieces: for PIECE pixels, the differences of each channel along each axis.

    `shape` is that of one channel. In x, runs of `run` pixels of each channel follow in turn.
    """

    cdef Py_ssize_t[::1] strides  # strides[k] is the period of axis k, and the stride of axis k - 1
    cdef Py_ssize_t axes, channels, pixels, run
    cdef double[::1] planes, plane_sums  # x and the adjoint by channel, where x is not so stored
    cdef bint second_half
    cdef double[:, ::1] pieces

    def __init__(self, shape, Py_ssize_t channels=1, run=None):
        self.axes, n = len(shape), math.prod(shape)
        self.channels, self.pixels, self.run = channels, n, run or n
        Operator.__init__(self, self.axes * n * channels, n * channels,
                          4 * self.axes * n * channels)
        self.planes, self.plane_sums = np.zeros((2, self.columns * (self.run < n)))
        self.strides = np.array([math.prod(shape[k:]) for k in range(self.axes + 1)], np.intp)
        # The adjoint writes one stride ahead. Parts take the first halves of their ranges and
        # then the second, so they never meet if half a range is longer than that.
        self.parts = parts_within(self.cost, n // (2 * self.strides[1] + 4 * PIECE))
        self.pieces = np.empty((self.parts, self.axes * channels * PIECE + 8))

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Sweep job = Sweep(<void*>self, x, each, context, out)
        cdef int half, parts = self.threads()
        cdef double total = 0
        if x and self.run < self.pixels:
            self.interleave(<double*>x, False)
            job.x = &self.planes[0]
        if out and self.run < self.pixels:
            job.out = &self.plane_sums[0]
        for half in range(2):
            self.second_half = half
            total += parallel(gradient_task, &job, self.pixels, PIECE, parts)
        if job.out != out:
            self.interleave(out, True)
        return total

    def by_axis(self, y):
        """A vector over the rows, with all pixels of one channel and axis together."""
        count, whole = self.axes * self.channels, self.pixels // PIECE * PIECE
        ordered = np.empty((count, self.pixels))
        pieces = y[:count * whole].reshape(-1, count, PIECE)
        ordered[:, :whole] = pieces.transpose(1, 0, 2).reshape(count, whole)
        ordered[:, whole:] = y[count * whole:].reshape(count, -1)
        return ordered.ravel()

    cdef void interleave(self, double* mixed, bint back) noexcept nogil:
        """Copy `mixed` to `planes`, or with `back`, empty `plane_sums` into it."""
        cdef Py_ssize_t done = 0, runs = self.pixels // self.run, count, c, j, i
        cdef Py_ssize_t run = self.run, step = self.channels * run
        cdef double* planes = &self.plane_sums[0] if back else &self.planes[0]
        cdef double* plane
        cdef double* first
        while done < runs:  # a stretch at a time, which stays in the cache for all channels
            count = min(runs - done, max(PIECE // run, 1))
            for c in range(self.channels):
                for j in range(run):
                    first = mixed + done * step + c * run + j
                    plane = planes + c * self.pixels + done * run + j
                    if back:
                        for i in range(count):
                            first[i * step] += plane[i * run]
                            plane[i * run] = 0
                    else:
                        for i in range(count):
                            plane[i * run] = first[i * step]
            done += count

    cdef double sweep_half(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop,
                           double* z) noexcept nogil:
        cdef Py_ssize_t first, count, k, middle = start + (stop - start) // (2 * PIECE) * PIECE
        cdef Py_ssize_t axis, parts = self.axes * self.channels
        cdef double total = 0
        if self.second_half:
            start = middle
        else:
            stop = middle
        first = start
        while first < stop:
            count = min(<Py_ssize_t>PIECE, stop - first)
            if job.x:
                for k in range(parts):
                    axis = k % self.axes
                    differences(job.x + k // self.axes * self.pixels, first, count,
                                self.strides[axis + 1], self.strides[axis], z + k * count)
            total += job.each(job.context, parts * first, parts * count, z)
            if job.out:
                for k in range(parts):
                    axis = k % self.axes
                    add_divergence(z + k * count, first, count, self.strides[axis + 1],
                                   self.strides[axis], job.out + k // self.axes * self.pixels)
            first += PIECE
        return total


cdef double gradient_task(void* context, Py_ssize_t start, Py_ssize_t stop,
                          int part) noexcept nogil:
    cdef Sweep* job = <Sweep*>context
    cdef double* z = &(<Gradient>job.owner).pieces[part, 0]
    z += (-<size_t>z & 63) // sizeof(double)  # so that no vector straddles two cache lines
    return (<Gradient>job.owner).sweep_half(job, start, stop, z)
