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
from osga._model.domains.lengths import Lengths, by_label
from osga._model.domains.level_part import level_part
from osga._model.domains.levels import EMPTY, Ellipsoid, known_sublevel
from osga._model.domains.linear import Linear, tangent
from osga._model.domains.mapped import Mapped
from osga._model.domains.systems import Preimage
from osga._model.objectives.base import Objective
from osga._model.objectives.composed import Composed
from osga._model.objectives.function import Function
from osga._model.operators.products import selection
from osga._model.operators.substitution import Substitution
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
            known = _known_behind(fun, level) or known_sublevel(fun, level)
        except (Conflict, EmptyDomain) as error:
            reason = error if isinstance(error, Conflict) else Conflict(EMPTY)
            raise self._refusal(np.zeros(fun._shape or (1, 1)), reason) from None
        self._keep(_known=known, _scale=known._scale if known else 0.0)

    def _simplest(self) -> Domain:
        return self._known._simplest() if self._known else self

    def _linear(self, shape: Shape) -> Linear | None:
        return self._known._linear(shape) if self._known else None

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        known = self._known
        if known and not isinstance(known, Preimage | Ellipsoid):
            return known._curved(shape, None, behind)
        level = level_part(self.fun, self.level, None, shape, behind)
        if not (isinstance(known, Ellipsoid) and compiled and compiled.has_support):
            return level
        alone = Curved(compiled)  # whose support function takes up any slope
        alone.twin = level
        return alone

    def _linear_price(self, y: Array, shape: Shape = ()) -> float:
        """Each end of a row moves as far as the level does, over the weight of `fun`."""
        return float(np.abs(y).sum()) / max(weight for weight, _ in self.fun._parts())

    _bounds_price = _linear_price

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        if isinstance(part, Level):
            return float(y[0])
        assert self._known is not None
        if isinstance(self._known, Mapped):
            z = self._known.argument(x.reshape(shape))
            return float(self._known.inner._curved_price(part, y, z.ravel(), z.shape))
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

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        (n,), norm = shape, self.fun._as_norm()
        if norm and norm[0] != "squared_l2":  # a cone
            return super()._curved(shape, compiled, behind)
        if not self.fun._bind(self.fun._shape or (n - 1,)).terms:
            return None
        first = self.fun.of(selection(np.arange(n - 1), n))
        return level_part(first, 0.0, -np.eye(1, n, n - 1)[0], shape, behind)

    def _as_lengths(self, shape: Shape) -> Lengths | None:
        kind, weight, groups = self.fun._as_norm() or ("", 0.0, None)
        if kind not in ("l1", "l2", "group"):
            return None
        places = np.arange(shape[0] - 1)
        labels = (
            {"l1": places, "l2": 0 * places}[kind] if groups is None else group_labels(groups)[0]
        )
        return Lengths(*by_label(labels), 0.0, np.array([places.size]), kind != "l2", weight)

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


def _known_behind(fun: Objective, level: float) -> Domain | None:
    """The sublevel set of a term of Ax - b, if that of the term itself is known."""
    (weight, part), *others = fun._parts()
    if others or not isinstance(part, Composed):
        return None
    inner = Sublevel(weight * part._inner, level)
    return inner._known and Mapped(inner, part._argument)


def _by_cuts(limit: Limit | None, shape: Shape) -> core.Domain:
    assert limit is not None
    n = math.prod(shape)
    cuts = polyhedron.Cuts(np.empty((0, n)), np.empty(0), None, box.Space(n))
    return sublevel.Sublevel([limit], cuts, cuts)
