"""A box and one row, which have a direct projection together."""

import math

import numpy as np

from osga._core import domain as core
from osga._core import knapsack
from osga._core.budget import Conflict
from osga._model.domains.base import Domain, Rows
from osga._model.domains.boxes import Box
from osga._util.checks import Array, Shape


class Knapsack(Domain):
    """The points of `box`, whose bounds are flat, that satisfy the one row of `cut`."""

    box: Box
    cut: Domain
    _row_count = 1

    def __init__(self, box: Box, cut: Domain) -> None:
        self._keep(box=box, cut=cut)

    def _rows(self, shape: Shape) -> Rows:
        A, lower, upper = zip(self.box._rows(shape), self.cut._rows(shape), strict=True)
        return np.vstack(A), np.concatenate(lower), np.concatenate(upper)

    def _compile(self, shape: Shape) -> core.Domain:
        (normal,), (below,), (above,) = self.cut._rows(shape)
        lower, upper = self.box.lower.ravel(), self.box.upper.ravel()
        least, most = _lowest(normal, lower, upper), -_lowest(-normal, lower, upper)
        if above < least - 1e-12 * abs(least) or below > most + 1e-12 * abs(most):
            raise Conflict("no point within the bounds meets the constraint")
        # Where the row makes the set bounded, say so by bounds that are too wide to be met.
        if not self.box._finite and normal.all():
            room = min(above - least, most - below)
            if math.isfinite(room):
                even = (normal == normal[0]).all()
                width = 2 * max(room, 0) / abs(normal[0] if even else normal)
                upper = np.where(upper < np.inf, upper, lower + width)
                lower = np.where(lower > -np.inf, lower, upper - width)
        return knapsack.Knapsack(lower, upper, normal, min(below, most), max(above, least))


def _lowest(normal: Array, lower: Array, upper: Array) -> float:
    """Return the least <normal, x> within the bounds."""
    if lower.size == 1:
        sums = np.maximum(normal, 0).sum(), np.minimum(normal, 0).sum()
        return sum(float(s * end[0]) for s, end in zip(sums, (lower, upper), strict=True) if s)
    return float(normal @ np.where(normal > 0, lower, np.where(normal < 0, upper, 0)))
