"""Smooth sums over rows. Each is a formula in curves.h, and its conjugate here."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, asinh, exp, expm1, fabs, log, log1p, pow

import numpy as np

from osga._core.atom cimport Atom
from osga._core.roots cimport Bracket, narrowed, safeguarded, whole_line

cdef extern from "curves.h" nogil:
    const double STEEP
    ctypedef struct Rows:
        Py_ssize_t n
        const double* z
        const double* centres
        const double* y
        const double* weights
        double p
        double* slopes
        double* bends

    double exprel(double, double)
    double tweedie_rows(Rows)
    double binomial_rows(Rows)
    double expectile_rows(Rows)
    double power_rows(Rows)
    double entropy_rows(Rows)

ctypedef double (*Kernel)(Rows) noexcept nogil

cdef enum:
    BATCH = 256  # rows whose derivatives fit on the stack
    ROOT_STEPS = 200  # enough to bisect a bracket of 1e40 down to rounding

# Newton's method has converged to rounding when it has taken a step this short.
cdef double LAST_STEP = 1e-8


# The conjugate at a slope, and the second derivative of the formula where it has that slope.
cdef struct Tangent:
    double conjugate, bend


cdef class Curve(Atom):
    """sum(w f(z - centres)), for a strictly convex f with a number y for each row and one p."""

    cdef Kernel kernel
    cdef const double[::1] centres, y
    cdef double p

    def __init__(self, centres, y, double p, factors, weights):
        self.centres, self.y, self.p = centres, y, p
        self.weigh(np.full(len(y), factors) if weights is None else factors * weights)
        self.separable = self.smooth = self.has_hessian = True
        self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound, self.cost = INFINITY, 0, 20

    cdef Bracket slopes(self, double y) noexcept nogil:
        """The domain of the conjugate of f, which holds 0."""
        return whole_line()

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        return Tangent(INFINITY, 0)

    cdef inline double run(self, Py_ssize_t start, Py_ssize_t count, const double* z,
                           double* slopes, double* bends) noexcept nogil:
        """The value. A derivative may overwrite z, or be null."""
        cdef double[BATCH] no_slopes, no_bends
        cdef Rows rows
        cdef double total = 0
        cdef Py_ssize_t i = 0
        rows.p, rows.slopes, rows.bends = self.p, no_slopes, no_bends
        while i < count:
            rows.n, rows.z, rows.y = min(count - i, <Py_ssize_t>BATCH), z + i, &self.y[start + i]
            rows.centres, rows.weights = &self.centres[start + i], &self.row_weights[start + i]
            if slopes:
                rows.slopes = slopes + i
            if bends:
                rows.bends = bends + i
            total += self.kernel(rows)
            i += BATCH
        return total

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return self.run(start, count, z, z if slope else NULL, NULL)

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        self.run(start, count, z, NULL, z)

    cdef double expand(self, Py_ssize_t start, Py_ssize_t count, double* z,
                       double* bends) noexcept nogil:
        return self.run(start, count, z, z, bends)

    cdef double respond(self, Py_ssize_t row, double v, double step) noexcept nogil:
        """The slope at the z where it equals v - step z."""
        cdef double slope, bend, excess, rounding, change, last = INFINITY, before = INFINITY
        cdef double z = self.centres[row]
        cdef Bracket bracket
        cdef int k
        for k in range(ROOT_STEPS):
            self.run(row, 1, &z, &slope, &bend)
            excess = slope + step * z - v
            if k == 0:  # the slope rises, so the root is no further than if it were constant
                bracket = Bracket(z - 2 * fabs(excess) / step, z + 2 * fabs(excess) / step)
            bracket = narrowed(bracket, z, excess)
            change = excess / (bend + step)
            rounding = 4 * DBL_EPSILON * (fabs(v) + step * fabs(z))
            if not fabs(excess) > rounding:
                break
            if not step * (bracket.high - bracket.low) > rounding:
                return v - step * z
            if z - change == z and fabs(excess) < LAST_STEP * bend:
                break
            change = z - safeguarded(bracket, z - change, 2 * fabs(change) > before)
            z, last, before = z - change, fabs(change), last
        return slope - bend / (bend + step) * excess

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            v[i] = self.respond(start + i, v[i], sigma * (scales[i] if scales else 1))
        self.confine(start, count, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef double w, total = 0
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            if w > 0:
                total += (w * self.tangent(y[i] / w, self.y[start + i]).conjugate
                          + y[i] * self.centres[start + i])
        return total

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double w
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            y[i] = w * min(self.tangent(y[i] / w, self.y[start + i]).bend, STEEP) if w > 0 else 0

    cdef inline double nearest(self, Py_ssize_t row, double y) noexcept nogil:
        cdef Bracket ends = self.slopes(self.y[row])
        cdef double w = self.row_weights[row]
        return min(max(y, w * ends.low), w * ends.high) if w > 0 else 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = self.nearest(start + i, y[i])

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double inside, share = 1
        cdef Py_ssize_t i
        for i in range(count):
            inside = self.nearest(start + i, y[i])
            if inside != y[i]:
                share = min(inside / y[i], share)
        return share


cdef inline double x_log(double x, double less_one) noexcept nogil:
    """x log(x), from x and x - 1, of which the smaller is the more accurate."""
    return x * (log1p(less_one) if x > 0.5 else log(x)) if x > 0 else 0


cdef inline Tangent deviance_tangent(double slope, double a, double b) noexcept nogil:
    """Where exp(a t) - exp(-b t) is this slope, which is not negative. a + b is 1."""
    cdef double t, fall, rise, change
    cdef int _
    if a == 0:
        return Tangent(slope + x_log(1 - slope, -slope), max(1 - slope, 0))
    if b == 0:
        return Tangent(x_log(1 + slope, slope) - slope, 1 + slope)
    # Newton's method on the concave a t - log(slope + exp(-b t)), from the root for a = b.
    t = 2 * asinh(slope / 2)
    for _ in range(ROOT_STEPS):
        fall = expm1(-b * t)
        rise = 1 + (slope + fall)
        change = (log1p(slope + fall) - a * t) / (a + b * (1 + fall) / rise)
        t = max(t + change, 0)
        if not fabs(change) > LAST_STEP * t:
            break
    rise, fall = exp(a * t), exp(-b * t)
    return Tangent(t * (slope - (exprel(a * t, rise) - exprel(-b * t, fall))), a * rise + b * fall)


cdef class Tweedie(Curve):
    """Half the deviance of y from the mean exp(z + offsets). A row is y^(2 - p) times a function of
    the logarithm of mean / y."""

    def __init__(self, y, offsets, double p, double weight, weights):
        sizes = np.where(y > 0, y, 1)
        centres = np.log(sizes) if offsets is None else np.log(sizes) - offsets
        Curve.__init__(self, centres, y, p, weight * sizes ** (2 - p), weights)
        self.kernel = tweedie_rows

    cdef Bracket slopes(self, double y) noexcept nogil:
        if y == 0:
            return Bracket(0, INFINITY)
        return Bracket(-1 if self.p == 1 else -INFINITY, 1 if self.p == 2 else INFINITY)

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        cdef double a = 2 - self.p, b = self.p - 1
        if y == 0:
            return Tangent(slope * (log(slope) - 1) / a, a * slope) if slope > 0 else Tangent(0, 0)
        return deviance_tangent(slope, a, b) if slope > 0 else deviance_tangent(-slope, b, a)


cdef class Binomial(Curve):
    """The cross-entropy of the shares y and the chances whose log-odds are z + offsets. A slope is
    the chance less the share."""

    def __init__(self, y, offsets, double weight, weights):
        Curve.__init__(self, np.zeros(len(y)) if offsets is None else -offsets, y, 0, weight,
                       weights)
        self.kernel, self.curvature = binomial_rows, self.weights.max() / 4
        cdef double least = 0  # where each chance is its share
        cdef Py_ssize_t i
        for i in range(len(y)):
            least -= self.row_weights[i] * self.tangent(0, self.y[i]).conjugate
        self.known_lower_bound = least * (1 - (4 + len(y)) * DBL_EPSILON)

    cdef Bracket slopes(self, double y) noexcept nogil:
        return Bracket(-y, 1 - y)

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        cdef double yes = max(y + slope, 0), no = max((1 - y) - slope, 0)
        return Tangent(x_log(yes, -no) + x_log(no, -yes), yes * no)


cdef class Expectile(Curve):
    """Squares of z - b, with the factor q below 0 and 1 - q above."""

    def __init__(self, b, double q, double weight, weights):
        Curve.__init__(self, b, b, q, weight, weights)
        self.kernel, self.cost = expectile_rows, 3
        self.curvature = 2 * max(q, 1 - q) * self.weights.max()

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        cdef double bend = 2 * (self.p if slope < 0 else 1 - self.p)
        return Tangent(slope * slope / (2 * bend), bend)


cdef class Power(Curve):
    """|z - b|^p, for p > 1."""

    def __init__(self, b, double p, double weight, weights):
        Curve.__init__(self, b, b, p, weight, weights)
        self.kernel = power_rows

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        cdef double rate = fabs(slope) / self.p, size = pow(rate, 1 / (self.p - 1))
        cdef double bend = self.p * (self.p - 1) * (rate / max(size, DBL_MIN) if rate > 0 else 1)
        return Tangent((self.p - 1) * rate * size, bend)


cdef class Entropy(Curve):
    """t log(t / d) - t + d, for t = z + offsets and d > 0. It is infinite where t < 0."""

    def __init__(self, d, offsets, double weight, weights):
        Curve.__init__(self, np.zeros(len(d)) if offsets is None else -offsets, d, 0, weight,
                       weights)
        self.kernel = entropy_rows

    def walls(self):
        return self.weights > 0, np.asarray(self.centres)

    cdef Tangent tangent(self, double slope, double y) noexcept nogil:
        return Tangent(y * expm1(slope), exp(-slope) / y)

    cdef double respond(self, Py_ssize_t row, double v, double step) noexcept nogil:
        # The wall would stop a search in z. In s = log(t / d), s + exp(s + shift) = target
        # is convex, so Newton's method falls to its root from above.
        cdef double w = self.row_weights[row], pull, change
        if w == 0:
            return 0
        cdef double shift = log(step / w) + log(self.y[row])
        cdef double target = (v - step * self.centres[row]) / w
        cdef double s = log(target + shift) - shift if target + shift > 1 else target
        cdef int _
        for _ in range(ROOT_STEPS):
            pull = exp(s + shift)
            change = (s + pull - target) / (1 + pull)
            s -= change
            if not change > LAST_STEP:
                break
        return w * s
