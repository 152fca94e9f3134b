"""Gathers constraints into few and plain sets, and shares out their multipliers."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from osga._cvxpy import data
from osga._cvxpy.forms import Form, argument, matrix_of, spans, stacked
from osga._model import domains
from osga._model.domains.empty import EmptyDomain
from osga._util.checks import Array, Shape

# For each kind, the set of a given radius. The first three hold any number of rows at once.
CURVED: dict[str, Callable[[float, int | None], domains.Domain]] = {
    "l2": lambda radius, axis: domains.L2Ball(radius, axis=axis),
    "cone": lambda _, axis: domains.SecondOrderCone(axis),
    "exponential": lambda *_: domains.ExponentialCone(),
    "l1": lambda radius, _: domains.L1Ball(radius),
    "nuclear": lambda radius, _: domains.NuclearBall(radius),
    "spectral": lambda radius, _: domains.SpectralBall(radius),
    "psd": lambda *_: domains.PSDCone(),
}
STACKED = "l2", "cone", "exponential"
Share = Callable[[Array], None]  # hands the multipliers of a set to its pieces


class Piece:
    """A constrained form. After the solve `y` is its multiplier: ``gradient + A^T y = 0``."""

    def __init__(self, form: Form, equal: bool = False) -> None:
        self.form, self.equal, self.y = form, equal, np.zeros(form.size)


class Sets:
    def __init__(self) -> None:
        self._rows: list[Piece] = []
        self._curved: dict[tuple[str, Shape, float], list[Piece]] = defaultdict(list)
        self._shares: list[Share] = []

    def rows(self, form: Form, equal: bool = False) -> Piece:
        """``form <= 0``, or ``form == 0``."""
        (data.finite if equal else data.limits)(form.offset)
        self._rows.append(Piece(form, equal))
        return self._rows[-1]

    def curved(self, kind: str, form: Form, shape: Shape, radius: float = 0.0) -> Piece:
        """Each run of entries that fills `shape` lies in a set of this kind."""
        data.finite(form.offset)
        self._curved[kind, shape, radius].append(piece := Piece(form))
        return piece

    def domain(self, n: int) -> domains.Domain | None:
        bounds: list[Piece] = []
        rows: list[Piece] = []
        for piece in self._rows:
            (bounds if _is_bound(piece) else rows).append(piece)
        members = []
        if bounds and (box := _box(bounds, n)):
            members.append(box)
        else:
            rows += bounds  # as rows, bounds that conflict get a Farkas vector
        if rows:
            try:
                members.append(_polyhedron(rows, n))
            except EmptyDomain as error:  # its multipliers are those of this member alone
                self._shares, error.multipliers = [_in_turn(rows)], [error.multipliers]
                raise
        for (kind, shape, radius), pieces in self._curved.items():
            for alike in [pieces] if kind in STACKED else [[piece] for piece in pieces]:
                members.append(_curved(kind, shape, radius, alike, n))
        self._shares = [share for _, share in members]
        return domains.Intersection(*(domain for domain, _ in members)) if members else None

    def price(self, multipliers: Any) -> bool:
        """Give each piece its part of these, and say whether all are known."""
        if not self._shares or multipliers is None or any(y is None for y in multipliers):
            return False
        for share, y in zip(self._shares, multipliers, strict=True):
            share(np.ravel(y))
        return True


def _ends(pieces: list[Piece]) -> tuple[Form, Array, Array]:
    """The stacked form, and the limits on it without its offset."""
    form = stacked([piece.form for piece in pieces])
    equal = np.repeat([piece.equal for piece in pieces], [piece.form.size for piece in pieces])
    return form, np.where(equal, -form.offset, -np.inf), -form.offset


def _in_turn(pieces: list[Piece]) -> Share:
    def share(y: Array) -> None:
        for piece, (rows, _) in zip(pieces, spans([k.form for k in pieces]), strict=True):
            piece.y = y[rows]

    return share


def _is_bound(piece: Piece) -> bool:
    """Whether each row bounds an unknown, or has none and holds."""
    if (picks := piece.form.picks()) is None:
        return False
    idle = piece.form.offset[picks.scale == 0]
    return not (idle.any() if piece.equal else (idle > 0).any())


def _box(pieces: list[Piece], n: int) -> tuple[domains.Domain, Share] | None:
    """The tightest bounds. Each multiplier goes to one row that set its bound."""
    form, low, high = _ends(pieces)
    picks = form.picks()
    assert picks is not None
    scale, _, columns, _ = picks
    rows = np.flatnonzero(scale)
    scale, columns = scale[rows], columns[rows]
    low, high = np.sort([low[rows] / scale, high[rows] / scale], axis=0)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(lower, columns, low)
    np.minimum.at(upper, columns, high)
    if (lower > upper).any():
        return None

    def share(y: Array) -> None:
        found = np.zeros(form.size)
        binding = np.flatnonzero(
            np.where(y[columns] > 0, high == upper[columns], low == lower[columns])
        )
        first = binding[np.unique(columns[binding], return_index=True)[1]]
        found[rows[first]] = y[columns[first]] / scale[first]
        _in_turn(pieces)(found)

    return domains.Box(lower, upper), share


def _polyhedron(pieces: list[Piece], n: int) -> tuple[domains.Domain, Share]:
    form, lower, upper = _ends(pieces)
    A = matrix_of(form, n)
    if form.size == 1:
        return domains.Slab(A.T @ np.ones(1), lower[0], upper[0]), _in_turn(pieces)
    if all(piece.equal for piece in pieces):
        return domains.Affine(A, upper), _in_turn(pieces)
    return domains.Polyhedron(A, lower, upper), _in_turn(pieces)


def _curved(
    kind: str, shape: Shape, radius: float, pieces: list[Piece], n: int
) -> tuple[domains.Domain, Share]:
    form = stacked([piece.form for piece in pieces])
    count = form.size // math.prod(shape)
    domain = CURVED[kind](radius, None if count == 1 else 1)
    return domain.of(*argument(form, n), shape if count == 1 else (count, *shape)), _in_turn(pieces)
