"""Divide a picture into the problems that are restored one after another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from osga._images.formats.common import MOST_PIXELS
from osga._images.picture import CHANNELS, Picture, Samples, to_unit
from osga._util.checks import Array, Mask


@dataclass(frozen=True)
class Part:
    """An image or a volume, with the channels that share their edges or their noise."""

    picture: Picture
    place: tuple[Any, ...]  # along the axes of the stack
    channels: slice

    @property
    def index(self) -> tuple[Any, ...]:
        return (*self.place, ..., self.channels)

    @property
    def alpha(self) -> Samples | None:
        return None if self.picture.alpha is None else self.picture.alpha[self.place]

    @property
    def channel(self) -> int:
        """The number of its first channel among all of the file's, from 0."""
        axes, bands = self.picture.axes, self.picture.colour.shape[-1]
        stain = self.place[axes.index("C")] if "C" in axes else 0
        return self.channels.start + (0 if isinstance(stain, slice) else bands * stain)

    def pixels(self) -> Array:
        """With 1 for white and 0 for no data, and not premultiplied."""
        pixels, alpha = to_unit(self.picture.colour[self.index]), self.alpha
        np.copyto(pixels, 0, where=self.picture.missing(self.index))
        if alpha is not None and self.picture.premultiplied:
            pixels /= np.where(alpha > 0, to_unit(alpha), 1)
        return pixels

    def weights(self) -> Array | None:
        """For each sample: 0 where it is transparent or has no data. Premultiplying has also cost
        a faint one its precision. None if all count alike."""
        alpha, missing = self.alpha, self.picture.missing(self.index)
        if alpha is None or (alpha.min() > 0 and not self.picture.premultiplied):
            return (~missing).astype(float) if missing.any() else None
        opacity = np.maximum(alpha, 0.0)
        share = opacity / (opacity.max() or 1) if self.picture.premultiplied else np.sign(opacity)
        return np.where(missing, 0.0, share)

    def seen(self) -> Mask:
        weights, shape = self.weights(), self.picture.colour[self.index].shape
        return np.broadcast_to(True, shape) if weights is None else weights > 0


def divided(picture: Picture, volumes: bool) -> list[list[Part]]:
    """The parts, in a list for each kind of light: the colour, each further band, each stain."""
    *stack, rows, columns, bands = picture.colour.shape
    depth = _depth_axis(picture.axes) if volumes else None
    if depth is not None and stack[depth] * rows * columns > MOST_PIXELS:
        raise ValueError(
            f"a volume of {stack[depth]} x {rows} x {columns} is too large: the limit is "
            f"{MOST_PIXELS // 10**6} million voxels"
        )
    main = CHANNELS[picture.space]
    groups = [slice(0, main), *(slice(k, k + 1) for k in range(main, bands))]
    kinds: dict[int, list[Part]] = {}
    for corner in np.ndindex(*(1 if k == depth else n for k, n in enumerate(stack))):
        place = tuple(slice(None) if k == depth else at for k, at in enumerate(corner))
        for group in groups:
            part = Part(picture, place, group)
            kinds.setdefault(part.channel, []).append(part)
    return list(kinds.values())


def _depth_axis(axes: str) -> int:
    """Writers label a lone axis as they please. Among several, depth is Z, or the last unnamed."""
    if not axes:
        raise ValueError("the kernel has three axes, but the input is one image and not a stack")
    unnamed = [k for k, axis in enumerate(axes) if axis in "IQ" or len(axes) == 1]
    if "Z" not in axes and not unnamed:
        raise ValueError(f"the kernel has three axes, but the input's axes {axes}YX have no depth")
    return axes.index("Z") if "Z" in axes else unnamed[-1]


def spread(parts: list[Part], pixels: int) -> list[Part]:
    """Evenly spaced parts that have about so many pixels in all, and at least one."""
    size = parts[0].picture.colour[parts[0].index].size
    return parts[:: math.ceil(len(parts) * size / max(pixels, size))]
