"""Rows or columns of a matrix, read in place. A line acts on `width` responses at once."""

from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

cimport cython

import numpy as np

from osga._core.budget cimport Budget
from osga._core.cholesky cimport DEPTH, PITCH, TILE_SPEED, aligned
from osga._core.threads cimport parallel, parts_for, parts_with_copies, parts_within
from osga._core.vector cimport short_axpy

from osga._core.sparse import Sparse

cdef extern from "matrix_lines.h" nogil:
    ctypedef struct Products:
        const double* R
        const double* S
        double* H
        Py_ssize_t rows, columns, depth, pitch, other, stride

    void add_products(Products)
    void pack_line(const double*, const Py_ssize_t*, const double*, Py_ssize_t, double*)

cdef double INDEXED = 2.5  # the work of a multiply-add through an index
cdef double PER_LINE = 30, PER_RESPONSE = 0.4  # and of each response beyond the first

cdef enum:
    GROUP = 12  # packed lines that stay in the first cache while the others pass by


cdef struct Product:
    const Line* line
    const Py_ssize_t* chosen
    Py_ssize_t count, width, size  # the last is that of `out`
    const double* v
    double* out
    double* copies  # of `out`, for the parts after the first


cdef double dot_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Product* job = <Product*>context
    cdef Py_ssize_t k
    for k in range(start, stop):
        line_dot(job.line[job.chosen[k] if job.chosen else k], job.width, job.v,
                 job.out + k * job.width)
    return 0


cdef double combine_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Product* job = <Product*>context
    cdef Py_ssize_t k
    cdef double* out = job.copies + (part - 1) * job.size if part else job.out
    for k in range(start, stop):
        if job.width > 1 or job.v[k] != 0:
            line_add(job.line[job.chosen[k] if job.chosen else k], job.width,
                     job.v + k * job.width, Weights(NULL, NULL), out)
    return 0


cdef struct Gram:
    const Line* line
    const Py_ssize_t* rows
    const double* weights
    Py_ssize_t first, count, depth, stride
    double* weighted  # the lines from `first` on, packed
    double* H


cdef double pack_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Gram* job = <Gram*>context
    cdef Py_ssize_t k
    for k in range(start, stop):
        pack_line(job.line[job.first + k].values, job.rows, job.weights, job.depth,
                  job.weighted + k * PITCH)
    return 0


cdef double gram_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Groups of lines are taken from both ends in turn, which evens out the triangle."""
    cdef Gram* job = <Gram*>context
    cdef double room[GROUP * PITCH + 8]
    cdef double* plain = aligned(room)
    cdef Py_ssize_t turn, i, j, top, width, last = (job.count - 1) // GROUP
    for turn in range(start, stop):
        j = GROUP * (last - turn // 2 if turn % 2 else turn // 2)
        top, width = max(j, job.first), min(<Py_ssize_t>GROUP, job.count - j)
        for i in range(width):
            pack_line(job.line[j + i].values, job.rows, NULL, job.depth, plain + i * PITCH)
        add_products(Products(job.weighted + (top - job.first) * PITCH, plain,
                              job.H + top * job.stride + j, job.count - top, width,
                              (job.depth + 7) // 8 * 8, PITCH, PITCH, job.stride))
    return 0


@cython.final
cdef class Lines:
    """`table` has a Line in each row, and `owners` keeps their memory."""

    def __init__(self, Py_ssize_t[:, ::1] table, Py_ssize_t length, bint sparse, owners):
        cdef Py_ssize_t j
        self.table, self.length, self.sparse, self.owners = table.base, length, sparse, owners
        self.count = table.shape[0]
        self.line = <Line*>&table[0, 0] if self.count else NULL
        for j in range(self.count):
            self.entries += self.line[j].count

    @staticmethod
    def dense(const double[:, ::1] rows, Py_ssize_t length=-1):
        """The rows of an array, or the first `length` entries of each."""
        cdef Py_ssize_t j
        cdef Py_ssize_t[:, ::1] table = np.empty((rows.shape[0], 3), np.intp)
        length = rows.shape[1] if length < 0 else length
        for j in range(rows.shape[0]):
            (<Line*>&table[j, 0])[0] = Line(&rows[j, 0], NULL, length)
        return Lines(table.base, length, False, [rows])

    @staticmethod
    def compressed(Py_ssize_t length, const int[::1] starts, const int[::1] places,
                   const double[::1] values):
        cdef Py_ssize_t j
        cdef Py_ssize_t[:, ::1] table = np.empty((starts.shape[0] - 1, 3), np.intp)
        if not values.shape[0]:  # empty lines need an address too
            places, values = np.zeros(1, np.intc), np.zeros(1)
        for j in range(table.shape[0]):
            (<Line*>&table[j, 0])[0] = Line(&values[0] + starts[j], &places[0] + starts[j],
                                            starts[j + 1] - starts[j])
        return Lines(table.base, length, True, [places, values])

    def taking(self, chosen):
        return Lines(self.table.take(chosen, 0), self.length, self.sparse, self.owners)

    def joined(self, Lines more):
        return Lines(np.concatenate([self.table, more.table]), self.length, self.sparse,
                     self.owners + more.owners)

    def as_columns(self):
        """A copy of sparse lines, as the columns of an operator."""
        cdef Py_ssize_t j
        cdef Line line
        cdef int[::1] starts = np.zeros(self.count + 1, np.intc)
        cdef int[::1] places = np.zeros(int(self.entries) + 1, np.intc)
        cdef double[::1] values = np.zeros(places.shape[0])
        for j in range(self.count):
            line, starts[j + 1] = self.line[j], starts[j] + self.line[j].count
            memcpy(&places[starts[j]], line.places, line.count * sizeof(int))
            memcpy(&values[starts[j]], line.values, line.count * sizeof(double))
        rows = Sparse((self.count, self.length), starts.base, places.base, values.base)
        return Sparse((self.length, self.count), *rows.transposed())

    cdef double work(self, Py_ssize_t j, Py_ssize_t width) noexcept nogil:
        return PER_LINE + self.line[j].count * ((INDEXED if self.sparse else 1)
                                                + PER_RESPONSE * (width - 1))

    cpdef double cost(self, Py_ssize_t width):
        return PER_LINE * self.count + self.entries * ((INDEXED if self.sparse else 1)
                                                       + PER_RESPONSE * (width - 1))

    cdef double dots(self, Py_ssize_t count, const Py_ssize_t* chosen, Py_ssize_t width,
                     const double* v, double* out) noexcept nogil:
        cdef Product job = Product(self.line, chosen, count, width, 0, v, out, NULL)
        cdef double work = work_of(self, &job)
        parallel(dot_task, &job, count, 8, parts_for(work / 4))
        return work

    cdef double combine(self, Py_ssize_t count, const Py_ssize_t* chosen, Py_ssize_t width,
                        const double* v, double* out) noexcept nogil:
        cdef Product job = Product(self.line, chosen, count, width, self.length * width, v, out,
                                   NULL)
        cdef double work = work_of(self, &job)
        cdef int part, parts = parts_with_copies(work / 4, job.size)
        job.copies = <double*>calloc((parts - 1) * job.size, sizeof(double)) if parts > 1 else NULL
        parts = parts if job.copies else 1
        memset(out, 0, job.size * sizeof(double))
        parallel(combine_task, &job, count, 1, parts)
        for part in range(parts - 1):
            short_axpy(job.size, 1, job.copies + part * job.size, out)
        free(job.copies)
        return work + job.size

    def squares(self, const double[::1] weights, Py_ssize_t width):
        """The diagonal of the Gram matrix, also if a line lists a place twice."""
        result = np.empty(self.count * width)
        cdef double[::1] out = result, image = np.zeros(self.length * width), ones = np.ones(width)
        cdef Py_ssize_t c, j, k
        cdef Line line
        with nogil:
            for j in range(self.count):
                line = self.line[j]
                line_add(line, width, &ones[0], Weights(&weights[0], NULL), &image[0])
                line_dot(line, width, &image[0], &out[j * width])
                if not self.sparse:
                    memset(&image[0], 0, image.shape[0] * sizeof(double))
                for c in range(width * self.sparse):
                    for k in range(line.count):
                        image[line.places[k] * width + c] = 0
        return result

    def add_gram(self, Py_ssize_t first, Py_ssize_t count, const Py_ssize_t[::1] rows,
                 const double[::1] weights, double[:, ::1] H, Budget budget):
        """Add to rows and columns [first, count) of the symmetric H the weighted products of the
        dense lines over these rising rows. Return False if the budget ran out first."""
        cdef double[::1] weighted = np.empty((count - first) * PITCH + 8)
        cdef Gram job = Gram(self.line, NULL, NULL, first, count, 0, H.shape[1],
                             aligned(&weighted[0]), &H[0, 0])
        cdef Py_ssize_t i, j, done = 0, groups = (count + GROUP - 1) // GROUP
        cdef double work
        with nogil:
            while done < rows.shape[0]:
                job.rows, job.weights = &rows[done], &weights[done]
                job.depth = min(<Py_ssize_t>DEPTH, rows.shape[0] - done)
                work = job.depth * (count + (count * count - first * first) / (2. * TILE_SPEED))
                if not budget.charge(work):
                    break
                parallel(pack_task, &job, count - first, 1, parts_for(job.depth * (count - first)))
                parallel(gram_task, &job, groups, 1, parts_within(work, groups))
                done += DEPTH
            for i in range(first, count):
                for j in range(i):
                    H[j, i] = H[i, j]
        return done >= rows.shape[0]


cdef double work_of(Lines lines, Product* job) noexcept nogil:
    cdef Py_ssize_t k
    cdef double work = 0
    for k in range(job.count):
        work += lines.work(job.chosen[k] if job.chosen else k, job.width)
    return work
