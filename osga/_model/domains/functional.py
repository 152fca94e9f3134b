"""Sets given by a convex function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from osga._core import box, cones, invariant, polyhedron, sublevel
from osga._core import domain as core
from osga._core.budget import Conflict
from osga._core.part import Part
from osga._core.sets import Curved, Level
from osga._model.domains.base import Domain, Limit
from osga._model.domains.empty import EmptyDomain
from osga._model.domains.groups import group_labels
from osga._model.domains.levels import EMPTY, Ellipsoid, known_sublevel
from osga._model.domains.linear import Linear, tangent
from osga._model.domains.systems import Preimage
from osga._model.objectives.base import Objective
from osga._model.objectives.function import Function
from osga._util.checks import Array, Shape, real_number

_NORM_EPIGRAPHS: dict[str, Callable[[int, float], core.Domain]] = {
    "l1": cones.L1Cone,
    "l2": cones.L2Cone,
    "linf": cones.LinfCone,
    "squared_l2": cones.Paraboloid,
}


class Sublevel(Domain):
    """The set ``fun(x) <= level``.

    Parameters
    ----------
    fun : built-in term or callable
        Convex, smooth or not. A callable returns ``(value, subgradient)``.
    level : float

    Notes
    -----
    A multiple of a built-in norm, `LeastSquares`, `Quadratic` or `Linear` has a direct projection.
    For any other `fun` it is iterative, and an empty set is found when it first runs.

    Examples
    --------
    >>> disc = osga.Sublevel(lambda x: (x @ x, 2 * x), 25)
    >>> disc.project([6, 8]).round(6)
    array([3., 4.])
    """

    fun: Objective
    level: float
    _known: Domain | None

    def __init__(self, fun: Objective | Callable[..., Any], level: float) -> None:
        fun, level = _term(fun), real_number(level, "level")
        self._keep(fun=fun, level=level, _known=None, _shape=fun._shape)
        try:
            known = known_sublevel(fun, level)
        except (Conflict, EmptyDomain) as error:
            reason = error if isinstance(error, Conflict) else Conflict(EMPTY)
            raise self._refusal(np.zeros(fun._shape or (1, 1)), reason) from None
        self._keep(_known=known, _scale=known._scale if known else 0.0)

    def _simplest(self) -> Domain:
        return self._known._simplest() if self._known else self

    def _linear(self, shape: Shape) -> Linear | None:
        return self._known._linear(shape) if self._known else None

    def _curved(self, shape: Shape, compiled: core.Domain | None = None) -> Part | None:
        if self._known and not isinstance(self._known, Preimage):
            compiled = compiled or self._known._bind(shape)
            if compiled.has_support:
                return Curved(compiled)
        return _level(self._limit(shape), shape)

    def _linear_price(self, y: Array) -> float:
        """Each end of a row moves as far as the level does, over the weight of `fun`."""
        return float(np.abs(y).sum()) / max(weight for weight, _ in self.fun._parts())

    _bounds_price = _linear_price

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        if isinstance(part, Level):
            return float(y[0])
        assert self._known is not None
        if not self.fun._bind(shape).smooth:  # a multiple of a norm
            radius = getattr(self._known, "radius", 0.0)
            weight = self.level / radius if radius else max(w for w, _ in self.fun._parts())
            if not isinstance(self._known, Ellipsoid):
                return self._known._curved_price(part, y, x, shape) / weight
        slope = self.fun.value_and_subgradient(x.reshape(shape))[1].ravel()
        return max(float(slope @ y), 0.0) / (float(slope @ slope) or 1.0)

    def _tangent(self, shape: Shape, x: Array) -> Linear:
        value, subgradient = self.fun.value_and_subgradient(x.reshape(shape))
        return tangent(x, subgradient, value - self.level)

    def _limit(self, shape: Shape) -> Limit:
        return self.fun._bind(shape), self.level

    def _compile(self, shape: Shape) -> core.Domain:
        return self._known._bind(shape) if self._known else _by_cuts(self._limit(shape), shape)


class Epigraph(Domain):
    """The set ``fun(x[:-1]) <= x[-1]``.

    Parameters
    ----------
    fun : built-in term or callable
        Convex, smooth or not. A callable returns ``(value, subgradient)``.

    Notes
    -----
    A multiple of a built-in norm has a direct projection. For any other `fun` it is iterative.

    Examples
    --------
    >>> osga.Epigraph(osga.L1Norm()).project([4, -1, 0])
    array([2., 0., 2.])
    """

    fun: Objective

    def __init__(self, fun: Objective | Callable[..., Any]) -> None:
        self._keep(fun=_term(fun))
        if self.fun._shape is not None:
            self._keep(_shape=(math.prod(self.fun._shape) + 1,))

    def _misfit(self, shape: Shape) -> str | None:
        if len(shape) != 1 or shape[0] < 2:
            return "holds vectors of two or more entries"
        return super()._misfit(shape)

    def _limit(self, shape: Shape) -> Limit | None:
        if self.fun._as_norm():
            return None
        return self._graph(shape)

    def _graph(self, shape: Shape) -> Limit:
        return self.fun._bind(self.fun._shape or (shape[0] - 1,)), 0.0

    def _curved(self, shape: Shape, compiled: core.Domain | None = None) -> Part | None:
        norm = self.fun._as_norm()
        if norm and norm[0] != "squared_l2":  # a cone
            return super()._curved(shape, compiled)
        return _level(self._graph(shape), shape)

    def _compile(self, shape: Shape) -> core.Domain:
        (n,), norm = shape, self.fun._as_norm()
        if norm is None:
            return _by_cuts(self._limit(shape), shape)
        kind, weight, groups = norm
        if kind == "group":
            labels, count = group_labels(groups)
            return invariant.Grouped(n, cones.L1Cone(count + 1, weight), labels)
        return _NORM_EPIGRAPHS[kind](n, weight)


def _term(fun: Objective | Callable[..., Any]) -> Objective:
    if not callable(fun):
        raise TypeError(f"fun must be a built-in term or callable, not {type(fun).__name__}")
    return fun if isinstance(fun, Objective) else Function(fun)


def _level(limit: Limit, shape: Shape) -> Level | None:
    return Level(math.prod(shape), *limit) if limit[0].terms else None


def _by_cuts(limit: Limit | None, shape: Shape) -> core.Domain:
    assert limit is not None
    n = math.prod(shape)
    cuts = polyhedron.Cuts(np.empty((0, n)), np.empty(0), None, box.Space(n))
    return sublevel.Sublevel([limit], cuts, cuts)
