"""A design matrix: standardised columns and an intercept, without a copy of the data."""

import copy
import functools
import uuid
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from osga._core import design, operator
from osga._model.operators import entries
from osga._model.operators.base import DOUBLE, Dense, Matrix, Operator, Sparse, as_operator
from osga._model.operators.blocks import Blocks, is_dask
from osga._model.operators.public import PublicOperator
from osga._model.operators.responses import each_response, for_responses
from osga._model.operators.wrapping import WrappedBlocks, Wrapper
from osga._util.checks import Array, Mask, real_array
from osga._util.dots import dot
from osga._util.groups import Indices

# The means are taken off after a product, which loses a factor of mean / spread in accuracy. Up to
# this ratio, that is within the rounding of any long sum.
HARMLESS_RATIO = 100
# A Gram matrix loses the square of the ratio. Beyond this, less than half of its digits would stay.
GRAM_RATIO = 1e4
# A column whose spread is within this many rounding errors of its mean is constant, as a sum of
# shares is. Scaled to variance 1 it would be noise, and its products would have no digit left.
CONSTANT = 1000
CHUNK = 2**16  # entries that are centred at a time, to find the spreads


class Standardised(Wrapper):
    """[(inner - means) factors, 1], with the column of ones only if there is an `intercept`."""

    width = 1  # the number of responses

    def __init__(
        self, inner: Operator, means: Array, factors: Array, intercept: bool, squares: Array | None
    ) -> None:
        """`squares` are those of the standardised columns, or None if they are unchanged."""
        super().__init__(inner, (inner.shape[0], inner.shape[1] + intercept))
        self.means, self.factors, self.intercept, self.squares = means, factors, intercept, squares
        self.output_shape = inner.output_shape
        self.has_columns = isinstance(inner, Matrix)
        self.ratio = float(np.max(abs(means) * factors))
        self.roundoff *= max(1, self.ratio / HARMLESS_RATIO)

    def widened(self, width: int) -> Self:
        twin, (rows, columns) = copy.copy(self), self.shape
        twin.width, twin.shape = width, (rows * width, columns * width)
        twin.has_columns = False
        twin.input_shape, twin.output_shape = (columns, width), (rows, width)
        return twin

    def bind(self) -> operator.Operator:
        inner = self.inner if self.width == 1 else for_responses(self.inner, self.width)
        columns = self.means, self.factors, self.intercept
        return design.Design(inner.bind(), self.width, *columns, self.ratio <= GRAM_RATIO)

    def column_squares(self) -> Array:
        own = self.inner.column_squares() if self.squares is None else self.squares
        ones = [float(self.inner.shape[0])] * self.intercept
        return np.repeat(np.r_[np.broadcast_to(own, self.means.shape), ones], self.width)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return each_response(self._magnitudes, v, self.width, adjoint)

    def _magnitudes(self, v: Array, adjoint: bool) -> Array:
        """The means are taken off apart from the product, so they count in full."""
        if adjoint:
            own = (self.inner.magnitudes(v, True) + np.abs(self.means) * v.sum()) * self.factors
            return np.append(own, v.sum()) if self.intercept else own
        scaled = v[: self.means.size] * self.factors
        return (
            self.inner.magnitudes(scaled) + dot(np.abs(self.means), scaled) + v[scaled.size :].sum()
        )

    def masked(self, kept: Mask) -> Self:
        if self.squares is not None:  # the user has standardised by all rows
            return self
        inner = self.inner.masked(np.asarray(kept.reshape(-1, self.width).any(1)))
        return self._with(inner=inner, single=self.single and self.single._with(inner=inner))

    def stored(self) -> Matrix | None:
        if self.width > 1 or self.squares is not None or not isinstance(self.inner, Sparse):
            return None
        return self.take_columns(np.arange(self.shape[1]))

    def take_columns(self, chosen: Indices) -> Matrix | None:
        if self.width > 1 or not isinstance(self.inner, Matrix):
            return None
        rows, n = self.inner.shape
        own = chosen[chosen < n]
        taken = self.inner.take_columns(own) if own.size else None
        if isinstance(taken, Sparse) and self.squares is None:
            if own.size == chosen.size:
                return taken
            if chosen[-1] == n:
                return entries.bordered(taken, 1.0, chosen.size, own.size, 1)
        table = np.ones((chosen.size, rows)).T
        if taken is not None:
            table[:, chosen < n] = (taken.dense() - self.means[own]) * self.factors[own]
        return Dense.wrapping(table)

    def dense(self, rows: slice) -> Array:
        """Consecutive rows of a stored matrix with one response."""
        assert isinstance(self.inner, Matrix)
        part = (self.inner.dense(rows) - self.means) * self.factors
        return np.pad(part, ((0, 0), (0, self.intercept)), constant_values=1)

    @property
    def has_rows(self) -> bool:
        """Whether `dense` works."""
        return self.width == 1 and isinstance(self.inner, Matrix)

    def fingerprint(self) -> Any:
        return type(self.inner), self.inner.fingerprint(), self.intercept, self.width

    def arrays(self) -> tuple[Any, ...]:
        return self.means, self.factors, *self.inner.arrays()


def _moments(X: Operator, centre: Array) -> Array:
    """The sums of the columns of X - centre, and of their squares, as two rows."""
    (rows, n), sums = X.shape, np.zeros((2, X.shape[1]))
    if isinstance(X, Blocks):
        return X._sum(_moments, common=[centre])
    if isinstance(X, Dense):
        step = max(CHUNK // n, 1)
        for start in range(0, rows, step):
            part = X.array[start : start + step] - centre
            sums += part.sum(0), np.einsum("ij,ij->j", part, part)
    elif isinstance(X, Sparse):
        matrix = scipy.sparse.csr_array(X.arrays(), X.shape)
        absent, step = np.full(n, rows), max(max(CHUNK, n) * rows // (matrix.nnz + 1), 1)
        for start in range(0, rows, step):
            block = matrix[start : start + step].astype(np.float64)
            block.sum_duplicates()
            part = block.data - centre[block.indices]
            sums += [np.bincount(block.indices, each, n) for each in (part, part**2)]
            absent -= np.bincount(block.indices, minlength=n)
        sums += -absent * centre, absent * centre**2
    else:
        bound = X.bind()
        for j in range(n):
            part = bound.product(np.eye(1, n, j)[0]) - centre[j]
            sums[:, j] = part.sum(), dot(part, part)
    return sums


def _means_and_factors(X: Operator) -> tuple[Array, Array]:
    """The factors are the inverse standard deviations, and 0 for a constant column."""
    rows = X.shape[0]
    rough = X.bind().product(np.ones(rows), True) / rows
    error, squares = _moments(X, rough) / rows
    spreads = np.sqrt(np.maximum(squares - error**2, 0))
    varies = spreads > max(X.roundoff, CONSTANT * DOUBLE) * abs(rough)
    return rough + error, varies / np.where(varies, spreads, 1)


class Design(PublicOperator):
    """The columns of `X`, centred and scaled if asked, and then a column of ones.

    It serves as the `A` of any term. Nothing is copied, and a sparse `X` stays sparse.

    Parameters
    ----------
    X : array_like, sparse matrix, operator or Dask array
    intercept : bool
        Whether to add the column of ones. Its coefficient is the last of x.
    standardize : bool
        Whether to give each column mean 0 and variance 1. A constant column becomes 0.

    Examples
    --------
    >>> design = osga.Design([[1], [2], [3]], standardize=True)
    >>> result = osga.minimize(osga.LeastSquares(design, [3, 5, 7]))
    >>> coef, intercept = design.coefficients(result.x)
    >>> print(coef.round(3), round(intercept, 3))
    [2.] 1.0
    """

    def __init__(self, X: Any, intercept: bool = True, standardize: bool = False) -> None:
        for name, value in ("intercept", intercept), ("standardize", standardize):
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        inner = Blocks(X, "X") if is_dask(X) else as_operator(X, "X")
        (rows, n), squares = inner.shape, None
        self._means, self._factors, self._intercept = np.zeros(n), np.ones(n), bool(intercept)
        if standardize:
            self._means, self._factors = _means_and_factors(inner)
            squares = float(rows) * (self._factors > 0)
        columns: dict[str, Any] = {
            "means": self._means,
            "factors": self._factors,
            "squares": squares,
        }
        wrap: Any = functools.partial(Standardised, intercept=self._intercept, **columns)
        self._operator: Operator = (
            WrappedBlocks(inner, wrap, uuid.uuid4()) if isinstance(inner, Blocks) else wrap(inner)
        )
        settings = ", intercept=False" * (not intercept) + ", standardize=True" * bool(standardize)
        self._operator.label = f"Design({inner}{settings})"
        super().__init__(np.float64, self._operator.shape)

    def coefficients(self, x: ArrayLike) -> tuple[Array, Any]:
        """Return `(coef, intercept)`, with which ``X @ coef + intercept`` equals ``design @ x``.

        For an `x` with a column for each response or class, `intercept` has a number for each.
        """
        point, n = real_array(x, "x"), self._means.size
        if point.ndim not in (1, 2) or len(point) != self.shape[1]:
            raise ValueError(
                f"x has shape {point.shape}, but the design has {self.shape[1]} columns"
            )
        coef = (point[:n].T * self._factors).T
        intercept = (point[n] if self._intercept else 0.0) - self._means @ coef
        return coef, intercept if point.ndim == 2 else float(intercept)
