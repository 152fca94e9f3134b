"""Losses: how badly Ax fits the data. Each is a sum over rows, not a mean."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._core import atom, losses, norms
from osga._model.objectives.base import Term
from osga._util.checks import Array, positive_number, real_number, summary
from osga._util.frames import warn_if_reordered


class Loss(Term):
    _b: Array
    _settings = ""  # the arguments after A and b, for the repr

    def __init__(self, A: Any, b: ArrayLike) -> None:
        super().__init__(A, "A")
        self._b = self._row_data(b, "b")
        warn_if_reordered(A=A, b=b)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._operator}, {summary(self._b)}{self._settings})"


class LeastSquares(Loss):
    """``|Ax - b|^2 / 2``.

    Parameters
    ----------
    A : array_like, sparse matrix, operator or None
        None is the identity. A contiguous float matrix is used in place: do not change it.
    b : array_like
        One number for each row, in any shape.

    Examples
    --------
    >>> osga.LeastSquares([[1, 0], [1, 1]], [1, 2])([0, 0])
    2.5
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, weight, -inf, inf)


class LeastAbsolute(Loss):
    """``sum(|Ax - b|)``, with `A` and `b` as in `LeastSquares`.

    Examples
    --------
    >>> osga.LeastAbsolute(None, [1, -2])([0, 0])
    3.0
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, inf, -weight, weight)


class Huber(Loss):
    """The sum over ``r = Ax - b`` of ``r^2 / 2``, or ``delta (|r| - delta / 2)`` beyond `delta`.

    Parameters
    ----------
    A, b
        As in `LeastSquares`.
    delta : float
        The size, above 0, at which a residual starts to count as an outlier.

    Examples
    --------
    >>> osga.Huber(None, [0.5, 3], delta=1)([0, 0])
    2.625
    """

    def __init__(self, A: Any, b: ArrayLike, delta: float) -> None:
        self._delta = positive_number(delta, "delta")
        self._settings = f", delta={self._delta:g}"
        super().__init__(A, b)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, weight, -weight * self._delta, weight * self._delta)


class Quantile(Loss):
    """``sum(max(q r, (q - 1) r))`` with ``r = b - Ax``.

    Parameters
    ----------
    A, b
        As in `LeastSquares`.
    q : float
        The quantile, from 0 to 1.

    Examples
    --------
    >>> osga.Quantile(None, [4, -4], q=0.75)([0, 0])
    4.0
    """

    def __init__(self, A: Any, b: ArrayLike, q: float) -> None:
        self._q = real_number(q, "q")
        if not 0 <= self._q <= 1:
            raise ValueError(f"q must lie between 0 and 1, but is {self._q:g}")
        self._settings = f", q={self._q:g}"
        super().__init__(A, b)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, inf, -weight * self._q, weight * (1 - self._q))


class MaxAffine(Loss):
    """``max(Ax - b)``, with `A` and `b` as in `LeastSquares`.

    Examples
    --------
    >>> osga.MaxAffine([[1, 0], [0, 1]], [1, 5])([3, 4])
    2.0
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Largest(self._b, rows, weight)


class Classifier(Loss):
    """A loss of the margins y Ax. The labels are kept in `_b`, as 1 and -1."""

    def __init__(self, A: Any, y: ArrayLike) -> None:
        Term.__init__(self, A, "A")
        labels = self._row_data(y, "y")
        warn_if_reordered(A=A, y=y)
        positive = labels == 1
        if not (np.all(positive | (labels == 0)) or np.all(positive | (labels == -1))):
            found = np.unique(labels)
            listed = ", ".join(f"{label:g}" for label in found[:5]) + ", ..." * (found.size > 5)
            raise ValueError(f"y must hold the labels -1 and 1, or 0 and 1, but holds {listed}")
        self._b = np.where(positive, 1.0, -1.0)


class Hinge(Classifier):
    """``sum(max(0, 1 - y Ax))``, the loss of a support vector machine.

    Parameters
    ----------
    A
        As in `LeastSquares`.
    y : array_like
        The labels: -1 and 1, or 0 and 1.

    Examples
    --------
    >>> osga.Hinge([[2], [1]], [1, 0])([1])
    2.0
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(self._b, inf, -weight, weight, labelled=True)


class Logistic(Classifier):
    """``sum(log(1 + exp(-y Ax)))``, with `A` and `y` as in `Hinge`. It does not overflow.

    Examples
    --------
    >>> osga.Logistic([[1], [1]], [1, 0])([1000])
    1000.0
    """

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Logit(self._b, weight)
