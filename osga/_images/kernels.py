"""The kernel that a file holds: an image, a stack, a saved array or a table of numbers."""

import math
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from osga._images.backdrop import without_background
from osga._images.centring import displacement, wrapped_axes
from osga._images.formats.tiff_metadata import voxel_steps
from osga._images.labels import Remark
from osga._images.picture import CHANNELS, NOT_DEPTH, Picture, grey, to_unit
from osga._images.reading import first_bytes, image_format, read
from osga._images.tables import read_table
from osga._util.checks import Array, real_array

WIDEST = 1001  # pixels
LONGEST_TEXT = 64 * WIDEST**2  # bytes: the widest kernel with all of its digits, in UTF-16
# The channels of a photographed spot are nearly multiples of one kernel. Those of a colour map
# differ from that by more than this part.
FALSE_COLOURS = 0.2
SAME_STEP = 0.02  # relative: pixel sizes that are closer differ only in how they were rounded


def read_kernel(path: Path, warn: Remark, image: Picture | None = None) -> Array:
    """Return a kernel with two or three axes that sums to 1. Say what was done to it, and where
    its file does not fit the `image` that it is meant for."""

    def remark(words: str) -> None:
        warn(f"the kernel {path} {words}")

    picture = read(path) if image_format(path) else None
    content = b"" if picture else first_bytes(path, LONGEST_TEXT + 1)
    try:
        if picture:
            kernel = _from_picture(picture, remark)
            if image:
                _compare_steps(picture, image, remark)
        elif content.startswith(b"MATLAB") and b"MAT-file" in content[:20]:
            kernel = _from_matlab(path)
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


def _from_matlab(path: Path) -> Array:
    try:
        variables = scipy.io.loadmat(path)
    except NotImplementedError:
        raise ValueError("is a MAT-file of version 7.3; save it with the option -v7") from None
    except Exception as error:  # on damaged data the reader raises errors of every type
        raise ValueError(f"is truncated or damaged ({error})") from None
    arrays = {
        name: value.toarray() if scipy.sparse.issparse(value) else value
        for name, value in variables.items()
        if hasattr(value, "dtype") and value.dtype.kind in "biuf" and math.prod(value.shape) > 1
    }
    if len(arrays) != 1:
        names = ", ".join(arrays) or "none"
        raise ValueError(f"must hold one array of real numbers, but holds {names}")
    kernel = real_array(arrays.popitem()[1], "it")
    return np.moveaxis(kernel, 2, 0) if kernel.ndim == 3 else kernel  # MATLAB's slices come last


def _compare_steps(kernel: Picture, image: Picture, remark: Remark) -> None:
    ours, theirs = voxel_steps(kernel), voxel_steps(image)
    unequal = [
        f"{1e6 * ours[axis]:.4g} um along {axis} where the image has {1e6 * theirs[axis]:.4g}"
        for axis in ("XYZ" if kernel.axes else "XY")
        if axis in ours.keys() & theirs.keys() and abs(ours[axis] / theirs[axis] - 1) > SAME_STEP
    ]
    if unequal:
        remark(
            f"has a step of {', and '.join(unequal)}; it is used pixel for pixel, so resample it "
            "to the image's spacing"
        )


def _from_picture(picture: Picture, remark: Remark) -> Array:
    if picture.axes in NOT_DEPTH:
        remark(f"has {NOT_DEPTH[picture.axes]}, which are taken for slices in depth")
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
    if axes := wrapped_axes(kernel):
        remark("is centred on a corner, as for an FFT, so its centre is moved to the middle")
        kernel = np.fft.fftshift(kernel, axes)
    kernel = without_background(kernel, remark)
    if kernel.sum() <= np.finfo(np.float32).eps * np.abs(kernel).sum():
        raise ValueError("does not have a positive sum, so it is not a blur")
    if shift := displacement(kernel):
        remark(
            f"has its weight {shift:.0f} pixels from its middle, towards a corner or an edge, "
            "which moves the picture as far; crop it around its centre"
        )
    return kernel / kernel.sum()
