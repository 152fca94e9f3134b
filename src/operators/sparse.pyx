"""A matrix in compressed rows, read once for a product with it and one with its transpose."""

from libc.limits cimport INT_MAX
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

import numpy as np

from osga._core.operator cimport PIECE, Matrix, Sweep

cdef extern from * nogil:
    """
    #ifdef __GNUC__
    #define prefetch(address, bytes) __builtin_prefetch((void *)((size_t)(address) + (bytes)))
    #else
    #define prefetch(address, bytes)
    #endif
    """
    void prefetch(const void*, size_t)

ctypedef fused index:
    int32_t
    int64_t

ctypedef fused real:
    float
    double

cdef enum:
    BLOCK = 1024  # about this many entries are multiplied, then used again from the first cache
    AHEAD = 192  # entries
    WIDE = 32768  # with more columns, x and the result would push each other out of the cache


cdef inline double row_dot(const index* columns, const real* values, Py_ssize_t k, Py_ssize_t stop,
                           const double* x) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    while k + 4 <= stop:
        prefetch(values + k, AHEAD * sizeof(real))
        prefetch(columns + k, AHEAD * sizeof(index))
        a += values[k] * x[columns[k]]
        b += values[k + 1] * x[columns[k + 1]]
        c += values[k + 2] * x[columns[k + 2]]
        d += values[k + 3] * x[columns[k + 3]]
        k += 4
    while k < stop:
        a += values[k] * x[columns[k]]
        k += 1
    return (a + b) + (c + d)


cdef inline void add_row(const index* columns, const real* values, Py_ssize_t k, Py_ssize_t stop,
                         double weight, double* out) noexcept nogil:
    while k + 4 <= stop:
        # Memory would stand idle while this block is used again, so ask for the next.
        prefetch(values + k, (BLOCK + AHEAD) * sizeof(real))
        prefetch(columns + k, (BLOCK + AHEAD) * sizeof(index))
        out[columns[k]] += weight * values[k]
        out[columns[k + 1]] += weight * values[k + 1]
        out[columns[k + 2]] += weight * values[k + 2]
        out[columns[k + 3]] += weight * values[k + 3]
        k += 4
    while k < stop:
        out[columns[k]] += weight * values[k]
        k += 1


cdef inline double sweep_even(const index* columns, const real* values, Py_ssize_t width,
                              Sweep* job, Py_ssize_t first, Py_ssize_t count, double* z,
                              double* out) noexcept nogil:
    """For rows of `width` entries each. With a constant width, the inner loops vanish."""
    cdef Py_ssize_t i, k
    cdef const double* x = job.x
    cdef double total
    for i in range(count if x else 0):
        total = values[i * width] * x[columns[i * width]]
        for k in range(1, width):
            total += values[i * width + k] * x[columns[i * width + k]]
        z[i] = total
    total = job.each(job.context, first, count, z)
    for i in range(count if out else 0):
        for k in range(width):
            out[columns[i * width + k]] += z[i] * values[i * width + k]
    return total


cdef double sweep_block(const index* starts, const index* columns, const real* values, Sweep* job,
                        Py_ssize_t first, Py_ssize_t count, double* z, double* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total
    cdef index uneven = 0, width = starts[first + 1] - starts[first], k = starts[first]
    if width == 2 or width == 3:  # differences, and the dummies of a few factors
        for i in range(first, first + count):
            uneven |= (starts[i + 1] - starts[i]) ^ width
        if not uneven and width == 2:
            return sweep_even(columns + k, values + k, 2, job, first, count, z, out)
        if not uneven:
            return sweep_even(columns + k, values + k, 3, job, first, count, z, out)
    if job.x:
        for i in range(count):
            z[i] = row_dot(columns, values, starts[first + i], starts[first + i + 1], job.x)
    total = job.each(job.context, first, count, z)
    if out:
        for i in range(count):
            if z[i] != 0:
                add_row(columns, values, starts[first + i], starts[first + i + 1], z[i], out)
    return total


cdef class Sparse(Matrix):
    """The arrays of a checked CSR matrix: float32 or float64 values, int32 or int64 indices."""

    cdef const unsigned char[::1] starts, indices, values
    cdef bint wide, single
    cdef Py_ssize_t block

    def __init__(self, shape, starts, indices, values):
        # An entry costs an indirect access, several times a dense one.
        Matrix.__init__(self, shape[0], shape[1], 3 * values.size + shape[0])
        self.starts, self.indices, self.values = (a.view("u1") for a in (starts, indices, values))
        self.wide, self.single = indices.itemsize == 8, values.itemsize == 4
        self.block = min(<Py_ssize_t>PIECE, 1 + BLOCK * self.rows // max(values.size, 1))
        if self.columns > WIDE:
            self.block = self.rows // self.parts + 8
            self.pieces = np.empty((self.parts, self.block))

    cdef double sweep_rows(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop, double* z,
                           double* out) noexcept nogil:
        cdef const void* p = &self.starts[0]
        cdef const void* j = &self.indices[0]
        cdef const void* v = &self.values[0]
        cdef Py_ssize_t count
        cdef double total = 0
        while start < stop:
            count = min(self.block, stop - start)
            if self.wide and self.single:
                total += sweep_block(<int64_t*>p, <int64_t*>j, <float*>v, job, start, count, z, out)
            elif self.wide:
                total += sweep_block(<int64_t*>p, <int64_t*>j, <double*>v, job, start, count, z,
                                     out)
            elif self.single:
                total += sweep_block(<int32_t*>p, <int32_t*>j, <float*>v, job, start, count, z, out)
            else:
                total += sweep_block(<int32_t*>p, <int32_t*>j, <double*>v, job, start, count, z,
                                     out)
            start += count
        return total

    cdef inline Py_ssize_t at(self, const void* array, Py_ssize_t k) noexcept nogil:
        return (<const int64_t*>array)[k] if self.wide else (<const int32_t*>array)[k]

    cdef inline double value(self, Py_ssize_t k) noexcept nogil:
        cdef const void* values = &self.values[0]
        return (<const float*>values)[k] if self.single else (<const double*>values)[k]

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i, first, last, k, other, row, column
        cdef double factor
        for i in range(self.rows):
            if weights[i] > 0:
                first, last = self.at(&self.starts[0], i), self.at(&self.starts[0], i + 1)
                for k in range(first, last):
                    row, factor = self.at(&self.indices[0], k), weights[i] * self.value(k)
                    for other in range(first, last):
                        column = self.at(&self.indices[0], other)
                        if column <= row:
                            H[row, column] += factor * self.value(other)

    def column_sums(self, const double[::1] weights, bint squared):
        """For each column, the weighted sum of its absolute values or squares. None is ones."""
        result = np.zeros(self.columns)
        cdef double[::1] out = result
        cdef Py_ssize_t i, k
        cdef double weight, size
        with nogil:
            for i in range(self.rows):
                weight = 1 if weights is None else weights[i]
                for k in range(self.at(&self.starts[0], i), self.at(&self.starts[0], i + 1)):
                    size = fabs(self.value(k))
                    out[self.at(&self.indices[0], k)] += weight * (size * size if squared else size)
        return result

    def transposed(self, const Py_ssize_t[::1] chosen=None):
        """The CSR arrays of the transpose, or of its `chosen` rows. The indices are sorted."""
        cdef Py_ssize_t i, j, k, count = self.columns if chosen is None else chosen.shape[0]
        cdef const void* indices = &self.indices[0]
        if max(self.rows, self.columns, self.at(&self.starts[0], self.rows)) >= INT_MAX:
            raise ValueError("to be read by columns, a sparse matrix must have fewer than "
                             f"{INT_MAX} rows, columns and entries")
        cdef int[::1] place = np.arange(self.columns, dtype=np.intc)
        if chosen is not None:
            place[:] = -1
            for j in range(count):
                place[chosen[j]] = j
        cdef int[::1] starts = np.zeros(count + 2, np.intc)
        with nogil:
            for k in range(self.at(&self.starts[0], self.rows)):
                starts[place[self.at(indices, k)] + 2] += 1
            starts[1] = 0  # it counted the entries that are left out
            for j in range(count):
                starts[j + 2] += starts[j + 1]
        cdef int[::1] rows = np.zeros(max(starts[count + 1], 1), np.intc)
        cdef double[::1] values = np.zeros(rows.shape[0])
        with nogil:
            for i in range(self.rows):
                for k in range(self.at(&self.starts[0], i), self.at(&self.starts[0], i + 1)):
                    j = place[self.at(indices, k)] + 1
                    if j:
                        rows[starts[j]], values[starts[j]] = i, self.value(k)
                        starts[j] += 1
        return np.asarray(starts)[:count + 1], np.asarray(rows), np.asarray(values)

    def bandwidths(self, Py_ssize_t enough):
        """The widest spans of the entries of a row, and of a column, until both exceed `enough`."""
        cdef Py_ssize_t i, j, k, least, most, across = 0, down = 0
        cdef Py_ssize_t[::1] first = np.full(self.columns, -1, np.intp)
        with nogil:
            for i in range(self.rows):
                least, most = self.columns, 0
                for k in range(self.at(&self.starts[0], i), self.at(&self.starts[0], i + 1)):
                    j = self.at(&self.indices[0], k)
                    least, most = min(least, j), max(most, j)
                    if first[j] < 0:
                        first[j] = i
                    down = max(down, i - first[j])
                across = max(across, most - least)
                if min(across, down) > enough:
                    break
        return across, down


def has_repeats(const index[::1] starts, const index[::1] indices, Py_ssize_t width):
    """Whether a compressed line stores a place twice. Its indices may be in any order."""
    cdef Py_ssize_t[::1] last = np.full(width + 1, -1, np.intp)
    cdef Py_ssize_t i, k
    for i in range(starts.shape[0] - 1):
        for k in range(starts[i], starts[i + 1]):
            if last[indices[k]] == i:
                return True
            last[indices[k]] = i
    return False
