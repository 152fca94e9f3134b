"""What the sets that hold a linear map need to know about it."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from osga._core.power import largest_eigenvalue
from osga._model.operators.base import DOUBLE, Dense, Operator, Sparse, as_operator
from osga._util.checks import Array

# The most entries that a dense copy or a factor may have, beyond those of the map itself.
FACTOR_ENTRIES = 4_000_000


def constraint_map(source: Any) -> Operator:
    """Check what the user gave as the matrix `A` of a constraint."""
    A = as_operator(source, "A")
    if A.roundoff > DOUBLE:
        raise TypeError("A returns float32, which is too coarse to define a constraint")
    return A


def is_small(A: Operator) -> bool:
    """Whether a dense copy is affordable."""
    return A.shape[0] * A.shape[1] <= FACTOR_ENTRIES


def stored(A: Dense | Sparse) -> Any:
    """Return the array or SciPy sparse array behind a map, in double precision."""
    if isinstance(A, Dense):
        return A.array.astype(np.float64, copy=False)
    return sparse.csr_array(A.arrays(), A.shape, np.float64, copy=True)


def entries(A: Operator) -> Array:
    """Return any map as a dense array."""
    if isinstance(A, Dense | Sparse):
        return stored(A) if isinstance(A, Dense) else stored(A).toarray()
    bound, wide = A.bind(), A.shape[0] < A.shape[1]
    lines = np.array([bound.product(unit, wide) for unit in np.eye(min(A.shape))])
    return lines if wide else lines.T


def unit_rows(A: Operator) -> tuple[Operator, Array]:
    """Return a copy with rows of norm 1 or 0, and the divisors. An operator stays as it is."""
    if not isinstance(A, Dense | Sparse):
        return A, np.ones(A.shape[0])
    rows, divisors = stored(A), np.ones(A.shape[0])
    # The largest entries go first, so that the squares do not underflow.
    for measure in [lambda M: abs(M).max(axis=1), lambda M: np.sqrt((M * M).sum(axis=1))]:
        sizes = measure(rows)
        sizes = np.ravel(sizes.toarray() if sparse.issparse(sizes) else sizes)
        sizes[sizes == 0] = 1
        if sparse.issparse(rows):
            rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        else:
            rows = rows / sizes[:, None]
        divisors *= sizes
    return as_operator(rows, "A"), divisors


def norm(A: Operator, steps: int) -> float:
    """Estimate the 2-norm from below, by the power method."""
    bound, start = A.bind(), np.random.default_rng(0).normal(size=A.shape[1])
    unit = float(linalg.norm(bound.product(start)))  # in which the squares do not overflow
    if unit == 0:
        return 0.0

    def normal(v: Array) -> Array:
        return bound.product(bound.product(v) / unit, True) / unit

    return unit * math.sqrt(largest_eigenvalue(normal, start, steps))
