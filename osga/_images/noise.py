"""Estimates of an image's noise, and the weight of total variation that suits it."""

import math

import numpy as np
from scipy import ndimage

from osga._util.checks import Array

SAMPLE = 1_000_000  # pixels that are enough for an estimate
NORMAL_MEDIAN = 0.6745  # of |z|, for a standard normal z


def _sample(image: Array) -> Array:
    """One grey image of about SAMPLE pixels at most: evenly spread bands of every channel."""
    grey = np.atleast_3d(image).swapaxes(1, 2).reshape(len(image), -1)
    return grey[np.arange(len(grey)) // 32 % math.ceil(grey.size / SAMPLE) == 0]


def deviation(image: Array) -> float:
    """The standard deviation of white noise, from the finest detail, where a blur leaves no other.

    The filter is Immerkaer's: second differences along both axes.
    """
    grey = _sample(image)
    detail = ndimage.convolve(grey, np.outer([1, -2, 1], [1, -2, 1]) / 6)
    unclipped = (grey > grey.min()) & (grey < grey.max())
    return float(np.median(np.abs(detail[unclipped]))) / NORMAL_MEDIAN if unclipped.any() else 0.0


def impulse_fraction(image: Array) -> float:
    """The fraction of pixels that are far from the median of their neighbours."""
    grey = _sample(image)
    mended = ndimage.median_filter(grey, 5)  # wide enough if half of the pixels are lost
    return float(np.mean(np.abs(grey - mended) > 0.1 * np.ptp(grey)))


def suitable_weight(
    image: Array, kernel: Array, noise: str, least_deviation: float = 0.0
) -> tuple[float, float]:
    """Return the weight, and the deviation or the fraction of impulses that it was chosen for.

    The weight must balance the noise in the loss's gradient, which the kernel scales by its 2-norm.
    The other factors are rules of thumb. Scaling the image scales the restored image alike.
    """
    gain = float(np.linalg.norm(kernel))
    if noise == "impulse":
        fraction = impulse_fraction(image)
        lone = 0.6 * float(np.abs(kernel).max())  # with less, a lone impulse can pass for detail
        return max(gain * (0.2 + 3 * fraction), lone), fraction
    contrast = float(_sample(image).std()) or 1.0
    sigma = max(deviation(image), least_deviation, contrast / 400)  # no kernel is known exactly
    return 2.5 * gain * sigma * math.sqrt(sigma / contrast), sigma
