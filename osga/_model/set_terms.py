"""Each set of a problem as a term whose atom is an indicator."""

import math
from typing import Any

import numpy as np

from osga._core import indicator, losses
from osga._core.atom import Atom
from osga._core.part import FormPart, Part
from osga._core.sets import Bounds, Curved, Level
from osga._core.term import Term
from osga._model.operators.base import Dense, Identity, Operator
from osga._model.operators.products import stacked
from osga._util.dots import norm2


def term_of(A: Operator, atom: Atom) -> Term:
    term = Term(A.bind(), atom, A.column_squares, A.norm_bound)
    term.source = A
    return term


def has_term(part: Part) -> bool:
    """A quadratic form has no proximal map, unless it has been factorised."""
    return not (isinstance(part, Level) and any(isinstance(p, FormPart) for p in part.parts))


def set_terms(parts: list[Part], n: int) -> dict[Term, Part]:
    """The term of each set that has one, and its part."""
    return {set_term(part, n): part for part in parts if has_term(part)}


def set_term(part: Any, n: int) -> Term:
    if isinstance(part, Level):
        return _level_term(part, n)
    if isinstance(part, Curved):
        atom = indicator.Projected(part.domain, part.offset, part.inward)
        return term_of(part.source or Identity(n), atom)
    assert isinstance(part, Bounds)
    ends = (np.array(np.broadcast_to(end, part.size), float) for end in (part.lower, part.upper))
    return term_of(part.source or Identity(n), indicator.Intervals(*ends))


def _level_term(level: Level, n: int) -> Term:
    blocks = [part.term.source for part in level.parts]
    members = [(part.term.atom, part.size) for part in level.parts]
    if level.slope is not None:  # as one more row, about as long as the others
        length = math.sqrt(np.mean(level.squares()) * n / min(level.size - 1, n)) or 1.0
        factor = norm2(level.slope) / length or 1.0
        blocks.append(Dense.wrapping(level.slope[None] / factor))
        members.append((losses.Slope(np.ones(1), factor), 1))
    return term_of(stacked(blocks), indicator.Below(members, level.level))
