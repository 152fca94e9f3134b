"""The proximal map of the domain together with simple terms, in a diagonal metric."""

from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.penalty cimport Pull


cdef struct Job:
    void* atom
    double t
    const double* w
    const double* metric
    const double* inverse_metric
    double* p
    bint clipped
    const double* lower
    const double* upper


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


cdef double penalty_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                         double* z) noexcept nogil:
    """Store the proximal point if there is a `p`. Leave the subgradient y, and return -g*(y)."""
    cdef Job* job = <Job*>context
    cdef Pull pull = Pull(1 / job.t, NULL, NULL, NULL)
    cdef Py_ssize_t i
    if job.inverse_metric:
        pull.scales = job.inverse_metric + start
    if job.clipped:
        pull.lower, pull.upper = job.lower + start, job.upper + start
    for i in range(count):
        z[i] *= pull.sigma * pull.scales[i] if pull.scales else pull.sigma
    return -(<Penalty>job.atom).respond(start, count, z, &pull, job.p + start if job.p else job.p)


cdef double negate_rows(void* atom, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef double value = (<Atom>atom).evaluate(start, count, z, True)
    cdef Py_ssize_t i
    for i in range(count):
        z[i] = -z[i]
    return value


cdef class Proximal:
    """Takes those of `candidates` whose joint proximal map composes with the projection, and scales
    by the column norms `sizes` if both allow it.

    Those are the penalties, which make zeros, or else the first term that will do.
    """

    def __init__(self, Domain domain, list candidates, sizes):
        self.domain = domain
        self.free = domain.separable and domain.as_ball(np.empty(domain.n)) == float("inf")
        direct = [term for term in candidates if term.direct and term.atom.has_prox]
        simple = [term for term in direct if self.free or term.atom.separable]
        self.members = simple[:1] if domain.separable else []
        if domain.separable and direct and not (len(direct) == 1 and direct[0].atom.separable):
            self._join(direct)
        if self.members and self.term is None:
            self.term = self.members[0]
        cdef bint by_entry = self.term is None or self.term.atom.separable
        self.separable = by_entry and domain.separable
        self.metric = self.inverse_metric = None
        if sizes is not None and (by_entry or self.penalty is not None) and domain.weighted:
            self.metric, self.inverse_metric = 1 / np.square(sizes), np.square(sizes)

    def _join(self, list terms):
        cdef Py_ssize_t n = self.domain.n
        cdef Penalty penalty = Penalty([term.atom for term in terms], n)
        if penalty.smooth:
            return
        self.members = [terms[k] for k in penalty.taken]
        if len(self.members) > 1:
            first = self.members[0]
            self.term = Term(first.operator, penalty, first.column_squares, first.norm_bound)
            self.term.source = first.source
        elif penalty.separable:  # its own map is as exact, and is vectorised
            return
        self.penalty = penalty
        if not self.free:
            self.lower = self.domain.projection(np.full(n, -DBL_MAX))
            self.upper = self.domain.projection(np.full(n, DBL_MAX))

    cdef int prox(self, const double[::1] w, double t, double[::1] p) except -1 nogil:
        cdef Job job
        if self.term is not None:
            job = describe(<void*>self, w, t, p)
            if self.penalty is not None:
                self.term.sweep(&w[0], penalty_rows, &job, NULL)
                return 0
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
        if self.penalty is not None:
            job.p = NULL
            return self.term.sweep(&w[0], penalty_rows, &job, &h[0])
        return self.term.sweep(&w[0], minorant_rows, &job, &h[0])

    def step(self, const double[::1] w, double t):
        """Return p = prox(w, t), and the level and slope of the term's minorant at p."""
        if w.shape[0] != self.domain.n:
            raise ValueError(f"w must have length {self.domain.n}")
        p, slope = np.zeros((2, self.domain.n))
        self.prox(w, t, p)
        return p, self.add_minorant(w, t, p, slope), slope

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
                       not (<Proximal>owner).free, NULL, NULL)
    if (<Proximal>owner).penalty is not None:
        job.atom = <void*>(<Proximal>owner).penalty
        if job.clipped:
            job.lower, job.upper = &(<Proximal>owner).lower[0], &(<Proximal>owner).upper[0]
    if (<Proximal>owner).metric is not None:
        job.metric = &(<Proximal>owner).metric[0]
        job.inverse_metric = &(<Proximal>owner).inverse_metric[0]
    return job
