"""The differences of an image with several channels."""

import math
from typing import Any

from osga._core import gradient
from osga._model.operators.base import Differences
from osga._util.checks import Shape


class ChannelDifferences(Differences):
    """The differences along every axis but `axis`. `lengths` is the shape of one channel."""

    def __init__(self, shape: Shape, axis: int) -> None:
        super().__init__(shape[:axis] + shape[axis + 1 :])
        self.input_shape, self.channels, self.run = shape, shape[axis], math.prod(shape[axis + 1 :])
        self.shape = (self.shape[0] * self.channels, self.shape[1] * self.channels)
        self.axis = axis

    def bind(self) -> gradient.Gradient:
        return gradient.Gradient(self.lengths, self.channels, self.run)

    def fingerprint(self) -> Any:
        return self.lengths, self.channels, self.run
