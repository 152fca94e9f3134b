"""The parts of a dual point: one for each coupled term, quadratic form and block of linear rows.

Each stands for a minorant whose slope is A^T y, and whose value at x is `level`.
"""

import math
from functools import cached_property

import numpy as np

from osga._core import operator
from osga._core.dual import TermDual
from osga._core.term import Term
from osga._model.domains.linear import LinearRows
from osga._model.operators.base import DOUBLE, Matrix, Operator, Sparse
from osga._util.checks import Array
from osga._util.dots import dot

# An entry of y that should be 0 never cancels to rounding. This share of the largest stands for 0:
# in a dual, and in a point, whose entries have units of their own.
VANISHING, VANISHING_UNKNOWN = 1e-3, 1e-8
SLACK_ROW = 1e-3  # an inequality whose dual is below this share of the largest moves in proportion
ERRORS = 3  # standard deviations of the rounding of a sum that a bound allows for


class Part:
    y: Array
    source: Operator
    kinked = True  # its leeway has no unit of its own
    pairing = 0.0  # <y, Ax>

    def pair(self, x: Array, r: Array) -> None:
        """Find `pairing`, and add A^T y to r."""
        raise NotImplementedError

    def conjugate(self, y: Array) -> float:
        raise NotImplementedError

    def level(self, share: float) -> float:
        """The value at x of the minorant that ``share * y`` gives."""
        return share * self.pairing - self.conjugate(self.y if share == 1 else share * self.y)

    def admissible_share(self) -> float:
        return 1.0

    def confine(self) -> None:
        """Move y into the domain of the conjugate."""

    def leeway(self) -> Array:
        raise NotImplementedError

    def magnitudes(self) -> Array | float:
        """``|A|^T |y|``, or a bound on it: the scale of the rounding errors in A^T y."""
        if isinstance(self.source, Sparse):
            return self._entrywise()
        return np.sqrt(self.source.column_squares()) * math.sqrt(dot(self.y, self.y))

    def _entrywise(self, least: float = VANISHING) -> Array:
        sizes = np.abs(self.y)
        return self._absolute.product(sizes + least * sizes.max(), True)

    @cached_property
    def _absolute(self) -> operator.Operator:
        assert isinstance(self.source, Matrix)
        return self.source.mapped(np.abs).bind()

    def error(self, x: Array) -> float:
        """The rounding error of `level`. Those of the rows of Ax are independent."""
        spread = image_size(self.source, x) * math.sqrt(dot(self.y, self.y) / self.y.size)
        return self.source.roundoff * (ERRORS * spread + 2 * abs(self.pairing))


def image_size(A: Operator, x: Array) -> float:
    """The 2-norm of the rounding error of Ax, over the roundoff."""
    squares = A.column_squares()
    return math.sqrt(squares * (dot(x, x)) if np.ndim(squares) == 0 else dot(squares * x, x))


class TermPart(Part):
    """Without `y`, it takes a subgradient at x."""

    def __init__(self, term: Term, y: Array | None, x: Array, r: Array) -> None:
        self.term, self.source, self.dual = term, term.source, TermDual(term)
        self.kinked = not term.atom.smooth
        self.value: float | None = None  # g(Ax), while y is a subgradient there
        if y is None:
            self.value, self.y = self.dual.subgradient(x, r)
        else:
            self.y = y
            self.confine()
            self.pair(x, r)

    def pair(self, x: Array, r: Array) -> None:
        self.value, self.pairing = None, self.dual.pair(x, self.y, r)

    def conjugate(self, y: Array) -> float:
        return self.dual.conjugate(y)

    def level(self, share: float) -> float:
        if self.value is not None and share == 1:
            return self.value
        if share < 1 and not self.scalable:
            return -math.inf
        if self.value is not None:  # Fenchel and Young's inequality is tight at a subgradient
            self.pairing = self.value + self.conjugate(self.y)
            self.value = None
        return super().level(share)

    def admissible_share(self) -> float:
        return self.dual.admissible_share(self.y)

    def confine(self) -> None:
        self.dual.confine(self.y)

    def leeway(self) -> Array:
        return self.dual.leeway(self.y)

    @cached_property
    def scalable(self) -> bool:
        """Whether the conjugate's domain holds 0. That of a maximum, a simplex, does not."""
        origin = np.zeros(self.y.size)
        self.dual.confine(origin)
        return not origin.any()

    def balances(self) -> bool:
        """Whether the conjugate's domain fixes sums of y."""
        ones = np.ones(self.y.size)
        self.dual.balance(np.ones(self.y.size), ones)
        return bool(ones.min() < 1)

    def magnitudes(self) -> Array | float:
        return np.abs(self.y) if self.term.direct else super().magnitudes()


class FormPart(Part):
    """The tangent of a quadratic form at the point y."""

    kinked = False

    def __init__(self, term: Term, y: Array, x: Array, r: Array) -> None:
        self.term, self.source, self.y = term, term.source, y.copy()
        self.pair(x, r)

    def pair(self, x: Array, r: Array) -> None:
        self.gradient = self.term.atom.curvature * self.term.operator.product(self.y)
        self.pairing = float(dot(self.gradient, x))
        r += self.gradient

    def level(self, share: float) -> float:
        return share * self.pairing - share**2 * float(dot(self.gradient, self.y)) / 2

    def magnitudes(self) -> Array:
        if isinstance(self.source, Sparse):
            return self.term.atom.curvature * self._entrywise(VANISHING_UNKNOWN)
        roots = np.sqrt(self.term.atom.curvature * np.abs(self.source.diagonal()))
        return roots * (dot(roots, np.abs(self.y)))

    def error(self, x: Array) -> float:
        squares = self.term.atom.curvature * float(dot(np.abs(self.source.diagonal()) * x, x))
        return self.source.roundoff * ERRORS * squares


class RowPart(Part):
    """The multipliers of linear rows. One that costs more than `most` is left to the repair."""

    def __init__(self, rows: LinearRows, y: Array, x: Array, r: Array, most: float) -> None:
        self.rows, self.source, self.bound, self.y = rows, rows.A, rows.A.bind(), y
        self.z, self.most = self.bound.product(x), most
        self.confine()
        self.pair(x, r)

    def _costs(self, y: Array) -> Array:
        return y * (np.where(y > 0, self.rows.upper, np.where(y < 0, self.rows.lower, 0)) - self.z)

    def pair(self, x: Array, r: Array) -> None:
        r += self.bound.product(self.y, True)

    def level(self, share: float) -> float:
        return -share * self._costs(self.y).sum()

    def admissible_share(self) -> float:
        return float(self._costs(self.y).max() <= self.most)

    def confine(self) -> None:
        self.y[self._costs(self.y) > self.most] = 0

    def leeway(self) -> Array:
        sizes = np.abs(self.y)
        share = np.minimum(sizes / (SLACK_ROW * sizes.max() or 1), 1)
        return np.where(self.rows.lower == self.rows.upper, 1, share)

    def magnitudes(self) -> Array | float:
        return self._entrywise() if isinstance(self.source, Matrix) else super().magnitudes()

    def error(self, x: Array) -> float:
        return DOUBLE * float((self.magnitudes() * np.abs(x)).sum())


class CutPart(Part):
    """A halfspace ``<y, z - x> <= offset`` that holds the whole domain."""

    def __init__(self, y: Array, offset: float, r: Array) -> None:
        self.y, self.offset = y, offset
        r += y

    def pair(self, x: Array, r: Array) -> None:
        r += self.y

    def level(self, share: float) -> float:
        return -share * self.offset

    def magnitudes(self) -> Array | float:
        return np.abs(self.y)

    def error(self, x: Array) -> float:
        return DOUBLE * float(dot(np.abs(self.y), np.abs(x)))
