"""The rows of a fit, with equal ones merged."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from osga._model.operators.blocks import Blocks
from osga._model.operators.responses import for_responses
from osga._util.checks import Array, nonnegative_array

# A copy costs about as much as one pass over the data, and a fit takes twenty or more.
WORTH_A_COPY = 0.05


class Samples:
    """`X`, `y` and `weights`, without the rows of weight 0, and with repeated ones as one.

    Categorical data shrink a great deal. And a weight of 2 then gives the same fit as a row that is
    there twice, not merely one that is as good. The blocks of a Dask array stay as they are.
    """

    def __init__(self, X: Any, y: Any, weights: Array | None) -> None:
        plain = weights is None or (weights == 1).all()
        self.X, self.y, self.weights = X, y, None if plain else weights
        self._origin: tuple[Any, Array] | None = None
        given = np.ones(len(y)) if weights is None else weights
        self.total = float(given.sum())
        if isinstance(X, Blocks):
            return
        most = (1 - WORTH_A_COPY) * len(y)

        mix = np.random.default_rng(0).normal(size=X.shape[1])
        # Unlike BLAS, einsum rounds every row alike.
        keys = (X @ mix if sparse.issparse(X) else np.einsum("ij,j->i", X, mix)) + y
        rows = np.flatnonzero(given)
        if np.count_nonzero(np.diff(np.sort(keys[rows]))) >= most:
            return
        rows = rows[np.argsort(keys[rows])]
        first = np.r_[True, np.diff(keys[rows]) != 0]
        later = np.flatnonzero(~first)
        this, before = rows[later], rows[later - 1]
        first[later] = (y[this] != y[before]) | (np.ravel((X[this] != X[before]).sum(axis=1)) > 0)

        places = np.zeros(len(y), np.intp)
        places[rows] = np.cumsum(first) - 1
        merged = np.bincount(places, given).astype(np.float64)
        self.X, self.y, self.weights = X[rows[first]], y[rows[first]], merged
        self._origin = places, given / merged[places]

    def shared_out(self, values: Array) -> Array:
        """Divide what belongs to each merged row among the user's rows, by their weights."""
        if self._origin is None:
            return values
        places, shares = self._origin
        parts = values.reshape(len(self.y), -1)[places] * shares[:, None]
        return parts.reshape(-1, *values.shape[1:])


def condensed(X: Any, y: Array, weights: Array, centred: bool) -> tuple[Array, Array]:
    """A table T with no more rows than columns, for which ``|T v|^2`` is the weighted mean square
    of ``([X y] - means) v``; and those means, which are 0 unless `centred`."""
    rows = np.flatnonzero(weights)
    table, shares = np.column_stack([X[rows], y[rows]]), weights[rows] / weights.sum()
    means = centred * (shares @ table)
    table -= means
    table *= np.sqrt(shares)[:, None]
    if table.shape[0] <= table.shape[1]:
        return table, means
    gram = table.T @ table
    sizes = np.sqrt(gram.diagonal())
    units = np.where(sizes > 0, sizes, 1)  # in which the rank does not depend on the scales
    R, order, rank, _ = linalg.lapack.dpstrf(gram / units / units[:, None])
    return np.triu(R[: max(rank, 1)])[:, np.argsort(order)] * sizes, means


def product(X: Any, coef: Array) -> Array:
    """``X @ coef``, for a `coef` with a row for each feature and any further axes."""
    columns = coef.reshape(len(coef), -1)
    if isinstance(X, Blocks):
        found = for_responses(X, columns.shape[1]).bind().product(columns.flatten())
    else:
        found = X @ columns
    return found.reshape(-1, *coef.shape[1:])


def checked_weights(sample_weight: Any, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = nonnegative_array(sample_weight, "sample_weight")
    if weights.shape not in ((), (rows,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {rows} rows")
    if not weights.any():
        raise ValueError("sample_weight must hold at least one weight that is not zero")
    return np.broadcast_to(weights, rows)
