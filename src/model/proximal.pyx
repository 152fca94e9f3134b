"""The proximal map of the domain together with one simple term, in a diagonal metric."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom


cdef struct Job:
    void* atom
    double t
    const double* w
    const double* metric
    const double* inverse_metric
    double* p
    bint clipped


cdef inline void dual_point(Job* job, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    """The term's subgradient at its own proximal point of z, by Moreau's identity."""
    cdef const double* inverse_metric = job.inverse_metric
    if inverse_metric:
        inverse_metric += start
    cdef double sigma = 1 / job.t
    cdef Py_ssize_t i
    for i in range(count):
        z[i] *= sigma * inverse_metric[i] if inverse_metric else sigma
    (<Atom>job.atom).dual_prox(start, count, z, sigma, inverse_metric)


cdef double shrink_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                        double* z) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double w, p, t = job.t
    cdef Py_ssize_t i
    dual_point(job, start, count, z)
    for i in range(count):
        w = job.w[start + i]
        p = w - (t * job.metric[start + i] if job.metric else t) * z[i]
        job.p[start + i] = 0 if fabs(p) <= 4 * DBL_EPSILON * fabs(w) else p  # zeros are exact
    return 0


cdef double minorant_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                          double* z) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef const double* inverse_metric = job.inverse_metric
    if inverse_metric:
        inverse_metric += start
    cdef double sigma = 1e4 / job.t
    cdef Py_ssize_t i
    dual_point(job, start, count, z)
    if job.clipped:  # bounds moved the point: a long dual step finds the subgradient there
        for i in range(count):
            z[i] += (sigma * inverse_metric[i] if inverse_metric else sigma) * job.p[start + i]
        (<Atom>job.atom).dual_prox(start, count, z, sigma, inverse_metric)
    return -(<Atom>job.atom).conjugate(start, count, z)


cdef double negate_rows(void* atom, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef double value = (<Atom>atom).evaluate(start, count, z, True)
    cdef Py_ssize_t i
    for i in range(count):
        z[i] = -z[i]
    return value


cdef class Proximal:
    """Takes the first of `candidates` whose proximal map composes with the projection, and scales
    by the column norms `sizes` if both allow it."""

    def __init__(self, Domain domain, list candidates, sizes):
        cdef Term term
        self.domain = domain
        self.free = domain.separable and domain.as_ball(np.empty(domain.n)) == float("inf")
        for term in candidates:
            if term.direct and term.atom.has_prox and (
                    self.free or (domain.separable and term.atom.separable)):
                self.term = term
                break
        self.members = [] if self.term is None else [self.term]
        cdef bint by_entry = self.term is None or self.term.atom.separable
        self.separable = by_entry and domain.separable
        self.metric = self.inverse_metric = None
        if sizes is not None and by_entry and domain.weighted:
            self.metric, self.inverse_metric = sizes ** -2, sizes ** 2

    cdef int prox(self, const double[::1] w, double t, double[::1] p) except -1 nogil:
        cdef Job job
        if self.term is not None:
            job = describe(<void*>self, w, t, p)
            self.term.sweep(&w[0], shrink_rows, &job, NULL)
            return 0 if self.free else self.domain.project(p, p)
        if self.metric is None or self.separable:
            return self.domain.project(w, p)
        return self.domain.project_weighted(w, self.metric, p)

    cdef double remove(self, const double[::1] x, double[::1] g) except? -1 nogil:
        if self.term is None:
            return 0
        if g is None:
            return self.term.evaluate(&x[0], NULL)
        return self.term.sweep(&x[0], negate_rows, <void*>self.term.atom, &g[0])

    cdef double add_minorant(self, const double[::1] w, double t, const double[::1] p,
                             double[::1] h) except? -1 nogil:
        if self.term is None:
            return 0
        cdef Job job = describe(<void*>self, w, t, p)
        return self.term.sweep(&w[0], minorant_rows, &job, &h[0])

    cdef double refine(self, const double[::1] slope) except -1 nogil:
        return 0

    cdef void to_step(self, double a, const double[::1] v, double[::1] out) noexcept nogil:
        if self.metric is None:
            vec.scale(a, v, out)
        else:
            vec.multiply(a, self.metric, v, out)

    cdef void to_slope(self, double a, const double[::1] v, double[::1] out) noexcept nogil:
        if self.metric is None:
            vec.scale(a, v, out)
        else:
            vec.multiply(a, self.inverse_metric, v, out)


cdef inline Job describe(void* owner, const double[::1] w, double t,
                         const double[::1] p) noexcept nogil:
    cdef Job job = Job(<void*>(<Proximal>owner).term.atom, t, &w[0], NULL, NULL, <double*>&p[0],
                       not (<Proximal>owner).free)
    if (<Proximal>owner).metric is not None:
        job.metric = &(<Proximal>owner).metric[0]
        job.inverse_metric = &(<Proximal>owner).inverse_metric[0]
    return job
