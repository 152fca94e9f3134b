"""Estimates of an image's noise, and the weight of total variation that suits it.

An image has the shape (rows, columns), or (..., rows, columns, channels). Where `seen` is given, it
has that shape too, and the pixels outside it hold the values of their neighbours.
"""

import math
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray
from scipy import ndimage

from osga._util.checks import Array

Mask = NDArray[np.bool_]
NOISES = ("gaussian", "impulse", "poisson")
SAMPLE = 1_000_000  # pixels that are enough for an estimate
NORMAL_MEDIAN = 0.6745  # of |z|, for a standard normal z
FINEST = 1 / 400  # of the contrast: no kernel is known well enough to trust less noise than this


def _bands(image: NDArray[Any]) -> NDArray[Any]:
    """One grey image of about SAMPLE pixels at most: evenly spread bands of every channel."""
    lines = np.atleast_3d(image).swapaxes(-1, -2)
    grey = lines.reshape(math.prod(lines.shape[:-2]), -1)
    return grey[np.arange(len(grey)) // 32 % math.ceil(grey.size / SAMPLE) == 0]


def _sample(image: Array, seen: Mask | None) -> tuple[Array, Mask]:
    grey = _bands(image)
    used = None if seen is None else _bands(seen)
    return grey, used if used is not None and used.any() else np.ones(grey.shape, bool)


def _detail(grey: Array, used: Mask) -> tuple[Array, Mask]:
    """Immerkaer's filter, second differences along both axes, and where it read seen pixels."""
    inside = used if used.all() else ndimage.minimum_filter(used, 3)
    detail = ndimage.convolve(grey, np.outer([1, -2, 1], [1, -2, 1]) / 6)
    return detail, inside if inside.any() else used


def deviation(image: Array, seen: Mask | None = None) -> float:
    """The deviation of white noise, from the finest detail, where a blur leaves no other."""
    grey, used = _sample(image, seen)
    detail, used = _detail(grey, used)
    unclipped = used & (grey > grey.min()) & (grey < grey.max())
    return float(np.median(np.abs(detail[unclipped]))) / NORMAL_MEDIAN if unclipped.any() else 0.0


def impulse_fraction(image: Array, seen: Mask | None = None) -> float:
    """The fraction of pixels that are far from the median of their neighbours."""
    grey, used = _sample(image, seen)
    mended = ndimage.median_filter(grey, 5)  # wide enough if half of the pixels are lost
    return float(np.mean(np.abs(grey - mended)[used] > 0.1 * np.ptp(grey)))


def photon(image: Array, seen: Mask | None = None) -> float:
    """How much one count adds to a pixel: the variance of Poisson noise over its mean."""
    grey, used = _sample(image, seen)
    detail, used = _detail(grey, used)
    if not grey[used].any():
        return 0.0
    # Sharp stars raise the ratio of the means, and lone photons the median of the ratios.
    mean, around = grey[used].mean(), ndimage.convolve(grey, np.full((3, 3), 1 / 9))
    ratio, lit = np.mean(detail[used] ** 2) / mean, used & (around > 0) & (grey < grey.max())
    if lit.any():
        ratio = min(ratio, np.median(detail[lit] ** 2 / around[lit]) / NORMAL_MEDIAN**2)
    return float(max(ratio, (FINEST * grey[used].std()) ** 2 / mean))


def perfect_fit(image: Array, noise: str, weights: Array | None = None) -> float:
    """The loss where the blurred scene is the image itself."""
    if noise != "poisson":
        return 0.0
    each = image - scipy.special.xlogy(image, image)
    return float(np.sum(each if weights is None else weights * each))


def suitable_weight(
    image: Array, kernel: Array, noise: str, least_deviation: float = 0.0, seen: Mask | None = None
) -> tuple[float, float]:
    """Return the weight, and the deviation or the fraction of impulses that it was chosen for.

    The weight must balance the noise in the loss's gradient, which the kernel scales by its 2-norm.
    The other factors are rules of thumb. Scaling the image scales the restored image alike.
    """
    gain = float(np.linalg.norm(kernel))
    if noise == "impulse":
        fraction = impulse_fraction(image, seen)
        lone = 0.6 * float(np.abs(kernel).max())  # with less, a lone impulse can pass for detail
        return max(gain * (0.2 + 3 * fraction), lone), fraction
    grey, used = _sample(image, seen)
    contrast, brightness = float(grey[used].std()) or 1.0, 1.0
    if noise == "poisson":
        # Near a pixel's own value, its loss is the Gaussian one divided by that value. The noise
        # to suppress is at the mean pixel's value and the edges to keep at the mean photon's, which
        # for stars on a dark sky is far higher. The weight goes halfway.
        mean, unit = float(grey[used].mean()), photon(image, seen)
        found = math.sqrt(unit * mean)
        brightness = math.sqrt(max(np.mean(grey[used] ** 2) - found**2, mean**2)) or 1.0
    else:
        found = deviation(image, seen)
    sigma = max(found, least_deviation, FINEST * contrast)
    return 2.5 * gain * sigma * math.sqrt(sigma / contrast) / brightness, sigma
