"""A convolution as a sum of stages, each of which mixes whole lines and then filters one line."""

from libc.string cimport memset

import numpy as np

from osga._core.operator cimport PIECE, Operator, RowMap, Sweep
from osga._core.threads cimport parallel, parts_within
from osga._core.vector cimport short_axpy

cdef extern from "convolution.h" nogil:
    void mix(Py_ssize_t, Py_ssize_t, const double*, const double*, const Py_ssize_t*, bint, double*)


cdef class Mixing:
    """Row `stage * lines + line` of a CSR matrix says which lines make that stage's input."""

    cdef const Py_ssize_t[::1] starts, offsets
    cdef const double[::1] weights

    def __init__(self, starts, offsets, weights):
        self.starts, self.offsets, self.weights = starts, offsets, weights

    cdef inline void apply(self, Py_ssize_t row, Py_ssize_t length, const double* x,
                           double* out) noexcept nogil:
        cdef Py_ssize_t k = self.starts[row]
        mix(length, self.starts[row + 1] - k, &self.weights[0] + k, x, &self.offsets[0] + k, False,
            out)


cdef class Stages(Operator):
    """See osga._model.operators.convolution for the arguments.

    A line is padded to `before + length + after` entries. Pad entry k copies entry `sources[k]` of
    the line, or is 0 where that is negative. Filtering takes `taps[stage, k]` times the padded line
    from `k * step` on.
    """

    cdef Mixing forward, backward
    cdef const double[:, ::1] taps
    cdef const Py_ssize_t[::1] sources, ahead, behind
    cdef Py_ssize_t lines, length, before, margin
    cdef double[::1] image
    cdef double[:, :, ::1] work

    def __init__(self, Py_ssize_t lines, Py_ssize_t length, forward, backward, taps,
                 Py_ssize_t step, Py_ssize_t before, sources, double cost):
        Operator.__init__(self, lines * length, lines * length, cost)
        self.parts = parts_within(cost, lines)
        self.lines, self.length, self.before, self.margin = lines, length, before, len(sources)
        self.forward, self.backward = Mixing(*forward), Mixing(*backward)
        self.taps, self.sources = taps, sources
        ahead = step * np.arange(taps.shape[1], dtype=np.intp)
        self.ahead, self.behind = ahead, self.margin - ahead
        self.image = np.empty(self.rows)
        self.work = np.empty((self.parts, 2, length + 2 * self.margin + 8))

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Sweep job = Sweep(<void*>self, x, each, context, out)
        cdef int parts = self.threads()
        cdef double total = parallel(forward_task, &job, self.lines, 1, parts)
        if out:
            parallel(backward_task, &job, self.lines, 1, parts)
        return total

    cdef inline Py_ssize_t pad_place(self, Py_ssize_t k) noexcept nogil:
        return k if k < self.before else k + self.length

    cdef void filter_line(self, Py_ssize_t line, const double* x, double* padded,
                          double* z) noexcept nogil:
        cdef double* inner = padded + self.before
        cdef Py_ssize_t stage, k
        for stage in range(self.taps.shape[0]):
            self.forward.apply(stage * self.lines + line, self.length, x, inner)
            for k in range(self.margin):
                padded[self.pad_place(k)] = inner[self.sources[k]] if self.sources[k] >= 0 else 0
            mix(self.length, self.taps.shape[1], &self.taps[stage, 0], padded, &self.ahead[0],
                stage > 0, z)

    cdef double forward_lines(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop,
                              int part) noexcept nogil:
        cdef Py_ssize_t line, first
        cdef double total = 0
        cdef double* z
        for line in range(start, stop):
            z = &self.image[line * self.length] if job.out else &self.work[part, 1, 0]
            if job.x:
                self.filter_line(line, job.x, &self.work[part, 0, 0], z)
            first = 0
            while first < self.length:
                total += job.each(job.context, line * self.length + first,
                                  min(<Py_ssize_t>PIECE, self.length - first), z + first)
                first += PIECE
        return total

    cdef double backward_lines(self, double* out, Py_ssize_t start, Py_ssize_t stop,
                               int part) noexcept nogil:
        cdef double* mixed = &self.work[part, 0, 0]
        cdef double* padded = &self.work[part, 1, 0]
        cdef double* inner = padded + self.before
        cdef Py_ssize_t line, stage, k
        memset(mixed, 0, self.work.shape[2] * sizeof(double))
        for line in range(start, stop):
            for stage in range(self.taps.shape[0]):
                self.backward.apply(stage * self.lines + line, self.length, &self.image[0],
                                    mixed + self.margin)
                mix(self.length + self.margin, self.taps.shape[1], &self.taps[stage, 0], mixed,
                    &self.behind[0], stage > 0, padded)
            for k in range(self.margin):
                if self.sources[k] >= 0:
                    inner[self.sources[k]] += padded[self.pad_place(k)]
            short_axpy(self.length, 1, inner, out + line * self.length)
        return 0


cdef double forward_task(void* job, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    return (<Stages>(<Sweep*>job).owner).forward_lines(<Sweep*>job, start, stop, part)


cdef double backward_task(void* job, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    return (<Stages>(<Sweep*>job).owner).backward_lines((<Sweep*>job).out, start, stop, part)
