"""The intersection of sets."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from osga._core import box, intersection, polyhedron, sublevel
from osga._core import domain as core
from osga._core.budget import Conflict
from osga._model.domains.balls import Simplex
from osga._model.domains.base import Constraint, Domain, Rows, spread
from osga._model.domains.boxes import Box, NonNegative, Unconstrained
from osga._model.domains.knapsack import Knapsack
from osga._model.domains.linear import Linear, overlap
from osga._model.domains.maps import FACTOR_ENTRIES
from osga._model.domains.matrices import _MatrixBall, _Symmetric
from osga._model.operators.base import Dense
from osga._util.checks import Shape
from osga._util.pacing import paced

# As rows of the active-set method, the bounds on n unknowns cost n^2 a step. That beats the dual
# method only while n is small, and not far above the number of other rows.
_MOST_UNKNOWNS = 150


class Intersection(Domain):
    """The points that are in every one of `domains`.

    Parameters
    ----------
    *domains : Domain

    Notes
    -----
    Bounds hold exactly. With one simplex, hyperplane, halfspace or slab beside them the projection
    is direct. Otherwise it is iterative, and meets the other constraints to a relative 1e-10, or
    1e-9 with a `Sublevel`. An empty set is found when it first runs. If one member is bounded, the
    gap is proved.

    Examples
    --------
    >>> capped = osga.Intersection(osga.Simplex(), osga.Box(0, 0.5))
    >>> capped.project([2, 0.2, 0]).round(6)
    array([0.5 , 0.35, 0.15])
    """

    _given: tuple[Domain, ...]  # which may be intersections themselves
    _plural = True

    def __init__(self, *domains: Domain) -> None:
        if not domains:
            raise ValueError("Intersection needs at least one domain")
        for domain in domains:
            if not isinstance(domain, Domain):
                raise TypeError(f"each argument must be a Domain, not {type(domain).__name__}")
        # A smaller shape may broadcast, and a flat one fits any of its size.
        shapes = [member._shape for member in domains if member._shape is not None]
        shape = max(shapes, key=lambda shape: (math.prod(shape), len(shape)), default=None)
        scale = min((member._scale for member in domains if member._scale), default=0.0)
        self._keep(_given=domains, _shape=shape, _scale=scale)

    @functools.cached_property
    def domains(self) -> tuple[Domain, ...]:
        """The members, none of which is an `Intersection`."""
        members, pending = [], list(reversed(self._given))
        while pending:
            if isinstance(domain := pending.pop(), Intersection):
                pending += reversed(vars(domain).get("domains") or domain._given)
            else:
                members.append(domain)
        return tuple(members)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_given": self.domains}

    def _misfit(self, shape: Shape) -> str | None:
        for member in self.domains:
            if misfit := member._misfit(shape):
                return f"has a member, {type(member).__name__}, that {misfit}"
        return None

    def _compile(self, shape: Shape) -> core.Domain:
        members = _simplify(self.domains, shape)
        if len(members) == 1:
            return members[0]._compile(shape)
        n = math.prod(shape)
        # Projecting onto a knapsack as a whole would lift entries off their bounds.
        first = members[0].box if isinstance(members[0], Knapsack) else members[0]
        exact = first._compile(shape) if isinstance(first, Box | Simplex) else box.Space(n)

        described = [(member, member._limit(shape)) for member in paced(members)]
        limits = [limit for _, limit in described if limit]
        members = [member for member, limit in described if not limit]
        # The first needs no multipliers, and a matrix set would need by far the most.
        members.sort(key=lambda member: not isinstance(member, _Symmetric | _MatrixBall))
        linear = _worth_stacking(members, n, n if limits else 0)
        taken = set(linear)
        # Of those that are stacked, only one with bounds can be the bounded member.
        needed = [k for k in members if k not in taken or isinstance(k, Box | Simplex | Knapsack)]
        compiled = {member: member._constraint(shape) for member in paced(needed)}
        for member, constraint in compiled.items():
            constraint.member.label = member
        # A box is the loosest of the bounded sets more often than not.
        holders = [compiled[k] for k in sorted(needed, key=lambda k: isinstance(k, Box))]
        bounded = next(
            (member for member, A, _ in holders if member.has_support and A is None), None
        )

        constraints = [compiled[member] for member in members if member not in taken]
        if not (linear or limits):
            return _join(constraints, bounded, exact)
        A, lower, upper = _stack(linear, shape)
        # Within the dual method, the stacked rows must project onto themselves alone.
        roles = (None, box.Space(n)) if constraints else (bounded, exact)
        stacked: core.Domain
        if limits:
            offsets = np.concatenate([upper, -lower])
            finite = offsets < np.inf
            stacked = polyhedron.Cuts(np.vstack([A, -A])[finite], offsets[finite], *roles)
        else:
            stacked = polyhedron.Polyhedron(Dense.wrapping(A).bind(), lower, upper, *roles)
        constraints.append(Constraint(stacked))
        model = _join(constraints, bounded, exact) if len(constraints) > 1 else stacked
        return sublevel.Sublevel(limits, stacked, model) if limits else model

    def _members(self) -> list[Domain]:
        return [member for domain in self.domains for member in domain._members()]

    def _joined(self, found: Iterator[Any]) -> list[Any]:
        return [domain._joined(found) for domain in self.domains]

    def _linear(self, shape: Shape) -> Linear | None:
        members = [form for member in self.domains if (form := member._linear(shape))]
        return overlap(members) if len(members) == len(self.domains) else None

    def __repr__(self) -> str:
        return f"Intersection({', '.join(map(repr, self.domains))})"


def _flat(domain: Domain) -> tuple[Domain, ...]:
    return domain.domains if isinstance(domain, Intersection) else (domain,)


def _simplify(domains: tuple[Domain, ...], shape: Shape) -> list[Domain]:
    """Return the members with all bounds in the first, together with one row if there is one."""
    members = [each._simplest() for one in paced(domains) for each in _flat(one._simplest())]
    boxes = [member for member in members if isinstance(member, Box)]
    rest = [member for member in members if not isinstance(member, Box | Unconstrained)]
    rest.sort(key=lambda member: (member._row_count != 1, not isinstance(member, Simplex)))
    if not boxes:
        return rest or [Unconstrained()]
    if any(isinstance(member, Simplex) for member in rest):
        boxes.append(NonNegative())
    bounds = _overlap(boxes, shape)
    if rest and rest[0]._row_count == 1:
        return [Knapsack(bounds, rest[0]), *rest[1:]]
    return [bounds, *rest]


def _worth_stacking(members: list[Domain], n: int, cuts: int) -> list[Domain]:
    """Return the members that the active-set method should take together, with `cuts` more rows."""
    linear = [member for member in members if member._row_count is not None]
    rows = cuts + sum(member._row_count or 0 for member in linear)
    if not (rows and n <= min(20 + 10 * rows, _MOST_UNKNOWNS)):
        linear = [member for member in linear if not isinstance(member, Box | Simplex | Knapsack)]
    return linear if len(linear) + bool(cuts) > 1 and (rows - cuts) * n <= FACTOR_ENTRIES else []


def _stack(members: list[Domain], shape: Shape) -> Rows:
    if any(isinstance(member, Simplex) for member in members):
        members = [*members, NonNegative()]
    none = np.empty((0, math.prod(shape))), np.empty(0), np.empty(0)
    A, lower, upper = zip(none, *(member._rows(shape) for member in paced(members)), strict=True)
    return np.concatenate(A), np.concatenate(lower), np.concatenate(upper)


def _overlap(boxes: list[Box], shape: Shape) -> Box:
    if len(boxes) == 1 and boxes[0].lower.shape in ((), (1,), (math.prod(shape),)):
        return boxes[0]
    stored = shape if any(box.lower.size > 1 for box in boxes) else (1,)
    lowers = [np.asarray(spread(box.lower, stored)) for box in boxes]
    uppers = [np.asarray(spread(box.upper, stored)) for box in boxes]
    lower, upper = functools.reduce(np.maximum, lowers), functools.reduce(np.minimum, uppers)
    if np.count_nonzero(lower > upper):
        raise Conflict("its bounds have no point in common")
    return Box(lower, upper)


def _join(
    constraints: list[Constraint], bounded: core.Domain | None, exact: core.Domain
) -> core.Domain:
    # The first has no multipliers. It must act on x itself, and is best a direct projection.
    constraints = sorted(constraints, key=lambda k: (k.A is not None, k.member.accuracy > 0))
    if constraints[0].A is not None:
        constraints.insert(0, Constraint(box.Space(exact.n)))
    return intersection.Intersection(constraints[0].member, constraints[1:], bounded, exact)
