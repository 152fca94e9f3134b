"""Cones of vectors."""

import math

import numpy as np

from osga._core import cones
from osga._core import domain as core
from osga._model.domains import lines
from osga._model.domains.base import Domain
from osga._model.domains.boxes import NonNegative
from osga._model.domains.lengths import Lengths, evenly
from osga._util.checks import Array, Shape


class SecondOrderCone(Domain):
    """The set ``|x[:-1]| <= x[-1]``, with the Euclidean norm.

    Parameters
    ----------
    axis : int, optional
        With it, each line of x along this axis lies in such a cone.

    Examples
    --------
    >>> osga.SecondOrderCone().project([3, 4, 0])
    array([1.5, 2. , 2.5])
    """

    axis: int | None = None

    def __init__(self, axis: int | None = None) -> None:
        self._keep(axis=lines.checked_axis(axis))

    def _misfit(self, shape: Shape) -> str | None:
        if self.axis is not None:
            return lines.axis_misfit(self.axis, shape)
        return None if math.prod(shape) == max(shape, default=1) else "holds vectors"

    def _compile(self, shape: Shape) -> core.Domain:
        if (n := lines.line_length(self.axis, shape)) == 1:
            return NonNegative()._bind(shape)
        return lines.for_each_line(cones.L2Cone(n, 1.0), self.axis, shape)

    def _inward(self, shape: Shape) -> Array:
        heads = np.zeros(math.prod(shape))
        heads[lines.places(self.axis, shape)[:, -1]] = 1
        return heads

    def _as_lengths(self, shape: Shape) -> Lengths | None:
        places = lines.places(self.axis, shape)
        return Lengths(*evenly(places[:, :-1]), heads=places[:, -1]) if places[0, 1:].size else None


class ExponentialCone(Domain):
    """The closure of ``y exp(x / y) <= z``, ``y > 0``, for each consecutive triple ``(x, y, z)``.

    Examples
    --------
    >>> osga.ExponentialCone().project([[0, 1, 2], [-1, -1, 2]])
    array([[ 0.,  1.,  2.],
           [-1.,  0.,  2.]])
    """

    def _misfit(self, shape: Shape) -> str | None:
        if math.prod(shape) % 3 or (len(shape) > 1 and shape[-1] % 3 and shape[-1] != 1):
            return "holds triples, so the last axis must have a length that 3 divides"
        return None

    def _compile(self, shape: Shape) -> core.Domain:
        return cones.ExponentialCone(math.prod(shape))
