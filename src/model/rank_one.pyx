"""A metric that also evens out one dominant direction of the data.

Columns that are not centred share one large singular value. L-BFGS learns it at once, but each
projection then disturbs it again. So the proximal map is taken in the metric itself: its inverse
is the diagonal one plus c u u^T, and the map is the diagonal one at w - alpha v, with v = metric u
and alpha = c <u, p - w> (Becker and Fadili, 2012).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.power cimport power_method
from osga._core.proximal cimport Proximal
from osga._core.domain cimport Domain
from osga._core.roots cimport Bracket, narrowed, safeguarded, whole_line
from osga._core.term cimport Term

cdef enum:
    PASSES = 3


cdef int add_normal(void* term, const double[::1] v, double[::1] out) except -1 nogil:
    return (<Term>term).add_normal(&v[0], 1, &out[0])


cdef class RankOneProximal(Proximal):
    """Acts as a plain Proximal until `refine` finds such a direction in the operator of `data`."""

    cdef Term data
    cdef double c
    cdef double[::1] u, v, origin, moved

    def __init__(self, Domain domain, list candidates, sizes, Term data):
        Proximal.__init__(self, domain, candidates, sizes)
        self.data = data

    cdef double refine(self, const double[::1] slope) except -1 nogil:
        cdef double trace, top
        with gil:
            self.u, self.v, self.origin, self.moved = np.tile(slope, (4, 1))
            metric = np.ones(slope.shape[0]) if self.metric is None else np.asarray(self.metric)
            trace = np.sum(self.data.column_squares() * metric)
        top = power_method(add_normal, <void*>self.data, self.metric, self.u, self.v, PASSES, 0)
        if top > trace / 2:  # bring it down to the mean of the other eigenvalues
            self.c = top * slope.shape[0] / max(trace - top, 1e-4 * trace)
        return self.c

    cdef int prox(self, const double[::1] w, double t, double[::1] p) except -1 nogil:
        if self.c == 0:
            return Proximal.prox(self, w, t, p)
        # The error in alpha's equation rises with alpha, at a rate from 1 to 1 + c.
        cdef double error, change = 0, before = 0, alpha = 0, rate = 1 + self.c
        cdef Bracket bracket = whole_line()
        cdef double noise = 4 * DBL_EPSILON * self.c * vec.absolute_dot(self.u, w)
        cdef int k
        vec.copy(w, self.origin)
        for k in range(100):
            vec.combine(1, self.origin, -alpha, self.v, p)
            Proximal.prox(self, p, t, p)
            error = alpha - self.c * vec.offset_dot(self.u, p, self.origin)
            if not fabs(error) > noise + 4 * DBL_EPSILON * (1 + self.c) * fabs(alpha):
                break
            bracket = narrowed(bracket, alpha, error)
            if k > 0:
                rate = min(max((error - before) / change, 1), 1 + self.c)
            change, before = safeguarded(bracket, alpha - error / rate, k % 8 == 7) - alpha, error
            if change == 0:
                break
            alpha += change
        return 0

    cdef double add_minorant(self, const double[::1] w, double t, const double[::1] p,
                             double[::1] h) except? -1 nogil:
        if self.c == 0:
            return Proximal.add_minorant(self, w, t, p, h)
        vec.combine(1, w, -self.c * vec.offset_dot(self.u, p, w), self.v, self.moved)
        return Proximal.add_minorant(self, self.moved, t, p, h)

    cdef void to_step(self, double a, const double[::1] slope, double[::1] out) noexcept nogil:
        cdef double along = vec.dot(self.v, slope) if self.c else 0
        Proximal.to_step(self, a, slope, out)
        if self.c:
            vec.combine(1, out, -a * along * self.c / (1 + self.c), self.v, out)

    cdef void to_slope(self, double a, const double[::1] step, double[::1] out) noexcept nogil:
        cdef double along = vec.dot(self.u, step) if self.c else 0
        Proximal.to_slope(self, a, step, out)
        if self.c:
            vec.combine(1, out, a * along * self.c, self.u, out)
