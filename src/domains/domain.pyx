"""The interface of a feasible set, and the zero finder that solves its subproblem."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, hypot, isfinite, ldexp, log, sqrt

cimport osga._core.vector as vec
from osga._core.fused cimport Sums, sweep

import numpy as np

cdef extern from "domain.h" nogil:
    double offset_sums(void*, Py_ssize_t, Py_ssize_t, int)
    double cut_sum(void*, Py_ssize_t, Py_ssize_t, int)
    double finite_sum(void*, Py_ssize_t, Py_ssize_t, int)
    double shift_back(void*, Py_ssize_t, Py_ssize_t, int)


cdef double larger_root(double b1, double b2, double slope) noexcept nogil:
    cdef double root = hypot(b2, sqrt(2 * b1) * slope)
    if b2 > 0:
        return slope * (slope / (b2 + root))
    return (root - b2) / (2 * b1)


cdef void set_slope(Piece* piece, double moving, double t) noexcept nogil:
    piece.moving = min(moving, piece.fixed) if moving > 0 else 0
    piece.fixed -= piece.moving
    piece.level += 2 * piece.moving / t
    piece.sloped = True


cdef class Domain:
    def __cinit__(self):
        self.budget = Budget()

    def __init__(self, Py_ssize_t n):
        self.n = n
        self.cost = n
        self.horizon = 1e12
        self.share = 1

    def attach(self, Budget budget):
        """Charge this budget from now on, and heed its deadline. A set passes it to its parts."""
        self.budget = budget

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        raise NotImplementedError

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        raise NotImplementedError

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        # The drift is one rounding error a call. A prime period reaches each point of the caller.
        self.unrestored = (self.unrestored + 1) % 31
        return 0 if self.unrestored else self.project(x, x)

    cdef double as_ball(self, double[::1] center) noexcept nogil:
        return -1

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        cdef Piece piece
        cdef double bound
        if mu > 0:
            self.aim(h, center, work)
            self.trace(1 / mu, h, center, work, &piece)
            bound = piece.level + mu * (piece.fixed - piece.moving)
        else:
            bound = self.support(h, center, work)
        return bound if isfinite(bound) else -INFINITY

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        return 0 if vec.norm(h) == 0 else -INFINITY

    cdef double aim(self, const double[::1] h, const double[::1] center,
                    double[::1] work) noexcept nogil:
        return vec.norm(h)

    cdef int land(self, double t, const double[::1] h, const double[::1] center,
                  double[::1] u) except -1 nogil:
        vec.combine(1, center, -t, h, u)
        return self.project(u, u)

    cdef int trace(self, double t, const double[::1] h, const double[::1] center, double[::1] u,
                   Piece* piece) except -1 nogil:
        self.land(t, h, center, u)
        cdef Sums sums = sweep(offset_sums, self.n, 0, 0, 0, &h[0], &u[0], &center[0], NULL, NULL)
        piece[0] = Piece(sums.s0, sums.s1 / 2, 0, (DBL_EPSILON + self.accuracy) * sums.s2,
                         False, True)
        return 0

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        return sweep(cut_sum, self.n, scale, 0, 0, &x[0], &y[0], &center[0], NULL, &normal[0]).s0

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        # Find the zero of phi(e) = min over C of e Q + gamma + <h, z - center>, which is concave
        # and increasing. On one piece of the path,
        #     phi = e (q0 + fixed) + gamma + level - |k|^2 / (2 e).
        # Each step goes to the zero of that, so it is exact once it starts from the right piece.
        cdef Piece piece
        cdef double norm = self.aim(h, center, u)
        cdef double unconstrained = larger_root(q0, gamma, norm)
        cdef double low = 0, high = unconstrained, e = unconstrained * self.share
        cdef double t, Q, linear, phi, guess, change, stride, nearest
        cdef double last_t = 0, last_linear = 0, last_stride = INFINITY, older_stride = INFINITY
        cdef int step
        if not 1e-290 < high < INFINITY:
            self.project(center, u)
            return 0 if high < 1 else high

        for step in range(200):
            self.budget.insist(0)  # the caller counts the usual few projections
            t = 1 / e
            self.trace(t, h, center, u, &piece)
            Q = q0 + piece.fixed + piece.moving
            linear = piece.level - 2 * e * piece.moving
            phi = gamma + linear + e * Q
            if not isfinite(phi):
                self.project(center, u)
                return NAN
            if fabs(phi) <= piece.noise + 2 * DBL_EPSILON * (fabs(gamma) + fabs(linear)):
                break
            low = max(low, -(gamma + linear) / Q)
            if phi > 0:
                high = e
            if low == 0 and step == 0:
                piece.written = False
                if gamma + self.support(h, center, u) >= 0:
                    self.project(center, u)
                    return 0

            if not piece.sloped:
                # |k|^2 = -d linear / dt. The first secant starts from a center taken to be in C.
                set_slope(&piece, min((last_linear - linear) / (t - last_t) * t * t,
                                      (t * norm) ** 2) / 2, t)
            last_t, last_linear = t, linear
            guess = larger_root(q0 + piece.fixed, gamma + piece.level, e * sqrt(2 * piece.moving))

            # |phi''| <= |h|^2 t^3, so after so short a step phi is at rounding level.
            change = fabs(guess - e) * t
            if change * max(t * norm / sqrt(Q), 1.0) <= 1e-8 or high - low <= DBL_EPSILON * high:
                e = min(max(guess, low), high)
                piece.written = False
                break

            if low > 0:
                guess = min(max(guess, low), high)
                stride = fabs(log(guess * t))
                if not 0 < stride <= older_stride / 2:
                    guess = sqrt(low) * sqrt(high)
                    stride = fabs(log(guess * t))
                older_stride, last_stride = last_stride, stride
            else:
                guess = min(guess, ldexp(e, -step)) if guess > 0 else 1e-4 * e

            nearest = max(norm / sqrt(2 * Q) / self.horizon, 1e-300)
            if phi > 0 and guess < nearest:
                if e <= 2 * nearest:
                    # An iterative projection has a near horizon, and only `high` is safe.
                    if not piece.written:
                        self.land(t, h, center, u)
                    return high if self.accuracy > 0 else low
                guess = nearest
            e = guess
            piece.written = False

        if not piece.written:
            self.land(1 / e, h, center, u)
        self.share = e / unconstrained
        return e

    # For Python callers, who have checked the lengths.

    def projection(self, const double[::1] y, const double[::1] steps=None):
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef bint plain = steps is None
        with nogil:
            if plain:
                self.project(y, out)
            else:
                self.project_weighted(y, steps, out)
        return result

    def checked_projection(self, const double[::1] y):
        """The projection, or None if y is not finite.

        That test costs as much as the cheapest projections, so `project` may return 1 to say that
        it has seen every entry to be finite.
        """
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef bint finite
        with nogil:
            finite = self.project(y, out) or sweep(finite_sum, self.n, 0, 0, 0, &y[0], NULL, NULL,
                                                   NULL, NULL).s0 == 0
        return result if finite else None

    def restored(self, x):
        result = np.array(x, dtype=np.float64)
        self.restore_feasibility(result)
        return result

    def cut(self, const double[::1] y, double scale, const double[::1] center):
        """The normal and the offset that `add_cut` gives after projecting y."""
        normal = np.zeros(self.n)
        return normal, self.add_cut(y, self.projection(y), scale, center, normal)

    def normals(self, const double[::1] y, const double[::1] x, double scale):
        """Just after x = P(y): by label, each member's share of scale (y - x), if it is known."""
        return {self.label: scale * (np.asarray(y) - x)}

    def lower_bound(self, const double[::1] h, const double[::1] center, double mu):
        return self.linear_lower_bound(h, center, mu, np.empty(self.n))

    def maximiser(self, double gamma, const double[::1] h, double q0, const double[::1] center):
        result = np.empty(self.n)
        cdef double[::1] u = result
        cdef double e
        with nogil:
            e = self.subproblem(gamma, h, q0, center, u)
        return e, result

    def ball(self):
        center = np.empty(self.n)
        cdef double radius = self.as_ball(center)
        return None if radius < 0 else (center, radius)


cdef class Translated(Domain):
    """inner + shift."""

    def __init__(self, Domain inner, const double[::1] shift):
        super().__init__(inner.n)
        self.inner, self.shift, self.moved = inner, shift, np.empty(inner.n)
        self.has_support, self.weighted = inner.has_support, inner.weighted
        self.cost, self.calls_python = inner.cost + 2 * inner.n, inner.calls_python
        self.accuracy, self.horizon = inner.accuracy, inner.horizon

    def attach(self, budget):
        super().attach(budget)
        self.inner.attach(budget)

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        vec.combine(1, y, -1, self.shift, self.moved)
        self.inner.project(self.moved, self.moved)
        return restore(self, y, out)

    cdef int project_weighted(self, const double[::1] y, const double[::1] steps,
                              double[::1] out) except -1 nogil:
        vec.combine(1, y, -1, self.shift, self.moved)
        self.inner.project_weighted(self.moved, steps, self.moved)
        return restore(self, y, out)

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        vec.combine(1, x, -1, self.shift, self.moved)
        self.inner.restore_feasibility(self.moved)
        return restore(self, x, x)

    cdef double linear_lower_bound(self, const double[::1] h, const double[::1] center, double mu,
                                   double[::1] work) except? -1 nogil:
        vec.combine(1, center, -1, self.shift, self.moved)
        return self.inner.linear_lower_bound(h, self.moved, mu, work)

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        vec.combine(1, center, -1, self.shift, self.moved)
        cdef double e = self.inner.subproblem(gamma, h, q0, self.moved, u)
        vec.combine(1, u, 1, self.shift, u)
        return e

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        if self.accuracy == 0:
            return Domain.add_cut(self, y, x, scale, center, normal)
        with gil:
            return self.inner.add_cut(np.subtract(y, self.shift), np.subtract(x, self.shift), scale,
                                      np.subtract(center, self.shift), normal)

    cdef double as_ball(self, double[::1] center) noexcept nogil:
        cdef double radius = self.inner.as_ball(center)
        if radius >= 0:
            vec.combine(1, center, 1, self.shift, center)
        return radius


cdef int restore(Translated self, const double[::1] y, double[::1] out) noexcept nogil:
    sweep(shift_back, self.n, 0, 0, 0, &y[0], &self.shift[0], &self.moved[0], NULL, &out[0])
    return 0
