"""The factor that makes the rows of a sparse matrix orthonormal, where it is affordable."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from osga._core.budget import Budget
from osga._core.ordering import MinimumDegree
from osga._core.sparse_factor import SparseFactor
from osga._model.domains import maps
from osga._model.operators import entries
from osga._model.operators.base import Sparse

FILL = 100  # entries of the factor for each of the matrix, beyond maps.FACTOR_ENTRIES
MOST_ENTRIES = 2**28  # which take 3 GB, and can be counted in 32 bits
SHIFT = 1e-12  # keeps the pivots of redundant rows positive


def whitening(A: Sparse) -> tuple[Any, ...] | None:
    """The arguments of a Whitener, or None if the factor of A A' would be too large."""
    (m, n), count, budget = A.shape, int(A.starts[-1]), Budget()
    most = min(maps.FACTOR_ENTRIES + FILL * count, MOST_ENTRIES)
    if max(m + n, count) > MOST_ENTRIES:
        return None
    starts, indices, _ = entries.compressed(A.transposed())
    if min(np.square(np.diff(starts), dtype=float).sum(), m * m) > most:
        return None
    none = np.zeros(0, np.intc)
    order = MinimumDegree(m, none, none, starts, indices, True).run(
        budget, most, math.inf, math.inf
    )
    if order is None:
        return None
    order, rows = order[n:], maps.stored(A)
    gram = rows @ rows.T
    below = sparse.tril(gram, -1, "coo")
    factor = SparseFactor(below.row, below.col, below.data, np.ones(m), order, most)
    if not factor.fits:
        return None
    return np.argsort(order).astype(np.intc), *factor.cholesky(gram.diagonal() + SHIFT, budget)
