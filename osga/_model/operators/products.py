"""Linear maps made of others: one after another, and one above another."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from osga._core import composed, operator
from osga._model.operators import entries
from osga._model.operators.base import DOUBLE, Dense, Identity, Matrix, Operator, Sparse
from osga._model.operators.blocks import Blocks
from osga._model.operators.wrapping import WrappedBlocks
from osga._util.checks import Array, Mask
from osga._util.groups import Indices

# A product is multiplied out if that takes no more work than this many passes over its factors, or
# than the second number; and if it has at most this many times their entries.
PASSES, FREE_WORK, GROWTH = 100, 1e8, 2
PROBES = 16  # random vectors that measure the columns of a map whose entries are not stored


def _array(A: Matrix) -> Any:
    if isinstance(A, Sparse):
        return sparse.csr_array(entries.compressed(A)[::-1], A.shape)
    return A.dense().astype(np.float64, copy=False)


def _matrix(array: Any) -> Matrix:
    if not sparse.issparse(array):
        return Dense.wrapping(np.ascontiguousarray(array))
    array = sparse.csr_array(array)
    array.eliminate_zeros()
    starts, indices = array.indptr.astype(np.intc), array.indices.astype(np.intc)
    return Sparse.wrapping(array.shape, starts, indices, array.data)


def _count(A: Matrix) -> int:
    return int(A.arrays()[0].size)


def multiplied(outer: Matrix, inner: Matrix) -> Matrix | None:
    """The product, if it is cheap. An entry that is all rounding error becomes 0, or a column that
    should vanish would pass for a very short one."""
    first, second = _array(outer), _array(inner)
    lengths = np.diff(second.indptr) if isinstance(inner, Sparse) else inner.shape[1]
    lengths = np.broadcast_to(lengths, inner.shape[0]).astype(float)
    work = lengths[first.indices].sum() if isinstance(outer, Sparse) else len(first) * lengths.sum()
    size, given = float(outer.shape[0]) * inner.shape[1], _count(outer) + _count(inner)
    if isinstance(outer, Sparse) and isinstance(inner, Sparse):
        size = min(size, work)
    if work > max(PASSES * given, FREE_WORK) or size > max(GROWTH * given, entries.CHUNK):
        return None
    product, errors = first @ second, abs(first) @ abs(second) * DOUBLE
    return _matrix(product * (abs(product) > errors))


def selection(places: Indices, n: int) -> Sparse:
    """The map that picks these of n entries."""
    starts = np.arange(places.size + 1, dtype=np.intc)
    picked = places.ravel().astype(np.intc)
    return Sparse.wrapping((places.size, n), starts, picked, np.ones(places.size))


def selected(A: Operator | None) -> Indices | None:
    """The entries that A picks, if it does nothing else and picks none twice."""
    if not isinstance(A, Matrix) or np.count_nonzero(A.arrays()[0]) != A.shape[0]:
        return None
    starts, places, values = entries.compressed(A)
    plain = values.size == A.shape[0] and (np.diff(starts) == 1).all() and (values == 1).all()
    return places.astype(np.intp) if plain and np.unique(places).size == places.size else None


class Made(Operator):
    """One whose `factors` are kept as they are."""

    kept: Mask | None = None  # the rows by which the columns are measured

    def __init__(self, shape: tuple[int, int], factors: Sequence[Operator]) -> None:
        self.shape, self.factors = shape, factors
        self.label = f"<operator of shape {shape}>"
        self.trusted = all(A.trusted for A in factors)
        self.remote = any(A.remote for A in factors)
        self.roundoff = max(A.roundoff for A in factors)
        self.precision = max(A.precision for A in factors)
        self.is_stencil = all(A.is_stencil or isinstance(A, Sparse) for A in factors)

    def _explicit(self, factors: list[Matrix]) -> Matrix | None:
        raise NotImplementedError

    def stored(self) -> Matrix | None:
        return self._stored

    @functools.cached_property
    def _stored(self) -> Matrix | None:
        found = [matrix for A in self.factors if (matrix := A.stored())]
        return self._explicit(found) if len(found) == len(self.factors) else None

    def column_squares(self) -> Array:
        return self._squares

    @functools.cached_property
    def _squares(self) -> Array:
        kept = np.ones(self.shape[0], bool) if self.kept is None else self.kept
        if self.shape[1] <= entries.CHUNK and (matrix := self.stored()):
            return np.asarray(matrix.masked(kept).column_squares())
        bound, random = self.bind(), np.random.default_rng(0)
        draws = (bound.product(kept * random.normal(size=kept.size), True) for _ in range(PROBES))
        return np.asarray(sum(map(np.square, draws))) / PROBES

    def masked(self, kept: Mask) -> Self:
        twin = self._with(kept=kept)
        vars(twin).pop("_squares", None)
        return twin

    def _callback(self, cost: float, *products: Callable[[Array], Array]) -> operator.Operator:
        return operator.Callback(*self.shape, cost, *products)


class Product(Made):
    def __init__(self, outer: Operator, inner: Operator) -> None:
        super().__init__((outer.shape[0], inner.shape[1]), (outer, inner))
        self.input_shape, self.output_shape = inner.input_shape, outer.output_shape
        self.norm_bound = outer.norm_bound * inner.norm_bound

    def bind(self) -> operator.Operator:
        return composed.Product(self.factors[0].bind(), self.factors[1].bind())

    def _explicit(self, factors: list[Matrix]) -> Matrix | None:
        return multiplied(*factors)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        for A in self.factors if adjoint else reversed(self.factors):
            v = A.magnitudes(np.ascontiguousarray(v), adjoint)
        return v

    def in_user_order(self, y: Array) -> Array:
        return self.factors[0].in_user_order(y)


def compose(outer: Operator | None, inner: Operator | None) -> Operator | None:
    """None is the identity."""
    if outer is None or inner is None:
        return outer or inner
    if isinstance(outer, Blocks) and isinstance(inner, Matrix):
        wrapped = WrappedBlocks(outer, functools.partial(Product, inner=inner), inner)
        return wrapped._with(output_shape=outer.output_shape)
    if isinstance(outer, Matrix) and isinstance(inner, Matrix):
        return multiplied(outer, inner) or Product(outer, inner)
    return Product(outer, inner)


class Congruence(Made):
    """``A^T P A``. `half` is PA, which gives the gradient with respect to Ax."""

    def __init__(self, P: Operator, A: Operator) -> None:
        super().__init__((A.shape[1], A.shape[1]), (P, A))
        self.half = Product(P, A)

    def bind(self) -> operator.Operator:
        half, A = self.half.bind(), self.factors[1].bind()

        def product(x: Array) -> Array:
            return A.product(half.product(x), True)

        return self._callback(half.cost + A.cost, product, product)

    def _explicit(self, factors: list[Matrix]) -> Matrix | None:
        half = self.half.stored()
        return half and multiplied(factors[1].transposed(), half)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return self.factors[1].magnitudes(np.ascontiguousarray(self.half.magnitudes(v)), True)

    def diagonal(self) -> Array:
        matrix = self.stored()
        return super().diagonal() if matrix is None else matrix.diagonal()


class Stacked(Made):
    def __init__(self, blocks: Sequence[Operator]) -> None:
        super().__init__((sum(A.shape[0] for A in blocks), blocks[0].shape[1]), blocks)
        self.cuts = np.cumsum([A.shape[0] for A in blocks])[:-1]

    def bind(self) -> operator.Operator:
        bound = [A.bind() for A in self.factors]

        def forward(x: Array) -> Array:
            return np.concatenate([A.product(x) for A in bound])

        def backward(y: Array) -> Array:
            pairs = zip(bound, np.split(y, self.cuts), strict=True)
            return np.sum([A.product(own, True) for A, own in pairs], axis=0)

        return self._callback(sum(A.cost for A in bound), forward, backward)

    def _explicit(self, factors: list[Matrix]) -> Matrix:
        if 2 * sum(map(_count, factors)) > self.shape[0] * self.shape[1]:
            return Dense.wrapping(np.vstack([A.dense() for A in factors], dtype=np.float64))
        return entries.stacked(factors, self.shape[1])


def stacked(blocks: Sequence[Operator]) -> Operator:
    """One above another."""
    if len(blocks) == 1:
        return blocks[0]
    whole = Stacked(blocks)
    plain = all(isinstance(A, Matrix | Identity) or A.is_stencil for A in blocks)
    return (plain and whole.stored()) or whole
