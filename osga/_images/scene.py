"""The scene behind an image: its margin, its blur, and a first guess at it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from osga._core import operator
from osga._core.window import Window
from osga._model.operators.base import Operator, as_operator
from osga._model.operators.convolution import Convolution
from osga._util.checks import Array, Shape


def margins(kernel: Array) -> list[tuple[int, int]]:
    """How far the kernel reaches past each end of each axis."""
    return [((k - 1) // 2, k // 2) for k in kernel.shape]


class Framed(Operator):
    """The blur of a scene that is larger than the image, by just as much as the kernel reaches."""

    def __init__(self, kernel: Array, shape: Shape) -> None:
        self.scene = tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))
        self.corner, self.frame = [before for before, _ in margins(kernel)], shape
        self.whole = as_operator(Convolution(kernel, self.scene, "constant"), "kernel")
        self.input_shape, self.output_shape = self.scene, shape
        self.shape = math.prod(shape), math.prod(self.scene)
        self.norm_bound = self.whole.norm_bound

    def bind(self) -> operator.Operator:
        """A window cuts two axes, so a volume that is cut along all three takes two."""
        whole, scene, corner, frame = self.whole.bind(), self.scene, self.corner, self.frame
        inner = math.prod(scene[2:])
        lines = Window(
            whole, scene[1] * inner, (corner[0], corner[1] * inner), (frame[0], frame[1] * inner)
        )
        if frame[2:] == scene[2:]:
            return lines
        return Window(lines, scene[2], (0, corner[2]), (frame[0] * frame[1], frame[2]))

    def column_squares(self) -> Array | float:
        return self.whole.column_squares()


def filled(image: Array, seen: NDArray[np.bool_]) -> Array:
    """Give each pixel that was not seen the value of the nearest that was. Channels come last."""
    if seen.all():
        return image
    result = np.zeros_like(image)
    for k in range(image.shape[-1]):
        if not seen[..., k].any():
            continue
        if k == 0 or not np.array_equal(seen[..., k], seen[..., k - 1]):
            nearest = ndimage.distance_transform_edt(
                ~seen[..., k], return_distances=False, return_indices=True
            )
        result[..., k] = image[..., k][tuple(nearest)]
    return result
