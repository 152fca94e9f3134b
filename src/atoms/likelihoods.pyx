"""The negative log-likelihoods of counts, and of one class among several."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, hypot, log, log1p, sqrt

import numpy as np

from osga._core.atom cimport Atom, fill_rows

cdef extern from "likelihoods.h" nogil:
    double poisson_value(Py_ssize_t, const double*, const double*, const double*, double*, bint,
                         bint)
    double softmax_value(Py_ssize_t, Py_ssize_t, const Py_ssize_t*, double, const double*, double*,
                         bint)

cdef enum:
    NEWTON_STEPS = 100  # far more than a monotone iteration on one unknown takes

# Newton's method has converged to rounding when it has taken a step this short.
cdef double LAST_STEP = 1e-8
# Below this, exp(t) is lost beside t.
cdef double FAR_LEFT = -37
# Dual steps hold a mean with no count this share of the mean count above 0. Their points come from
# both sides of that level, and would otherwise have infinite values.
cdef double MARGIN = 1e-10
# The relative error, for each entry, within which a sum counts as 0.
cdef double SUM_ERROR = 8 * DBL_EPSILON


cdef inline double omega(double t) noexcept nogil:
    """The u with u + log(u) = t: Wright's omega function."""
    cdef double change, u = t - log(t) if t > 1 else exp(t) / (1 + exp(t))
    cdef int _
    if not FAR_LEFT < t < INFINITY:
        return t if t > 0 else u
    for _ in range(NEWTON_STEPS):  # from below, on a concave function
        change = (t - u - log(u)) / (1 + u)
        u += u * change
        if not fabs(change) > LAST_STEP:
            break
    return u


cdef class Poisson(Atom):
    """What the two links share. The argument of a link is z + offsets."""

    cdef const double[::1] counts, offsets
    cdef bint identity

    def __init__(self, counts, offsets, double weight, weights):
        rows = len(counts)
        self.counts, self.offsets = counts, np.zeros(rows) if offsets is None else offsets
        self.weigh(np.full(rows, weight) if weights is None else weight * weights)
        self.separable = self.smooth = self.has_hessian = True
        self.has_prox = self.has_conjugate = True
        self.curvature, self.cost = INFINITY, 15
        # Each row is least where the mean is its count.
        seen, logs = self.weights * counts, np.log(np.where(counts > 0, counts, 1))
        rounding = 16 * DBL_EPSILON * np.sum(seen * (1 + abs(logs)))
        self.known_lower_bound = np.sum(seen * (1 - logs)) - rounding

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return poisson_value(count, &self.counts[start], &self.offsets[start],
                             &self.row_weights[start], z, self.identity, slope)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef double inside, share = 1
        cdef Py_ssize_t i
        for i in range(count):
            inside = y[i]
            self.confine(start + i, 1, &inside)
            if inside != y[i]:
                share = min(inside / y[i], share)
        return share


cdef class LogPoisson(Poisson):
    """sum(w (exp(t) - counts t)). A dual point y is w (mean - counts), with a mean of 0 or more."""

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef double w, seen, step
        cdef Py_ssize_t i
        for i in range(count):
            w, step = self.row_weights[start + i], sigma * (scales[i] if scales else 1)
            seen = w * self.counts[start + i]
            if w > 0:
                v[i] = step * omega((v[i] + seen) / step + self.offsets[start + i]
                                    + log(w / step)) - seen
            else:
                v[i] = 0

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef double w, expected, total = 0
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            expected = y[i] + w * self.counts[start + i]
            total -= y[i] * self.offsets[start + i]
            if expected / w > 0:
                total += expected * (log(expected / w) - 1)
        return total

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        cdef double w
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            z[i] = w * exp(z[i] + self.offsets[start + i]) if w > 0 else 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double w
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            y[i] = max(y[i], -w * self.counts[start + i]) if w > 0 else 0

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            y[i] = max(y[i] + self.row_weights[start + i] * self.counts[start + i], 0)


cdef class IdentityPoisson(Poisson):
    """sum(w (t - counts log(t))), which is infinite where t < 0, also for a count of 0.

    A dual point y is w (1 - counts / t), so it is below w. For a count of 0 it is w where t > 0,
    and anything less at t = 0.
    """

    cdef double margin

    def __init__(self, counts, offsets, double weight, weights):
        Poisson.__init__(self, counts, offsets, weight, weights)
        self.identity, self.margin = True, MARGIN * counts.mean()

    def walls(self):
        rows = (np.asarray(self.counts) == 0) & (self.weights > 0)
        return (rows, -np.asarray(self.offsets)) if rows.any() else None

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        # The distance d = w - y is the positive root of d^2 + excess d = step w counts.
        cdef double w, step, excess, product, root
        cdef Py_ssize_t i
        for i in range(count):
            w, step = self.row_weights[start + i], sigma * (scales[i] if scales else 1)
            excess = v[i] + step * self.offsets[start + i] - w
            if self.counts[start + i] == 0:
                excess -= step * self.margin
            product = step * w * self.counts[start + i]
            root = hypot(excess, 2 * sqrt(product))
            v[i] = w - (2 * product / (root + excess) if excess > 0 else (root - excess) / 2)
        self.confine(start, count, v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef double w, seen, total = 0
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            seen = w * self.counts[start + i]
            total -= y[i] * self.offsets[start + i]
            if seen > 0:
                total += seen * (log(seen / (w - y[i])) - 1) if y[i] < w else INFINITY
        return total

    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        cdef double seen, mean
        cdef Py_ssize_t i
        for i in range(count):
            seen = self.row_weights[start + i] * self.counts[start + i]
            mean = max(z[i] + self.offsets[start + i], 0)
            z[i] = seen / mean / mean if seen > 0 else 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double w
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            if self.counts[start + i] > 0:  # the conjugate is infinite at w itself
                w *= 1 - 4 * DBL_EPSILON
            y[i] = min(y[i], w) if w > 0 else 0

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef double w, seen
        cdef Py_ssize_t i
        for i in range(count):
            w = self.row_weights[start + i]
            seen = w * self.counts[start + i]
            y[i] = (w - y[i]) * ((w - y[i]) / seen) if seen > 0 else max(w - y[i], 0)


cdef class Softmax(Atom):
    """weight * the sum over samples of weights * (log(sum(exp(z))) - z[label]).

    A sample has `classes` adjacent rows of z, and one label and one weight. Its dual point is
    w (p - e), for probabilities p and the label's unit vector e, and so sums to 0. A call may hold
    any number of whole samples.
    """

    cdef const Py_ssize_t[::1] labels
    cdef double weight

    def __init__(self, labels, Py_ssize_t classes, double weight, weights, bint whole):
        self.labels, self.piece, self.weight, self.whole = labels, classes, weight, whole
        self.smooth = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound = weight * self.weigh(weights) / 2, 0
        self.cost = 15

    cdef inline double others(self, const double* y, Py_ssize_t skipped) noexcept nogil:
        """The sum of one sample's entries, but for one."""
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(self.piece):
            total += 0 if c == skipped else y[c]
        return total

    cdef inline void to_dual(self, double* p, Py_ssize_t sample, double total) noexcept nogil:
        """Turn numbers that sum to `total` into the dual point of those probabilities."""
        cdef double factor = self.weight * self.weight_of(sample) / total
        cdef Py_ssize_t c
        for c in range(self.piece):
            p[c] *= factor
        p[self.labels[sample]] = -self.others(p, self.labels[sample])

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef Py_ssize_t k = self.piece
        return softmax_value(count // k, k, &self.labels[start // k], self.weight,
                             self.weights_from(start // k), z, slope)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        # u = w p / sigma has u + log(u) = (v + w e) / sigma + level, and sums to w / sigma. That
        # sum is convex in the level, so Newton's method falls to it from above.
        cdef Py_ssize_t sample, c, k = self.piece
        cdef double wanted, top, level, u, total, rate, change
        cdef int _
        for sample in range(start // k, (start + count) // k):
            wanted = self.weight * self.weight_of(sample) / sigma
            if wanted > 0:
                v[self.labels[sample]] += wanted * sigma
                top = v[peak_of(v, k)]
                for c in range(k):
                    v[c] = (v[c] - top) / sigma
                level = wanted + log(wanted)
                for _ in range(NEWTON_STEPS):
                    total = rate = 0
                    for c in range(k):
                        u = omega(v[c] + level)
                        total, rate = total + u, rate + u / (1 + u)
                    change = (total - wanted) / rate
                    level -= change
                    if not change > LAST_STEP + 4 * DBL_EPSILON * fabs(level):
                        break
                for c in range(k):
                    v[c] = omega(v[c] + level)
                self.to_dual(v, sample, self.others(v, -1))
            else:
                fill_rows(k, 0, v)
            v += k

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef Py_ssize_t sample, c, k = self.piece
        cdef double w, p, total = 0
        for sample in range(start // k, (start + count) // k):
            w = self.weight * self.weight_of(sample)
            for c in range(k if w > 0 else 0):
                p = y[c] / w
                if c != self.labels[sample]:
                    total += y[c] * log(p) if p > 0 else 0
                elif p > -1:
                    total += (w + y[c]) * log1p(p)
            y += k
        return total

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t sample, c, k = self.piece
        cdef double w, missed
        for sample in range(start // k, (start + count) // k):
            for c in range(k):
                y[c] = max(y[c], 0)
            w, missed = self.weight * self.weight_of(sample), self.others(y, self.labels[sample])
            if missed > w:
                self.to_dual(y, sample, missed)
            y[self.labels[sample]] = -min(missed, w)
            y += k

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef Py_ssize_t sample, c, label, k = self.piece
        cdef double w, missed, share = 1
        for sample in range(start // k, (start + count) // k):
            w, label = self.weight * self.weight_of(sample), self.labels[sample]
            missed = self.others(y, label)
            for c in range(k):
                if c != label and not y[c] >= 0:
                    return 0
            if not fabs(missed + y[label]) <= SUM_ERROR * k * missed:
                return 0
            if missed > w:
                share = min(share, w / missed)
            y += k
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        # These are w p. With `balance` they act as the Hessian w (diag(p) - p p^T).
        cdef Py_ssize_t sample, label, k = self.piece
        for sample in range(start // k, (start + count) // k):
            label = self.labels[sample]
            y[label] = max(y[label] + self.weight * self.weight_of(sample), 0)
            y += k

    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil:
        # Measuring from the heaviest entry keeps the sum accurate when the others are tiny.
        cdef Py_ssize_t _, c, k = self.piece
        cdef double origin, mean, total
        for _ in range(count // k):
            origin, mean, total = v[peak_of(weights, k)], 0, 0
            for c in range(k):
                v[c] -= origin
                mean, total = mean + weights[c] * v[c], total + weights[c]
            for c in range(k if total > 0 else 0):
                v[c] -= mean / total
            weights, v = weights + k, v + k


cdef inline Py_ssize_t peak_of(const double* z, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t c, peak = 0
    cdef double top = z[0]
    for c in range(1, count):
        peak, top = c if z[c] > top else peak, z[c] if z[c] > top else top
    return peak
