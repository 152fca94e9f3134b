"""What the sets that hold a linear map need to know about it."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from osga._core.power import largest_eigenvalue
from osga._model.operators.base import DOUBLE, Dense, Operator, Sparse, as_operator
from osga._model.operators.blocks import Blocks, is_dask
from osga._util.checks import Array

# The most entries that a dense copy or a factor may have, beyond those of the map itself.
FACTOR_ENTRIES = 4_000_000


def constraint_map(source: Any) -> Operator:
    """Check what the user gave as the matrix `A` of a constraint."""
    A = Blocks(source, "A") if is_dask(source) else as_operator(source, "A")
    if A.roundoff > DOUBLE:
        raise TypeError("A returns float32, which is too coarse to define a constraint")
    return A


def is_small(A: Operator) -> bool:
    """Whether a dense copy is affordable."""
    return A.shape[0] * A.shape[1] <= FACTOR_ENTRIES and not A.remote


def stored(A: Dense | Sparse) -> Any:
    """Return the array or SciPy sparse array behind a map, in double precision."""
    if isinstance(A, Dense):
        return A.array.astype(np.float64, copy=False)
    return sparse.csr_array(A.arrays(), A.shape, np.float64, copy=True)


def entries(A: Operator) -> Array:
    """Return any map as a dense array."""
    if isinstance(A, Dense | Sparse):
        return stored(A) if isinstance(A, Dense) else A.dense()
    bound, wide = A.bind(), A.shape[0] < A.shape[1]
    lines = np.array([bound.product(unit, wide) for unit in np.eye(min(A.shape))])
    return lines if wide else lines.T


def unit_rows(A: Operator) -> tuple[Operator, Array]:
    """Return a copy with rows of norm 1 or 0, and the divisors. An operator stays as it is."""
    if not isinstance(A, Dense | Sparse):
        return A, np.ones(A.shape[0])
    if isinstance(A, Dense):
        values = A.array.astype(np.float64)
        divisors = np.abs(values).max(axis=1)
        divisors[divisors == 0] = 1  # the largest entries go first, so that no square underflows
        values /= divisors[:, None]
        lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", values, values)), 1)
        return Dense.wrapping(np.divide(values, lengths[:, None], out=values)), divisors * lengths
    counts, divisors = A.starts[1:] - A.starts[:-1], np.ones(A.shape[0])
    values, filled = A.values[: A.starts[-1]].astype(np.float64), counts > 0
    if values.size:
        divisors[filled] = np.maximum.reduceat(np.abs(values), A.starts[:-1][filled])
        divisors[divisors == 0] = 1
        squares = np.square(values / np.repeat(divisors, counts))
        divisors[filled] *= np.maximum(np.sqrt(np.add.reduceat(squares, A.starts[:-1][filled])), 1)
    values /= np.repeat(divisors, counts)
    return Sparse.wrapping(A.shape, A.starts.copy(), A.indices.copy(), values), divisors


def norm(A: Operator, steps: int) -> float:
    """Estimate the 2-norm from below, by the power method."""
    bound, start = A.bind(), np.random.default_rng(0).normal(size=A.shape[1])
    unit = float(linalg.norm(bound.product(start)))  # in which the squares do not overflow
    if unit == 0:
        return 0.0

    def normal(v: Array) -> Array:
        return bound.product(bound.product(v) / unit, True) / unit

    return unit * math.sqrt(largest_eigenvalue(normal, start, steps))
