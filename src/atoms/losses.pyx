"""Functions that are sums over rows."""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, exp, fabs, isinf

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.vector cimport short_dot

cdef extern from "losses.h" nogil:
    ctypedef struct Shape:
        double c, lower, upper
        bint labelled

    double confine(double, double, Shape)
    Shape weighted(Shape, double)
    double residual_value(Py_ssize_t, Shape, const double*, const double*, double*, bint)
    void residual_prox(Py_ssize_t, Shape, const double*, const double*, double*, double,
                       const double*)
    double residual_conjugate(Py_ssize_t, Shape, const double*, const double*, const double*)

cdef extern from "logistic.h" nogil:
    double logistic_conjugate(Py_ssize_t, double, const double*, const double*)
    void logistic_bends(Py_ssize_t, double, const double*, const double*, double*)
    double logistic_value(Py_ssize_t, const double*, double, double*, bint)
    double weighted_logistic_value(Py_ssize_t, const double*, double, const double*, double*, bint)


# A row at the edge of its interval keeps this share of the leeway of one in the middle.
cdef double EDGE_LEEWAY = 1e-3


cdef class Residual(Atom):
    """The sum of max over y in [lower, upper] of y (z - b) - y^2 / (2 curvature).

    Infinite bounds give squares, and infinite curvature a kink. With `labelled`, b is 1 or -1 and
    y may not have its sign, which gives the hinge. Each row is multiplied by its weight.
    """

    cdef const double[::1] b
    cdef Shape shape
    cdef double bend  # the curvature of a row of weight 1

    def __init__(self, b, double curvature, double lower, double upper, bint labelled=False,
                 weights=None):
        self.b, self.bend = b, curvature
        self.shape = Shape(1 / curvature, lower, upper, labelled)
        self.separable = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound = curvature * self.weigh(weights), 0
        self.smooth = not isinf(curvature)
        self.quadratic = self.has_hessian = isinf(lower) and isinf(upper)

    cdef inline const double* offsets(self, Py_ssize_t start) noexcept nogil:
        if self.b is None:
            return NULL
        return &self.b[start]

    cdef inline bint unconfined(self) noexcept nogil:
        return self.quadratic and self.row_weights is None and not self.shape.labelled

    cdef inline double nearest(self, Py_ssize_t row, double y) noexcept nogil:
        """The point of this row's interval that is nearest to y."""
        cdef double b = self.b[row] if self.shape.labelled else 0
        if self.row_weights is None:
            return confine(y, b, self.shape)
        return confine(y, b, weighted(self.shape, self.row_weights[row]))

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return residual_value(count, self.shape, self.offsets(start), self.weights_from(start), z,
                              slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        residual_prox(count, self.shape, self.offsets(start), self.weights_from(start), v, sigma,
                      scales)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return residual_conjugate(count, self.shape, self.offsets(start), self.weights_from(start),
                                  y)

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            z[i] = self.bend * self.weight_of(start + i)

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(0 if self.unconfined() else count):
            y[i] = self.nearest(start + i, y[i])

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double inside, share = 1
        cdef Py_ssize_t i
        for i in range(0 if self.unconfined() else count):
            inside = self.nearest(start + i, y[i])
            if inside != y[i]:
                share = min(inside / y[i], share)
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double lower, upper, room
        cdef Py_ssize_t i
        if self.quadratic:
            self.second_derivative(start, count, y)
            return
        for i in range(count):
            lower, upper = self.nearest(start + i, -INFINITY), self.nearest(start + i, INFINITY)
            room = 4 * ((y[i] - lower) / (upper - lower)) * ((upper - y[i]) / (upper - lower))
            if lower == upper:
                y[i] = 0
            elif self.smooth:
                y[i] = self.bend * self.weight_of(start + i) * (1 if room > 0 else EDGE_LEEWAY)
            else:
                y[i] = (upper - lower) * (room + (EDGE_LEEWAY if lower < 0 < upper else 0))

    def pieces(self):
        b = 0.0 if self.b is None else np.asarray(self.b)
        c, lower, upper, weights = self.shape.c, self.shape.lower, self.shape.upper, self.weights
        if self.shape.labelled:
            lower, upper = np.where(b < 0, 0, lower), np.where(b > 0, 0, upper)
        if weights is not None:
            kept = weights > 0
            lower, upper = np.where(kept, lower, 0) * weights, np.where(kept, upper, 0) * weights
            if c > 0:
                c = c / np.where(kept, np.maximum(weights, 2 * c / DBL_MAX), 1)
        return b, c, lower, upper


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
    """weight * sum(weights * log(1 + exp(-labels z))), with labels 1 or -1."""

    cdef const double[::1] labels
    cdef double weight

    def __init__(self, labels, double weight, weights=None):
        self.labels, self.weight = labels, weight
        self.separable = self.smooth = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound = weight * self.weigh(weights) / 4, 0
        self.has_hessian, self.cost = True, 15

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        if self.row_weights is None:
            return logistic_value(count, &self.labels[start], self.weight, z, slope)
        return weighted_logistic_value(count, &self.labels[start], self.weight,
                                       self.weights_from(start), z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef double label, step, weight
        cdef Py_ssize_t i
        for i in range(count):
            label, weight = self.labels[start + i], self.weight * self.weight_of(start + i)
            step = sigma * (scales[i] if scales else 1) / weight
            if isinf(step):  # the row has no weight to speak of
                v[i] = 0
            else:
                v[i] = -weight * label * proximal_miss(step, label * v[i] / weight)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return logistic_conjugate(count, self.weight, self.weights_from(start), y)

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        self.evaluate(start, count, z, True)
        self.leeway(start, count, z)

    cdef double expand(self, Py_ssize_t start, Py_ssize_t count, double* z,
                       double* bends) noexcept nogil:
        cdef double value = self.evaluate(start, count, z, True)
        logistic_bends(count, self.weight, self.weights_from(start), z, bends)
        return value

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef const double* labels = &self.labels[start]
        cdef double weight
        cdef Py_ssize_t i
        for i in range(count):
            weight = self.weight * self.weight_of(start + i)
            y[i] = -labels[i] * min(max(-labels[i] * y[i], 0), weight)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double weight, share = 1
        cdef Py_ssize_t i
        for i in range(count):
            weight = self.weight * self.weight_of(start + i)
            if not self.labels[start + i] * y[i] <= 0:
                return 0
            if fabs(y[i]) > weight:
                share = min(share, weight / fabs(y[i]))
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        logistic_bends(count, self.weight, self.weights_from(start), y, y)
