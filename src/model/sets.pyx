"""Sets as parts of a problem. The conjugate of a set's indicator is its support function."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.domain cimport Domain
from osga._core.objective cimport Objective
from osga._core.operator cimport Operator
from osga._core.part cimport Part, roundings
from osga._core.separable cimport spread

from osga._core.part import part_of

# How far a point may miss a row, as a share of the numbers in that row; and a curved set, as a
# share of its own length, which is ten times what the least accurate projection leaves.
cdef double ROW_MISS = 1e-9, CURVED_MISS = 1e-7
cdef double CLOSE_MISS = 1e-10  # what the engines aim at for a curved set
cdef double PROJECTION_ERRORS = 16  # of a direct projection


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

    def contains_closely(self, x, double scale=0):
        return self.holds(x, 0, scale)

    def conjugate(self, y):
        return support_of_intervals(y, self.floor, self.ceiling)

    def leaving(self, z):
        """Which entries of a direction lead out of their intervals."""
        return ((z < 0) & (self.lower > -INFINITY)) | ((z > 0) & (self.upper < INFINITY))

    def recession(self, x, d):
        return INFINITY if self.leaving(d).any() else 0.0, 0.0, False

    def reach(self, Py_ssize_t n):
        return max(np.max(self.lower), -np.min(self.upper), 0.0)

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


cdef class Curved(Part):
    """A x - offset lies in a set with a direct projection, which is bounded or else a cone.

    `lengths` describes that set for the interior-point method, or `twin` is the same as a Level.
    """

    cdef readonly Domain domain
    cdef readonly Operator operator
    cdef readonly object offset
    cdef readonly bint bounded
    cdef public object lengths, twin
    cdef public object inward  # see Projected

    def __init__(self, Domain domain, A=None, offset=None):
        self.operator = None if A is None else A.bind()
        Part.__init__(self, domain.n, A, domain.cost + (0 if A is None else 2 * self.operator.cost))
        self.domain, self.offset, self.bounded = domain, offset, domain.has_support

    def argument(self, x):
        z = np.asarray(x) if self.source is None else self.operator.product(x)
        return z if self.offset is None else z - self.offset

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        with gil:
            return self.contains_closely(x, scale, CURVED_MISS)

    def contains_closely(self, x, double scale=0, double share=CLOSE_MISS):
        z = self.argument(x)
        cdef double miss = vec.norm(self.domain.projection(z) - z) - share * vec.norm(z)
        if miss <= 0:
            return True
        sizes = (share * ROW_MISS / CURVED_MISS * np.abs(x)
                 + PROJECTION_ERRORS * DBL_EPSILON * scale / sqrt(len(x)))
        if self.source is not None:
            sizes = np.array(self.source.magnitudes(sizes))
        return miss <= vec.norm(sizes)

    def _negligible(self, miss, v):
        return vec.norm(miss) <= 2 * roundings(self.size) * DBL_EPSILON * vec.norm(v)

    def add_adjoint(self, y, r):
        if self.source is None:
            r += y
        else:
            self.operator.add_adjoint(y, r)

    def magnitudes(self, y, bint exact):
        """A projection onto a cone places each entry but a 0 to the rounding of the whole."""
        return Part.magnitudes(self, y if self.bounded else vec.norm(y) * (y != 0), exact)

    def conjugate(self, y):
        cdef double value = 0
        if self.bounded:
            value = -self.domain.lower_bound(-y, np.zeros(self.size), 0)
        elif not self._negligible(self.domain.projection(y), y):
            return INFINITY, 0.0
        if self.offset is None:
            return value, fabs(value)
        blurred = y if self.bounded else vec.norm(y) * (y != 0)
        return value + vec.dot(y, self.offset), fabs(value) + vec.absolute_dot(blurred, self.offset)

    def recession(self, x, d):
        z = d if self.source is None else self.image(self.operator, d)[0]
        stays = not z.any() if self.bounded else self._negligible(self.domain.projection(z) - z, z)
        return 0.0 if stays else INFINITY, 0.0, False

    def reach(self, Py_ssize_t n):
        if not self.bounded and self.offset is None:
            return 0.0
        z = self.argument(np.zeros(n))
        size = 1 if self.source is None else sqrt(np.mean(self.squares()) * n) or 1
        return vec.norm(self.domain.projection(z) - z) / size

    def absorbed(self, y):
        for _ in range(0 if self.bounded else 2):  # the first leaves the rounding of a long move
            y = y - self.domain.projection(y)
        return y

    def receding(self, z):
        """The nearest direction in which the set is unbounded."""
        return np.zeros(self.size) if self.bounded else self.domain.projection(z)


cdef class Level(Part):
    """f(x) + <slope, x> <= level, for a sum of terms f. `slope` may be None.

    The dual is the multiplier, and then a dual for each term of f.
    """

    cdef Objective f
    cdef readonly double level
    cdef readonly object slope
    cdef readonly list parts, places

    def __init__(self, Objective f, double level, slope=None):
        self.f, self.level, self.slope = f, level, slope
        self.parts, self.places, size = [part_of(term) for term in f.terms], [], 1
        for part in self.parts:
            self.places.append(slice(size, size + part.size))
            size += part.size
        Part.__init__(self, size, None, 2 * f.cost)
        self.precision = max([DBL_EPSILON] + [part.precision for part in self.parts])

    def _each(self, y):
        return zip(self.parts, [y[place] for place in self.places])

    def excess(self, x):
        """That of the left side at x, and the length of its subgradient."""
        g = np.empty(len(x))
        value = self.f.evaluate(x, g) - self.level
        if self.slope is None:
            return value, vec.norm(g)
        return value + vec.dot(self.slope, x), vec.norm(g + self.slope)

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        with gil:
            return self.contains_closely(x, scale, CURVED_MISS)

    def contains_closely(self, x, double scale=0, double share=CLOSE_MISS):
        excess, slope = self.excess(x)
        return excess < INFINITY and excess <= share * ROW_MISS / CURVED_MISS * fabs(self.level) + (
            slope * (share * vec.norm(x) + PROJECTION_ERRORS * DBL_EPSILON * scale))

    def add_adjoint(self, y, r):
        slope = np.zeros(self.f.n) if self.slope is None else np.array(self.slope)
        for part, own in self._each(y):
            part.add_adjoint(own, slope)
        r += y[0] * slope

    def magnitudes(self, y, bint exact):
        total = sum([part.magnitudes(own, exact) for part, own in self._each(y)])
        return y[0] * (total if self.slope is None else total + np.abs(self.slope))

    def conjugate(self, y):
        if not y[0] > 0:
            return 0.0 if y[0] == 0 else INFINITY, 0.0
        value, size = np.sum([(self.level, fabs(self.level))]
                             + [part.conjugate(own) for part, own in self._each(y)], axis=0)
        return y[0] * value, y[0] * size

    def tangent(self, x):
        """The dual with multiplier 1 that is tight at x."""
        return np.concatenate([[1.0]] + [part.subgradient(x) for part in self.parts])

    def confined(self, y):
        """A dual near y whose terms' shares are in the domains of their conjugates."""
        y = np.array(y) if y[0] > 0 else np.zeros(self.size)
        share = min([part.dual.admissible_share(own) for part, own in self._each(y)])
        if self.slope is None and 0.5 < share < 1:  # a larger multiplier keeps the slope
            y[0], y[1:] = y[0] / share, y[1:] * share
        for part, own in self._each(y):
            part.dual.confine(own)
        return y

    def rise(self, x, d):
        """The slope of the left side at the end of a ray, and its rounding error."""
        found = [part.recession(x, d)[:2] for part in self.parts]
        if self.slope is not None:
            error = 2 * DBL_EPSILON * vec.absolute_dot(self.slope, d)
            found.append((vec.dot(self.slope, d), error))
        return np.sum([(0, 0)] + found, axis=0)

    def recession(self, x, d):
        slope, error = self.rise(x, d)
        return 0.0 if slope <= error else INFINITY, 0.0, False

    def reach(self, Py_ssize_t n):
        excess, slope = self.excess(np.zeros(n))
        return excess / slope if 0 < excess < INFINITY and slope > 0 else 0.0

    def scaled(self, y, double share):
        return np.concatenate([share * y[:1], y[1:]])

    def squares(self):
        return sum([part.squares() for part in self.parts])

    def touching(self, columns):
        return np.concatenate([[True]] + [part.touching(columns) for part in self.parts])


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
