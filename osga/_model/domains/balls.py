"""Norm balls of vectors, and the simplex."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from osga._core import ball, simplex
from osga._core import domain as core
from osga._core.part import Part
from osga._model.domains import lines
from osga._model.domains.base import Domain, Rows, spread
from osga._model.domains.lengths import Lengths, evenly
from osga._model.domains.linear import Linear, LinearRows, single_row
from osga._model.operators.base import Sparse
from osga._model.operators.substitution import Substitution
from osga._util.checks import Array, Shape, real_array, real_number


class _Ball(Domain):
    radius: float
    center: Array | None
    axis: int | None = None

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        radius = real_number(radius, "radius", least=0)
        self._keep(radius=radius, center=None, _scale=radius)
        if center is not None:
            middle = real_array(center, "center")
            self._keep(center=middle, _shape=middle.shape or None)

    def _misfit(self, shape: Shape) -> str | None:
        if self.center is None or spread(self.center, shape) is not None:
            return lines.axis_misfit(self.axis, shape)
        return super()._misfit(shape)

    def _compile(self, shape: Shape) -> core.Domain:
        centred = self._centred(shape)
        if self.center is None or not np.any(self.center):
            return centred
        return core.Translated(centred, spread(self.center, shape))

    def _centred(self, shape: Shape) -> core.Domain:
        one = self._at_origin(lines.line_length(self.axis, shape))
        return lines.for_each_line(one, self.axis, shape)

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        if self.center is not None and np.any(self.center):
            moved = Substitution(None, spread(self.center, shape), shape)
            behind = moved if behind is None else moved.after(behind)
        return super()._curved(shape, self._centred(shape), behind)

    @abstractmethod
    def _at_origin(self, n: int) -> core.Domain: ...


class L1Ball(_Ball):
    """The set ``sum(|x - center|) <= radius``.

    Parameters
    ----------
    radius : float
    center : float or array_like, optional
        The default is 0.

    Examples
    --------
    >>> osga.L1Ball(2).project([3, -2, 0.5])
    array([ 1.5, -0.5,  0. ])
    """

    def _at_origin(self, n: int) -> core.Domain:
        return simplex.L1Ball(n, self.radius)

    def _as_lengths(self, shape: Shape) -> Lengths:
        return Lengths(*evenly(lines.places(None, shape).T), self.radius, summed=True)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        return float(np.abs(y).max())


class L2Ball(_Ball):
    """The set ``|x - center| <= radius``, in the Euclidean (for matrices, Frobenius) norm.

    Parameters
    ----------
    radius : float
    center : float or array_like, optional
        The default is 0.
    axis : int, optional
        With it, each line of x along this axis lies in such a ball.

    Examples
    --------
    >>> osga.L2Ball(5).project([6, -8])
    array([ 3., -4.])
    """

    def __init__(
        self, radius: float, center: ArrayLike | None = None, axis: int | None = None
    ) -> None:
        super().__init__(radius, center)
        self._keep(axis=lines.checked_axis(axis))
        if axis is not None:  # a centre with fewer axes is that of every line
            self._keep(_shape=self._shape if len(self._shape or ()) > 1 else None)

    def _misfit(self, shape: Shape) -> str | None:
        if self.axis is not None and self.center is not None and spread(self.center, shape) is None:
            return f"has a center of shape {self.center.shape}"
        return super()._misfit(shape)

    def _as_lengths(self, shape: Shape) -> Lengths:
        return Lengths(*evenly(lines.places(self.axis, shape)), self.radius)

    def _at_origin(self, n: int) -> core.Domain:
        return ball.Ball(n, self.radius)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> Any:
        if self.axis is None:
            return float(linalg.norm(y, check_finite=False))
        return np.linalg.norm(y.reshape(shape), axis=self.axis)


class Simplex(Domain):
    """The set ``x >= 0``, ``sum(x) = total``.

    Parameters
    ----------
    total : float, default 1
    axis : int, optional
        With it, each line of x along this axis sums to `total`: with 0, each column.

    Examples
    --------
    >>> osga.Simplex(2).project([3, 2, -1])
    array([1.5, 0.5, 0. ])
    """

    total: float
    axis: int | None = None
    _row_count = 1

    def __init__(self, total: float = 1.0, axis: int | None = None) -> None:
        total = real_number(total, "total", least=0)
        self._keep(total=total, axis=lines.checked_axis(axis), _scale=total)
        if axis is not None:
            self._keep(_row_count=None)

    def _misfit(self, shape: Shape) -> str | None:
        return lines.axis_misfit(self.axis, shape)

    def _compile(self, shape: Shape) -> core.Domain:
        one = simplex.Simplex(lines.line_length(self.axis, shape), self.total)
        return lines.for_each_line(one, self.axis, shape)

    def _linear(self, shape: Shape) -> Linear:
        if self.axis is None:
            sums = single_row(np.ones(math.prod(shape)), self.total, self.total)
            return Linear(0.0, np.inf, (sums,))
        order, starts = (k.astype(np.intc) for k in evenly(lines.places(self.axis, shape)))
        count, length = starts.size - 1, math.sqrt(shape[self.axis])
        A = Sparse.wrapping((count, order.size), starts, order, np.full(order.size, 1 / length))
        ends = np.full(count, self.total / length)
        return Linear(0.0, np.inf, (LinearRows(A, ends, ends, np.full(count, length)),))

    def _linear_price(self, y: Array, shape: Shape) -> Any:
        return float(y[0]) if self.axis is None else y.reshape(lines.across(self.axis, shape))

    def _rows(self, shape: Shape) -> Rows:
        # The caller adds x >= 0, which it can often merge with a box.
        n = math.prod(shape)
        height = np.array([self.total / math.sqrt(n)])
        return np.full((1, n), 1 / math.sqrt(n)), height, height
