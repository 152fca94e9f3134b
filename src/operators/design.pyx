"""Centred and scaled columns, and a column of ones, on top of any operator."""

from libc.string cimport memset

import numpy as np

from osga._core.operator cimport Operator, RowMap, store
from osga._core.vector cimport short_dot


cdef struct Shifted:
    RowMap each
    void* context
    Py_ssize_t width
    const double* shifts  # null where there is no product
    double* kept  # null where there is no adjoint


cdef double shifted_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                         double* z) noexcept nogil:
    cdef Shifted* job = <Shifted*>context
    cdef Py_ssize_t i, c
    cdef double total, shift
    if job.shifts and job.width == 1:
        shift = job.shifts[0]
        for i in range(count):
            z[i] += shift
    elif job.shifts:
        for i in range(count // job.width):
            for c in range(job.width):
                z[i * job.width + c] += job.shifts[c]
    total = job.each(job.context, start, count, z)
    if job.kept:
        store(job.kept, start, count, z)
    return total


cdef class Design(Operator):
    """[(X - means) factors, 1], where the column of ones is there only with `intercept`.

    `inner` is X for `width` responses. Its own sweep does the work, with the shift that the means
    and the intercept give added on the way.
    """

    cdef Operator inner
    cdef const double[::1] means, factors  # one for each column of `inner`
    cdef double[::1] scaled, adjoint, shifts, kept, ones
    cdef double[:, ::1] inner_gram
    cdef Py_ssize_t width
    cdef bint intercept

    def __init__(self, Operator inner, Py_ssize_t width, means, factors, bint intercept,
                 bint has_gram):
        Operator.__init__(self, inner.rows, inner.columns + intercept * width,
                          inner.cost + inner.rows + 2 * inner.columns)
        self.inner, self.width, self.intercept = inner, width, intercept
        self.means, self.factors = np.repeat(means, width), np.repeat(factors, width)
        self.has_gram, self.calls_python = has_gram and inner.has_gram, inner.calls_python
        self.scaled, self.adjoint = np.empty((2, inner.columns))
        self.shifts, self.kept, self.ones = np.empty(width), np.empty(self.rows), np.ones(self.rows)

    cdef void add_up(self, const double* y) noexcept nogil:
        """Put the sum of each response's rows in `shifts`."""
        cdef Py_ssize_t i, c, k = self.width
        if k == 1:
            self.shifts[0] = short_dot(self.rows, y, &self.ones[0])
            return
        memset(&self.shifts[0], 0, k * sizeof(double))
        for i in range(self.rows // k):
            for c in range(k):
                self.shifts[c] += y[i * k + c]

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef Py_ssize_t i, j, c, k = self.width, n = self.inner.columns
        cdef Shifted job = Shifted(each, context, k, NULL, NULL)
        cdef double* scaled = NULL
        cdef double* adjoint = NULL
        cdef double total, shift
        if x:
            scaled, job.shifts = &self.scaled[0], &self.shifts[0]
            for j in range(n):
                scaled[j] = self.factors[j] * x[j]
            for c in range(k):
                shift = 0
                for j in range(n // k):
                    shift += self.means[j * k + c] * scaled[j * k + c]
                self.shifts[c] = (x[n + c] if self.intercept else 0) - shift
        if out:
            adjoint, job.kept = &self.adjoint[0], &self.kept[0]
            memset(adjoint, 0, n * sizeof(double))
        total = self.inner.sweep(scaled, shifted_rows, &job, adjoint)
        if out:
            self.add_up(job.kept)
            for c in range(k):
                shift = self.shifts[c]
                for i in range(n // k):
                    j = i * k + c
                    out[j] += self.factors[j] * (adjoint[j] - self.means[j] * shift)
                if self.intercept:
                    out[n + c] += shift
        return total

    def prepare_gram(self):
        self.inner.prepare_gram()
        self.inner_gram = np.empty((self.inner.columns * self.has_gram, self.inner.columns))

    cdef void add_gram(self, const double[::1] weights, double[:, ::1] H) noexcept nogil:
        cdef Py_ssize_t i, j, column, c, k = self.width, n = self.inner.columns
        cdef double centred
        memset(&self.inner_gram[0, 0], 0, n * n * sizeof(double))
        memset(&self.adjoint[0], 0, n * sizeof(double))
        self.inner.add_gram(weights, self.inner_gram)
        self.inner.add_adjoint(weights, self.adjoint)
        self.add_up(&weights[0])
        for i in range(n):
            c = i % k
            centred = self.adjoint[i] - self.means[i] * self.shifts[c]
            for column in range(i // k + 1):
                j = column * k + c
                H[i, j] += self.factors[i] * self.factors[j] * (
                    (self.inner_gram[i, j] - self.means[i] * self.adjoint[j])
                    - self.means[j] * centred)
            if self.intercept:
                H[n + c, i] += self.factors[i] * centred
        for c in range(k * self.intercept):
            H[n + c, n + c] += self.shifts[c]
