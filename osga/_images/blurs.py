"""Square blur kernels that sum to 1."""

import numpy as np

from osga._util.checks import Array


def box(width: int) -> Array:
    return np.full((width, width), 1 / width**2)


def gaussian(sigma: float, radius: int) -> Array:
    line = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return np.outer(line, line) / line.sum() ** 2
