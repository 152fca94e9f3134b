"""A simple function of a linear map."""

from libc.math cimport INFINITY

import numpy as np

cimport osga._core.vector as vec
from osga._core.operator cimport PIECE, Identity, load, store
from osga._core.vector cimport short_axpy

from osga._core.atom import Pair


cdef double value_rows(void* atom, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    return (<Atom>atom).evaluate(start, count, z, False)


cdef double slope_rows(void* atom, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    return (<Atom>atom).evaluate(start, count, z, True)


cdef double scale_rows(void* factor, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double by = (<double*>factor)[0]
    for i in range(count):
        z[i] *= by
    return 0


cdef double bend_rows(void* atom, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef double[PIECE] bends
    cdef Py_ssize_t i, length, done = 0
    while done < count:
        length = min(count - done, <Py_ssize_t>PIECE)
        (<Atom>atom).second_derivative(start + done, length, bends)
        for i in range(length):
            z[done + i] *= bends[i]
        done += length
    return 0


cdef class Term:
    def __init__(self, Operator operator, Atom atom, column_squares=None, double norm_bound=0):
        self.operator, self.atom, self.rows = operator, atom, operator.rows
        self.column_squares, self.norm_bound = column_squares, norm_bound
        self.direct = isinstance(operator, Identity)
        self.has_gram = operator.has_gram
        self.cost = operator.cost + atom.cost * self.rows
        if atom.whole:
            self.image = np.empty(self.rows)

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        cdef double total
        if not self.atom.whole:
            return self.operator.sweep(x, each, context, out)
        if x:
            self.operator.sweep(x, store, &self.image[0], NULL)
        total = each(context, 0, self.rows, &self.image[0])
        if out:
            self.operator.sweep(NULL, load, &self.image[0], out)
        return total

    cdef double total(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        return self.sweep(x, each, context, out)

    cdef double evaluate(self, const double* x, double* out) except? -1 nogil:
        return self.total(x, slope_rows if out else value_rows, <void*>self.atom, out)

    cdef int add_normal(self, const double* x, double factor, double* out) except -1 nogil:
        self.sweep(x, scale_rows, &factor, out)
        return 0

    cdef int add_hessian(self, const double* x, double* out) except -1 nogil:
        if self.atom.row_weights is not None:
            self.sweep(x, bend_rows, <void*>self.atom, out)
        elif self.atom.curvature > 0:
            self.add_normal(x, self.atom.curvature, out)
        return 0

    def joined(self, Term other):
        """The sum with a term that has the same operator. It can only be evaluated."""
        return Term(self.operator, Pair(self.atom, other.atom, self.rows))

    def dual_step(self, const double[::1] x, y, double sigma):
        """Return p, the proximal map of sigma g* at y + sigma Ax, with g*(p) and A^T p."""
        cdef Ascent ascent = Ascent(self.atom, np.array(y, float), sigma)
        adjoint = np.zeros(self.operator.columns)
        cdef double[::1] out = adjoint
        if x.shape[0] != out.shape[0] or ascent.y.shape[0] != self.rows:
            raise ValueError("x or y does not fit the operator")
        value = self.total(&x[0], ascend_rows, <void*>ascent, &out[0])
        return np.asarray(ascent.y), value, adjoint


cdef class Ascent:
    cdef Atom atom
    cdef double[::1] y
    cdef double sigma

    def __init__(self, Atom atom, y, double sigma):
        self.atom, self.y, self.sigma = atom, y, sigma


cdef double ascend_rows(void* job, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef double* y = &(<Ascent>job).y[start]
    short_axpy(count, (<Ascent>job).sigma, z, y)
    (<Ascent>job).atom.dual_prox(start, count, y, (<Ascent>job).sigma, NULL)
    load(y, 0, count, z)
    return (<Ascent>job).atom.conjugate(start, count, z)


cdef class QuadraticForm(Term):
    """w x^T P x / 2, which is w |Lx|^2 / 2 for L^T L = P. The atom is w |z|^2 / 2.

    L is never formed. Every vector in its range is held as v, where it is Lv: the product with L
    then does nothing, the one with L^T multiplies by P, and the atom's linear maps act on v.
    """

    cdef double[::1] product

    def __init__(self, Operator matrix, Atom atom, diagonal, bint definite):
        Term.__init__(self, matrix, atom, diagonal)
        if not definite:  # P is only said to be positive semidefinite
            atom.known_lower_bound = -INFINITY
        self.has_gram = False
        self.image, self.product = np.empty(self.rows), np.empty(self.rows)

    cdef double sweep(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        if x:
            load(<void*>x, 0, self.rows, &self.image[0])
        cdef double total = each(context, 0, self.rows, &self.image[0])
        if out:
            self.operator.apply(self.image, self.product)
            short_axpy(self.rows, 1, &self.product[0], out)
        return total

    cdef double total(self, const double* x, RowMap each, void* context,
                      double* out) except? -1 nogil:
        self.sweep(x, each, context, out)
        if not out:
            self.operator.apply(self.image, self.product)
        return vec.dot(self.image, self.product) / (2 * self.atom.curvature)

    cdef double evaluate(self, const double* x, double* out) except? -1 nogil:
        return self.total(x, slope_rows, <void*>self.atom, out)


cdef class Remote(Term):
    """A sum over rows that lie elsewhere, and that `blocks` can evaluate there.

    An evaluation is one round trip, with vectors as long as x. A general sweep is two, and brings
    Ax here. See osga._model.operators.blocks for `blocks` and `parts`. `centred()` gives the
    parts of the same term with b = 0.
    """

    cdef object blocks, centred
    cdef list parts
    cdef double delay

    def __init__(self, Operator operator, Atom atom, blocks, list parts, double delay,
                 centred=None):
        Term.__init__(self, operator, atom, blocks.column_squares)
        self.blocks, self.parts, self.delay, self.centred = blocks, parts, delay, centred
        self.cost += delay

    def joined(self, Term other):
        cdef Term both = Term.joined(self, other)
        if not isinstance(other, Remote):
            return both
        parts = self.parts + (<Remote>other).parts
        return Remote(self.operator, both.atom, self.blocks, parts, self.delay)

    cdef object copied(self, const double* x):
        return np.array(<double[:self.operator.columns]><double*>x)

    cdef int add(self, double factor, const double[::1] result, double* out) except -1:
        short_axpy(self.operator.columns, factor, &result[0], out)
        return 0

    cdef double evaluate(self, const double* x, double* out) except? -1 nogil:
        with gil:
            result = self.blocks.evaluate(self.parts, self.copied(x), out != NULL)
            if out:
                self.add(1, result[1:], out)
            return result[0]

    cdef int add_normal(self, const double* x, double factor, double* out) except -1 nogil:
        with gil:
            return self.add(factor, self.blocks.normal(self.copied(x)), out)

    cdef int add_hessian(self, const double* x, double* out) except -1 nogil:
        if self.atom.row_weights is None:
            return Term.add_hessian(self, x, out)
        with gil:
            return self.add(1, self.blocks.evaluate(self.centred(), self.copied(x), True)[1:], out)
