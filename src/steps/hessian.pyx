"""The forms in which coordinate descent reads a Hessian."""

from libc.string cimport memcpy, memset

import numpy as np

from osga._core.matrix_lines cimport line_add, line_dot, weigh
from osga._core.term cimport Term

cdef double DEPENDENT = 1e-11  # a smaller share of the largest eigenvalue is taken for 0


cdef class Hessian:
    def __init__(self, Lines rows, diagonal, Py_ssize_t width=1):
        self.lines, self.diagonal, self.width = rows, diagonal, width

    cdef double slopes(self, Py_ssize_t j, const double* y, double* g) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.width):
            g[c] = y[j * self.width + c]
        return 10 * self.width

    cdef double move(self, Py_ssize_t j, const double* step, double* y) noexcept nogil:
        line_add(self.lines.line[j], self.width, step, Weights(NULL, NULL), y)
        return self.lines.work(j, self.width) / 2

    cdef double times(self, Py_ssize_t count, const Py_ssize_t* chosen, const double* p,
                      double[::1] dy, double* dg) except -1 nogil:
        cdef Py_ssize_t k
        cdef double work = self.lines.combine(count, chosen, self.width, p, &dy[0]) / 2
        for k in range(count):
            work += self.slopes(chosen[k], &dy[0], dg + k * self.width)
        return work


cdef class Factored(Hessian):
    """If `coupled`, the weights of a row keep the sum of its responses: see Atom.balance."""

    def __init__(self, Lines lines, diagonal, weights, Py_ssize_t width=1, bint coupled=False):
        Hessian.__init__(self, lines, diagonal, width)
        self.each, self.coupled, self.scaled, self.factor = weights, coupled, np.empty(width), 1
        self.weights = Weights(&self.each[0], NULL)
        if coupled:
            self.inverse_sums = 1 / (np.einsum("ij->i", weights.reshape(-1, width)) + 1e-300)
            self.weights.inverse_sums = &self.inverse_sums[0]
        elif lines is not None and weights.min() == weights.max():
            self.weights.each, self.factor = NULL, weights[0]

    cdef double slopes(self, Py_ssize_t j, const double* y, double* g) noexcept nogil:
        line_dot(self.lines.line[j], self.width, y, g)
        return self.lines.work(j, self.width)

    cdef double move(self, Py_ssize_t j, const double* step, double* y) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.width):
            self.scaled[c] = self.factor * step[c]
        line_add(self.lines.line[j], self.width, &self.scaled[0], self.weights, y)
        return self.lines.work(j, self.width) * (2 if self.coupled else 0.5)  # it is in the cache

    cdef double times(self, Py_ssize_t count, const Py_ssize_t* chosen, const double* p,
                      double[::1] dy, double* dg) except -1 nogil:
        cdef Py_ssize_t i
        cdef double work = self.lines.combine(count, chosen, self.width, p, &dy[0])
        if self.weights.each:
            weigh(self.weights, self.width, 0, self.lines.length, &dy[0])
        for i in range(dy.shape[0] * (self.factor != 1)):
            dy[i] *= self.factor
        return work + dy.shape[0] + self.lines.dots(count, chosen, self.width, &dy[0], dg)

    def cancel(self, y, slopes):
        """Move y as little as the weights allow, until the gradient of few lines is -slopes."""
        cdef Py_ssize_t k, count = self.lines.count, size = count * self.width
        cdef double[:, ::1] units = np.eye(size), H = np.empty((size, size))
        cdef double[::1] dy = np.empty(len(y)), g = np.empty(size), moving = y, step
        for k in range(size):
            self.times(count, NULL, &units[k, 0], dy, &H[k, 0])
        scales = 1 / np.sqrt(np.maximum(np.diagonal(H), 1e-150))
        inverse = np.linalg.pinv(scales * H.base * scales[:, None], DEPENDENT, hermitian=True)
        for _ in range(2):  # the second takes out the rounding of the first
            self.lines.dots(count, NULL, self.width, &moving[0], &g[0])
            step = scales * (inverse @ (scales * (g.base + slopes)))
            self.times(count, NULL, &step[0], dy, &g[0])
            y -= dy.base


def diagonal_of(weights, Py_ssize_t width, bint coupled):
    """That of the rows' own Hessians."""
    if not coupled:
        return weights
    table = weights.reshape(-1, width)
    return (table * (1 - table / (np.einsum("ij->i", table)[:, None] + 1e-300))).ravel()


cdef double weigh_rows(void* owner, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Py_ssize_t width = (<Factored>owner).width
    weigh((<Factored>owner).weights, width, start // width, count // width, z)
    return 0


cdef class Implicit(Factored):
    """A^T weights A for the whole operator of a term, which one pass applies. y is the gradient."""

    cdef Term term

    def __init__(self, Term term, diagonal, weights, Py_ssize_t width, bint coupled):
        Factored.__init__(self, None, diagonal, weights, width, coupled)
        self.term = term

    cdef double slopes(self, Py_ssize_t j, const double* y, double* g) noexcept nogil:
        return Hessian.slopes(self, j, y, g)

    cdef double times(self, Py_ssize_t count, const Py_ssize_t* chosen, const double* p,
                      double[::1] dy, double* dg) except -1 nogil:
        memset(&dy[0], 0, dy.shape[0] * sizeof(double))
        self.term.sweep(p, weigh_rows, <void*>self, &dy[0])
        memcpy(dg, &dy[0], dy.shape[0] * sizeof(double))
        return self.term.operator.cost + 4 * self.term.rows
