"""A dense matrix, read once for a product with it and one with its transpose."""

from libc.math cimport sqrt
from libc.string cimport memset

import numpy as np

from osga._core.cholesky cimport add_outer
from osga._core.operator cimport PIECE, Matrix, Sweep

cdef extern from "dense.h" nogil:
    ctypedef struct Panel:
        const char* data
        Py_ssize_t lines, length
        const double* vector "in"
        double* out

    double entry(const void*, Py_ssize_t, bint)
    void two_panels(const Panel*, const Panel*, Py_ssize_t, bint)
    double squares(const char*, Py_ssize_t, bint, double*)

cdef enum:
    LEVEL_1 = 16384  # bytes of a block of rows that stay in the first cache, and in the second
    LEVEL_2 = 409600
    STREAM = 2048  # the fewest adjacent bytes that memory delivers at nearly full speed
    LONG_BLOCK = 8192
    GRAM_ROWS = 128


cdef class Dense(Matrix):
    """`array` is aligned, contiguous in either order, and native float32 or float64."""

    cdef const unsigned char[::1] raw
    cdef const char* data
    cdef bint single, by_rows, squaring
    cdef Py_ssize_t itemsize, pitch, block
    cdef double[:, ::1] packed

    def __init__(self, array):
        Matrix.__init__(self, array.shape[0], array.shape[1], array.size)
        self.raw = array.ravel(order="K").view(np.uint8)
        self.data = <const char*>&self.raw[0]
        self.itemsize = array.itemsize
        self.single = self.itemsize == 4
        self.by_rows = array.flags.c_contiguous
        self.pitch = self.itemsize * (self.columns if self.by_rows else self.rows)
        if self.by_rows:
            self.block = min(4 * max(1, LEVEL_1 // (4 * self.pitch)), <Py_ssize_t>PIECE)
        elif self.columns * STREAM <= LEVEL_2:
            self.block = min(LEVEL_2 // (16 * self.itemsize * self.columns) * 16, <Py_ssize_t>PIECE)
        else:
            # A block that fits the cache would be read in scraps, which is slower than reading
            # long pieces of the columns twice.
            self.block = min(self.rows, <Py_ssize_t>LONG_BLOCK)
            self.pieces = np.empty((self.parts, 2 * self.block + 8))

    cdef inline Panel panel(self, Py_ssize_t first, Py_ssize_t count, const double* vector,
                            double* out) noexcept nogil:
        if count <= 0 or not vector or not out:
            return Panel(NULL, 0, 0, NULL, NULL)
        if self.by_rows:
            return Panel(self.data + first * self.pitch, count, self.columns, vector, out)
        return Panel(self.data + first * self.itemsize, self.columns, count, vector, out)

    cdef double sweep_rows(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop, double* z,
                           double* out) noexcept nogil:
        # Each turn multiplies a new block of rows by x, and the block before it by its weights.
        cdef double* weights = z + self.block
        cdef Py_ssize_t count, previous = 0
        cdef double total = 0
        cdef Panel forward, backward
        if self.squaring:
            return self.square_rows(start, stop, out)
        while start < stop or previous:
            count = min(self.block, stop - start)
            memset(z, 0, count * sizeof(double))
            forward = self.panel(start, count, job.x, z)
            backward = self.panel(start - previous, previous, weights, out)
            if self.by_rows:
                two_panels(&forward, &backward, self.pitch, self.single)
            else:
                two_panels(&backward, &forward, self.pitch, self.single)
            if count:
                total += job.each(job.context, start, count, z)
            z, weights = weights, z
            start += count
            previous = count
        return total

    cdef double square_rows(self, Py_ssize_t start, Py_ssize_t stop, double* out) noexcept nogil:
        cdef Py_ssize_t k
        if self.by_rows:
            for k in range(start, stop):
                squares(self.data + k * self.pitch, self.columns, self.single, out)
        else:
            for k in range(self.columns):
                out[k] += squares(self.data + k * self.pitch + start * self.itemsize, stop - start,
                                  self.single, NULL)
        return 0

    def column_squares(self):
        """Return the squared norm of each column."""
        result = np.zeros(self.columns)
        cdef double[::1] out = result
        self.squaring = True
        with nogil:
            self.sweep(NULL, NULL, NULL, &out[0])
        self.squaring = False
        return result

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i, j, count = 0, n = self.columns
        cdef Py_ssize_t down = n if self.by_rows else 1, across = 1 if self.by_rows else self.rows
        cdef double root
        for i in range(self.rows):
            if weights[i] > 0:
                root = sqrt(weights[i])
                for j in range(n):
                    self.packed[count, j] = root * entry(self.data, i * down + j * across,
                                                         self.single)
                count += 1
            if count == GRAM_ROWS or (count and i == self.rows - 1):
                add_outer(n, count, 1, &self.packed[0, 0], n, &H[0, 0], H.shape[1])
                count = 0

    def prepare_gram(self):
        self.packed = np.empty((GRAM_ROWS, self.columns))
