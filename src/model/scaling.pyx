"""The sizes of an operator's rows, and its norm, found from products alone."""

from libc.math cimport INFINITY, sqrt

import numpy as np

from osga._core.budget cimport Budget
from osga._core.power cimport power_method
from osga._core.proximal cimport Proximal
from osga._core.term cimport Term

cdef enum:
    PROBES = 16  # equal rows then seem to differ by about a third
    POWER_STEPS = 30

cdef double UNEVEN = 0.5  # squared row norms that scatter more than this are evened out
cdef double SHORTEST_ROW = 0.01  # of the mean square, so that an empty row gets a finite step
cdef double CONVERGED = 1.003  # the power method stops when a step gains less than this factor
cdef double MARGIN = 1.05  # for what it has not found by then


cdef double square_rows(void* sums, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        (<double*>sums)[start + i] += z[i] * z[i]
    return 0


cdef double weigh_rows(void* weights, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        z[i] *= (<double*>weights)[start + i]
    return 0


cdef struct Normal:
    void* term
    const double* weights
    void* budget


cdef int add_normal(void* context, const double[::1] v, double[::1] out) except -1 nogil:
    cdef Normal* job = <Normal*>context
    (<Budget>job.budget).insist((<Term>job.term).cost)
    if job.weights:
        (<Term>job.term).sweep(&v[0], weigh_rows, <void*>job.weights, &out[0])
        return 0
    return (<Term>job.term).add_normal(&v[0], 1, &out[0])


cdef class RowScaling:
    """Measures in the metric of `proximal`. `slope` and `step` are overwritten."""

    cdef Proximal proximal
    cdef Budget budget
    cdef double[::1] slope, step

    def __init__(self, Proximal proximal, Budget budget, slope, step):
        self.proximal, self.budget, self.slope, self.step = proximal, budget, slope, step

    cdef int draw(self, random, double mean) except -1:
        """A random slope, whose step is of equal size along every column."""
        slope = np.asarray(self.slope)
        np.add(random.integers(0, 2, len(slope), np.uint8), mean - 0.5, out=slope)
        if self.proximal.metric is not None:
            slope *= np.sqrt(self.proximal.inverse_metric)
        return 0

    def row_weights(self, Term term):
        """The inverse squared norms of the rows, up to a factor. None if they are alike."""
        squares = np.zeros(term.rows)
        cdef double[::1] sums = squares
        random = np.random.default_rng(0)
        for _ in range(PROBES):
            self.draw(random, 0)
            with nogil:
                self.proximal.to_step(1, self.slope, self.step)
                term.sweep(&self.step[0], square_rows, &sums[0], NULL)
            self.budget.insist(term.cost)
        if not 0 < squares.max() < INFINITY:
            return None
        squares /= squares.mean()
        return 1 / (squares + SHORTEST_ROW) if squares.std() > UNEVEN else None

    def operator_norm(self, Term term, const double[::1] weights):
        """A little more than the 2-norm of sqrt(weights) A, by the power method."""
        cdef Normal job = Normal(<void*>term, NULL, <void*>self.budget)
        cdef double estimate
        if weights is not None:
            job.weights = &weights[0]
        self.draw(np.random.default_rng(0), 0.3)
        with nogil:
            estimate = power_method(add_normal, &job, self.proximal.metric, self.slope, self.step,
                                    POWER_STEPS, CONVERGED)
        return MARGIN * sqrt(estimate) if estimate > 0 else 1.0
