"""What g(B(Ax - b)) needs: an operator after another, and an atom with its argument moved."""

from libc.string cimport memcpy

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.operator cimport Operator, RowMap, load, store


cdef class Product(Operator):
    """outer times inner. An atom gets the pieces that `outer` gives."""

    cdef Operator outer, inner
    cdef double[::1] image, back

    def __init__(self, Operator outer, Operator inner):
        Operator.__init__(self, outer.rows, inner.columns, outer.cost + inner.cost)
        self.outer, self.inner = outer, inner
        self.calls_python = outer.calls_python or inner.calls_python
        self.image, self.back = np.empty((2, inner.rows))

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef double* image = &self.image[0] if x else NULL
        cdef double* back = &self.back[0] if out else NULL
        if x:
            self.inner.sweep(x, store, image, NULL)
        if out:
            vec.fill(0, self.back)
        cdef double total = self.outer.sweep(image, each, context, back)
        if out:
            self.inner.sweep(NULL, load, back, out)
        return total


cdef class Shifted(Atom):
    """g(z - shift). Its conjugate is g*(y) + <shift, y>, on the same domain."""

    cdef Atom inner
    cdef const double[::1] shift
    cdef double[::1] moved

    def __init__(self, Atom inner, shift):
        self.inner, self.shift, self.moved = inner, shift, np.empty(len(shift))
        self.has_prox, self.has_conjugate = inner.has_prox, inner.has_conjugate
        self.has_hessian, self.separable = inner.has_hessian, inner.separable
        self.whole, self.piece = inner.whole, inner.piece
        self.smooth, self.quadratic, self.curvature = inner.smooth, inner.quadratic, inner.curvature
        self.known_lower_bound, self.row_weights = inner.known_lower_bound, inner.row_weights
        self.cost = inner.cost + 1

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        if not slope:
            z = <double*>memcpy(&self.moved[start], z, count * sizeof(double))
        vec.short_axpy(count, -1, &self.shift[start], z)
        return self.inner.evaluate(start, count, z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            v[i] -= (sigma * scales[i] if scales else sigma) * self.shift[start + i]
        self.inner.dual_prox(start, count, v, sigma, scales)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return self.inner.conjugate(start, count, y) + vec.short_dot(count, &self.shift[start], y)

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        vec.short_axpy(count, -1, &self.shift[start], z)
        self.inner.second_derivative(start, count, z)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.inner.confine(start, count, y)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        return self.inner.admissible_share(start, count, y)

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.inner.leeway(start, count, y)

    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil:
        self.inner.balance(start, count, weights, v)

    def _with_shift(self, found, Py_ssize_t place):
        """A description of g, whose entry at `place` is an offset."""
        if found is None:
            return None
        found = list(found)
        found[place] = np.asarray(self.shift) + (0 if found[place] is None else found[place])
        return tuple(found)

    def pieces(self):
        return self._with_shift(self.inner.pieces(), 0)

    def walls(self):
        return self._with_shift(self.inner.walls(), 1)

    def maximum(self):
        return self._with_shift(self.inner.maximum(), 0)

    def lengths(self, Py_ssize_t rows):
        return self._with_shift(self.inner.lengths(rows), 3)

    def groups(self):
        return self._with_shift(self.inner.groups(), 3)
