"""An image as its file stores it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from osga._util.checks import Array

Samples = NDArray[Any]


@dataclass(frozen=True)
class Picture:
    colour: Samples  # (rows, columns, channels), upright; 1 channel is grey, 3 RGB and 4 CMYK
    alpha: Samples | None = None  # (rows, columns, 1), of the same type
    premultiplied: bool = False
    profile: bytes | None = None  # ICC
    dpi: tuple[float, float] | None = None
    rounding: float = 0.0  # the deviation that lossy compression has left, as a part of white

    @property
    def samples(self) -> Samples:
        """The colour and then the alpha, with no third axis for plain grey."""
        both = self.colour if self.alpha is None else np.dstack([self.colour, self.alpha])
        return np.ascontiguousarray(both[..., 0] if both.shape[2] == 1 else both)


def white(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "f" else int(np.iinfo(dtype).max)


def to_unit(samples: Samples) -> Array:
    """Scale so that white is 1."""
    return np.divide(samples, white(samples.dtype), dtype=np.float64)


def from_unit(pixels: Array, dtype: np.dtype[Any]) -> Samples:
    """Undo `to_unit`, with the nearest value that the type has."""
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    scaled = pixels if dtype.kind == "f" else np.rint(pixels * white(dtype))
    return np.clip(scaled, limits.min, limits.max).astype(dtype)


def grey(picture: Picture) -> Array:
    """The mean of the channels, with 1 for white, on a black background."""
    pixels = to_unit(picture.colour)
    if pixels.shape[2] == 4:
        pixels = (1 - pixels[..., :3]) * (1 - pixels[..., 3:])
    if picture.alpha is not None and not picture.premultiplied:
        pixels *= to_unit(picture.alpha)
    return pixels.mean(2)
