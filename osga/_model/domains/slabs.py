"""Sets given by one linear function."""

import math

import numpy as np
from numpy.typing import ArrayLike

from osga._core import box, slab
from osga._core import domain as core
from osga._core.budget import Conflict
from osga._model.domains.base import Domain, Rows, bounds
from osga._model.domains.linear import Linear, single_row
from osga._util.checks import Array, Shape, real_array, real_number


class Slab(Domain):
    """The set ``lower <= <a, x> <= upper``.

    Parameters
    ----------
    a : array_like
        Has the shape of x.
    lower, upper : float or None
        They may be equal, and infinite or None for no bound.

    Examples
    --------
    >>> osga.Slab([0, 2], -2, 2).project([5, 5])
    array([5., 1.])
    """

    a: Array
    lower: float
    upper: float
    _normal: Array | None
    _ends: tuple[float, float]

    def __init__(self, a: ArrayLike, lower: float | None, upper: float | None) -> None:
        a = real_array(a, "a")
        low, high = bounds(lower, upper)
        lower = real_number(low, "lower", infinite=True)
        upper = real_number(high, "upper", infinite=True)
        self._keep(a=a, lower=lower, upper=upper, _shape=a.shape, _normal=None)
        top = float(np.abs(a).max())
        if top == 0:
            if not lower <= 0 <= upper:
                reason = Conflict("a is zero, and <a, x> = 0 is not allowed")
                raise self._refusal(np.zeros(a.shape), reason)
            return
        direction = a.ravel() / top
        length = math.sqrt(np.square(direction).sum())
        ends = (lower / top / length, upper / top / length)
        self._keep(_normal=direction / length, _ends=ends, _row_count=1)

    def _compile(self, shape: Shape) -> core.Domain:
        if self._normal is None:
            return box.Space(self.a.size)
        return slab.Slab(self._normal, *self._ends)

    def _linear(self, shape: Shape) -> Linear:
        return Linear(rows=(single_row(self.a, self.lower, self.upper),))

    def _rows(self, shape: Shape) -> Rows:
        assert self._normal is not None
        return self._normal[None], np.array(self._ends[:1]), np.array(self._ends[1:])


class Hyperplane(Slab):
    """The set ``<a, x> = b``.

    Parameters
    ----------
    a : array_like
        Has the shape of x.
    b : float

    Examples
    --------
    >>> osga.Hyperplane([1, 1], 2).project([3, 3])
    array([1., 1.])
    """

    b: float

    def __init__(self, a: ArrayLike, b: float) -> None:
        self._keep(b=real_number(b, "b"))
        super().__init__(a, self.b, self.b)


class Halfspace(Slab):
    """The set ``<a, x> <= b``.

    Parameters
    ----------
    a : array_like
        Has the shape of x.
    b : float

    Examples
    --------
    >>> osga.Halfspace([1, 1], 2).project([3, 3])
    array([1., 1.])
    """

    b: float

    def __init__(self, a: ArrayLike, b: float) -> None:
        self._keep(b=real_number(b, "b"))
        super().__init__(a, None, self.b)
