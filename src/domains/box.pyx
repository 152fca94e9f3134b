"""Products of intervals."""

from libc.math cimport INFINITY

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, Piece, larger_root
from osga._core.fused cimport Sums, sweep
from osga._core.threads cimport Task

cdef extern from "box.h" nogil:
    double clip_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double clip_varied(void*, Py_ssize_t, Py_ssize_t, int)
    double land_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double land_varied(void*, Py_ssize_t, Py_ssize_t, int)
    double trace_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double trace_varied(void*, Py_ssize_t, Py_ssize_t, int)
    double support_uniform(void*, Py_ssize_t, Py_ssize_t, int)
    double support_varied(void*, Py_ssize_t, Py_ssize_t, int)


cdef class Space(Domain):
    """All of R^n."""

    def __init__(self, Py_ssize_t n):
        super().__init__(n)
        self.separable = self.weighted = True

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        vec.copy(y, out)
        return 0

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        return self.project(y, out)

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        cdef double e = larger_root(q0, gamma, vec.norm(h))
        if not e > 1e-300:
            vec.copy(center, u)
            return 0 if e < 1 else e
        vec.combine(1, center, -1 / e, h, u)
        return e

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        cdef double norm = vec.norm(h)
        if norm == 0:
            return 0
        return -norm * (norm / mu) / 2 if mu > 0 and norm > 0 else -INFINITY

    cdef double as_ball(self, double[::1] center) noexcept nogil:
        vec.fill(0, center)
        return INFINITY


cdef class Box(Domain):
    """lower <= x <= upper, where both have length n or both have length 1."""

    cdef const double[::1] lower, upper

    def __init__(self, Py_ssize_t n, const double[::1] lower, const double[::1] upper, bint finite):
        super().__init__(n)
        self.lower, self.upper = lower, upper
        self.separable = self.weighted = True
        self.has_support = finite
        self.horizon = INFINITY

    cdef Sums run(self, Task uniform, Task varied, double t, const double* x, const double* y,
                  double* out) noexcept nogil:
        return sweep(uniform if self.lower.shape[0] == 1 else varied, self.n, t, self.lower[0],
                     self.upper[0], x, y, &self.lower[0], &self.upper[0], out)

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        return self.run(clip_uniform, clip_varied, 0, &y[0], NULL, &out[0]).s0 == 0

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        return self.project(y, out)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        return self.project(x, x)

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        return self.run(support_uniform, support_varied, 0, &h[0], &center[0], NULL).s0

    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil:
        cdef Sums sums = self.run(trace_uniform, trace_varied, t, &h[0], &center[0], NULL)
        piece[0] = Piece(sums.s0, sums.s1 / 2, sums.s2 / 2, 0, True, False)
        return 0

    cdef int land(self, double t, const double[::1] h, const double[::1] center,
                  double[::1] u) except -1 nogil:
        self.run(land_uniform, land_varied, t, &h[0], &center[0], &u[0])
        return 0
