"""The interface of a linear map, the identity, and maps written in Python."""

from libc.string cimport memcpy, memset

import numpy as np

cimport osga._core.vector as vec
from osga._core.threads cimport parallel, parts_for, parts_with_copies
from osga._core.vector cimport short_axpy


cdef double store(void* target, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    memcpy(<double*>target + start, z, count * sizeof(double))
    return 0


cdef double load(void* source, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    memcpy(z, <double*>source + start, count * sizeof(double))
    return 0


cdef class Operator:
    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double cost):
        self.rows, self.columns, self.cost = rows, columns, cost
        self.parts = parts_for(cost)

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        raise NotImplementedError

    cdef int apply(self, const double[::1] x, double[::1] out) except -1 nogil:
        self.sweep(&x[0], store, &out[0], NULL)
        return 0

    cdef int add_adjoint(self, const double[::1] y, double[::1] out) except -1 nogil:
        self.sweep(NULL, load, <void*>&y[0], &out[0])
        return 0

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        pass

    def prepare_gram(self):
        """Allocate what add_gram needs."""

    cdef int threads(self) noexcept nogil:
        return min(self.parts, parts_for(self.cost))

    def product(self, const double[::1] v, bint adjoint=False):
        """Return A v, or A^T v."""
        if v.shape[0] != (self.rows if adjoint else self.columns):
            raise ValueError(f"a vector of length {v.shape[0]} does not fit the operator")
        result = np.zeros(self.columns) if adjoint else np.empty(self.rows)
        cdef double[::1] out = result
        with nogil:
            if adjoint:
                self.add_adjoint(v, out)
            else:
                self.apply(v, out)
        return result

    def gram(self, const double[::1] weights):
        """Return the lower triangle of A^T diag(weights) A."""
        if weights.shape[0] != self.rows or not self.has_gram:
            raise ValueError("these weights do not fit the operator, or it has no Gram matrix")
        result = np.zeros((self.columns, self.columns))
        cdef double[:, ::1] H = result
        cdef Py_ssize_t i
        self.prepare_gram()
        with nogil:
            self.add_gram(weights, H)
        for i in range(self.columns - 1):
            H[i, i + 1:] = 0
        return result


cdef double identity_task(void* context, Py_ssize_t start, Py_ssize_t stop,
                          int part) noexcept nogil:
    cdef Sweep* job = <Sweep*>context
    cdef double* z = &(<Identity>job.owner).pieces[part, 0]
    cdef Py_ssize_t first, count
    cdef double total = 0
    first = start
    while first < stop:
        count = min(<Py_ssize_t>PIECE, stop - first)
        if job.x:
            memcpy(z, job.x + first, count * sizeof(double))
        total += job.each(job.context, first, count, z)
        if job.out:
            short_axpy(count, 1, z, job.out + first)
        first += PIECE
    return total


cdef class Identity(Operator):
    def __init__(self, Py_ssize_t n):
        Operator.__init__(self, n, n, 2 * n)
        self.has_gram = True
        self.pieces = np.empty((self.parts, PIECE))

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Sweep job = Sweep(<void*>self, x, each, context, out)
        return parallel(identity_task, &job, self.rows, PIECE, self.threads())

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.rows):
            H[i, i] += weights[i]


cdef double matrix_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Sweep* job = <Sweep*>context
    cdef double* out = job.out
    if out and part:
        out = &(<Matrix>job.owner).partial[part - 1, 0]
        memset(out, 0, (<Matrix>job.owner).columns * sizeof(double))
    return (<Matrix>job.owner).sweep_rows(job, start, stop, &(<Matrix>job.owner).pieces[part, 0],
                                          out)


cdef class Matrix(Operator):
    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double cost):
        Operator.__init__(self, rows, columns, cost)
        self.has_gram = True
        self.parts = parts_with_copies(cost, columns)
        self.pieces = np.empty((self.parts, 2 * PIECE))
        self.partial = np.empty((self.parts - 1, columns + 8))  # padded against false sharing

    cdef double sweep_rows(self, Sweep* job, Py_ssize_t start, Py_ssize_t stop, double* z,
                           double* out) noexcept nogil:
        return 0

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Sweep job = Sweep(<void*>self, x, each, context, out)
        cdef int part, parts = self.threads()
        cdef double total = parallel(matrix_task, &job, self.rows, 8, parts)
        if out:
            for part in range(parts - 1):
                short_axpy(self.columns, 1, &self.partial[part, 0], out)
        return total


cdef class Callback(Operator):
    """The functions take a vector that they may keep, and return a checked array."""

    cdef object forward, backward, weighted_gram
    cdef object failure  # of add_gram, which cannot raise; the next sweep does
    cdef double[::1] image

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, double cost, forward, backward,
                 weighted_gram=None):
        Operator.__init__(self, rows, columns, cost)
        self.calls_python = True
        self.forward, self.backward, self.weighted_gram = forward, backward, weighted_gram
        self.has_gram = weighted_gram is not None
        self.image = np.empty(rows)

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef const double[::1] result
        cdef double total
        if self.failure is not None:
            with gil:
                raise self.failure
        if x:
            with gil:
                result = self.forward(np.array(<double[:self.columns]><double*>x))
                vec.copy(result, self.image)
        total = each(context, 0, self.rows, &self.image[0])
        if out:
            with gil:
                result = self.backward(np.array(self.image))
                short_axpy(self.columns, 1, &result[0], out)
        return total

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        with gil:
            try:
                np.asarray(H)[:self.columns, :self.columns] += self.weighted_gram(np.array(weights))
            except BaseException as error:
                self.failure = error
