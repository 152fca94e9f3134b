"""A domain as the verifier reads it: bounds, blocks of rows, and curved sets."""

import math
from typing import Any

import numpy as np

from osga._core import domain as core
from osga._core.part import Part
from osga._core.sets import Bounds, Rows
from osga._model.domains.base import Domain
from osga._model.domains.linear import Linear, overlap
from osga._util.checks import Array, Shape
from osga._util.pacing import paced

Duals = dict[Any, Any]  # a vector for each Part


class Constraints:
    """`compiled` is the whole domain, which a single member may share."""

    def __init__(self, domain: Domain, shape: Shape, compiled: core.Domain | None = None) -> None:
        self.shape, self.n, self.members = shape, math.prod(shape), domain._members()
        self.plural = domain._plural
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

    def multipliers(self, duals: Duals, x: Array) -> Any:
        """See Result. The duals may hold the multiplier of an unlisted member under its own key."""
        found = self.by_member(duals, x)
        return found if self.plural else found[0]

    def by_member(self, duals: Duals, x: Array) -> list[Any]:
        rows, found = iter(self.rows), []
        pushes = duals.get(self.bounds, np.zeros(self.n if self.bounds else 0))
        for member, form, part in zip(self.members, self.forms, self.shapes, strict=True):
            if part:
                y = duals.get(part, np.zeros(part.size))
                found.append(member._curved_price(part, y, x, self.shape))
            elif form is None:
                found.append(duals.get(member))
            elif form.rows:
                y = duals.get(next(rows), np.zeros(form.rows[0].lengths.size))
                found.append(member._linear_price(y / form.rows[0].lengths))
            elif form.bounded:
                own = np.where(
                    pushes > 0, form.upper == self.linear.upper, form.lower == self.linear.lower
                )
                found.append(member._bounds_price(np.where(own, pushes, 0).reshape(self.shape)))
                pushes = np.where(own, 0, pushes)
            else:
                found.append(None)
        return found
