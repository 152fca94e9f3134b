"""Norm balls of vectors, and the simplex."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from osga._core import ball, simplex
from osga._core import domain as core
from osga._core.part import Part
from osga._model.domains.base import Domain, Rows, spread
from osga._model.domains.linear import Linear, single_row
from osga._util.checks import Array, Shape, real_array, real_number


class _Ball(Domain):
    radius: float
    center: Array | None

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        radius = real_number(radius, "radius", least=0)
        self._keep(radius=radius, center=None, _scale=radius)
        if center is not None:
            middle = real_array(center, "center")
            self._keep(center=middle, _shape=middle.shape or None)

    def _misfit(self, shape: Shape) -> str | None:
        if self.center is None or spread(self.center, shape) is not None:
            return None
        return super()._misfit(shape)

    def _compile(self, shape: Shape) -> core.Domain:
        centred = self._at_origin(math.prod(shape))
        if self.center is None or not np.any(self.center):
            return centred
        return core.Translated(centred, spread(self.center, shape))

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

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        return float(np.abs(y).max())


class L2Ball(_Ball):
    """The set ``|x - center| <= radius``, in the Euclidean (for matrices, Frobenius) norm.

    Parameters
    ----------
    radius : float
    center : float or array_like, optional
        The default is 0.

    Examples
    --------
    >>> osga.L2Ball(5).project([6, -8])
    array([ 3., -4.])
    """

    def _at_origin(self, n: int) -> core.Domain:
        return ball.Ball(n, self.radius)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        return float(linalg.norm(y, check_finite=False))


class Simplex(Domain):
    """The set ``x >= 0``, ``sum(x) = total``.

    Parameters
    ----------
    total : float, default 1

    Examples
    --------
    >>> osga.Simplex(2).project([3, 2, -1])
    array([1.5, 0.5, 0. ])
    """

    total: float
    _row_count = 1

    def __init__(self, total: float = 1.0) -> None:
        total = real_number(total, "total", least=0)
        self._keep(total=total, _scale=total)

    def _compile(self, shape: Shape) -> core.Domain:
        return simplex.Simplex(math.prod(shape), self.total)

    def _linear(self, shape: Shape) -> Linear:
        return Linear(0.0, np.inf, (single_row(np.ones(math.prod(shape)), self.total, self.total),))

    def _rows(self, shape: Shape) -> Rows:
        # The caller adds x >= 0, which it can often merge with a box.
        n = math.prod(shape)
        height = np.array([self.total / math.sqrt(n)])
        return np.full((1, n), 1 / math.sqrt(n)), height, height
