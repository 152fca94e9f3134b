"""Blur kernels that sum to 1."""

import functools

import numpy as np

from osga._util.checks import Array


def box(width: int) -> Array:
    return np.full((width, width), 1 / width**2)


def bell(sigma: float, radius: int) -> Array:
    line = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return line / line.sum()


def gaussian(sigma: float, radius: int) -> Array:
    return separable([bell(sigma, radius)] * 2)


def separable(lines: list[Array]) -> Array:
    """The kernel that blurs each axis with its own line."""
    return functools.reduce(np.multiply.outer, lines)
