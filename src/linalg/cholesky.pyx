"""Gram matrices and Cholesky factors, from BLAS products too small for BLAS to thread.

One threaded BLAS or LAPACK call leaves that library's threads spinning for many milliseconds, in
which our own threaded passes run at less than half speed. So the work is cut into tiles, and our
pool does the threading.
"""

from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemm

from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_axpy, short_dot

cdef enum:
    TILE = 64  # OpenBLAS threads a product of more than 64^3 multiplications

# The pivot of a dropped unknown: its square and the square of its inverse are still normal numbers.
cdef double DROPPED = 1e140


cdef struct Update:
    # H[i, j] += sign * sum over l < depth of R(i, l) S(j, l), for j < columns, in the lower tiles.
    Py_ssize_t rows, columns, depth, pitch, stride, parts
    bint by_rows  # R(i, l) is R[i * pitch + l], not R[i + l * pitch]
    double sign
    const double* R
    const double* S  # laid out as R
    double* H


cdef double update_tiles(void* context, Py_ssize_t first, Py_ssize_t last, int part) noexcept nogil:
    cdef Update* u = <Update*>context
    cdef Py_ssize_t i = first * TILE, j, level, most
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
            most = TILE * TILE * TILE // (width * height)
            while level < u.depth:
                depth = min(most, u.depth - level)
                dgemm(&left, &right, &width, &height, &depth, &u.sign,
                      <double*>u.S + j * along + level * across, &pitch,
                      <double*>u.R + i * along + level * across, &pitch,
                      &one, u.H + i * u.stride + j, &stride)
                level += depth
            j += TILE
        i += u.parts * TILE
    return 0


cdef void run(Update* u) noexcept nogil:
    u.parts = min(parts_for(u.rows * u.columns * u.depth / 16.), (u.rows + TILE - 1) // TILE)
    parallel(update_tiles, u, u.parts, 1, u.parts)


cdef void add_outer(Py_ssize_t n, Py_ssize_t k, double sign, const double* R, Py_ssize_t pitch,
                    double* H, Py_ssize_t stride) noexcept nogil:
    cdef Update update = Update(n, n, k, pitch, stride, 1, False, sign, R, R, H)
    run(&update)


cdef void add_inner(Py_ssize_t n, Py_ssize_t k, const double* R, Py_ssize_t pitch, double* H,
                    Py_ssize_t stride) noexcept nogil:
    cdef Update update = Update(n, n, k, pitch, stride, 1, True, 1, R, R, H)
    run(&update)


cdef Py_ssize_t factor_panel(Py_ssize_t n, double* H, Py_ssize_t stride, Py_ssize_t first,
                             const double* signs, const double* least, double* work) noexcept nogil:
    cdef Py_ssize_t i, j, k, dropped = 0, height = n - first, width = min(<Py_ssize_t>PANEL, height)
    cdef double sign, pivot
    cdef double* top = H + first * stride
    cdef double* column
    cdef Update update = Update(height, width, first, stride, stride, 1, True, -1, top, top,
                                top + first)
    if signs:  # here the stride is n
        for j in range(width):
            for k in range(first):
                work[j * stride + k] = signs[k] * top[j * stride + k]
        update.S = work
    run(&update)

    # The panel is transposed, so that each elimination is one long vector operation.
    for i in range(height):
        for j in range(min(width, i + 1)):
            work[j * height + i] = top[i * stride + first + j]
    for j in range(width):
        column = work + j * height
        for k in range(j):
            sign = signs[first + k] if signs else 1
            short_axpy(height - j, -sign * work[k * height + j], work + k * height + j, column + j)
        sign = signs[first + j] if signs else 1
        if sign * column[j] > (least[first + j] if least else 0):
            pivot = sqrt(sign * column[j])
            sign /= pivot
        else:
            pivot, sign, dropped = DROPPED, 0, dropped + 1
        for i in range(j + 1, height):
            column[i] *= sign
        column[j] = pivot
    for i in range(height):
        for j in range(min(width, i + 1)):
            top[i * stride + first + j] = work[j * height + i]
    return dropped


cdef bint cholesky(Py_ssize_t n, double* H, Py_ssize_t stride) noexcept nogil:
    cdef double* work = <double*>malloc((PANEL * n + 1) * sizeof(double))
    cdef Py_ssize_t first = 0
    while work and first < n and not factor_panel(n, H, stride, first, NULL, NULL, work):
        first += PANEL
    free(work)
    return first >= n


cdef void solve_lower(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        b[i] = (b[i] - short_dot(i, L + i * stride, b)) / L[i * stride + i]


cdef void solve_upper(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 1, -1, -1):
        b[i] /= L[i * stride + i]
        short_axpy(i, -b[i], L + i * stride, b)
