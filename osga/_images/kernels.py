"""The kernel that a file holds: an image, a stack, a NumPy array or a table of numbers."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from osga._images.backdrop import without_background
from osga._images.picture import CHANNELS, Picture, grey, to_unit
from osga._images.reading import first_bytes, image_format, read
from osga._images.tables import read_table
from osga._util.checks import Array, real_array

WIDEST = 1001  # pixels
LONGEST_TEXT = 64 * WIDEST**2  # bytes: the widest kernel with all of its digits, in UTF-16
# The channels of a photographed spot are nearly multiples of one kernel. Those of a colour map
# differ from that by more than this part.
FALSE_COLOURS = 0.2
Remark = Callable[[str], None]


def read_kernel(path: Path, warn: Remark) -> Array:
    """Return a kernel with two or three axes that sums to 1. Say what was done to it."""

    def remark(words: str) -> None:
        warn(f"the kernel {path} {words}")

    picture = read(path) if image_format(path) else None
    content = b"" if picture else first_bytes(path, LONGEST_TEXT + 1)
    try:
        if picture:
            kernel = _from_picture(picture, remark)
        elif content.startswith(np.lib.format.MAGIC_PREFIX):
            kernel = _from_array(path)
        elif len(content) > LONGEST_TEXT:
            raise ValueError(f"is not an image, and has over {LONGEST_TEXT // 10**6} MB")
        else:
            kernel = read_table(content, remark)
        return _normalised(np.atleast_2d(kernel), remark)
    except ValueError as error:
        raise ValueError(f"the kernel {path} {error}") from None


def _from_array(path: Path) -> Array:
    try:
        return real_array(np.load(path, mmap_mode="r"), "it").copy()
    except (ValueError, TypeError, EOFError) as error:
        raise ValueError(f"is not an array of real numbers: {error}") from None


def _from_picture(picture: Picture, remark: Remark) -> Array:
    if picture.colour.shape[-1] > CHANNELS[picture.space]:
        raise ValueError(f"has {picture.colour.shape[-1]} channels; save the one that you want")
    if picture.alpha is not None and np.ptp(picture.alpha) and not picture.colour.any():
        return to_unit(picture.alpha[..., 0])  # drawn in black on a transparent sheet
    if picture.space == "RGB" and np.ptp(picture.colour, axis=-1).any():
        colours = to_unit(picture.colour).reshape(-1, 3)
        sizes = np.linalg.svd(colours - colours[0], compute_uv=False)
        advice = "save it in grey, or as numbers in a .npy or CSV file"
        if np.ptp(colours[0]) > 0.1 * colours.max() and sizes[1:].sum() > FALSE_COLOURS * sizes[0]:
            raise ValueError(f"has false colours on a coloured background; {advice}")
        remark(f"has colours, which are averaged; if they stand for levels or slices, {advice}")
    return grey(picture)


def _normalised(kernel: Array, remark: Remark) -> Array:
    if kernel.ndim > 2:
        stack = [length for length in kernel.shape[:-2] if length > 1]
        kernel = kernel.reshape(*stack, *kernel.shape[-2:])
    if kernel.ndim > 3:
        raise ValueError(f"has shape {kernel.shape}, but may have three axes at most")
    if max(kernel.shape) > WIDEST:
        raise ValueError(f"is wider than the limit of {WIDEST} pixels")
    if not np.isfinite(kernel).all():
        raise ValueError("has entries that are infinite")
    if not kernel.any():
        raise ValueError("is black: it is 0 everywhere")
    kernel = without_background(kernel, remark)
    if kernel.sum() <= np.finfo(np.float32).eps * np.abs(kernel).sum():
        raise ValueError("does not have a positive sum, so it is not a blur")
    return kernel / kernel.sum()
