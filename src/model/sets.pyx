"""Sets as parts of a problem. The conjugate of a set's indicator is its support function."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.domain cimport Domain
from osga._core.objective cimport Objective
from osga._core.operator cimport Operator
from osga._core.part cimport Part, roundings
from osga._core.separable cimport spread

from osga._core.part import FormPart, part_of

# How far a point may miss a row, as a share of the numbers in that row; and a curved set, as a
# share of its own length, which is ten times what the least accurate projection leaves.
cdef double ROW_MISS = 1e-9, CURVED_MISS = 1e-7
cdef double PROJECTION_ERRORS = 16  # of a direct projection
cdef int MOST_TRIALS = 100, USUAL_TRIALS = 8  # in the search for a multiplier
cdef double LEAST_MULTIPLIER = 1e-14  # of its first guess. A smaller one is 0.


cdef tuple support_of_intervals(const double[::1] y, const double[:] lower, const double[:] upper):
    cdef Py_ssize_t i
    cdef double each, total = 0, size = 0
    for i in range(y.shape[0]):
        if y[i] != 0:
            each = y[i] * (upper[i] if y[i] > 0 else lower[i])
            total, size = total + each, size + fabs(each)
    return total, size


cdef class Bounds(Part):
    """lower <= x <= upper, which hold exactly. Each is a number or a vector."""

    cdef readonly object lower, upper
    cdef const double[:] floor, ceiling

    def __init__(self, Py_ssize_t size, lower, upper, source=None):
        Part.__init__(self, size, source)
        self.lower, self.upper = lower, upper
        self.floor, self.ceiling = spread(lower, size), spread(upper, size)

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            if not self.floor[i] <= x[i] <= self.ceiling[i]:
                return False
        return True

    def conjugate(self, y):
        return support_of_intervals(y, self.floor, self.ceiling)

    def leaving(self, z):
        """Which entries of a direction lead out of their intervals."""
        return ((z < 0) & (self.lower > -INFINITY)) | ((z > 0) & (self.upper < INFINITY))

    def recession(self, x, d):
        return INFINITY if self.leaving(d).any() else 0.0, 0.0, False

    def reach(self, Py_ssize_t n):
        return max(np.max(self.lower), -np.min(self.upper), 0.0)

    def respond(self, x, y, double sigma):
        return (np.maximum(y + sigma * (x - self.upper), 0)
                + np.minimum(y + sigma * (x - self.lower), 0))

    def absorbed(self, y):
        """The nearest dual whose support is finite."""
        return np.clip(y, np.where(self.lower > -INFINITY, -INFINITY, 0),
                       np.where(self.upper < INFINITY, INFINITY, 0))


cdef class Rows(Bounds):
    """lower <= A x <= upper: the user's rows over `lengths`."""

    cdef readonly Operator operator
    cdef const double[::1] lengths
    cdef double[::1] z

    def __init__(self, A, lower, upper, lengths):
        Bounds.__init__(self, A.shape[0], lower, upper, A)
        self.operator, self.lengths, self.z = A.bind(), lengths, np.empty(A.shape[0])
        self.cost += 2 * self.operator.cost

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        # A row whose own numbers are all but 0 is measured by x, or if less, by the user's unit.
        cdef double top = max(vec.max_norm(x), DBL_EPSILON / ROW_MISS * scale)
        cdef Py_ssize_t i
        self.operator.apply(x, self.z)
        for i in range(self.size):
            if not (max(self.floor[i] - self.z[i], self.z[i] - self.ceiling[i])
                    <= ROW_MISS * (fabs(self.z[i]) + min(1 / self.lengths[i], top))):
                with gil:
                    return self._holds_closely(np.abs(x), accuracy, top)
        return True

    def _holds_closely(self, sizes, double accuracy, double top):
        """A projection blurs every entry by a share of the whole. That counts only as far as the
        user's columns are alike in size."""
        z, lengths = np.asarray(self.z), np.asarray(self.lengths)
        columns = self.source.magnitudes(lengths / lengths.max(), True) + 1e-300
        blur = np.minimum(vec.norm(columns * sizes), vec.norm(sizes) * columns) / columns
        allowed = self.source.magnitudes(ROW_MISS * sizes + accuracy * blur)
        allowed = allowed + ROW_MISS * np.minimum(1 / lengths, top)
        return bool(np.all(np.maximum(self.lower - z, z - self.upper) <= allowed))

    def add_adjoint(self, y, r):
        self.operator.add_adjoint(y, r)

    def recession(self, x, d):
        return Bounds.recession(self, x, self.image(self.operator, d)[0])

    def reach(self, Py_ssize_t n):
        return Bounds.reach(self, n) / (1 if self.source.has_columns
                                        else sqrt(np.max(self.source.column_squares()) * n) or 1)

    def respond(self, x, y, double sigma):
        return Bounds.respond(self, self.operator.product(x), y, sigma)


cdef class Curved(Part):
    """A set with a direct projection. It is bounded, or else a cone."""

    cdef Domain domain
    cdef readonly bint bounded

    def __init__(self, Domain domain):
        Part.__init__(self, domain.n, None, domain.cost)
        self.domain, self.bounded = domain, domain.has_support

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        with gil:
            return (vec.norm(self.domain.projection(x) - x)
                    <= CURVED_MISS * vec.norm(x) + PROJECTION_ERRORS * DBL_EPSILON * scale)

    def _negligible(self, miss, v):
        return vec.norm(miss) <= 2 * roundings(self.size) * DBL_EPSILON * vec.norm(v)

    def magnitudes(self, y, bint exact):
        """A projection onto a cone places each entry but a 0 to the rounding of the whole."""
        return np.abs(y) if self.bounded else vec.norm(y) * (y != 0)

    def conjugate(self, y):
        if not self.bounded:
            return 0.0 if self._negligible(self.domain.projection(y), y) else INFINITY, 0.0
        cdef double value = -self.domain.lower_bound(-y, np.zeros(self.size), 0)
        return value, fabs(value)

    def recession(self, x, d):
        stays = not d.any() if self.bounded else self._negligible(self.domain.projection(d) - d, d)
        return 0.0 if stays else INFINITY, 0.0, False

    def reach(self, Py_ssize_t n):
        return vec.norm(self.domain.projection(np.zeros(n))) if self.bounded else 0.0

    def respond(self, x, y, double sigma):
        w = x + y / sigma
        return sigma * (w - self.domain.projection(w))

    def absorbed(self, y):
        for _ in range(0 if self.bounded else 2):  # the first leaves the rounding of a long move
            y = y - self.domain.projection(y)
        return y

    def receding(self, d):
        """The nearest direction in which the set is unbounded."""
        return np.zeros(self.size) if self.bounded else self.domain.projection(d)


cdef class Level(Part):
    """f(x) <= level for a sum of terms, or f(x[:-1]) <= x[-1] if f takes one entry fewer than n.

    The dual is the multiplier, and then a dual for each term of f.
    """

    cdef Objective f
    cdef double level
    cdef readonly bint epigraph
    cdef readonly list parts, places
    cdef double guess  # the last multiplier that `respond` found

    def __init__(self, Py_ssize_t n, Objective f, double level):
        self.f, self.level, self.epigraph = f, level, f.n < n
        self.parts, self.places, size = [part_of(term) for term in f.terms], [], 1
        for part in self.parts:
            self.places.append(slice(size, size + part.size))
            size += part.size
        Part.__init__(self, size, None, 2 * f.cost)
        self.cost += USUAL_TRIALS * (self.cost - 2 * f.cost)
        self.precision = max([DBL_EPSILON] + [part.precision for part in self.parts])

    def _each(self, y):
        return zip(self.parts, [y[place] for place in self.places])

    def _excess(self, x):
        """The excess of f at x, and the length of its subgradient."""
        g = np.full(len(x), -1.0)
        value = self.f.evaluate(x[:self.f.n], g[:self.f.n])
        return value - (x[self.f.n] if self.epigraph else self.level), vec.norm(g)

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        with gil:
            excess, slope = self._excess(np.asarray(x))
            return excess < INFINITY and excess <= ROW_MISS * fabs(self.level) + slope * (
                CURVED_MISS * vec.norm(x) + PROJECTION_ERRORS * DBL_EPSILON * scale)

    def add_adjoint(self, y, r):
        slope = np.zeros(self.f.n)
        for part, own in self._each(y):
            part.add_adjoint(own, slope)
        r[:self.f.n] += y[0] * slope
        r[self.f.n:] -= y[0]

    def magnitudes(self, y, bint exact):
        total = np.ones(self.f.n + self.epigraph)
        total[:self.f.n] = sum([part.magnitudes(own, exact) for part, own in self._each(y)])
        return y[0] * total

    def conjugate(self, y):
        if not y[0] > 0:
            return 0.0 if y[0] == 0 else INFINITY, 0.0
        value, size = np.sum([(self.level, fabs(self.level))]
                             + [part.conjugate(own) for part, own in self._each(y)], axis=0)
        return y[0] * value, y[0] * size

    def tangent(self, x):
        """The dual with multiplier 1 that is tight at x."""
        return np.concatenate([[1.0]] + [part.subgradient(x[:self.f.n]) for part in self.parts])

    def rise(self, x, d):
        """The slope of f at the end of a ray, and its rounding error."""
        found = [part.recession(x[:self.f.n], d[:self.f.n])[:2] for part in self.parts]
        return np.sum([(0, 0)] + found, axis=0)

    def recession(self, x, d):
        slope, error = self.rise(x, d)
        return 0.0 if slope - error <= d[self.f.n:].sum() else INFINITY, 0.0, False

    def reach(self, Py_ssize_t n):
        excess, slope = self._excess(np.zeros(n))
        return excess / slope if 0 < excess < INFINITY and slope > 0 else 0.0

    def scaled(self, y, double share):
        return np.concatenate([share * y[:1], y[1:]])

    def squares(self):
        total = np.zeros(self.f.n + self.epigraph)
        total[:self.f.n] = sum([part.squares() for part in self.parts])
        total[self.f.n:] = total[:self.f.n].mean()
        return total

    def touching(self, columns):
        return np.concatenate([[True]] + [part.touching(columns[:self.f.n]) for part in self.parts])

    def _trial(self, list targets, double sigma, double multiplier, out):
        """Put the terms' duals for this multiplier in `out`, and return f at the point where they
        are tight."""
        cdef double value = 0
        out[0] = multiplier
        for part, target, place in zip(self.parts, targets, self.places):
            out[place] = new = part.dual.prox(target / multiplier, sigma / multiplier)
            if isinstance(part, FormPart):
                value += part.conjugate(new)[0]
            else:
                value += vec.dot(new, target - multiplier * new) / sigma - part.dual.conjugate(new)
        return value

    def respond(self, x, y, double sigma):
        """The excess falls as the multiplier rises. Find where it pays for the multiplier's own
        move, by the Illinois method."""
        cdef double low = 0, high = INFINITY, at_low = 0, at_high = 0, value
        cdef double stiffness = sigma * np.mean(self.squares()) if self.epigraph else INFINITY
        cdef double first = self.guess or y[0] or sigma * (vec.norm(x) or 1)
        cdef double multiplier = first, growth = 1.001 if self.guess else 4
        cdef int side = 0
        cdef double level = x[self.f.n] if self.epigraph else self.level
        out = np.empty(self.size)
        targets = [y[0] * old + sigma * part.argument(x[:self.f.n]) for part, old in self._each(y)]
        for _ in range(MOST_TRIALS):
            value = (self._trial(targets, sigma, multiplier, out) - level
                     - (multiplier - y[0]) / stiffness)
            if value > 0:
                at_high /= 2 if side > 0 else 1
                low, at_low, side = multiplier, value, 1
            else:
                at_low /= 2 if side < 0 else 1
                high, at_high, side = multiplier, value, -1
            if value == 0 or high - low <= 4 * DBL_EPSILON * low or not isfinite(value):
                break
            if low * LEAST_MULTIPLIER > first:  # the set is empty, and this dual shows it
                return out
            if high < LEAST_MULTIPLIER * first:
                self.guess = 0
                return np.zeros(self.size)
            if low == 0 or high == INFINITY:
                multiplier, growth = multiplier * growth ** side, min(growth ** 8, 1e4)
            elif high > 4 * low:
                multiplier = sqrt(low) * sqrt(high)
            else:
                value = low + (high - low) * at_low / (at_low - at_high)
                if fabs(value - multiplier) <= DBL_EPSILON * multiplier:
                    break
                multiplier = value
        self.guess = multiplier
        return out


cdef class Placed(Part):
    """A set that holds x[places], and leaves the rest of the n unknowns free."""

    cdef readonly Part inner
    cdef readonly object places
    cdef Py_ssize_t n

    def __init__(self, Py_ssize_t n, Part inner, places):
        Part.__init__(self, inner.size, None, inner.cost)
        self.n, self.inner, self.places, self.precision = n, inner, places, inner.precision

    def _spread(self, values):
        whole = np.zeros(self.n)
        whole[self.places] = values
        return whole

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        with gil:
            return self.inner.contains(np.asarray(x)[self.places], accuracy, scale)

    def add_adjoint(self, y, r):
        own = r[self.places]
        self.inner.add_adjoint(y, own)
        r[self.places] = own

    def magnitudes(self, y, bint exact):
        return self._spread(self.inner.magnitudes(y, exact))

    def conjugate(self, y):
        return self.inner.conjugate(y)

    def recession(self, x, d):
        return self.inner.recession(x[self.places], d[self.places])

    def reach(self, Py_ssize_t n):
        return self.inner.reach(len(self.places))

    def scaled(self, y, double share):
        return self.inner.scaled(y, share)

    def respond(self, x, y, double sigma):
        return self.inner.respond(x[self.places], y, sigma)

    def squares(self):
        return self._spread(self.inner.squares())

    def touching(self, columns):
        return self.inner.touching(columns[self.places])


cdef class Cut(Part):
    """For a domain that only the user's code knows: the halfspace that holds it, where `outside` is
    projected. Its normal is about `scale` times the way from there, and its dual is one number."""

    cdef readonly Domain domain
    cdef object normal
    cdef readonly double offset  # of the halfspace, beyond x
    cdef double height, blur

    def __init__(self, Domain domain, outside, double scale, x):
        Part.__init__(self, 1)
        self.domain = domain
        self.normal, self.offset = domain.cut(outside, scale, x)
        self.height = self.offset + vec.dot(self.normal, x)
        self.blur = scale * vec.absolute_dot(np.where(self.normal.any(), outside, 0.0), x)

    def add_adjoint(self, y, r):
        r += y[0] * self.normal

    def magnitudes(self, y, bint exact):
        return np.abs(y[0] * self.normal)

    def touching(self, columns):
        return np.zeros(1, bool)

    def conjugate(self, y):
        return y[0] * self.height if y[0] >= 0 else INFINITY, y[0] * self.blur
