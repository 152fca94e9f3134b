"""An image, or a stack of them, as its file stores it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from osga._util.checks import Array

Samples = NDArray[Any]
CHANNELS = {"grey": 1, "RGB": 3, "CMYK": 4}
NOT_DEPTH = {"T": "frames in time", "C": "channels"}


@dataclass(frozen=True)
class Picture:
    colour: Samples  # (*stack, rows, columns, channels), upright: every channel but the alpha
    alpha: Samples | None = None  # the same with one channel
    space: str = "grey"  # of the first channels; any others are further bands, such as infrared
    axes: str = ""  # a letter for each axis of a stack: Z is depth, T time and C channel
    premultiplied: bool = False
    inverted: bool = False  # 0 is shown as white
    profile: bytes | None = None  # ICC
    resolution: tuple[float, float] | None = None  # pixels to a unit, across and down
    unit: float | None = None  # in metres; without it the resolution is only a ratio
    rounding: float = 0.0  # the deviation that lossy compression has left, as a part of white
    nodata: float | None = None  # a sample with this value was not measured
    remarks: tuple[str, ...] = ()  # on how the file was read; the words go on from its name
    format: str = ""
    native: dict[str, Any] = field(default_factory=dict)  # what only that format's writer can keep
    native_names: tuple[str, ...] = ()  # the parts of it whose loss a user should hear of

    @property
    def samples(self) -> Samples:
        """The colour and then the alpha, with no axis of channels for plain grey."""
        both = self.colour if self.alpha is None else np.concatenate([self.colour, self.alpha], -1)
        return np.ascontiguousarray(both[..., 0] if both.shape[-1] == 1 else both)

    def missing(self, index: Any = ...) -> NDArray[np.bool_]:
        """Which samples of ``colour[index]`` hold the no-data value."""
        samples = self.colour[index]
        if self.nodata is None:
            return np.broadcast_to(False, samples.shape)
        return np.isnan(samples) if np.isnan(self.nodata) else samples == self.nodata

    def dots_per(self, length: float) -> tuple[int, int] | None:
        """The resolution for a length in metres, if it is known."""
        if not (self.resolution and self.unit):
            return None
        across, down = (round(dots * length / self.unit) for dots in self.resolution)
        return across, down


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
    """The mean of the colour channels as they are shown, with 1 for white, on black."""
    index = np.s_[..., : CHANNELS[picture.space]]
    pixels = np.where(picture.missing(index), 0, to_unit(picture.colour[index]))
    if picture.inverted:
        pixels = 1 - pixels
    if picture.space == "CMYK":
        pixels = (1 - pixels[..., :3]) * (1 - pixels[..., 3:])
    if picture.alpha is not None and not picture.premultiplied:
        pixels *= to_unit(picture.alpha)
    return pixels.mean(-1)
