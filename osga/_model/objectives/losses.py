"""Losses: how badly Ax fits the data. Each is a sum over rows, not a mean."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._core import atom, curves, losses, norms
from osga._model.objectives.base import Term
from osga._model.objectives.norms import one_group
from osga._util.checks import (
    Array,
    Mask,
    fits,
    nonnegative_array,
    positive_number,
    real_array,
    real_number,
    summary,
)
from osga._util.frames import warn_if_reordered


def refuse_rows(bad: Mask, values: Array, rule: str, width: int = 1) -> None:
    """Raise an error that names the first bad row of flat `values`, with `width` in each row."""
    if bad.any():
        first = int(bad.argmax())
        raise ValueError(f"{rule}, but holds {values[first]:g} in row {first // width}")


class Loss(Term):
    _b: Array
    _width = 1  # the number of responses
    _settings = ""  # the arguments after A and b, for the repr

    def __init__(self, A: Any, b: ArrayLike, name: str = "b") -> None:
        super().__init__(A, "A")
        data = real_array(b, name)
        rows = self._operator and self._operator.shape[0]
        if data.ndim == 2 and data.shape[0] == rows and data.shape[1] > 1:
            self._width = data.shape[1]
            self._widen(self._width)
        self._b = self._row_data(data, name)
        warn_if_reordered(A=A, **{name: b})

    def _beside_b(self, values: Array, name: str) -> Array:
        """A flat copy with a number for each entry of b. All responses may share that of a row."""
        if self._width > 1 and fits(values.shape, (self._b.size // self._width,)):
            return np.repeat(values, self._width)
        if self._operator is not None:
            return self._row_data(values, name)
        if not fits(values.shape, self._shape or ()):
            raise ValueError(f"{name} has shape {values.shape}, but the data have {self._shape}")
        return values.flatten()

    def __repr__(self) -> str:
        weights = "" if self._weights is None else f", weights={summary(self._weights)}"
        data = f"{self._operator}, {summary(self._b)}"
        return f"{type(self).__name__}({data}{self._settings}{weights})"


class RowSum(Loss):
    """A sum over rows, each of which may have a weight."""

    def __init__(self, A: Any, b: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._read(A, b, "b", weights)

    def _read(self, A: Any, b: ArrayLike, name: str, weights: ArrayLike | None) -> None:
        Loss.__init__(self, A, b, name)
        if weights is not None:
            self._weights = self._beside_b(nonnegative_array(weights, "weights"), "weights")
            warn_if_reordered(A=A, weights=weights)

    def _refuse(self, bad: Mask, rule: str) -> None:
        refuse_rows(bad, self._b, rule, self._width)

    def _residual(self, curvature: float, lower: float, upper: float) -> atom.Atom:
        return losses.Residual(self._b, curvature, lower, upper, weights=self._weights)


class OffsetSum(RowSum):
    """A sum over the rows of Ax + offset."""

    _offset: Array | None = None
    _row_fields = (*RowSum._row_fields, "_offset")

    def _read_offset(self, A: Any, offset: ArrayLike | None) -> None:
        if offset is not None:
            shift = real_array(offset, "offset")
            self._offset = (
                self._beside_b(shift, "offset") if shift.ndim else np.full(self._b.size, shift)
            )
            self._settings += f", offset={summary(shift)}"
            warn_if_reordered(A=A, offset=offset)


class LeastSquares(RowSum):
    """``|Ax - b|^2 / 2``.

    Parameters
    ----------
    A : array_like, sparse matrix, operator or None
        None is the identity. A contiguous float matrix is used in place: do not change it.
    b : array_like
        One number for each row, in any shape. With shape ``(rows, k)`` it holds k responses, and x
        has shape ``(columns, k)``.
    weights : array_like, optional
        A factor for each row, not negative: 0 drops the row, and 2 counts it twice.

    Examples
    --------
    >>> osga.LeastSquares([[1, 0], [1, 1]], [1, 2])([0, 0])
    2.5
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return self._residual(weight, -inf, inf)


class LeastAbsolute(RowSum):
    """``sum(|Ax - b|)``, with the arguments of `LeastSquares`.

    Examples
    --------
    >>> osga.LeastAbsolute(None, [1, -2])([0, 0])
    3.0
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return self._residual(inf, -weight, weight)


class Huber(RowSum):
    """The sum over ``r = Ax - b`` of ``r^2 / 2``, or ``delta (|r| - delta / 2)`` beyond `delta`.

    Parameters
    ----------
    A, b, weights
        As in `LeastSquares`.
    delta : float
        The size, above 0, at which a residual starts to count as an outlier.

    Examples
    --------
    >>> osga.Huber(None, [0.5, 3], delta=1)([0, 0])
    2.625
    """

    def __init__(
        self, A: Any, b: ArrayLike, delta: float, weights: ArrayLike | None = None
    ) -> None:
        self._delta = positive_number(delta, "delta")
        self._settings = f", delta={self._delta:g}"
        super().__init__(A, b, weights)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return self._residual(weight, -weight * self._delta, weight * self._delta)


class Quantile(RowSum):
    """``sum(max(q r, (q - 1) r))`` with ``r = b - Ax``.

    Parameters
    ----------
    A, b, weights
        As in `LeastSquares`.
    q : float
        The quantile, from 0 to 1.

    Examples
    --------
    >>> osga.Quantile(None, [4, -4], q=0.75)([0, 0])
    4.0
    """

    def __init__(self, A: Any, b: ArrayLike, q: float, weights: ArrayLike | None = None) -> None:
        self._q = real_number(q, "q")
        if not 0 <= self._q <= 1:
            raise ValueError(f"q must lie between 0 and 1, but is {self._q:g}")
        self._settings = f", q={self._q:g}"
        super().__init__(A, b, weights)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return self._residual(inf, -weight * self._q, weight * (1 - self._q))


class Expectile(RowSum):
    """The sum over ``r = b - Ax`` of ``q r^2`` where ``r > 0``, and of ``(1 - q) r^2`` elsewhere.

    Parameters
    ----------
    A, b, weights
        As in `LeastSquares`.
    q : float
        The level, above 0 and below 1. With 0.5 this is `LeastSquares`.

    Examples
    --------
    >>> osga.Expectile(None, [2, -4], q=0.75)([0, 0])
    7.0
    """

    def __init__(self, A: Any, b: ArrayLike, q: float, weights: ArrayLike | None = None) -> None:
        self._q = real_number(q, "q")
        if not 0 < self._q < 1:
            raise ValueError(f"q must lie strictly between 0 and 1, but is {self._q:g}")
        self._settings = f", q={self._q:g}"
        super().__init__(A, b, weights)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return curves.Expectile(self._b, self._q, weight, self._weights)


class Power(RowSum):
    """``sum(|Ax - b|^p)``.

    Parameters
    ----------
    A, b, weights
        As in `LeastSquares`.
    p : float
        The exponent, above 1. For 1 there is `LeastAbsolute`.

    Examples
    --------
    >>> round(osga.Power(None, [4, -1], p=1.5)([0, 0]), 12)
    9.0
    """

    def __init__(self, A: Any, b: ArrayLike, p: float, weights: ArrayLike | None = None) -> None:
        self._p = real_number(p, "p")
        if not self._p > 1:
            raise ValueError(f"p must be above 1, but is {self._p:g}; for 1, use LeastAbsolute")
        self._settings = f", p={self._p:g}"
        super().__init__(A, b, weights)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if self._p == 2:
            return self._residual(2 * weight, -inf, inf)
        return curves.Power(self._b, self._p, weight, self._weights)


class MaxAffine(Loss):
    """``max(Ax - b)``, with `A` and `b` as in `LeastSquares`.

    Examples
    --------
    >>> osga.MaxAffine([[1, 0], [0, 1]], [1, 5])([3, 4])
    2.0
    """

    def __init__(self, A: Any, b: ArrayLike) -> None:
        super().__init__(A, b)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Largest(self._b, rows, weight, absolute=False)


class ResidualNorm(Loss):
    """The norm of ``Ax - b``, not squared.

    Parameters
    ----------
    A, b
        As in `LeastSquares`. Several responses are taken together, as one long vector.
    ord : {1, 2, inf}
        Which norm.

    Examples
    --------
    >>> osga.ResidualNorm(None, [3, -4])([0, 0])
    5.0
    """

    def __init__(self, A: Any, b: ArrayLike, ord: float = 2) -> None:
        self._ord = real_number(ord, "ord", infinite=True)
        if self._ord not in (1, 2, inf):
            raise ValueError(f"ord must be 1, 2 or infinity, but is {self._ord:g}")
        self._settings = f", ord={self._ord:g}"
        super().__init__(A, b)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if self._ord == 1:
            return losses.Residual(self._b, inf, -weight, weight)
        if self._ord == 2:
            return one_group(rows, weight, self._b)
        return norms.Largest(self._b, rows, weight, absolute=True)


def _signs(labels: Array) -> Array | None:
    """The labels as 1 and -1, if they are those, or 1 and 0."""
    positive = labels == 1
    if np.all(positive | (labels == -1)) or np.all(positive | (labels == 0)):
        return 2.0 * positive - 1
    return None


class Hinge(RowSum):
    """``sum(max(0, 1 - y Ax))``, the loss of a support vector machine.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`.
    y : array_like
        The labels: -1 and 1, or 0 and 1.

    Examples
    --------
    >>> osga.Hinge([[2], [1]], [1, 0])([1])
    2.0
    """

    def __init__(self, A: Any, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._read(A, y, "y", weights)
        if (signs := _signs(self._b)) is None:
            found = np.unique(self._b)
            listed = ", ".join(f"{label:g}" for label in found[:5]) + ", ..." * (found.size > 5)
            raise ValueError(f"y must hold the labels -1 and 1, or 0 and 1, but holds {listed}")
        self._b = signs

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, inf, -weight, weight, labelled=True, weights=self._weights)


class Logistic(OffsetSum):
    """``sum(log(1 + exp(-y z)))`` for labels y of -1 and 1, with z = Ax + offset.

    For shares y it is ``sum(log(1 + exp(z)) - y z)``. Neither overflows.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`. In binomial regression the weights are the numbers of trials.
    y : array_like
        The labels -1 and 1, or shares of successes from 0 to 1.
    offset : float or array_like, optional
        One number for all rows or for each.

    Examples
    --------
    >>> osga.Logistic([[1], [1]], [1, 0])([1000])
    1000.0
    >>> osga.Logistic([[1]], [0.25], weights=[8], offset=500)([500])
    6000.0
    """

    _shares = False  # whether `_b` holds shares, and not the labels 1 and -1

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        self._read(A, y, "y", weights)
        self._read_offset(A, offset)
        if (signs := _signs(self._b)) is None:
            labels = self._b
            signed = np.count_nonzero(labels == -1) > np.count_nonzero(np.abs(labels) < 1)
            self._refuse(
                np.abs(labels) != 1 if signed else (labels < 0) | (labels > 1),
                "y must hold the labels -1 and 1, or 0 and 1, or shares between 0 and 1",
            )
            self._shares = True
        else:
            self._b = signs

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if not self._shares and self._offset is None:
            return losses.Logit(self._b, weight, self._weights)
        return curves.Binomial(np.maximum(self._b, 0), self._offset, weight, self._weights)
