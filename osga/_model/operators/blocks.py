"""A Dask array as a linear map. Its row blocks stay where they are, and the kernels go to them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from osga._core import atom, losses, objective, operator, term
from osga._model.operators import entries
from osga._model.operators.base import Matrix, Operator, as_operator, matrix_shape
from osga._util.checks import Array, Mask
from osga._util.extras import need
from osga._util.frames import warn_if_categorical

# The delay of a round trip through the scheduler, in multiply-adds.
ROUND_TRIP = 1e7

# From a weight and a number of rows, makes a function of those rows. Unlike an atom, it pickles.
Recipe = Callable[[float, int], atom.Atom]


def is_dask(source: Any) -> bool:
    return hasattr(source, "__dask_graph__") and source.__dask_graph__() is not None


# These run on the workers.


def _prepare(block: Any, columns: int, name: str) -> Operator | None:
    found = matrix_shape((1, *block.shape[1:]), f"a block of {name}")[1]
    if found != columns:  # Dask takes the shapes of blocks on trust
        raise ValueError(f"a block of {name} has {found} columns, but {name} has {columns}")
    return as_operator(block, name) if block.shape[0] else None


def _describe(block: Operator | None) -> tuple[int, float]:
    return (block.shape[0], block.bind().cost) if block else (0, 0)


def _beside(block: Operator, value: Any) -> Any:
    """Depending on the block is what makes the scheduler keep the value on its worker."""
    return value


def _aligned(vector: Array) -> Array:
    return np.require(vector, requirements=["C", "A"])


def _images(blocks: list[Operator], x: Array) -> list[Array]:
    return [block.bind().product(_aligned(x)) for block in blocks]


def _added(function: Callable[..., Any], common: Any, *columns: list[Any]) -> Any:
    return sum(function(*arguments, *common) for arguments in zip(*columns, strict=True))


def _squares(block: Operator) -> Array | float:
    return block.column_squares()


def _kept_squares(block: Operator, kept: Mask) -> Array | float:
    return block.masked(kept).column_squares()


def _magnitudes(block: Operator, v: Array) -> Array:
    return block.magnitudes(_aligned(v), True)


def _adjoint(block: Operator, y: Array) -> Array:
    return block.bind().product(_aligned(y), True)


def _gram(block: Operator, weights: Array) -> Array:
    if (bound := block.bind()).has_gram:
        return bound.gram(_aligned(weights))
    R = _triangle(block, weights)
    return R.T @ R


def _triangle(block: Operator, weights: Array) -> Array:
    readable = block if getattr(block, "has_rows", False) else _matrix(block)
    return entries.triangle(readable, weights)


def _matrix(block: Operator) -> Matrix:
    return block.stored() or entries.columns(block, np.arange(block.shape[1]))


def _triangles(blocks: list[Operator], weights: list[Array]) -> list[Array]:
    return [_triangle(block, own) for block, own in zip(blocks, weights, strict=True)]


def _bordered_triangle(block: Operator, weights: Array, factors: Array, border: Any) -> Array:
    return entries.triangle(entries.bordered(_matrix(block), factors, *border), weights)


def _evaluate(
    block: Operator, recipes: Sequence[Recipe], weights: Sequence[float], x: Array, slope: bool
) -> Array:
    """The value, followed by a subgradient if `slope`."""
    bound, (rows, n) = block.bind(), block.shape
    terms = [term.Term(bound, make(w, rows)) for w, make in zip(weights, recipes, strict=True)]
    result = np.empty(1 + n * slope)
    result[0] = objective.Terms(n, terms).evaluate(_aligned(x), result[1:] if slope else None)
    return result


def _half_squares(weight: float, rows: int) -> atom.Atom:
    return losses.Residual(None, weight, -np.inf, np.inf)


class Blocks(Operator):
    """Each method that takes a vector is one round trip.

    The scheduler's work goes by the task, so one task serves all the blocks of a worker's thread.
    """

    remote = True

    def __init__(self, source: Any, name: str) -> None:
        warn_if_categorical(source)
        dask, array = need("dask", "dask"), need("dask.array", "dask").asarray(source)
        if array.ndim == 2 and np.isnan(array.shape[1]):
            raise ValueError(f"{name} has an unknown number of columns; call compute_chunk_sizes()")
        n = matrix_shape(tuple(1 if np.isnan(k) else k for k in array.shape), name)[1]
        self.origin = array.name
        if array.numblocks[1] > 1:
            array = array.rechunk({1: -1})
        # A pure task is named after its input, so terms with the same A share their blocks.
        prepare = dask.delayed(_prepare, pure=True)
        tasks = [prepare(piece, n, name) for piece in array.to_delayed().flat]
        scheduler = dask.base.get_scheduler(collections=[array])
        client: Any = getattr(scheduler, "__self__", None)
        self.local = None if hasattr(client, "who_has") else scheduler
        if self.local:
            self.blocks = list(dask.compute(*tasks))
        else:
            self.blocks = [client.futures_of(task)[0] for task in client.persist(tasks)]
        rows, costs = zip(*self._map(_describe, self.blocks), strict=True)
        self.blocks = list(itertools.compress(self.blocks, rows))
        self.cuts = list(itertools.pairwise(np.cumsum([0, *filter(None, rows)]).tolist()))
        self.shape, self.cost = matrix_shape((sum(rows), n), name), sum(costs)
        self.label = f"<Dask array {sum(rows)}x{n} in {len(self.blocks)} blocks>"
        if self.local:
            self.groups = [[k] for k in range(len(self.blocks))]
        else:
            homes = client.who_has(self.blocks)
            self.groups = _dealt([homes.get(b.key, ()) for b in self.blocks], client.nthreads())
        self.squares = self._sum(_squares)

    def _client(self) -> Any:
        return self.blocks[0].client or need("distributed", "dask").get_client()

    def _map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> Sequence[Any]:
        if self.local:
            calls = enumerate(zip(*columns, strict=True))
            graph = {("osga", k): (functools.partial(function, *each),) for k, each in calls}
            return self.local(graph, list(graph))
        client = self._client()
        return client.gather(client.map(function, *columns, pure=False))

    def _grouped(self, column: Sequence[Any]) -> list[list[Any]]:
        return [[column[k] for k in group] for group in self.groups]

    def _sum(self, function: Callable[..., Any], *columns: Sequence[Any], common: Any = ()) -> Any:
        """The sum over k of ``function(blocks[k], columns[0][k], ..., *common)``."""
        alike = [[each] * len(self.groups) for each in (function, common)]
        return sum(self._map(_added, *alike, *map(self._grouped, (self.blocks, *columns))))

    def split(self, vector: Any) -> list[Any]:
        return [None if vector is None else vector[start:stop] for start, stop in self.cuts]

    def place(self, recipes: Iterable[Recipe]) -> list[Any]:
        """Keep a recipe beside each block. Unlike scattered data, it survives its worker."""
        if self.local:
            return list(recipes)
        pairs = zip(self.blocks, recipes, strict=True)
        return [self._client().submit(_beside, *pair, pure=False) for pair in pairs]

    def forward(self, x: Array) -> Array:
        images = self._map(_images, self._grouped(self.blocks), [x] * len(self.groups))
        by_block = dict(zip(itertools.chain(*self.groups), itertools.chain(*images), strict=True))
        return np.concatenate([by_block[k] for k in range(len(self.blocks))])

    def backward(self, y: Array) -> Array:
        return self._sum(_adjoint, self.split(y))

    def gram(self, weights: Array) -> Array:
        return self._sum(_gram, self.split(weights))

    def triangle(self, weights: Array) -> Array:
        found = self._map(
            _triangles, self._grouped(self.blocks), self._grouped(self.split(weights))
        )
        return np.vstack(list(itertools.chain(*found)))

    def evaluate(self, parts: Sequence[tuple[float, list[Any]]], x: Array, slope: bool) -> Array:
        """The value, and then a subgradient if `slope`, of a sum of weights times recipes."""
        weights, placed = zip(*parts, strict=True)
        recipes = [list(each) for each in zip(*placed, strict=True)]
        return self._sum(_evaluate, recipes, common=[list(weights), x, slope])

    def normal(self, x: Array) -> Array:
        """A^T A x."""
        return self.evaluate([(1.0, [_half_squares] * len(self.blocks))], x, True)[1:]

    def bind(self) -> operator.Operator:
        return operator.Callback(*self.shape, self.cost, self.forward, self.backward, self.gram)

    def column_squares(self) -> Array:
        return self.squares

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return self._sum(_magnitudes, self.split(v)) if adjoint else super().magnitudes(v)

    def masked(self, kept: Mask) -> Self:
        return self._with(squares=self._sum(_kept_squares, self.split(kept)))

    def fingerprint(self) -> tuple[str, Any]:
        return self.origin, self.local


class Bordered(Operator):
    """What `entries.bordered` makes of a matrix, for blocks that stay where they are."""

    remote = True

    def __init__(self, A: Blocks, factors: Array | float, n: int, column: int, entry: float):
        self.inner, self.factors = A, np.broadcast_to(factors, A.shape[:1])
        self.shape, self.column, self.entry = (A.shape[0], n), column, entry
        self.roundoff = A.roundoff

    def _padded(self, own: Array, last: float) -> Array:
        whole = np.zeros(self.shape[1])
        whole[: own.size], whole[self.column] = own, last
        return whole

    def forward(self, x: Array) -> Array:
        image = self.inner.forward(x[: self.inner.shape[1]])
        return self.factors * image + self.entry * x[self.column]

    def backward(self, y: Array) -> Array:
        return self._padded(self.inner.backward(self.factors * y), self.entry * y.sum())

    def gram(self, weights: Array) -> Array:
        own = self.inner.gram(weights * self.factors**2)
        whole = np.pad(own, (0, self.shape[1] - len(own)))
        whole[self.column] = whole[:, self.column] = self.backward(self.entry * weights)
        return whole

    def triangle(self, weights: Array) -> Array:
        A, border = self.inner, (self.shape[1], self.column, self.entry)
        each = functools.partial(_bordered_triangle, border=border)
        return np.vstack(A._map(each, A.blocks, A.split(weights), A.split(self.factors)))

    def bind(self) -> operator.Operator:
        products = self.forward, self.backward, self.gram
        return operator.Callback(*self.shape, self.inner.cost, *products)

    def column_squares(self) -> Array:
        own = np.broadcast_to(self.inner.column_squares(), self.inner.shape[1])
        return self._padded(own * np.mean(self.factors**2), self.shape[0] * self.entry**2)


def _dealt(homes: list[Sequence[str]], threads: dict[str, int]) -> list[list[int]]:
    """Give each thread its share of the blocks, from those that its worker holds where possible.

    The scheduler runs a group where most of it lies, and so moves the rest there, once.
    """
    hands: dict[str, list[list[int]]] = {w: [[] for _ in range(n)] for w, n in threads.items()}
    groups = list(itertools.chain(*hands.values())) or [[]]
    share = math.ceil(len(homes) / len(groups))
    surplus: list[int] = []
    for k, workers in enumerate(homes):
        near = [group for w in workers for group in hands.get(w, []) if len(group) < share]
        min(near, key=len, default=surplus).append(k)
    for k in surplus:
        min(groups, key=len).append(k)
    return [group for group in groups if group]
