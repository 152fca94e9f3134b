"""The check that a quadratic form is convex."""

from typing import Any

import numpy as np
import scipy.linalg

from osga._core.cholesky import is_definite
from osga._model.operators.base import DOUBLE, SINGLE

# Up to this size, a dense P is proved positive semidefinite at the cost of a dozen products.
FACTORED_SIZE = 1000
# Entries saved with a few digits move an eigenvalue by less than this part of the largest.
ROUNDED = 1e-2
FAULT = "P is not positive semidefinite, so the objective is not convex"


def check_semidefinite(matrix: Any, single: bool) -> bool:
    """Raise if a symmetric matrix is found indefinite, and return whether it is proved not to be.

    If the user's own P had `single` precision, more is put down to arithmetic.
    """
    diagonal, n = np.array(matrix.diagonal(), np.float64), matrix.shape[0]
    rounding = SINGLE if single else DOUBLE
    shift = 10 * n * rounding * max(diagonal.max(), 1e-290)
    if isinstance(matrix, np.ndarray) and n <= FACTORED_SIZE:
        shifted = (matrix.T if matrix.flags.f_contiguous else matrix).astype(np.float64, "C")
        shifted.ravel()[:: n + 1] += shift
        if not is_definite(shifted):
            raise ValueError(_how_far(matrix))
        return True
    if diagonal.min() < -shift:
        raise ValueError(
            f"{FAULT}: entry {diagonal.argmin()} of its diagonal is {diagonal.min():.2g}, so it "
            "has an eigenvalue at least as far below 0"
        )
    return False


def _how_far(matrix: Any) -> str:
    least, largest = scipy.linalg.eigvalsh(matrix.astype(np.float64))[[0, -1]]
    found = f"{FAULT}: its eigenvalues run from {least:.2g} to {largest:.2g}"
    nearest = "w, V = np.linalg.eigh((P + P.T) / 2); P = (V * w.clip(0)) @ V.T"
    if -least > ROUNDED * largest:
        return (
            f"{found}, which is more than rounding explains. Check its signs and entries. A "
            f"covariance estimated pair by pair can be replaced by the nearest valid one: {nearest}"
        )
    return (
        f"{found}, as when a singular matrix is rounded. Add {-2 * least:.2g} * np.eye(len(P)) to "
        f"it, or take the nearest semidefinite matrix: {nearest}"
    )
