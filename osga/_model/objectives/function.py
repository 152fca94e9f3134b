"""A user's function as a part of a sum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from osga._core import objective, oracle
from osga._model.objectives.base import Objective
from osga._util.checks import Array, Shape, real_values


class Function(Objective):
    """A function of your own, so that it can be added to other objectives.

    The other terms keep their structure: beside a smooth function, a penalty such as `L1Norm` is
    handled by its proximal map, and gives exact zeros.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the value and a subgradient. It must be convex.
    smooth : bool, optional
        Whether the gradient is continuous. It is a hint, and a wrong one costs only time. By
        default the solver finds out.

    Examples
    --------
    >>> quartic = osga.Function(lambda x: ((x**4).sum(), 4 * x**3))
    >>> (quartic + osga.L1Norm())([1, 2])
    20.0
    """

    def __init__(self, fun: Callable[[Array], Any], smooth: bool | None = None) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        if not (smooth is None or isinstance(smooth, bool | np.bool_)):
            raise TypeError(f"smooth must be True, False or None, not {smooth!r}")
        self._smooth = None if smooth is None else bool(smooth)
        self._fun = fun.value_and_subgradient if isinstance(fun, Objective) else fun

    def _bind(self, shape: Shape, shared: Any = None) -> objective.Objective:
        return self._bind_oracle(shape)

    def _bind_oracle(self, shape: Shape) -> objective.Objective:
        n = math.prod(shape)
        return oracle.Oracle(self._fun, None, (), shape, n, real_values, self._smooth)

    def __repr__(self) -> str:
        return f"Function({getattr(self._fun, '__name__', self._fun)})"
