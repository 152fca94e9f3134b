"""Products of intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike

from osga._core import box
from osga._core import domain as core
from osga._model.domains.base import Domain, Rows, bounds, spread
from osga._model.domains.linear import Linear
from osga._util.checks import Array, Shape, real_array, real_number


class Unconstrained(Domain):
    """The whole space.

    Examples
    --------
    >>> osga.Unconstrained().project([3, -4])
    array([ 3., -4.])
    """

    def _compile(self, shape: Shape) -> core.Domain:
        return box.Space(math.prod(shape))

    def _linear(self, shape: Shape) -> Linear:
        return Linear()


class Box(Domain):
    """The set ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float, array_like or None
        They broadcast against x. They may be equal, and infinite or None for no bound.

    Examples
    --------
    >>> osga.Box([0, 0, -np.inf], 1).project([2, -2, -2])
    array([ 1.,  0., -2.])
    """

    lower: Array
    upper: Array
    _finite: bool
    _row_count = 0

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        low, high = bounds(lower, upper)
        # The nearest bound gives the scale: a far one, such as 1e30, stands for none.
        ends = np.abs(np.array([low, high]))
        scale = float(np.minimum.reduce(ends[ends > 0], initial=np.inf))
        self._keep(
            lower=low,
            upper=high,
            _finite=not np.count_nonzero(ends == np.inf),
            _shape=low.shape or None,
            _scale=scale if scale < 1e15 else 0.0,
        )

    def _misfit(self, shape: Shape) -> str | None:
        if self.lower.size == 1 or spread(self.lower, shape) is not None:
            return None
        return super()._misfit(shape)

    def _compile(self, shape: Shape) -> core.Domain:
        if self.lower.size == 1:
            return box.Box(math.prod(shape), self.lower.ravel(), self.upper.ravel(), self._finite)
        lower, upper = spread(self.lower, shape), spread(self.upper, shape)
        return box.Box(math.prod(shape), lower, upper, self._finite)

    def _linear(self, shape: Shape) -> Linear:
        if self.lower.size == 1:
            return Linear(self.lower.item(), self.upper.item())
        return Linear(np.asarray(spread(self.lower, shape)), np.asarray(spread(self.upper, shape)))

    def _rows(self, shape: Shape) -> Rows:
        ends = np.empty((2, math.prod(shape)))
        ends[0], ends[1], _ = self._linear(shape)
        limited = (ends[0] > -np.inf) | (ends[1] < np.inf)
        return np.eye(limited.size)[limited], ends[0][limited], ends[1][limited]


class NonNegative(Box):
    """The set ``x >= 0``.

    Examples
    --------
    >>> osga.NonNegative().project([3, -4])
    array([3., 0.])
    """

    def __init__(self) -> None:
        self._keep(lower=np.array(0.0), upper=np.array(np.inf), _finite=False)


class LinfBall(Box):
    """The set ``max(|x - center|) <= radius``.

    Parameters
    ----------
    radius : float
    center : float or array_like, optional
        The default is 0.

    Examples
    --------
    >>> osga.LinfBall(1, center=[0, 5]).project([3, 0])
    array([1., 4.])
    """

    radius: float
    center: Array | None

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        radius = real_number(radius, "radius", least=0)
        middle = np.zeros(()) if center is None else real_array(center, "center")
        super().__init__(middle - radius, middle + radius)
        self._keep(radius=radius, center=None if center is None else middle, _scale=radius)
