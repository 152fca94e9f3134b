"""From the arguments that state a problem to the compiled function and its start."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._core import objective as compiled
from osga._core.budget import Budget, Unfinished
from osga._core.oracle import Oracle
from osga._model.domains import Domain
from osga._model.objectives.base import Objective
from osga._model.objectives.likelihoods import finite_start, walled_terms
from osga._util.checks import Array, Shape, real_array, real_values


def starting_point(fun: Any, x0: ArrayLike | None, domain: Domain) -> Array:
    """`plain_start`, and where that is the default, `usable_start` with no time limit."""
    start = plain_start(fun, x0, domain)
    return usable_start(fun, start, domain, Budget()) if x0 is None else start


def plain_start(fun: Any, x0: ArrayLike | None, domain: Domain) -> Array:
    """`x0` as an array, by default zeros in the shape that the objective or the domain knows."""
    if x0 is not None:
        return real_array(x0, "x0")
    known = [fun._shape if isinstance(fun, Objective) else None, domain._shape]
    shapes = [shape for shape in known if shape is not None]
    if not shapes:
        raise ValueError("x0 is needed: neither the objective nor the domain knows the size of x")
    return np.zeros(max(shapes, key=len))


def usable_start(fun: Any, zeros: Array, domain: Domain, budget: Budget) -> Array:
    """`zeros`, or another point if `fun` is infinite there."""
    if not (isinstance(fun, Objective) and (walls := walled_terms(fun))):
        return zeros
    bound = domain._bind(zeros.shape)
    bound.attach(budget)
    try:
        return finite_start(walls, zeros.ravel(), bound.projection, budget).reshape(zeros.shape)
    except Unfinished as error:
        if not budget.running:
            raise
        raise domain._refusal(zeros, error, budget) from None


def bind_function(fun: Any, jac: Any, args: Any, shape: Shape) -> compiled.Objective:
    """The compiled form of a built-in objective or of a user's function."""
    if not isinstance(args, tuple):
        args = (args,)
    if not (jac is None or callable(jac) or (isinstance(jac, bool | np.bool_) and jac)):
        raise ValueError(
            f"jac must be a function, True or None, not {jac!r}. Finite differences will not do: "
            "across a kink they give no subgradient, and every bound would be wrong"
        )
    if isinstance(fun, Objective):
        if callable(jac) or args:
            raise ValueError("a built-in objective has its own subgradient: give no jac or args")
        return fun._bind(shape)
    if not callable(fun):
        raise TypeError(f"fun must be an objective or a function, not {type(fun).__name__}")
    return Oracle(fun, jac if callable(jac) else None, args, shape, math.prod(shape), real_values)
