"""The ball of the group norm."""

from typing import Any

import numpy as np

from osga._core import domain as core
from osga._core import invariant, simplex
from osga._core.part import Part
from osga._model.domains.base import Domain
from osga._model.domains.lengths import Lengths, by_label
from osga._util.checks import Array, Shape, real_number
from osga._util.groups import Indices, group_index


class GroupBall(Domain):
    """The set ``sum(|x[g]| for g in groups) <= radius``, with Euclidean norms.

    Parameters
    ----------
    groups : array_like or list of lists
        One label per coordinate, or the indices of each group into the flattened x. Groups may be
        uneven and scattered, but every coordinate is in exactly one.
    radius : float

    Examples
    --------
    >>> osga.GroupBall([0, 0, 1], 5).project([6, 8, 1])
    array([3., 4., 0.])
    """

    groups: Indices
    radius: float
    _count: int

    def __init__(self, groups: Any, radius: float) -> None:
        labels, count = group_labels(groups)
        radius = real_number(radius, "radius", least=0)
        shape = getattr(groups, "shape", labels.shape)
        self._keep(groups=labels, radius=radius, _count=count, _shape=shape, _scale=radius)

    def _compile(self, shape: Shape) -> core.Domain:
        norms = simplex.L1Ball(self._count, self.radius)
        return invariant.Grouped(self.groups.size, norms, self.groups)

    def _as_lengths(self, shape: Shape) -> Lengths:
        return Lengths(*by_label(self.groups), self.radius, summed=True)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        return float(np.sqrt(np.bincount(self.groups, y * y).max()))


def group_labels(groups: Any) -> tuple[Indices, int]:
    """Return the number of each coordinate's group, and how many groups there are."""
    order, starts = group_index(groups)
    labels = np.empty_like(order)
    labels[order] = np.repeat(np.arange(starts.size - 1), np.diff(starts))
    return labels, starts.size - 1
