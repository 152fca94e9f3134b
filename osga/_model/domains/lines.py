"""One set for each line of x along an axis."""

import math
from typing import Any

import numpy as np

from osga._core import domain as core
from osga._core.lines import Lines
from osga._util.checks import Shape, whole_number
from osga._util.groups import Indices

MOST_AXES = 64  # of a NumPy array


def checked_axis(axis: Any) -> int | None:
    return None if axis is None else whole_number(axis, "axis", least=-MOST_AXES)


def axis_misfit(axis: int | None, shape: Shape) -> str | None:
    if axis is None or -len(shape) <= axis < len(shape):
        return None
    return f"has axis={axis}, which needs {axis + 1 if axis >= 0 else -axis} or more axes"


def places(axis: int | None, shape: Shape) -> Indices:
    """A row for each line, with the places of its entries in the flattened x."""
    flat = np.arange(math.prod(shape))
    if axis is None:
        return flat[None]
    return np.moveaxis(flat.reshape(shape), axis, -1).reshape(-1, shape[axis])


def across(axis: int, shape: Shape) -> Shape:
    """The shape of an array with an entry for each line."""
    return shape[: axis % len(shape)] + shape[axis % len(shape) + 1 :]


def line_length(axis: int | None, shape: Shape) -> int:
    return math.prod(shape) if axis is None else shape[axis]


def for_each_line(one: core.Domain, axis: int | None, shape: Shape) -> core.Domain:
    """The product of copies of a compiled set."""
    if axis is None or one.n == math.prod(shape):
        return one
    axis %= len(shape)
    return Lines(one, math.prod(shape[:axis]), math.prod(shape[axis + 1 :]))
