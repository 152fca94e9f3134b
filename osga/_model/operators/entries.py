"""What factorisations and working sets need from the entries of a linear map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from osga._core.budget import Budget
from osga._model.operators.base import Dense, Matrix, Operator, Sparse
from osga._util.checks import Array
from osga._util.groups import Indices
from osga._util.pacing import paced

Compressed = tuple[NDArray[np.intc], NDArray[np.intc], Array]  # starts, indices, values

MOST_ENTRIES = 2**24  # of a dense copy of a map that is not stored
MOST_INDEX = 2**31 - 1  # the factorisations and the coordinate steps count in 32 bits
CHUNK = 2**20  # entries that are made dense at a time


def columns(A: Operator, chosen: Indices, budget: Budget | None = None) -> Matrix:
    """Some columns of any map. Unless it can do better, that takes a product for each."""
    found = A.take_columns(chosen)
    if found is not None:
        return found
    bound, unit, table = A.bind(), np.zeros(A.shape[1]), np.empty((chosen.size, A.shape[0]))
    for k, j in enumerate(chosen):
        if budget:
            budget.require()
        unit[j] = 1
        table[k], unit[j] = bound.product(unit), 0
    return Dense.wrapping(table.T)


def stored(A: Operator, budget: Budget | None = None) -> Matrix | None:
    """The map as a matrix, or None if that would be too large."""
    found = A.stored()
    if found is None and A.shape[0] * A.shape[1] <= MOST_ENTRIES:
        return columns(A, np.arange(A.shape[1]), budget)
    return found


def compressed(A: Matrix) -> Compressed:
    """The arrays of compressed rows, in the types that the factorisations take."""
    count = int(A.starts[-1]) if isinstance(A, Sparse) else A.shape[0] * A.shape[1]
    if max(count, *A.shape) > MOST_INDEX:
        raise ValueError(
            f"a matrix of shape {A.shape} with {count} entries is too large to be read by its "
            f"rows: the limit is {MOST_INDEX} entries, rows or columns. Give it as a LinearOperator"
        )
    if isinstance(A, Sparse):
        index = [np.asarray(array, np.intc) for array in (A.starts, A.indices[:count])]
        return index[0], index[1], np.asarray(A.values[:count], np.float64)
    array = A.dense()
    rows, places = np.nonzero(array)
    starts = np.searchsorted(rows, np.arange(A.shape[0] + 1))
    return starts.astype(np.intc), places.astype(np.intc), array[rows, places].astype(np.float64)


def row_numbers(starts: NDArray[np.intc]) -> NDArray[np.intc]:
    """The row of each entry."""
    return np.repeat(np.arange(starts.size - 1, dtype=np.intc), starts[1:] - starts[:-1])


def stacked(blocks: list[Matrix], n: int) -> Sparse:
    """One above another. Those with fewer than n columns are padded."""
    parts = [compressed(block) for block in paced(blocks)]
    if len(parts) == 1:
        return Sparse.wrapping((blocks[0].shape[0], n), *parts[0])
    offsets = np.cumsum([0] + [part[2].size for part in parts], dtype=np.intc)
    starts = [part[0][:-1] + offset for part, offset in zip(parts, offsets, strict=False)]
    return Sparse.wrapping(
        (sum(block.shape[0] for block in blocks), n),
        np.concatenate([*starts, offsets[-1:]]),
        np.concatenate([np.zeros(0, np.intc)] + [part[1] for part in parts]),
        np.concatenate([np.zeros(0)] + [part[2] for part in parts]),
    )


def joined(blocks: list[Any], n: int) -> Matrix:
    """`stacked`, but dense if all of them are."""
    if all(isinstance(block, Dense) for block in blocks):
        return Dense.wrapping(np.ascontiguousarray(np.vstack([block.array for block in blocks])))
    return stacked(blocks, n)


def bordered(A: Matrix, factors: Array | float, n: int, column: int, entry: float) -> Matrix:
    """`factors` times the rows of A, in n columns of which one is filled with `entry`."""
    m, factors = A.shape[0], np.broadcast_to(factors, A.shape[:1])
    if isinstance(A, Dense) and n <= 2 * A.shape[1]:  # or most of the copy would be zeros
        array = np.zeros((m, n))
        array[:, : A.shape[1]], array[:, column] = factors[:, None] * A.array, entry
        return Dense.wrapping(array)
    starts, indices, values = compressed(A)
    return Sparse.wrapping(
        (m, n),
        starts + np.arange(m + 1, dtype=np.intc),
        np.insert(indices, starts[1:], column),
        np.insert(values * factors[row_numbers(starts)], starts[1:], entry),
    )


def any_triangle(A: Operator, weights: Array, budget: Budget) -> Array:
    """`triangle` for any map."""
    if getattr(A, "has_rows", False):
        return triangle(A, weights, budget)
    if (R := A.triangle(weights)) is not None:
        return R
    return triangle(A.stored() or columns(A, np.arange(A.shape[1]), budget), weights, budget)


def triangle(A: Any, weights: Array, budget: Budget | None = None) -> Array:
    """R of the QR factorisation of ``sqrt(weights) A``, for a map that has `dense` rows."""
    (m, n), R = A.shape, np.zeros((0, A.shape[1]))
    height = max(CHUNK // n, 2 * n)
    for first in range(0, m, height):
        if budget:
            budget.require()
        rows = slice(first, min(first + height, m))
        both = np.vstack([R, np.sqrt(weights[rows])[:, None] * A.dense(rows)])
        R = np.asarray(np.linalg.qr(both, "r"))
    return R
