"""A metric that also evens out one dominant direction of the data.

Columns that are not centred share one large singular value. L-BFGS learns it at once, but each
projection then disturbs it again. So the proximal map is taken in the metric itself: its inverse
is the diagonal one plus c u u^T, and the map is the diagonal one at w - alpha v, with v = metric u
and alpha = c <u, p - w> (Becker and Fadili, 2012).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.proximal cimport Proximal
from osga._core.domain cimport Domain
from osga._core.term cimport Term

cdef enum:
    PASSES = 3


cdef class RankOneProximal(Proximal):
    """Acts as a plain Proximal until `refine` finds such a direction in the operator of `data`."""

    cdef Term data
    cdef double c
    cdef double[::1] u, v, origin, moved

    def __init__(self, Domain domain, list candidates, sizes, Term data):
        Proximal.__init__(self, domain, candidates, sizes)
        self.data = data

    cdef double refine(self, const double[::1] slope) except -1 nogil:
        cdef double trace, top = 0
        cdef int k
        with gil:
            self.u, self.v, self.origin, self.moved = np.tile(slope, (4, 1))
            metric = np.ones(slope.shape[0]) if self.metric is None else np.asarray(self.metric)
            trace = np.sum(self.data.column_squares() * metric)
        for k in range(PASSES + 1):  # the power method
            Proximal.to_step(self, 1, self.u, self.v)
            top = sqrt(vec.dot(self.u, self.v))
            if not 0 < top < INFINITY:
                return 0
            vec.scale(1 / top, self.u, self.u)
            vec.scale(1 / top, self.v, self.v)
            if k < PASSES:
                vec.fill(0, self.u)
                self.data.add_normal(&self.v[0], 1, &self.u[0])
        if top > trace / 2:  # bring it down to the mean of the other eigenvalues
            self.c = top * slope.shape[0] / max(trace - top, 1e-4 * trace)
        return self.c

    cdef int prox(self, const double[::1] w, double t, double[::1] p) except -1 nogil:
        if self.c == 0:
            return Proximal.prox(self, w, t, p)
        # The error in alpha's equation rises with alpha, at a rate from 1 to 1 + c.
        cdef double error, change = 0, before = 0, alpha = 0, rate = 1 + self.c
        cdef double low = -INFINITY, high = INFINITY
        cdef double noise = 4 * DBL_EPSILON * self.c * vec.absolute_dot(self.u, w)
        cdef int k
        vec.copy(w, self.origin)
        for k in range(100):
            vec.combine(1, self.origin, -alpha, self.v, p)
            Proximal.prox(self, p, t, p)
            error = alpha - self.c * vec.offset_dot(self.u, p, self.origin)
            if not fabs(error) > noise + 4 * DBL_EPSILON * (1 + self.c) * fabs(alpha):
                break
            low, high = (low, alpha) if error > 0 else (alpha, high)
            if k > 0:
                rate = min(max((error - before) / change, 1), 1 + self.c)
            change, before = -error / rate, error
            if high - low < INFINITY and (k % 8 == 7 or not low < alpha + change < high):
                change = (low + high) / 2 - alpha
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
