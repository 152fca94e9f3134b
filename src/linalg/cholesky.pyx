"""Gram matrices and Cholesky factors, from BLAS products too small for BLAS to thread.

One threaded BLAS or LAPACK call leaves that library's threads spinning for many milliseconds, in
which our own threaded passes run at less than half speed. So the work is cut into tiles, and our
pool does the threading.
"""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemm

from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_axpy, short_dot

cdef enum:
    TILE = 64  # OpenBLAS threads a product of more than 64^3 multiplications
    PANEL = 32


cdef struct Update:
    # H[i, j] += sign * sum over l < depth of R(i, l) R(j, l), for j < columns, in the lower tiles.
    Py_ssize_t rows, columns, depth, pitch, stride, parts
    bint by_rows  # R(i, l) is R[i * pitch + l], not R[i + l * pitch]
    double sign
    const double* R
    double* H


cdef double update_tiles(void* context, Py_ssize_t first, Py_ssize_t last, int part) noexcept nogil:
    cdef Update* u = <Update*>context
    cdef Py_ssize_t i = first * TILE, j, level
    cdef Py_ssize_t along = u.pitch if u.by_rows else 1, across = 1 if u.by_rows else u.pitch
    cdef int height, width, depth, pitch = u.pitch, stride = u.stride
    cdef double one = 1
    cdef char left = b"T" if u.by_rows else b"N", right = b"N" if u.by_rows else b"T"
    while i < u.rows:
        height = min(<Py_ssize_t>TILE, u.rows - i)
        j = 0
        while j < min(i + 1, u.columns):
            width = min(<Py_ssize_t>TILE, u.columns - j)
            level = 0
            while level < u.depth:
                depth = min(<Py_ssize_t>TILE, u.depth - level)
                dgemm(&left, &right, &width, &height, &depth, &u.sign,
                      <double*>u.R + j * along + level * across, &pitch,
                      <double*>u.R + i * along + level * across, &pitch,
                      &one, u.H + i * u.stride + j, &stride)
                level += TILE
            j += TILE
        i += u.parts * TILE
    return 0


cdef void run(Update* u) noexcept nogil:
    u.parts = min(parts_for(u.rows * u.columns * u.depth / 16.), (u.rows + TILE - 1) // TILE)
    parallel(update_tiles, u, u.parts, 1, u.parts)


cdef void add_outer(Py_ssize_t n, Py_ssize_t k, double sign, const double* R, Py_ssize_t pitch,
                    double* H, Py_ssize_t stride) noexcept nogil:
    cdef Update update = Update(n, n, k, pitch, stride, 1, False, sign, R, H)
    run(&update)


cdef bint cholesky(Py_ssize_t n, double* H, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t first, last, i, j
    cdef double entry
    cdef double* row
    cdef Update update
    first = 0
    while first < n:
        last = min(first + PANEL, n)
        row = H + first * stride
        update = Update(n - first, last - first, first, stride, stride, 1, True, -1, row,
                        row + first)
        run(&update)
        for j in range(first, last):
            for i in range(j, n):
                row = H + i * stride
                entry = row[j] - short_dot(j - first, row + first, H + j * stride + first)
                if i == j and not entry > 0:
                    return False
                row[j] = sqrt(entry) if i == j else entry / H[j * stride + j]
        first += PANEL
    return True


cdef void solve_lower(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        b[i] = (b[i] - short_dot(i, L + i * stride, b)) / L[i * stride + i]


cdef void solve_upper(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 1, -1, -1):
        b[i] /= L[i * stride + i]
        short_axpy(i, -b[i], L + i * stride, b)
