"""The passes of a dual certificate over the rows of one term."""

from libc.string cimport memcpy

import numpy as np

from osga._core.atom cimport Atom
from osga._core.operator cimport PIECE, load
from osga._core.term cimport Term
from osga._core.threads cimport Task, parallel, parts_for

cdef struct Job:
    void* atom
    double* y
    Py_ssize_t piece
    double sigma


cdef double keep_subgradient(void* context, Py_ssize_t start, Py_ssize_t count,
                             double* z) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double value = (<Atom>job.atom).evaluate(start, count, z, True)
    memcpy(job.y + start, z, count * sizeof(double))
    return value


cdef double prox_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Job* job = <Job*>context
    while start < stop:
        (<Atom>job.atom).dual_prox(start, min(job.piece, stop - start), job.y + start, job.sigma,
                                   NULL)
        start += job.piece
    return 0


cdef double conjugate_task(void* context, Py_ssize_t start, Py_ssize_t stop,
                           int part) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double total = 0
    while start < stop:
        total += (<Atom>job.atom).conjugate(start, min(job.piece, stop - start), job.y + start)
        start += job.piece
    return total


cdef double evaluate_task(void* context, Py_ssize_t start, Py_ssize_t stop,
                          int part) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double total = 0
    while start < stop:
        total += (<Atom>job.atom).evaluate(start, min(job.piece, stop - start), job.y + start, True)
        start += job.piece
    return total


cdef enum Action:
    CONFINE, SHARE, LEEWAY, BALANCE


cdef class TermDual:
    """What a certificate does with the dual point y of g(Ax). Lengths are the caller's to check."""

    cdef readonly Term term
    cdef Py_ssize_t piece

    def __init__(self, Term term):
        self.term = term
        self.piece = term.rows if term.atom.whole else term.atom.piece or PIECE

    def value(self, const double[::1] x):
        return self.term.evaluate(&x[0], NULL)

    def subgradient(self, const double[::1] x, double[::1] r=None):
        """Return g(Ax) and a subgradient y of g there. Add A^T y to r."""
        result = np.empty(self.term.rows)
        cdef double[::1] y = result
        cdef Job job = Job(<void*>self.term.atom, &y[0], 0, 0)
        cdef double value
        cdef double* out = NULL
        if r is not None:
            out = &r[0]
        with nogil:
            value = self.term.sweep(&x[0], keep_subgradient, &job, out)
        return value, result

    def add_adjoint(self, const double[::1] y, double[::1] r):
        with nogil:
            self.term.sweep(NULL, load, <void*>&y[0], &r[0])

    cdef double total(self, Task task, const double[::1] y, double sigma=0):
        cdef Job job = Job(<void*>self.term.atom, <double*>&y[0], self.piece, sigma)
        cdef int parts = 1 if self.term.atom.whole else parts_for(self.term.atom.cost * y.shape[0])
        with nogil:
            return parallel(task, &job, y.shape[0], self.piece, parts)

    def conjugate(self, const double[::1] y):
        return self.total(conjugate_task, y)

    def prox(self, v, double sigma):
        """Overwrite v with the proximal map of sigma g* at it, and return it."""
        self.total(prox_task, v, sigma)
        return v

    def at(self, z):
        """Return g(z) and a subgradient of g there."""
        y = np.array(z)
        return self.total(evaluate_task, y), y

    cdef double act(self, Action action, double* y, const double* weights) noexcept nogil:
        cdef Py_ssize_t count, start = 0
        cdef double share = 1
        while start < self.term.rows:
            count = min(self.piece, self.term.rows - start)
            if action == CONFINE:
                self.term.atom.confine(start, count, y + start)
            elif action == SHARE:
                share = min(self.term.atom.admissible_share(start, count, y + start), share)
            elif action == LEEWAY:
                self.term.atom.leeway(start, count, y + start)
            else:
                self.term.atom.balance(start, count, weights + start, y + start)
            start += count
        return share

    def confine(self, double[::1] y):
        self.act(CONFINE, &y[0], NULL)

    def admissible_share(self, const double[::1] y):
        return self.act(SHARE, <double*>&y[0], NULL)

    def leeway(self, y):
        result = np.array(y)
        cdef double[::1] weights = result
        self.act(LEEWAY, &weights[0], NULL)
        return result

    def balance(self, const double[::1] weights, double[::1] v):
        self.act(BALANCE, &v[0], &weights[0])
