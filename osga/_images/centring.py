"""Kernels whose centre is not in the middle, as Fourier transforms want them."""

import numpy as np

from osga._util.checks import Array

# Levels, as parts of the way from the least entry to the largest. The middle line of a wrapped
# bell stays below a half, and that of a dark bell on a light background does not.
BRIGHT, DARK, LIT = 0.5, 0.4, 0.02
# A dark disc that touches every side leaves light corners too, which cover more than this part.
SMALL_CORNERS = 0.1


def wrapped_axes(kernel: Array) -> list[int]:
    """The axes along which the centre is at index 0, so that one half lies at the far end."""
    if not np.ptp(kernel):
        return []
    level = (kernel - kernel.min()) / np.ptp(kernel)
    bright = level > BRIGHT
    mirrored = np.array_equal(bright, np.flip(bright))
    if bright.mean() >= (SMALL_CORNERS if mirrored else 0.5):
        return []
    axes, wraps = [], False
    for axis, length in enumerate(kernel.shape):
        outline = np.moveaxis(level, axis, 0).reshape(length, -1).max(1)
        if length > 2 and outline[length // 2] < DARK and outline[0] > outline[length // 2] + LIT:
            axes.append(axis)
            wraps |= outline[0] > BRIGHT and min(outline[1], outline[-1]) > LIT
    return axes if wraps else []


def displacement(kernel: Array) -> float:
    """How many pixels the centre of mass is off the middle, along the axes where that is far."""
    mass, offsets = np.abs(kernel), [0.0]
    for axis, length in enumerate(kernel.shape):
        outline = np.moveaxis(mass, axis, 0).reshape(length, -1).sum(1)
        offset = abs(np.average(np.arange(length), weights=outline) - length // 2)
        if offset > max(length / 4, 1):
            offsets.append(offset)
    return float(np.linalg.norm(offsets))
