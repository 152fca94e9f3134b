"""A domain as the verifier reads it: bounds, blocks of rows, and curved sets."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from osga._core import box
from osga._core import domain as core
from osga._core.part import Part
from osga._core.sets import Bounds, Level, Rows
from osga._core.term import Term
from osga._model.domains.base import Domain
from osga._model.domains.linear import Linear, overlap
from osga._model.set_terms import has_term, set_term
from osga._util.checks import Array, Shape
from osga._util.pacing import paced

Duals = dict[Any, Any]  # a vector for each Part


class Constraints:
    """`compiled` is the whole domain, which a single member may share."""

    def __init__(self, domain: Domain, shape: Shape, compiled: core.Domain | None = None) -> None:
        self.shape, self.n, self.members = shape, math.prod(shape), domain._members()
        self.domain = domain
        self.forms = [member._linear(shape) for member in paced(self.members)]
        shared = compiled if len(self.members) == 1 else None
        self.shapes = [
            None if form else member._curved(shape, shared)
            for member, form in zip(paced(self.members), self.forms, strict=True)
        ]
        self.linear = overlap([form for form in self.forms if form] or [Linear()])
        self.bounds = Bounds(self.n, *self.linear[:2]) if self.linear.bounded else None
        self.rows = [Rows(*rows) for rows in paced(self.linear.rows)]
        self.curved = [part for part in self.shapes if part]
        self.sets: list[Part] = [*filter(None, [self.bounds]), *self.rows, *self.curved]
        self.polyhedral = all(self.forms)
        # Only the user's own code knows the others.
        self.listed = sum(map(bool, self.forms)) + len(self.curved) == len(self.members)
        self.splittable = self.listed and all(map(has_term, self.curved))

    def box(self) -> core.Domain:
        """The bounds alone."""
        if self.bounds is None:
            return box.Space(self.n)
        ends = np.empty((2, np.broadcast(*self.linear[:2]).size))
        ends[0], ends[1] = self.linear[:2]
        return box.Box(self.n, ends[0], ends[1], not np.count_nonzero(np.isinf(ends)))

    @cached_property
    def terms(self) -> dict[Term, Part]:
        """Each set as a term, and its part. They are the whole domain if it is `splittable`."""
        return {set_term(part, self.n): part for part in self.sets if has_term(part)}

    def duals_of(self, duals: dict[Term, Array]) -> Duals:
        """The duals of the sets, from those that their atoms give for the verifier."""
        return duals_of_parts(self.terms, duals)

    def multipliers(self, duals: Duals, x: Array) -> Any:
        """See Result. The duals may hold the multiplier of an unlisted member under its own key."""
        return self.domain._joined(iter(self.by_member(duals, x)))

    def by_member(self, duals: Duals, x: Array) -> list[Any]:
        rows, found = iter(self.rows), []
        pushes = duals.get(self.bounds, np.zeros(self.n))
        for member, form, part in zip(self.members, self.forms, self.shapes, strict=True):
            if part:
                y = duals.get(part, np.zeros(part.size))
                found.append(member._curved_price(part, y, x, self.shape))
            elif form is None:
                found.append(duals.get(member))
            elif form.rows and not member._prices_bounds:
                found.append(self._row_price(member, form, rows, duals))
            elif form.bounded or member._prices_bounds:
                own = np.where(
                    pushes > 0, form.upper == self.linear.upper, form.lower == self.linear.lower
                )
                found.append(member._bounds_price(np.where(own, pushes, 0).reshape(self.shape)))
                pushes = np.where(own, 0, pushes)
                if form.rows:
                    found[-1] = found[-1] + self._row_price(member, form, rows, duals)
            else:
                found.append(None)
        return found

    def _row_price(self, member: Domain, form: Linear, parts: Iterator[Rows], duals: Duals) -> Any:
        each = [duals.get(next(parts), 0) / rows.lengths for rows in form.rows]
        return member._linear_price(np.concatenate(each), self.shape)


def duals_of_parts(parts: dict[Term, Part], duals: dict[Term, Array]) -> Duals:
    found = {part: duals[term][: part.size] for term, part in parts.items() if term in duals}
    return {part: part.confined(y) if isinstance(part, Level) else y for part, y in found.items()}
