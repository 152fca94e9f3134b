"""Cones of vectors, and the paraboloid. In an epigraph the last entry is the height."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cbrt, exp, fabs, isfinite, sqrt

cimport osga._core.vector as vec
from osga._core.domain cimport Domain, larger_root
from osga._core.fused cimport clip
from osga._core.threshold cimport Threshold, cone_threshold, shrink


cdef class Cone(Domain):
    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        vec.scale(-1, h, work)
        self.project(work, work)
        return -vec.dot(h, center) if vec.norm(work) == 0 else -INFINITY

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        # From the apex the path is a ray, and <h, P(-h)> = -|P(-h)|^2.
        if vec.max_norm(center) > 0:
            return Domain.subproblem(self, gamma, h, q0, center, u)
        vec.scale(-1, h, u)
        self.project(u, u)
        cdef double e = larger_root(q0, gamma, vec.norm(u))
        if e <= 1e-300:
            e = 0
        vec.scale(1 / e if e > 0 else 0, u, u)
        return e


cdef class NormCone(Cone):
    cdef double weight

    def __init__(self, Py_ssize_t n, double weight):
        super().__init__(n)
        self.weight = weight
        self.cost = 4 * n


cdef class L2Cone(NormCone):
    """weight |x| <= height."""

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t last = self.n - 1
        cdef double w = self.weight, norm = vec.norm(y[:last]), height = y[last], radius
        if w * norm <= height:
            vec.copy(y, out)
        else:
            radius = max((norm / w + height) / (w + 1 / w), 0.0)
            vec.scale(radius / norm if radius > 0 else 0, y, out)
            out[last] = w * radius
        return isfinite(norm + height)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        return self.project(x, x)


cdef class L1Cone(NormCone):
    """weight sum(|x|) <= height."""

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t last = self.n - 1
        cdef double w = self.weight, height = y[last]
        cdef double theta = cone_threshold(&y[0], last, height / w, 1 / (w * w))
        cdef double norm = shrink(&y[0], NULL, last, Threshold(0, theta), True, &out[0])
        out[last] = w * norm if theta > 0 else height
        return 0


cdef class LinfCone(NormCone):
    """weight max(|x|) <= height."""

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t i, last = self.n - 1
        cdef double w = self.weight, height = y[last]
        cdef double cap = cone_threshold(&y[0], last, -w * height, w * w)
        if w * vec.max_norm(y[:last]) <= height:
            vec.copy(y, out)
            return 0
        for i in range(last):
            out[i] = clip(y[i], -cap, cap)
        out[last] = w * cap
        return 0


cdef class Paraboloid(Domain):
    """weight |x|^2 <= height."""

    cdef double weight

    def __init__(self, Py_ssize_t n, double weight):
        super().__init__(n)
        self.weight = weight
        self.cost = 2 * n

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        # s = weight |x| solves 2 s^3 + linear s = target. The cubic is convex and each start is
        # right of its zero, so Newton's method descends to it.
        cdef Py_ssize_t last = self.n - 1
        cdef double w = self.weight, norm = vec.norm(y[:last]), height = y[last]
        cdef double target = w * norm, linear = 1 - 2 * w * height, s, better
        if target * norm <= height:
            vec.copy(y, out)
            return 0
        s = cbrt(target / 2) + sqrt(max(-linear / 2, 0.0))
        if linear > 0:
            s = min(s, target / linear)
        while True:
            better = s - (s * (2 * s * s + linear) - target) / (6 * s * s + linear)
            if not better < s:
                break
            s = better
        vec.scale(s / target if s > 0 else 0, y, out)
        out[last] = s * (s / w)
        return 0


cdef class ExponentialCone(Cone):
    """The closure of y exp(x / y) <= z, y > 0, for each triple."""

    def __init__(self, Py_ssize_t n):
        super().__init__(n)
        self.cost = 100 * n

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.n // 3):
            project_triple(y[3 * k], y[3 * k + 1], y[3 * k + 2], &out[3 * k])
        return 0


# Beyond this size of x / y, the boundary is flat to rounding.
cdef double FLAT = 50


cdef void project_triple(double x, double y, double z, double* out) noexcept nogil:
    cdef double size = max(fabs(x), fabs(y), fabs(z)), rho, growth, length
    out[0], out[1], out[2] = x, y, z
    if y > 0 and y * exp(x / y) <= z:
        return
    if x <= 0 and y <= 0:
        out[1], out[2] = 0, max(z, 0.0)
    elif x > 0 and x * exp(y / x - 1) <= -z:  # the polar cone
        out[0] = out[1] = out[2] = 0
    elif y > 0 and x < -FLAT * y:
        out[2] = y * exp(x / y)
    elif x > 0 and x - y > FLAT * x:
        out[0], out[1], out[2] = 0, 0, max(z, 0.0)
    else:
        # Projecting onto the ray through (rho, 1, exp(rho)) is feasible whatever the error in rho.
        rho = boundary_ratio(x / size, y / size, z / size)
        growth = exp(rho)
        length = rho * rho + 1 + growth * growth
        length = max(x * (rho / length) + y / length + z * (growth / length), 0.0)
        out[0], out[1], out[2] = length * rho, length, length * growth


cdef double boundary_ratio(double x, double y, double z) noexcept nogil:
    # The equation and its bracket are from Friberg, "Projection onto the exponential cone: a
    # univariate root-finding problem" (2023). Newton's method, with bisection where it is slow.
    cdef double low = max(1 - y / x, -FLAT) if x > 0 else -FLAT
    cdef double high = min(x / y, FLAT) if y > 0 else FLAT
    cdef double rho = clip(0, low, high), last = INFINITY, older = INFINITY
    cdef double growth, primal, polar, value, step
    cdef int _attempt
    for _attempt in range(200):
        growth, primal, polar = exp(rho), (rho - 1) * x + y, x - rho * y
        value = primal * growth - polar / growth - (rho * (rho - 1) + 1) * z
        if value > 0:
            high = rho
        else:
            low = rho
        step = -value / ((primal + x) * growth + (polar + y) / growth - (2 * rho - 1) * z)
        if not (low <= rho + step <= high and fabs(step) <= older / 2):
            step = (low + high) / 2 - rho
        rho += step
        if not fabs(step) > 2 * DBL_EPSILON * (1 + fabs(rho)):
            break
        older, last = last, fabs(step)
    return rho
