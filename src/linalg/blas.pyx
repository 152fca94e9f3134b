"""BLAS on our own threads.

OpenBLAS's threads meet after every call, of which a decomposition makes several for each column.
Beside busy processes that takes twenty times as long as one thread, even at order 1000.
"""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk

import ctypes

from scipy.linalg import cython_blas

from osga._core.cholesky cimport TILE_SPEED
from osga._core.threads cimport parallel, parts_with_copies, parts_within
from osga._core.vector cimport short_axpy

cdef extern from "blas.h" nogil:
    void control_blas(size_t, size_t)
    void add_holder()
    void remove_holder()

cdef enum:
    OWN_POOL = 1  # what openblas_get_parallel() returns, unless it has no threads or OpenMP's
    LEAST_LINES = 96  # of a part of a product, to repay packing the other factor once more


def _find_openblas():
    """Other libraries are left alone."""
    library = ctypes.CDLL(cython_blas.__file__)  # which also finds the names of those it loads
    for prefix in "scipy_openblas", "openblas":
        getter, setter, kind = [getattr(library, f"{prefix}_{name}", None)
                                for name in ("get_num_threads", "set_num_threads", "get_parallel")]
        if getter and setter and kind and kind() == OWN_POOL:
            return control_blas(ctypes.cast(getter, ctypes.c_void_p).value,
                                ctypes.cast(setter, ctypes.c_void_p).value)


_find_openblas()


cdef void hold_blas() noexcept nogil:
    add_holder()


cdef void release_blas() noexcept nogil:
    remove_holder()


cdef struct Product:
    int rows, columns, depth
    View A, B, C
    double alpha, beta
    double* copies


cdef inline double* entry(View A, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return A.data + (j + i * A.pitch if A.transposed else i + j * A.pitch)


cdef double product_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Takes a range of the longer side of C."""
    cdef Product p = (<Product*>context)[0]
    cdef int a_pitch = p.A.pitch, b_pitch = p.B.pitch, c_pitch = p.C.pitch
    cdef Py_ssize_t top = 0, left = 0
    if p.rows > p.columns:
        top, p.rows = start, stop - start
    else:
        left, p.columns = start, stop - start
    dgemm("T" if p.A.transposed else "N", "T" if p.B.transposed else "N", &p.rows, &p.columns,
          &p.depth, &p.alpha, entry(p.A, top, 0), &a_pitch, entry(p.B, 0, left), &b_pitch, &p.beta,
          entry(p.C, top, left), &c_pitch)
    return 0


cdef void multiply(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t depth, View A, View B,
                   double beta, View C) noexcept nogil:
    if C.transposed:
        multiply(columns, rows, depth, transpose(B), transpose(A), beta, transpose(C))
        return
    cdef Product job = Product(rows, columns, depth, A, B, C, 1, beta, NULL)
    cdef Py_ssize_t longer = max(rows, columns)
    cdef double work = <double>rows * columns * depth / TILE_SPEED
    hold_blas()
    parallel(product_task, &job, longer, 8, parts_within(work, longer // LEAST_LINES))
    release_blas()


cdef double gram_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Takes some rows of A. All parts but the first have their own copy of the result."""
    cdef Product p = (<Product*>context)[0]
    cdef int depth = stop - start, pitch = p.A.pitch
    cdef Py_ssize_t size = <Py_ssize_t>p.rows * p.rows
    if part:
        p.C.data = p.copies + (part - 1) * size
        memset(p.C.data, 0, size * sizeof(double))
    dsyrk("L", "N" if p.A.transposed else "T", &p.rows, &depth, &p.alpha, entry(p.A, start, 0),
          &pitch, &p.beta, p.C.data, &p.rows)
    return 0


cdef void gram(Py_ssize_t order, Py_ssize_t depth, double alpha, View A, double beta, double* G,
               double* scratch, Py_ssize_t spare) noexcept nogil:
    cdef Product job = Product(order, order, depth, A, A, View(G, order, False), alpha, beta,
                               scratch)
    cdef Py_ssize_t size = order * order
    cdef double work = <double>size * depth / (2 * TILE_SPEED)
    cdef int part, parts = parts_within(work, min(parts_with_copies(work, size), 1 + spare // size,
                                                  depth // LEAST_LINES))
    hold_blas()
    parallel(gram_task, &job, depth, 8, parts)
    release_blas()
    for part in range(parts - 1):
        short_axpy(size, 1, scratch + part * size, G)
