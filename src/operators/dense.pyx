"""A dense matrix, read once for a product with it and one with its transpose."""

from libc.string cimport memset

import numpy as np

from osga._core.cholesky cimport DEPTH, PITCH, TILE_SPEED, add_inner, aligned
from osga._core.operator cimport PIECE, Matrix, Sweep
from osga._core.threads cimport parallel, parts_for, parts_with_copies
from osga._core.vector cimport short_axpy

cdef extern from "dense.h" nogil:
    ctypedef struct Panel:
        const char* data
        Py_ssize_t lines, length
        const double* vector "in"
        double* out

    double entry(const void*, Py_ssize_t, bint)
    void two_panels(const Panel*, const Panel*, Py_ssize_t, bint)
    double sizes(const char*, Py_ssize_t, bint, bint, const double*, double, double*)
    void square_roots(Py_ssize_t, const double*, double*)
    Py_ssize_t pack_rows(const char*, Py_ssize_t, Py_ssize_t, bint, const double*, double*,
                         Py_ssize_t)
    void pack_column(const char*, Py_ssize_t, bint, const double*, double*)

cdef enum:
    LEVEL_1 = 16384  # bytes of a block of rows that stay in the first cache, and in the second
    LEVEL_2 = 409600
    STREAM = 2048  # the fewest adjacent bytes that memory delivers at nearly full speed
    LONG_BLOCK = 8192
    COPIED_ROWS = 16  # at a time: two cache lines of each column, and few enough streams
    NARROW = 512  # up to this many columns, each part has a Gram matrix for its own rows

cdef struct Copy:
    void* owner
    const Py_ssize_t* chosen
    Py_ssize_t count
    double* table

cdef struct Gram:
    void* owner
    const double* weights
    double* H
    Py_ssize_t stride


cdef class Dense(Matrix):
    """`array` is aligned, contiguous in either order, and native float32 or float64."""

    cdef const unsigned char[::1] raw
    cdef const char* data
    cdef bint single, by_rows
    cdef bint sizing, squared  # a sweep adds up the sizes of the entries, with its x as weights
    cdef Py_ssize_t itemsize, pitch, block
    cdef double[:, ::1] packed, grams

    def __init__(self, array):
        Matrix.__init__(self, array.shape[0], array.shape[1], array.size)
        self.raw = array.ravel(order="K").view(np.uint8)
        self.data = <const char*>&self.raw[0]
        self.itemsize = array.itemsize
        self.packed = None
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
        if self.sizing:
            return self.size_rows(start, stop, job.x, out)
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

    cdef double size_rows(self, Py_ssize_t start, Py_ssize_t stop, const double* weights,
                          double* out) noexcept nogil:
        cdef Py_ssize_t k
        if self.by_rows:
            for k in range(start, stop):
                sizes(self.data + k * self.pitch, self.columns, self.single, self.squared, NULL,
                      weights[k] if weights else 1, out)
        else:
            for k in range(self.columns):
                out[k] += sizes(self.data + k * self.pitch + start * self.itemsize, stop - start,
                                self.single, self.squared, weights + start if weights else weights,
                                1, NULL)
        return 0

    def column_sums(self, const double[::1] weights, bint squared):
        """For each column, the weighted sum of its absolute values or squares. None is ones."""
        result = np.zeros(self.columns)
        cdef double[::1] out = result
        cdef const double* given = NULL
        if weights is not None:
            given = &weights[0]
        self.sizing, self.squared = True, squared
        with nogil:
            self.sweep(given, NULL, NULL, &out[0])
        self.sizing = False
        return result

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i, part, n = self.columns
        cdef int parts = min(self.threads(), self.packed.shape[0])
        cdef Gram job = Gram(<void*>self, &weights[0], &H[0, 0], H.shape[1])
        parallel(gram_task, &job, self.rows, 8, parts)
        for part in range(parts - 1):
            for i in range(n):
                short_axpy(i + 1, 1, &self.grams[part, i * n], &H[i, 0])

    cdef void gram_rows(self, Gram* job, Py_ssize_t start, Py_ssize_t stop,
                        int part) noexcept nogil:
        """Pack rows, times the roots of their weights, and multiply each pack by itself."""
        cdef Py_ssize_t j, first, count, n = self.columns, stride = n if part else job.stride
        cdef double roots[DEPTH]
        cdef double* H = job.H
        cdef double* packed = aligned(&self.packed[part, 0])
        if part:
            H = &self.grams[part - 1, 0]
            memset(H, 0, n * n * sizeof(double))
        while start < stop:
            while start < stop and not job.weights[start] > 0:
                start += 1
            first, count = start, min(<Py_ssize_t>DEPTH, stop - start)
            start += count
            square_roots(count, job.weights + first, roots)
            if self.by_rows:
                count = pack_rows(self.data + first * self.pitch, count, n, self.single, roots,
                                  packed, PITCH)
            elif count:
                for j in range(n):
                    pack_column(self.data + j * self.pitch + first * self.itemsize, count,
                                self.single, roots, packed + j * PITCH)
            for j in range(n if count % 8 else 0):
                memset(packed + j * PITCH + count, 0, (8 - count % 8) * sizeof(double))
            add_inner(n, (count + 7) // 8 * 8, packed, H, stride)

    def copy_columns(self, const Py_ssize_t[::1] chosen, double[:, ::1] table):
        """Write each chosen column to a row of `table`."""
        cdef Copy job = Copy(<void*>self, &chosen[0], chosen.shape[0], &table[0, 0])
        with nogil:
            parallel(copy_task, &job, self.rows, COPIED_ROWS, parts_for(4. * self.rows * job.count))

    cdef void copy_rows(self, Copy* job, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t i, k, last, height = COPIED_ROWS if self.by_rows else stop - start
        cdef Py_ssize_t down = self.columns if self.by_rows else 1
        cdef Py_ssize_t across = 1 if self.by_rows else self.rows
        while start < stop:
            last = min(start + height, stop)
            for k in range(job.count):
                for i in range(start, last):
                    job.table[k * self.rows + i] = entry(
                        self.data, i * down + job.chosen[k] * across, self.single)
            start = last

    def prepare_gram(self):
        cdef double size = self.columns ** 2
        parts = parts_with_copies(self.rows * size / TILE_SPEED, size) if size <= NARROW ** 2 else 1
        if self.packed is None:
            self.packed = np.empty((parts, PITCH * self.columns + 8))
            self.grams = np.empty((parts - 1, self.columns ** 2 + 8))


cdef double copy_task(void* job, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    (<Dense>(<Copy*>job).owner).copy_rows(<Copy*>job, start, stop)
    return 0


cdef double gram_task(void* job, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    (<Dense>(<Gram*>job).owner).gram_rows(<Gram*>job, start, stop, part)
    return 0
