"""Inner products that leave the threads of BLAS asleep.

Once woken, those spin for about a tenth of a second, and take a core from the compiled kernels.
"""

import math

import numpy as np

from osga._util.checks import Array

UNTHREADED = 4096  # no common BLAS starts threads for vectors this short


def dot(x: Array, y: Array) -> float:
    if x.size <= UNTHREADED:
        return x @ y  # type: ignore[return-value]
    return np.einsum("i,i", x, y)


def norm2(x: Array) -> float:
    return math.sqrt(dot(x, x))
