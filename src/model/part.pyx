"""What the verifier asks of each term and set, and the answers of the terms."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.term cimport Term

from osga._core.dual import TermDual
from osga._core.term import QuadraticForm

# A dual is in its conjugate's domain if it would be after shrinking by this share. An SVD or a sum
# of many entries cannot place it more exactly.
cdef double EDGE = 128 * DBL_EPSILON
FAR, NEARER = 2.0 ** 300, 2.0 ** 200  # a slope that is the same at both is that at the end of a ray
cdef double CALL = 5e3  # the work of asking a part from Python, whatever its size
cdef double DEVIATIONS = 3  # standard deviations of a sum of independent rounding errors


cpdef double roundings(Py_ssize_t length) noexcept nogil:
    """The rounding errors to allow for in a sum, which grow with the root of its length. The
    least number is for what a solve of a linear system leaves in the summands."""
    return 32 + sqrt(length) / 4


cdef class Part:
    def __init__(self, Py_ssize_t size, source=None, double cost=0):
        self.size, self.source, self.cost = size, source, CALL + 4 * size + cost
        self.precision = DBL_EPSILON if source is None else source.precision

    cdef bint holds(self, const double[::1] x, double accuracy, double scale) except -1 nogil:
        return True

    def contains(self, x, double accuracy=0, double scale=0):
        return self.holds(x, accuracy, scale)

    def add_adjoint(self, y, r):
        """Add A^T y to r."""
        r += y

    def magnitudes(self, y, bint exact):
        """|A|^T |y|, or unless `exact`, a bound on it that takes no pass."""
        if self.source is None:
            return np.abs(y)
        if exact:
            return self.source.magnitudes(np.abs(y), True)
        return np.sqrt(self.source.column_squares()) * vec.norm(y)

    def conjugate(self, y):
        """h*(y), which may be infinite, and the size of the numbers that were added up in it."""
        raise NotImplementedError

    def recession(self, x, d):
        """How h(Ax) goes on along the ray d from x. Return the slope at the end, which may be
        infinite; its rounding error; and whether h is strictly convex along the ray."""
        raise NotImplementedError

    def reach(self, Py_ssize_t n):
        """For a set: a lower bound on its distance from 0."""
        return 0.0

    def scaled(self, y, double share):
        """The dual whose slope is `share` times that of y."""
        return y if share == 1 else share * y

    # The rest serves the search for a dual, and no verdict rests on it.

    def squares(self):
        """The squared norms of the columns of A, roughly."""
        return 1.0 if self.source is None else self.source.column_squares()

    def touching(self, columns):
        """Which entries of y act on these unknowns."""
        return columns if self.source is None else self.source.magnitudes(1.0 * columns) > 0

    def image(self, operator, d):
        """Ad, with 0 for each entry that is within its own rounding error; and those errors."""
        z = operator.product(d)
        if self.source is None:
            return z, np.zeros(self.size)
        errors = roundings(len(d)) * self.precision * self.source.magnitudes(np.abs(d))
        return np.where(np.abs(z) <= errors, 0, z), errors


cdef class TermPart(Part):
    """g(Ax)."""

    cdef readonly Term term
    cdef readonly object dual

    def __init__(self, Term term):
        Part.__init__(self, term.rows, None if term.direct else term.source, 2 * term.cost)
        self.term, self.dual = term, TermDual(term)

    def add_adjoint(self, y, r):
        if self.source is None:
            r += y
        else:
            self.dual.add_adjoint(y, r)

    def subgradient(self, x, r=None):
        """The dual that is tight at x. Its slope is added to r."""
        return self.dual.subgradient(x, r)[1]

    def conjugate(self, y):
        cdef double value = INFINITY
        if self.dual.admissible_share(y) >= 1 - EDGE:
            value = self.dual.conjugate(y)
        return value, fabs(value)

    def errors(self, x):
        """The rounding error of the value at x, if those of the rows add up, and if they are
        independent."""
        value, y = self.dual.subgradient(x)
        each = self.magnitudes(y, True) * np.abs(x)
        cdef double coherent = self.precision * (each.sum() if self.source is None
                                                 else vec.norm(each))
        return coherent, (DEVIATIONS * coherent / sqrt(self.size)
                          + 4 * self.precision * fabs(value))

    def scale(self):
        """How large the data make the value: that at 0, beyond the least."""
        cdef double value = self.dual.at(np.zeros(self.size))[0]
        cdef double least = self.term.atom.known_lower_bound
        return fabs(value - (least if isfinite(least) else 0)) if isfinite(value) else 0.0

    def recession(self, x, d):
        z, errors = self.image(self.term.operator, d)
        cdef double top = vec.max_norm(z)
        if top == 0:
            return 0.0, 0.0, False
        atom, origin = self.term.atom, np.zeros(self.size)  # any point with a finite value will do
        if not isfinite(self.dual.at(origin)[0]):
            origin = self.argument(x)
        z, errors = z / top, errors / top + 4 * DBL_EPSILON * np.abs(z) / top
        slope, error = self._far_slope(origin, z, errors)
        # An analytic function that is not affine along a line is strictly convex along it.
        bends = slope < INFINITY and atom.smooth and atom.pieces() is None and not atom.walls()
        if bends:
            back, more = self._far_slope(origin, -z, errors)
            bends = slope + back > 2 * (error + more)
        return top * slope, top * error, bends

    def _far_slope(self, origin, z, errors):
        """One that is still rising between NEARER and FAR has no limit that can be trusted."""
        value, y = self.dual.at(origin + FAR * z)
        if not isfinite(value) or (self.term.atom.quadratic and z[self.dual.leeway(z) > 0].any()):
            return INFINITY, 0.0
        cdef double constant = fabs(self.dual.at(origin)[0]) + self.scale()
        cdef double error = vec.absolute_dot(y, errors) + constant / sqrt(FAR)
        if value / FAR - self.dual.at(origin + NEARER * z)[0] / NEARER > 2 * error:
            return INFINITY, 0.0
        return value / FAR, error

    def argument(self, x):
        """What the atom is a function of."""
        return x if self.source is None else self.term.operator.product(x)

    def respond(self, x, y, double sigma):
        """The proximal map of sigma g* at y + sigma Ax."""
        return self.dual.prox(y + sigma * self.argument(x), sigma)

    def reported(self, y):
        """The dual as a result gives it."""
        return np.array(y)


cdef class FormPart(TermPart):
    """w x^T P x / 2. The dual w v stands for the tangent at v: see QuadraticForm."""

    cdef object last, product

    def argument(self, x):
        return x

    def times(self, y):
        if self.last is None or not np.array_equal(y, self.last):
            self.last, self.product = np.array(y), self.term.operator.product(y)
        return self.product

    def add_adjoint(self, y, r):
        r += self.times(y)

    def subgradient(self, x, r=None):
        y = self.term.atom.curvature * np.asarray(x)
        if r is not None:
            r += self.times(y)
        return y

    def magnitudes(self, y, bint exact):
        if exact and self.source.has_columns:
            return self.source.magnitudes(np.abs(y), True)
        roots = np.sqrt(np.abs(self.source.diagonal()), dtype=float)
        return roots * vec.absolute_dot(roots, y)

    def conjugate(self, y):
        cdef double weight = self.term.atom.curvature
        return (vec.dot(y, self.times(y)) / weight / 2,
                DEVIATIONS * vec.dot(np.abs(self.source.diagonal()) * y, y) / weight)

    def errors(self, x):
        cdef double squares = vec.dot(np.abs(self.source.diagonal()) * np.asarray(x), x)
        cdef double error = DEVIATIONS * self.precision * self.term.atom.curvature * squares
        return error, error

    def scale(self):
        return 0.0

    def recession(self, x, d):
        return INFINITY if self.image(self.term.operator, d)[0].any() else 0.0, 0.0, False

    def bends_down(self, v):
        """Whether v^T P v is negative beyond its rounding error."""
        cdef double size = vec.absolute_dot(np.array(self.source.magnitudes(np.abs(v), True)), v)
        return vec.dot(v, self.times(v)) < -roundings(self.size) * self.precision * size

    def squares(self):
        return np.abs(self.source.diagonal())

    def reported(self, y):
        half = getattr(self.source, "half", None)  # of a form in Ax
        return np.array(self.times(y)) if half is None else half.bind().product(y)


def part_of(Term term):
    return FormPart(term) if isinstance(term, QuadraticForm) else TermPart(term)
