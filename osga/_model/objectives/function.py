"""A user's function as a part of a sum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from osga._core import objective, oracle
from osga._model.objectives.base import Combination, Objective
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
        self._check_shape(shape)
        return self._bind_oracle(shape)

    def _bind_oracle(self, shape: Shape) -> objective.Objective:
        n = math.prod(shape)
        return oracle.Oracle(self._unnested(), None, (), shape, n, real_values, self._smooth)

    @property
    def _wrapped(self) -> Objective | None:
        """The objective that was given as `fun`, if one was."""
        owner = getattr(self._fun, "__self__", None)
        is_own = isinstance(owner, Objective) and self._fun == owner.value_and_subgradient
        return owner if is_own else None

    def _unnested(self) -> Callable[[Array], Any]:
        """`fun`, with each objective that is wrapped inside it taken out of its wrapping."""
        if self._wrapped is None:
            return self._fun
        parts, pending = [], self._wrapped._parts()[::-1]
        while pending:
            weight, part = pending.pop()
            if isinstance(part, Function) and (inner := part._wrapped):
                pending += [(weight * own, each) for own, each in reversed(inner._parts())]
            else:
                parts.append((weight, part))
        same = parts == self._wrapped._parts()
        return self._fun if same else Combination(parts).value_and_subgradient

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_fun": self._unnested()}

    def __repr__(self) -> str:
        return f"Function({getattr(self._fun, '__name__', self._fun)})"
