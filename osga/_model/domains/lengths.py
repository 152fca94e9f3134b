"""Sets described by the lengths of groups of entries, which the interior-point method takes."""

from typing import NamedTuple

import numpy as np

from osga._util.groups import Indices


class Lengths(NamedTuple):
    """The length of each group ``z[order[starts[k]:starts[k + 1]]]``, or if `summed` the sum of
    those lengths, is at most `radius`, or if there are heads, ``z[heads[k]] / weight``."""

    order: Indices
    starts: Indices
    radius: float = 0.0
    heads: Indices | None = None
    summed: bool = False
    weight: float = 1.0


def evenly(lines: Indices) -> tuple[Indices, Indices]:
    """The order and the starts of groups that are the rows of this table."""
    return lines.ravel(), np.arange(0, lines.size + 1, lines.shape[1])


def by_label(labels: Indices) -> tuple[Indices, Indices]:
    """The same from the number of each entry's group."""
    return np.argsort(labels, kind="stable"), np.concatenate([[0], np.bincount(labels).cumsum()])
