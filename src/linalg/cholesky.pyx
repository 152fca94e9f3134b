"""Gram matrices and Cholesky factors, from BLAS products too small for BLAS to thread.

One threaded BLAS or LAPACK call leaves that library's threads spinning for many milliseconds, in
which our own threaded passes run at less than half speed. So the work is cut into tiles, and our
pool does the threading.
"""

from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemm

import numpy as np

from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_axpy, short_dot

cdef enum:
    TILE = 64  # OpenBLAS threads a product of more than 64^3 multiplications
    STRIP = 8  # columns of a panel that are eliminated one by one
    DEPTH = 128  # entries of each line that are packed at a time

# The pivot of a dropped unknown: its square and the square of its inverse are still normal numbers.
cdef double DROPPED = 1e140


cdef enum Layout:
    ACROSS  # R(i, l) is R[i + l * pitch]
    ALONG  # R(i, l) is R[i * pitch + l]
    MIXED  # R is ALONG, and S(j, l) is S[j + l * PANEL]


cdef struct Update:
    # H[i, j] += sign * sum over l < depth of R(i, l) S(j, l), for j < columns, in the lower tiles.
    Py_ssize_t rows, columns, depth, pitch, stride
    Py_ssize_t offset, parts  # the first row of H is this far below the diagonal
    Layout layout
    double sign
    const double* R
    const double* S  # laid out as R, unless MIXED
    double* H


cdef double update_tiles(void* context, Py_ssize_t first, Py_ssize_t last, int part) noexcept nogil:
    cdef Update* u = <Update*>context
    cdef Py_ssize_t i = first * TILE, j, level, most
    cdef int height, width, depth, pitch = u.pitch, stride = u.stride
    cdef int other = PANEL if u.layout == MIXED else pitch
    cdef bint turn = False
    cdef double one = 1
    cdef char left = b"T" if u.layout == ALONG else b"N"
    cdef char right = b"T" if u.layout == ACROSS else b"N"
    while i < u.rows:
        height = min(<Py_ssize_t>TILE, u.rows - i)
        j = 0
        while j < min(u.offset + i + TILE if u.offset else i + 1, u.columns):
            width = min(<Py_ssize_t>TILE, u.columns - j)
            level = 0
            most = TILE * TILE * TILE // (width * height)
            while level < u.depth:
                depth = min(most, u.depth - level)
                dgemm(&left, &right, &width, &height, &depth, &u.sign,
                      <double*>u.S + (j * other + level if left == b"T" else j + level * other),
                      &other,
                      <double*>u.R + (i + level * pitch if right == b"T" else i * pitch + level),
                      &pitch,
                      &one, u.H + i * u.stride + j, &stride)
                level += depth
            j += TILE
        # Rows of tiles lengthen, so they are dealt to and fro.
        turn = not turn
        i += TILE * (2 * (u.parts - first) - 1 if turn else 2 * first + 1)
    return 0


cdef void run(Update* u) noexcept nogil:
    u.parts = min(parts_for(u.rows * u.columns * u.depth / 16.), (u.rows + TILE - 1) // TILE)
    parallel(update_tiles, u, u.parts, 1, u.parts)


cdef void add_outer(Py_ssize_t n, Py_ssize_t k, double sign, const double* R, Py_ssize_t pitch,
                    double* H, Py_ssize_t stride) noexcept nogil:
    cdef Update update = Update(n, n, k, pitch, stride, 0, 1, ACROSS, sign, R, R, H)
    run(&update)


cdef void add_inner(Py_ssize_t n, Py_ssize_t k, const double* R, Py_ssize_t pitch, double* H,
                    Py_ssize_t stride) noexcept nogil:
    cdef Update update = Update(n, n, k, pitch, stride, 0, 1, ALONG, 1, R, R, H)
    run(&update)


cdef struct Pack:
    const double* lines
    const Py_ssize_t* places
    const double* weights
    Py_ssize_t length, depth, pitch
    double* plain
    double* weighted


cdef double pack_lines(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Transpose eight lines at a time, which fills a cache line at each place."""
    cdef Pack* job = <Pack*>context
    cdef Py_ssize_t i, k
    cdef double entry
    while start < stop:
        for k in range(job.depth):
            for i in range(start, min(start + 8, stop)):
                entry = job.lines[i * job.length + job.places[k]]
                job.plain[k * job.pitch + i] = entry
                job.weighted[k * job.pitch + i] = job.weights[k] * entry
        start += 8
    return 0


def update_gram(const double[:, ::1] lines, Py_ssize_t first, Py_ssize_t count,
                const Py_ssize_t[::1] places, const double[::1] weights, double[:, ::1] H):
    """Add to rows and columns [first, count) of the symmetric H their share of
    L diag(weights) L^T, where L is lines[:count, places]."""
    cdef Py_ssize_t i, j, done = 0, pitch = count // 16 * 16 + 24  # no multiple of a cache way
    cdef double[:, ::1] packed = np.empty((2, min(<Py_ssize_t>DEPTH, places.shape[0]) * pitch))
    cdef Pack job = Pack(&lines[0, 0], NULL, NULL, lines.shape[1], 0, pitch, &packed[0, 0],
                         &packed[1, 0])
    cdef Update update
    with nogil:
        while done < places.shape[0]:
            job.places, job.weights = &places[done], &weights[done]
            job.depth = min(<Py_ssize_t>DEPTH, places.shape[0] - done)
            parallel(pack_lines, &job, count, 8, parts_for(2. * count * job.depth))
            update = Update(count - first, count, job.depth, pitch, H.shape[1], first, 1, ACROSS, 1,
                            job.weighted + first, job.plain, &H[first, 0])
            run(&update)
            done += DEPTH
        for i in range(first, count):
            for j in range(i):
                H[j, i] = H[i, j]


cdef void subtract_columns(Py_ssize_t height, Py_ssize_t width, Py_ssize_t done,
                           const double* signs, double* columns) noexcept nogil:
    """Take the first `done` columns of a transposed panel out of the next STRIP."""
    cdef double factors[PANEL * STRIP]
    cdef double one = 1
    cdef int j, k, rows, pitch = height, depth = done, count = min(<Py_ssize_t>STRIP, width - done)
    cdef Py_ssize_t start = done
    for j in range(count):
        for k in range(depth):
            factors[j * depth + k] = -(signs[k] if signs else 1) * columns[k * height + done + j]
    while start < height:
        rows = min(height - start, TILE * TILE * TILE // (PANEL * STRIP))
        dgemm("N", "N", &rows, &count, &depth, &one, columns + start, &pitch, factors, &depth, &one,
              columns + done * height + start, &pitch)
        start += rows


cdef Py_ssize_t factor_panel(Py_ssize_t n, double* H, Py_ssize_t stride, Py_ssize_t first,
                             const double* signs, const double* least, double* work) noexcept nogil:
    cdef Py_ssize_t i, j, k, dropped = 0, height = n - first, width = min(<Py_ssize_t>PANEL, height)
    cdef double sign, pivot
    cdef double* top = H + first * stride
    cdef double* column
    cdef Update update = Update(height, width, first, stride, stride, 0, 1, MIXED, -1, top, work,
                                top + first)
    for j in range(width):
        for k in range(first):
            work[k * PANEL + j] = signs[k] * top[j * stride + k] if signs else top[j * stride + k]
    run(&update)

    # The panel is transposed, so that each elimination is one long vector operation.
    for i in range(height):
        for j in range(min(width, i + 1)):
            work[j * height + i] = top[i * stride + first + j]
    for j in range(width):
        column = work + j * height
        if j % STRIP == 0 and j:
            subtract_columns(height, width, j, signs + first if signs else signs, work)
        for k in range(j - j % STRIP, j):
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


def is_definite(double[:, ::1] H):
    """Whether a symmetric matrix is positive definite. It is overwritten."""
    return cholesky(H.shape[0], &H[0, 0], H.shape[0])


cdef void solve_lower(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        b[i] = (b[i] - short_dot(i, L + i * stride, b)) / L[i * stride + i]


cdef void solve_upper(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 1, -1, -1):
        b[i] /= L[i * stride + i]
        short_axpy(i, -b[i], L + i * stride, b)
