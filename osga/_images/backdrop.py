"""Take the background out of a kernel that was measured or drawn.

A constant under a kernel acts as a second blur, as wide as the file. It usually outweighs the
first, and deblurring then makes a picture worse.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from osga._images.noise import NORMAL_MEDIAN
from osga._util.checks import Array

# A background is a plateau of the darkest entries. It is a part of all of them, and more than
# the 4 corners and their 8 neighbours, which any symmetric kernel has in equal sets.
PLATEAU_SHARE, PLATEAU_LEAST = 0.15, 12
# It varies by less than these parts of its own level and of the peak above it. Tails do not.
FLAT_TO_LEVEL, FLAT_TO_PEAK = 0.2, 0.05
NOISE_REACH = 3  # deviations
LOWEST_THIRD = 0.53  # the deviation of the lowest third of standard normal numbers
NOISE_WIDTH = 9  # in a narrower kernel, the shape itself would pass for noise
NEGLIGIBLE = 0.002  # of the kernel's sum: half a grey level of an 8-bit picture
AS_IT_IS = "to use it as it is, give it a border of zeros"


def without_background(kernel: Array, remark: Callable[[str], None]) -> Array:
    """The kernel as bright on 0. The words of a `remark` go on from the kernel's name."""
    core = np.squeeze(kernel)
    if core.ndim == 0 or min(core.shape) < 3 or np.ptp(core) == 0:
        return kernel
    if inverted := _is_dark_on_light(core):
        remark(f"is dark on a light background, so it is inverted; {AS_IT_IS}")
        kernel = kernel.max() - kernel
    level, noise = _plateau(np.squeeze(kernel))
    signal = _above_noise(kernel - level, noise)
    if abs(level) * kernel.size <= NEGLIGIBLE * signal.sum():
        return kernel
    if not inverted:
        share = level / np.abs(kernel).max()
        remark(f"has a background at {share:.2%} of its peak, which is subtracted; {AS_IT_IS}")
    return signal


def _above_noise(kernel: Array, noise: float) -> Array:
    """Clear what stands out neither alone nor with its neighbours: clipped noise adds up."""
    around = ndimage.uniform_filter(kernel, 3) * math.sqrt(3**kernel.ndim)
    return np.where(np.maximum(kernel, around) > NOISE_REACH * noise, kernel.clip(0), 0)


def _border(kernel: Array) -> Array:
    inside = np.pad(np.ones([n - 2 for n in kernel.shape], bool), 1)
    return kernel[~inside]


def _is_dark_on_light(kernel: Array) -> bool:
    middle = (kernel.min() + kernel.max()) / 2
    corners = kernel[np.ix_(*[[0, -1]] * kernel.ndim)]
    if _border(kernel).mean() <= kernel.mean():
        return False
    # A disc may touch every side, and a streak two corners.
    framed = np.median(_border(kernel)) > middle and 2 * (corners > middle).sum() >= corners.size
    centre = kernel[tuple(n // 2 for n in kernel.shape)]
    return bool(framed or centre < middle < corners.min())


def _noise(kernel: Array) -> float:
    """From fourth differences along both axes: a spot is too sharp for those of an image."""
    if kernel.ndim < 2 or min(kernel.shape[-2:]) < NOISE_WIDTH:
        return 0.0
    if kernel.min() >= 0 and np.array_equal(kernel, np.flip(kernel)):  # computed, not measured
        return 0.0
    detail = np.diff(np.diff(kernel, 4, -1), 4, -2) / math.comb(8, 4)
    # Edges spoil that estimate, and tails spoil this one, but each only upwards.
    darkest = np.sort(kernel, axis=None)[: kernel.size // 3].std() / LOWEST_THIRD
    return float(min(np.median(np.abs(detail)) / NORMAL_MEDIAN, darkest))


def _plateau(kernel: Array) -> tuple[float, float]:
    """The level of the background and the deviation of its noise, or zeros if there is none."""
    values = np.sort(kernel, axis=None)
    count = max(int(PLATEAU_SHARE * values.size), PLATEAU_LEAST)
    if count >= values.size:
        return 0.0, 0.0
    noise = _noise(kernel)
    top = values[count - 1]
    level = float(np.median(values[values <= top + NOISE_REACH * noise]))
    peak, spread = values[-1] - level, top - values[count // 20] - NOISE_REACH * noise
    flat = spread <= min(FLAT_TO_LEVEL * abs(level), FLAT_TO_PEAK * peak)
    # A kernel that is ragged all over has no peak that stands clear of its "noise".
    clear = peak > 2 * NOISE_REACH * noise and abs(level) > noise
    at_the_edge = _border(kernel).min() <= top
    return (level, noise) if flat and clear and at_the_edge else (0.0, 0.0)
