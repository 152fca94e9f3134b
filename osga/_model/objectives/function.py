"""A user's function as a part of a sum."""

import math
from collections.abc import Callable
from typing import Any

from osga._core import objective, oracle
from osga._model.objectives.base import Objective
from osga._util.checks import Array, Shape, real_values


class Function(Objective):
    """A function of your own, so that it can be added to other objectives.

    A sum that includes one is solved as a plain callable is, from values and subgradients alone.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the value and a subgradient. It must be convex.

    Examples
    --------
    >>> quartic = osga.Function(lambda x: ((x**4).sum(), 4 * x**3))
    >>> (quartic + osga.L1Norm())([1, 2])
    20.0
    """

    def __init__(self, fun: Callable[[Array], Any]) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        self._fun = fun.value_and_subgradient if isinstance(fun, Objective) else fun

    def _bind(self, shape: Shape, shared: Any = None) -> objective.Objective:
        return self._bind_oracle(shape)

    def _bind_oracle(self, shape: Shape) -> objective.Objective:
        return oracle.Oracle(self._fun, None, (), shape, math.prod(shape), real_values)

    def __repr__(self) -> str:
        return f"Function({getattr(self._fun, '__name__', self._fun)})"
