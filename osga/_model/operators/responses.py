"""A linear map applied to each column of a matrix x."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from osga._core import operator, responses
from osga._model.operators.base import Dense, Operator, Sparse
from osga._model.operators.blocks import Blocks
from osga._model.operators.wrapping import WrappedBlocks, Wrapper
from osga._util.checks import Array, Mask


class Responses(Wrapper):
    """x has shape (columns, width), and Ax has shape (rows, width)."""

    def __init__(self, inner: Operator, width: int) -> None:
        rows, columns = inner.shape
        super().__init__(inner, (rows * width, columns * width))
        self.input_shape, self.output_shape = (columns, width), (rows, width)
        self.width, self.norm_bound = width, inner.norm_bound

    def bind(self) -> operator.Operator:
        A = self.inner
        if isinstance(A, Dense):
            return responses.DenseResponses(A.bind(), self.width, A.array)
        if isinstance(A, Sparse):
            return responses.SparseResponses(A.bind(), self.width, A.starts, A.indices, A.values)
        return responses.Responses(A.bind(), self.width)

    def column_squares(self) -> Array | float:
        squares = self.inner.column_squares()
        return squares if isinstance(squares, float) else np.repeat(squares, self.width)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return each_response(self.inner.magnitudes, v, self.width, adjoint)

    def masked(self, kept: Mask) -> Self:
        inner = self.inner.masked(np.asarray(kept.reshape(-1, self.width).any(1)))
        return self._with(inner=inner, single=inner)

    def fingerprint(self) -> Any:
        return type(self.inner), self.inner.fingerprint(), self.width


def each_response(
    product: Callable[[Array, bool], Array], v: Array, width: int, adjoint: bool
) -> Array:
    """A product with each column of the flat matrix v."""
    columns = np.ascontiguousarray(v.reshape(-1, width).T)
    return np.column_stack([product(column, adjoint) for column in columns]).ravel()


def _widened(A: Operator, width: int) -> Operator:
    return (A.widened(width) if isinstance(A, Wrapper) else None) or Responses(A, width)


def for_responses(A: Operator, width: int) -> Operator:
    """The map of a matrix x with `width` columns."""
    if isinstance(A, Blocks):
        return WrappedBlocks(A, functools.partial(_widened, width=width), width)
    wide = _widened(A, width)
    wide.single = A
    return wide
