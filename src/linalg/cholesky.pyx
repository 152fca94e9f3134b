"""Gram matrices and Cholesky factors, on our own threads.

One threaded BLAS or LAPACK call leaves that library's threads spinning for many milliseconds, in
which our own threaded passes run at less than half speed. Calls too small for BLAS to thread spend
much of their time on copies. So the large products have a kernel of their own.
"""

from libc.math cimport sqrt
from libc.stdlib cimport free, malloc
from scipy.linalg.cython_blas cimport dgemm

from osga._core.threads cimport parallel, parts_within
from osga._core.vector cimport short_axpy, short_dot

cdef extern from "products.h" nogil:
    ctypedef struct Products:
        const double* R
        const double* S
        double* H
        Py_ssize_t rows, columns, depth, pitch, other, stride

    void add_products(Products)

cdef enum:
    UNTHREADED = 262144  # OpenBLAS threads a product of more multiplications
    STRIP = 8  # columns of a panel that are eliminated one by one
    GROUP = 12  # lines of DEPTH entries that stay in the first cache while the others pass by
    ROWS = 32  # of a factor, which stay in the second

# The pivot of a dropped unknown: its square and the square of its inverse are still normal numbers.
cdef double DROPPED = 1e140


cdef inline int parts_of(double multiplications, Py_ssize_t most) noexcept nogil:
    return parts_within(multiplications / 16, most)


cdef struct Triangle:
    Products whole
    Py_ssize_t parts


cdef double triangle_task(void* context, Py_ssize_t part, Py_ssize_t _, int __) noexcept nogil:
    cdef Triangle* job = <Triangle*>context
    cdef Products p = job.whole
    cdef Py_ssize_t j = part * GROUP
    while j < p.rows:
        add_products(Products(p.R + j * p.pitch, p.R + j * p.pitch, p.H + j * p.stride + j,
                              p.rows - j, min(<Py_ssize_t>GROUP, p.rows - j), p.depth, p.pitch,
                              p.pitch, p.stride))
        j += job.parts * GROUP
    return 0


cdef void add_inner(Py_ssize_t n, Py_ssize_t depth, const double* R, double* H,
                    Py_ssize_t stride) noexcept nogil:
    cdef int parts = parts_of(n * n * depth / 2., n // GROUP)
    cdef Triangle job = Triangle(Products(R, R, H, n, n, depth, PITCH, PITCH, stride), parts)
    parallel(triangle_task, &job, parts, 1, parts)


cdef double panel_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """The products of some rows of a factor with those of the panel."""
    cdef Products p = (<Products*>context)[0]
    cdef Py_ssize_t j, done
    while start < stop:
        done = 0
        while done < p.depth:
            j = 0
            while j < p.columns:
                add_products(Products(
                    p.R + start * p.pitch + done, p.S + j * p.other + done,
                    p.H + start * p.stride + j, min(<Py_ssize_t>ROWS, stop - start),
                    min(<Py_ssize_t>GROUP, p.columns - j), min(<Py_ssize_t>DEPTH, p.depth - done),
                    p.pitch, p.other, p.stride))
                j += GROUP
            done += DEPTH
        start += ROWS
    return 0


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
        rows = min(height - start, UNTHREADED // (PANEL * STRIP))
        dgemm("N", "N", &rows, &count, &depth, &one, columns + start, &pitch, factors, &depth, &one,
              columns + done * height + start, &pitch)
        start += rows


cdef Py_ssize_t factor_panel(Py_ssize_t n, double* H, Py_ssize_t stride, Py_ssize_t first,
                             const double* signs, const double* least, double* work) noexcept nogil:
    cdef Py_ssize_t i, j, k, dropped = 0, height = n - first, width = min(<Py_ssize_t>PANEL, height)
    cdef double sign, pivot
    cdef double* top = H + first * stride
    cdef double* column
    cdef Products update = Products(top, work, top + first, height, width, first, stride, first,
                                    stride)
    for j in range(width):
        for k in range(first):
            work[j * first + k] = -(signs[k] if signs else 1) * top[j * stride + k]
    parallel(panel_task, &update, height, 4,
             parts_of(<double>height * width * first, height // ROWS))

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
