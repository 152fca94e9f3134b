"""Affine functions of the unknowns, and the matrices that they add up to."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from osga._util.checks import Array
from osga._util.groups import Indices

# From this share of nonzeros on, a dense matrix is multiplied and factorised faster.
DENSE_SHARE = 1 / 3


def for_each_column(matrix: Any, width: int) -> Any:
    """The map from a flat X with this many columns to the flat ``matrix @ X``."""
    return sparse.csr_array(sparse.kron(matrix, sparse.identity(width), "csr"))


class Block(NamedTuple):
    """``scale * (matrix @ x[columns])``. Without a matrix it picks an unknown for each row.

    With a `width`, ``x[columns]`` is a matrix with so many columns, and `matrix` is dense.
    """

    scale: Array
    matrix: Any
    columns: Indices
    width: int = 1

    def _flat(self) -> Any:
        return self.matrix if self.width == 1 else for_each_column(self.matrix, self.width)

    def nonzeros(self) -> int:
        if sparse.issparse(self.matrix):
            return int(self.matrix.nnz)
        return self.width * int(
            np.count_nonzero(self.scale if self.matrix is None else self.matrix)
        )

    def take(self, rows: Indices) -> "Block":
        if self.matrix is None:
            return Block(self.scale[rows], None, self.columns[rows])
        return Block(self.scale[rows], self._flat()[rows], self.columns)

    def times(self, left: Any) -> "Block":
        if (self.scale != 1).any():
            left = left * self.scale
        if sparse.issparse(left):
            left = sparse.csr_array(left)
        if self.matrix is None:
            product = left
        elif self.width == 1 or sparse.issparse(left):
            product = left @ self._flat()
        else:
            product = (self.matrix.T @ left.reshape(len(left), -1, self.width)).reshape(
                len(left), -1
            )
        return Block(np.ones(left.shape[0]), product, self.columns)

    def narrowed(self, width: int) -> "Block | None":
        """If x is a matrix with so many columns, and this does the same to each: what it does."""
        if self.width != (1 if self.matrix is None else width):
            return None
        scale, columns = self.scale.reshape(-1, width), self.columns.reshape(-1, width)
        rows = columns[:, :1] // width
        alike = (scale == scale[:, :1]).all() and (columns == rows * width + np.arange(width)).all()
        return Block(scale[:, 0], self.matrix, rows.ravel()) if alike else None

    def entries(self) -> tuple[Indices, Indices, Array]:
        if (matrix := self._flat()) is None:
            return np.arange(self.scale.size), self.columns, self.scale
        if sparse.issparse(matrix):
            listed = matrix.tocoo()
            rows, places, values = listed.row, listed.col, listed.data
        else:
            rows, places = matrix.nonzero()
            values = matrix[rows, places]
        return rows, self.columns[places], self.scale[rows] * values

    def add_to(self, dense: Array) -> None:
        plain = isinstance(self.matrix, np.ndarray) and self.width == 1
        if plain and (np.diff(self.columns) == 1).all():
            dense[:, self.columns[0] : self.columns[-1] + 1] += self.scale[:, None] * self.matrix
        else:
            rows, columns, values = self.entries()
            np.add.at(dense, (rows, columns), values)


class Form(NamedTuple):
    """The sum of the blocks and the offset: the entries of an expression, in C order."""

    blocks: tuple[Block, ...]
    offset: Array

    @property
    def size(self) -> int:
        return self.offset.size

    def picks(self) -> Block | None:
        """The only block, if each row holds at most one unknown."""
        if not self.blocks:
            return Block(np.zeros(self.size), None, np.zeros(self.size, np.intp))
        return self.blocks[0] if len(self.blocks) == 1 and self.blocks[0].matrix is None else None

    def is_dense(self, n: int) -> bool:
        return sum(block.nonzeros() for block in self.blocks) >= DENSE_SHARE * self.size * n

    def plus(self, other: "Form") -> "Form":
        return Form(self.blocks + other.blocks, self.offset + other.offset)

    def minus(self, other: "Form") -> "Form":
        return self.plus(other.scaled(-1.0))

    def scaled(self, factors: Array | float) -> "Form":
        blocks = (block._replace(scale=factors * block.scale) for block in self.blocks)
        return Form(tuple(blocks), factors * self.offset)

    def take(self, rows: Indices) -> "Form":
        rows = rows.ravel()
        if rows.size == self.size and (np.diff(rows) == 1).all():
            return self
        return Form(tuple(block.take(rows) for block in self.blocks), self.offset[rows])

    def times(self, left: Any) -> "Form":
        offset = left @ self.offset if self.offset.any() else np.zeros(left.shape[0])
        return Form(tuple(block.times(left) for block in self.blocks), offset)

    def times_columns(self, left: Any, width: int) -> "Form":
        """``left @ X``, where this is a matrix X with so many columns."""
        picks = self.picks()
        if sparse.issparse(left) or not picks or (picks.scale != picks.scale[0]).any():
            return self.times(for_each_column(left, width))
        block = Block(np.full(len(left) * width, picks.scale[0]), left, picks.columns, width)
        return Form((block,), (left @ self.offset.reshape(-1, width)).ravel())

    def add_slope(self, weights: Array, slope: Array) -> None:
        """Add the gradient of ``<weights, self>``."""
        for scale, matrix, columns, width in self.blocks:
            pull = (weights * scale).reshape(-1, width)
            np.add.at(slope, columns, (pull if matrix is None else matrix.T @ pull).ravel())


def picking(columns: Indices, scale: Array | None = None) -> Form:
    scale = np.ones(columns.size) if scale is None else scale.ravel()
    return Form((Block(scale, None, columns.ravel()),), np.zeros(columns.size))


def stacked(forms: Sequence[Form]) -> Form:
    """The rows of each form in turn."""
    if len(forms) == 1:
        return forms[0]
    offset, picks = np.concatenate([form.offset for form in forms]), [f.picks() for f in forms]
    if len(blocks := [block for block in picks if block]) == len(forms):
        scales, _, columns, _ = zip(*blocks, strict=True)
        return Form((Block(np.concatenate(scales), None, np.concatenate(columns)),), offset)
    used = np.unique(np.concatenate([block.columns for form in forms for block in form.blocks]))
    placed = [
        (rows, block._replace(columns=used.searchsorted(block.columns)))
        for rows, form in spans(forms)
        for block in form.blocks
    ]
    return Form(
        (Block(np.ones(offset.size), _summed(placed, offset.size, used.size), used),), offset
    )


def spans(forms: Sequence[Form]) -> Iterator[tuple[slice, Form]]:
    """Each form with its rows in the stack."""
    start = 0
    for form in forms:
        yield slice(start, start + form.size), form
        start += form.size


def _summed(placed: list[tuple[slice, Block]], m: int, n: int) -> Any:
    if not placed:
        return sparse.csr_array((m, n))
    if sum(block.nonzeros() for _, block in placed) >= DENSE_SHARE * m * n:
        dense = np.zeros((m, n))
        for rows, block in placed:
            block.add_to(dense[rows])
        return dense
    within, columns, values = zip(*(block.entries() for _, block in placed), strict=True)
    shifted = [own + rows.start for own, (rows, _) in zip(within, placed, strict=True)]
    places = np.concatenate(shifted), np.concatenate(columns)
    matrix = sparse.csr_array((np.concatenate(values), places), (m, n))
    matrix.eliminate_zeros()
    return matrix


def matrix_of(form: Form, n: int) -> Any:
    """The matrix on all n unknowns. Data that already are that matrix are not copied."""
    if len(form.blocks) == 1:
        scale, matrix, columns, width = form.blocks[0]
        whole = width == 1 and (scale == 1).all() and np.array_equal(columns, np.arange(n))
        if whole and matrix is not None and (sparse.issparse(matrix) or form.is_dense(n)):
            return matrix
    return _summed([(slice(0, form.size), block) for block in form.blocks], form.size, n)


def argument(form: Form, n: int) -> tuple[Any, Array]:
    """A and b for which the form is ``Ax - b``. None is the identity."""
    picks = form.picks()
    plain = picks and (picks.scale == 1).all() and np.array_equal(picks.columns, np.arange(n))
    return None if plain else matrix_of(form, n), -form.offset


def responses(form: Form, n: int) -> tuple[Any, int] | None:
    """A and k, if x is a matrix with k columns and the form is ``A @ x`` plus its offset."""
    width = max((block.width for block in form.blocks), default=1)
    if width == 1 or n % width:
        return None
    blocks = tuple(narrow for block in form.blocks if (narrow := block.narrowed(width)))
    if len(blocks) < len(form.blocks):
        return None
    return matrix_of(Form(blocks, form.offset[::width]), n // width), width
