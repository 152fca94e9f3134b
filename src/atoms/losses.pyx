"""Functions that are sums over rows."""

from libc.math cimport INFINITY, exp, fabs, isinf, log, log1p

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.vector cimport short_dot

cdef extern from "losses.h" nogil:
    ctypedef struct Shape:
        double c, lower, upper
        bint labelled

    double confine(double, double, Shape)
    double residual_value(Py_ssize_t, Shape, const double*, double*, bint)
    void residual_prox(Py_ssize_t, Shape, const double*, double*, double, const double*)
    double residual_conjugate(Py_ssize_t, Shape, const double*, const double*)

cdef extern from "logistic.h" nogil:
    double logistic_value(Py_ssize_t, const double*, double, double*, bint)


# A row at the edge of its interval keeps this share of the leeway of one in the middle.
cdef double EDGE_LEEWAY = 1e-3


cdef class Residual(Atom):
    """The sum of max over y in [lower, upper] of y (z - b) - y^2 / (2 curvature).

    Infinite bounds give squares, and infinite curvature a kink. With `labelled`, b is 1 or -1 and
    y may not have its sign, which gives the hinge.
    """

    cdef const double[::1] b
    cdef Shape shape

    def __init__(self, b, double curvature, double lower, double upper, bint labelled=False):
        self.b = b
        self.shape = Shape(1 / curvature, lower, upper, labelled)
        self.separable = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound = curvature, 0
        self.smooth = not isinf(curvature)
        self.quadratic = self.has_hessian = isinf(lower) and isinf(upper)

    cdef inline const double* offsets(self, Py_ssize_t start) noexcept nogil:
        if self.b is None:
            return NULL
        return &self.b[start]

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return residual_value(count, self.shape, self.offsets(start), z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        residual_prox(count, self.shape, self.offsets(start), v, sigma, scales)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return residual_conjugate(count, self.shape, self.offsets(start), y)

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        fill_rows(count, self.curvature, z)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef const double* b = self.offsets(start)
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = confine(y[i], b[i] if b else 0, self.shape)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef const double* b = self.offsets(start)
        cdef double inside, share = 1
        cdef Py_ssize_t i
        for i in range(count):
            inside = confine(y[i], b[i] if b else 0, self.shape)
            if inside != y[i]:
                share = min(inside / y[i], share)
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef const double* b = self.offsets(start)
        cdef double lower, upper, room
        cdef Py_ssize_t i
        if self.quadratic:
            fill_rows(count, self.curvature, y)
            return
        for i in range(count):
            lower = confine(-INFINITY, b[i] if b else 0, self.shape)
            upper = confine(INFINITY, b[i] if b else 0, self.shape)
            room = 4 * ((y[i] - lower) / (upper - lower)) * ((upper - y[i]) / (upper - lower))
            if self.smooth:
                y[i] = self.curvature * (1 if room > 0 else EDGE_LEEWAY)
            else:
                y[i] = (upper - lower) * (room + (EDGE_LEEWAY if lower < 0 < upper else 0))

    def pieces(self):
        b = 0.0 if self.b is None else np.asarray(self.b)
        lower, upper = self.shape.lower, self.shape.upper
        if self.shape.labelled:
            lower, upper = np.where(b < 0, 0, lower), np.where(b > 0, 0, upper)
        return b, self.shape.c, lower, upper


cdef class Slope(Atom):
    """weight <c, z>"""

    cdef const double[::1] c
    cdef double weight

    def __init__(self, c, double weight):
        self.c, self.weight = c, weight
        self.separable = self.smooth = self.quadratic = True
        self.has_prox = self.has_conjugate = self.has_hessian = True

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef double total = self.weight * short_dot(count, &self.c[start], z)
        if slope:
            self.dual_prox(start, count, z, 1, NULL)
        return total

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            v[i] = self.weight * self.c[start + i]

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        fill_rows(count, 0, z)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 1, NULL)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            if y[i] != self.weight * self.c[start + i]:
                return 0
        return 1

    def pieces(self):
        slope = self.weight * np.asarray(self.c)
        return 0.0, 0.0, slope, slope


cdef inline double miss(double margin) noexcept nogil:
    """1 / (1 + exp(margin)), without overflow."""
    cdef double small = exp(-fabs(margin))
    return (small if margin > 0 else 1) / (1 + small)


cdef inline double proximal_miss(double step, double target) noexcept nogil:
    """miss(u) at the root of step u - miss(u) = target."""
    # The left side is convex below 0 and concave above, so Newton's method cannot overshoot from a
    # point between 0 and the root.
    cdef double p = 0.5, change
    cdef double u = max(0, target / step) if target > -0.5 else min(0, (target + 1) / step)
    cdef int _
    if isinf(u):
        return miss(u)
    for _ in range(100):
        p = miss(u)
        change = (target + p - step * u) / (step + p * (1 - p))
        u += change
        if not fabs(change) > 1e-8 * max(1, 1e-6 * fabs(u)):
            return p * (1 - (1 - p) * change) if fabs(change) < 1 else p
    return p


cdef class Logit(Atom):
    """weight * sum(log(1 + exp(-labels z))), with labels 1 or -1."""

    cdef const double[::1] labels
    cdef double weight

    def __init__(self, labels, double weight):
        self.labels, self.weight = labels, weight
        self.separable = self.smooth = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound = weight / 4, 0
        self.has_hessian, self.cost = True, 15

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return logistic_value(count, &self.labels[start], self.weight, z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef double label, step
        cdef Py_ssize_t i
        for i in range(count):
            label = self.labels[start + i]
            step = sigma * (scales[i] if scales else 1) / self.weight
            v[i] = -self.weight * label * proximal_miss(step, label * v[i] / self.weight)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef double p, total = 0
        cdef Py_ssize_t i
        for i in range(count):
            p = fabs(y[i]) / self.weight
            if 0 < p < 1:
                total += p * log(p) + (1 - p) * log1p(-p)
        return self.weight * total

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        self.evaluate(start, count, z, True)
        self.leeway(start, count, z)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef const double* labels = &self.labels[start]
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = -labels[i] * min(max(-labels[i] * y[i], 0), self.weight)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double share = 1
        cdef Py_ssize_t i
        for i in range(count):
            if not self.labels[start + i] * y[i] <= 0:
                return 0
            if fabs(y[i]) > self.weight:
                share = min(share, self.weight / fabs(y[i]))
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double inverse = 1 / self.weight
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = max(fabs(y[i]) * (1 - inverse * fabs(y[i])), 0)
