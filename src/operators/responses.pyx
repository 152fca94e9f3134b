"""A linear map applied to each column of a matrix x. Both x and Ax are stored by rows."""

from libc.limits cimport INT_MAX
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

from osga._core.operator cimport PIECE, Matrix, Operator, RowMap, Sweep

cdef extern from "responses.h" nogil:
    ctypedef struct Compressed:
        const void* starts
        const void* indices
        const void* values
        bint wide, single

    void sparse_rows(const Compressed*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*,
                     double*)
    void widen(const float*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)

cdef enum:
    LEVEL_2 = 409600  # bytes of a block of rows that stay in the second cache
    FEWEST_ROWS = 16  # in a block; with fewer, reading x would cost more than reading the block
    MOST_ROWS = 256  # always taken in Fortran order, since memory is slow to deliver short runs
    NARROWEST = 8  # fewer responses get no larger tiles, which would leave the cache
    WIDE = 32768  # with more unknowns, x and the result would push each other out of the cache
    TILE = 262144  # OpenBLAS threads a product of more multiplications, and would fight our pool


cdef class Responses(Matrix):
    """Any operator, with one product for each column. Subclasses read the matrix once for all."""

    cdef Operator single
    cdef Py_ssize_t width, block
    cdef double[::1] image, column, single_image
    cdef double[:, ::1] single_gram

    def __init__(self, Operator single, Py_ssize_t width):
        Matrix.__init__(self, single.rows * width, single.columns * width, single.cost * width)
        self.single, self.width = single, width
        self.has_gram, self.calls_python = single.has_gram, single.calls_python
        self.image, self.single_image = np.empty(self.rows), np.empty(single.rows)
        self.column = np.empty(single.columns)

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Py_ssize_t i, c, k = self.width
        if self.block:
            return Matrix.sweep(self, x, each, context, out)
        for c in range(k if x else 0):
            for i in range(self.single.columns):
                self.column[i] = x[i * k + c]
            self.single.apply(self.column, self.single_image)
            for i in range(self.single.rows):
                self.image[i * k + c] = self.single_image[i]
        cdef double total = each(context, 0, self.rows, &self.image[0])
        for c in range(k if out else 0):
            for i in range(self.single.rows):
                self.single_image[i] = self.image[i * k + c]
            memset(&self.column[0], 0, self.single.columns * sizeof(double))
            self.single.add_adjoint(self.single_image, self.column)
            for i in range(self.single.columns):
                out[i * k + c] += self.column[i]
        return total

    cdef void multiply(self, Py_ssize_t first, Py_ssize_t count, const double* x, double* z,
                       double* out) noexcept nogil:
        """For these rows of the matrix, z += A x, or if x is null, out += A^T z."""

    cdef double sweep_rows(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop, double* z,
                           double* out) noexcept nogil:
        # A row of the matrix belongs to the part that has its first product.
        cdef Py_ssize_t count, k = self.width, first = (start + k - 1) // k
        cdef double total = 0
        stop = (stop + k - 1) // k
        while first < stop:
            count = min(self.block, stop - first)
            if job.x:
                memset(z, 0, count * k * sizeof(double))
                self.multiply(first, count, job.x, z, NULL)
            total += job.each(job.context, first * k, count * k, z)
            if out:
                self.multiply(first, count, NULL, z, out)
            first += count
        return total

    def prepare_gram(self):
        self.single.prepare_gram()
        self.single_gram = np.empty((self.single.columns * self.has_gram, self.single.columns))

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i, j, c, k = self.width, n = self.single.columns
        cdef bint changed
        for c in range(k):
            changed = c == 0
            for i in range(self.single.rows):
                changed |= self.single_image[i] != weights[i * k + c]
                self.single_image[i] = weights[i * k + c]
            if changed:
                memset(&self.single_gram[0, 0], 0, n * n * sizeof(double))
                self.single.add_gram(self.single_image, self.single_gram)
            for i in range(n):
                for j in range(i + 1):
                    H[i * k + c, j * k + c] += self.single_gram[i, j]


cdef class DenseResponses(Responses):
    """`array` is that of `single`: aligned, contiguous in either order, float32 or float64."""

    cdef const unsigned char[::1] raw
    cdef bint by_rows, narrow
    cdef Py_ssize_t span  # the columns in a tile

    def __init__(self, Operator single, Py_ssize_t width, array):
        Responses.__init__(self, single, width)
        if max(single.rows, single.columns, width) > INT_MAX:  # BLAS counts them in 32 bits
            return  # without a block, it takes one product for each response
        self.raw = array.ravel(order="K").view(np.uint8)
        self.by_rows, self.narrow = array.flags.c_contiguous, array.itemsize == 4
        self.block = MOST_ROWS
        if self.by_rows:
            self.block = min(max(LEVEL_2 // (8 * single.columns), FEWEST_ROWS), MOST_ROWS)
        self.span = min(max(TILE // (self.block * max(width, NARROWEST)), 1), single.columns)
        # A tile of float32 is widened into the space after z.
        self.pieces = np.empty((self.parts, self.block * (width + self.narrow * self.span)))

    cdef void multiply(self, Py_ssize_t first, Py_ssize_t count, const double* x, double* z,
                       double* out) noexcept nogil:
        # BLAS sees the transposes of x, z and out.
        cdef Py_ssize_t corner, done = 0, n = self.single.columns
        cdef Py_ssize_t stored_pitch = n if self.by_rows else self.single.rows
        cdef int length, pitch = stored_pitch, k = self.width, m = count
        cdef double one = 1
        cdef double* tile
        while done < n:
            length = min(n - done, self.span)
            corner = first * n + done if self.by_rows else first + done * stored_pitch
            if self.narrow:
                tile, pitch = z + self.block * k, length if self.by_rows else m
                widen(<const float*>&self.raw[0] + corner, m if self.by_rows else length, pitch,
                      stored_pitch, tile)
            else:
                tile = <double*>&self.raw[0] + corner
            if x:
                dgemm("N", <char*>(b"N" if self.by_rows else b"T"), &k, &m, &length, &one,
                      <double*>x + done * k, &k, tile, &pitch, &one, z, &k)
            else:
                dgemm("N", <char*>(b"T" if self.by_rows else b"N"), &k, &length, &m, &one, z, &k,
                      tile, &pitch, &one, out + done * k, &k)
            done += length


cdef class SparseResponses(Responses):
    """The arrays are those of `single`, a checked matrix in compressed rows."""

    cdef const unsigned char[::1] starts, indices, values
    cdef Compressed matrix

    def __init__(self, Operator single, Py_ssize_t width, starts, indices, values):
        Responses.__init__(self, single, width)
        self.starts, self.indices, self.values = [a.view("u1") for a in (starts, indices, values)]
        self.matrix = Compressed(&self.starts[0], &self.indices[0], &self.values[0],
                                 indices.itemsize == 8, values.itemsize == 4)
        self.block = max(PIECE // width, 1)
        if self.columns > WIDE:
            self.block = single.rows // self.parts + 8
        self.pieces = np.empty((self.parts, self.block * width + 8))

    cdef void multiply(self, Py_ssize_t first, Py_ssize_t count, const double* x, double* z,
                       double* out) noexcept nogil:
        sparse_rows(&self.matrix, first, count, self.width, x, z, out)
