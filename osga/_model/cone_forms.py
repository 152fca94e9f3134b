"""Norms, balls and sublevel sets as second-order cones and linear rows of a Program."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from osga._core.part import FormPart, Part
from osga._core.sets import Curved, Level
from osga._core.term import Term
from osga._model.builder import LINKS, Builder, Place, takes_maximum
from osga._model.domains.lengths import Lengths
from osga._model.operators.base import Identity
from osga._util.checks import Array
from osga._util.dots import norm2
from osga._util.groups import Indices

Reader = Callable[[Array], Array]  # from the duals of all rows to that of one part
Cost = list[tuple[Indices, Array]]  # a linear function, as some columns and their factors


def has_lengths(term: Term) -> bool:
    """Asked of no rows, so that nothing large is made."""
    return not (term.atom.separable or term.atom.smooth) and bool(term.atom.lengths(0))


def _below_level(term: Term) -> bool:
    """Whether the term is made of squares, kinks, lengths or a maximum."""
    pieces = term.atom.pieces()
    if pieces is None:
        return has_lengths(term) or takes_maximum(term)
    return term.atom.quadratic or not np.any(pieces[1])


def is_conic(part: Part) -> bool:
    if isinstance(part, Level):
        return all(not isinstance(p, FormPart) and _below_level(p.term) for p in part.parts)
    assert isinstance(part, Curved)
    return part.lengths is not None or (part.twin is not None and is_conic(part.twin))


def _kept(order: Indices, starts: Indices, kept: Any) -> tuple[Indices, Indices]:
    sizes = np.diff(starts)
    return order[np.repeat(kept, sizes)], np.concatenate([[0], sizes[kept].cumsum()])


def add_lengths(builder: Builder, term: Term) -> tuple[Cost, list[Place]]:
    """An unknown bounds each length of a term."""
    order, starts, weights, b, factors = term.atom.lengths(term.rows)
    block, b = builder.add_scaled(term.source, factors), 0.0 if b is None else b
    heads = builder.add_bounds(
        block, *_kept(order, starts, weights > 0), b if factors is None else factors * b
    )
    return [(heads, weights[weights > 0])], [(block, 1.0 if factors is None else factors)]


def add_set(builder: Builder, part: Part) -> Reader:
    if isinstance(part, Level):
        return _add_level(builder, part)
    assert isinstance(part, Curved)
    if part.lengths is not None:
        return _add_limit(builder, part, part.lengths)
    twin, read = part.twin, _add_level(builder, part.twin)

    def slope(y: Array) -> Array:
        total = np.zeros(part.size)
        twin.add_adjoint(read(y), total)
        return total

    return slope


def _add_limit(builder: Builder, part: Curved, limit: Lengths) -> Reader:
    order, starts, radius, heads, summed, weight = limit
    A, factors = part.source or Identity(part.size), np.ones(part.size)
    if heads is not None:
        factors[heads] = 1 / weight
    b = factors * (0 if part.offset is None else part.offset)
    block = builder.add_scaled(A, None if summed or weight == 1 else factors)
    if not summed:
        fixed = (LINKS, builder.add_links(starts.size - 1), -radius) if heads is None else None
        builder.add_cones([fixed or (block, heads, b[heads])], block, order, starts, b)
        return lambda y: builder.read(y, [(block, factors)])
    columns = builder.add_bounds(block, order, starts, b)
    cost, head = [(columns, np.ones(columns.size))], np.zeros(part.size)
    if heads is not None:
        head[heads] = 1 / weight
        cost.append((np.arange(builder.unknowns), -A.bind().product(head, True)))
        radius -= b[heads].sum()
    row = builder.add_budget(cost, radius)
    return lambda y: builder.read(y, [(block, 1.0)]) - builder.link_dual(y, row) * head


def _add_squares(builder: Builder, term: Term, b: Any, c: Any, level: float) -> tuple[Cost, Place]:
    """``|z|^2 / 2 <= size t`` is the cone ``|(t - size / 2, z)| <= t + size / 2``. It is most
    accurate where `size` is about |z|."""
    least = float(np.min(c))
    factors = None if np.ndim(c) == 0 else np.sqrt(least / c)
    block = builder.add_scaled(term.source, factors)
    b = np.broadcast_to(b if factors is None else factors * b, term.rows)
    size = math.sqrt(2 * abs(level) * least) or norm2(np.array(b)) or 1.0
    column = builder.add_heads(1)
    ends = [(LINKS, builder.add_links(1, [0], column, [1.0]), side * size) for side in (-0.5, 0.5)]
    builder.add_cones(ends, block, np.arange(term.rows), np.array([0, term.rows]), b, column)
    return [(column, np.array([size / least]))], (block, 1.0 if factors is None else factors)


def _add_member(builder: Builder, term: Term, level: float) -> tuple[Cost, float, list[Place], Any]:
    """A term of a sublevel set, as a linear function and a constant. Also return the places of its
    dual times the multiplier, and what is added to that dual."""
    if (pieces := term.atom.pieces()) is None:
        cost, places = (
            add_lengths(builder, term) if has_lengths(term) else builder.add_maximum(term)
        )
        return cost, 0.0, places, 0.0
    b, c, lower, upper = pieces
    if np.any(c):
        cost, place = _add_squares(builder, term, b, np.where(lower < upper, c, np.inf)[()], level)
        return cost, 0.0, [place], 0.0
    middle, half = (np.full(term.rows, (upper + side * lower) / 2) for side in (1, -1))
    cost, places = [], []
    if middle.any():
        cost.append((np.arange(builder.unknowns), term.operator.product(middle, True)))
    if (rows := np.flatnonzero(half)).size:
        places.append((block := builder.add_scaled(term.source, None), 1.0))
        cost.append((builder.add_bounds(block, rows, np.arange(rows.size + 1), b), half[rows]))
    return cost, -float(np.sum(middle * b)), places, middle


def _add_level(builder: Builder, level: Level) -> Reader:
    members = [_add_member(builder, part.term, level.level) for part in level.parts]
    cost = [each for member in members for each in member[0]]
    if level.slope is not None:
        cost.append((np.arange(builder.unknowns), level.slope))
    row = builder.add_budget(cost, level.level - sum(member[1] for member in members))

    def read(y: Array) -> Array:
        dual = np.empty(level.size)
        dual[0] = builder.link_dual(y, row)
        for place, (_, _, places, middle) in zip(level.places, members, strict=True):
            dual[place] = builder.read(y, places) / dual[0] + middle
        return level.confined(dual)

    return read
