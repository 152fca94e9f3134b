"""The choice among the ways to solve a Newton system, by their predicted work and memory."""

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from osga._core.budget import Budget
from osga._core.conic import Cones
from osga._core.direct import Augmented, BandedGram, Columns, Coupling, DenseGram, Rows
from osga._core.factor import banded_cost, dense_cost, gram_cost
from osga._core.ordering import MinimumDegree
from osga._core.sparse_factor import SparseFactor
from osga._core.system import ConjugateGradients, Stack, System
from osga._model.operators import entries
from osga._model.operators.base import DOUBLE, Dense, Matrix, Operator, Sparse
from osga._util.checks import Array
from osga._util.pacing import paced

MOST_ENTRIES = 2**26  # of a factor, which with its pattern or its copies takes about a gigabyte
WIDEST_BAND = 32  # beyond this the sparse factor, with its dense kernels, is as quick
# The work of finding a sparse order for each entry and each unknown; or where rows and columns are
# both long, for each entry and each other in its line.
ANALYSIS, SCAN = 150, 10
PATIENCE = 3  # the search is given up after this many times that, or the work so far
MOST_PATIENCE = 100  # or this many, while that is less than one factorisation of another kind
SHORT_ROWS = 16  # entries in a row, on average
# Beyond this many blocks, those with fewer rows than this add to a Gram matrix together.
FEW_BLOCKS, SHORT_BLOCK = 4, 256
CHEAP = 1e5  # work below which choosing would cost more than it could save
WELL_CONDITIONED = 1e-4  # a pivot of R, as a share of its column, that survives being squared


class Option(NamedTuple):
    cost: float  # of one factorisation
    build: Callable[[], System]


class Equations:
    """``P + diagonal + A^T weights A``. A is the `blocks` one above another, and P the sum of the
    `forms`, each a factor and a symmetric map. `steady` marks blocks with constant weights.
    The rows of `cones` have weights that are not diagonal."""

    def __init__(
        self,
        n: int,
        blocks: list[Operator],
        forms: list[tuple[float, Operator]],
        steady: list[bool] | None = None,
        cones: Cones | None = None,
    ) -> None:
        self.n, self.blocks, self.forms, self.cones = n, blocks, forms, cones
        self.steady = steady or [False] * len(blocks)
        self.stack = self._stack()
        self.rows = self.stack.rows

    def _stack(self) -> Stack:
        forms = [(factor, P.bind()) for factor, P in self.forms]
        return Stack(self.n, [A.bind() for A in paced(self.blocks)], forms, self.cones)

    def split(self, vector: Array) -> list[Array]:
        """The part of a vector over the rows that belongs to each block."""
        starts = self.stack.starts
        return [vector[starts[k] : starts[k + 1]] for k in range(len(self.blocks))]

    def _gram_cost(self, A: Operator, bound_cost: float, has_gram: bool) -> float:
        if isinstance(A, Sparse):
            lengths = A.starts[1:] - A.starts[:-1]
            return 1.5 * float(np.square(lengths, dtype=float).sum()) + bound_cost
        if has_gram:
            return gram_cost(*A.shape) * min(bound_cost / math.prod(A.shape), 1) ** 2 + bound_cost
        if A.is_stencil:
            return 10 * bound_cost
        fits = math.prod(A.shape) <= entries.MOST_ENTRIES
        return A.shape[1] * bound_cost + gram_cost(*A.shape) if fits else math.inf

    def _dense_columns(self, budget: Budget) -> Option:
        costs = [
            self._gram_cost(A, bound.cost, bound.has_gram)
            for A, bound in zip(paced(self.blocks, budget), self.stack.blocks, strict=True)
        ]
        copies = sum(self.n * P.cost for (_, A), (_, P) in
                     zip(self.forms, self.stack.quadratics, strict=True)
                     if not isinstance(A, Matrix))  # fmt: skip

        def build() -> System:
            self._store(lambda k: not self.stack.blocks[k].has_gram, budget)
            coupling = Coupling(self.stack, coupled) if self.cones else None
            gram = DenseGram(self.n, self._gram_blocks(costs), self._dense_forms(budget), coupling)
            fits = not self.cones or len(self.cones.members) * self.n <= entries.MOST_ENTRIES
            fits &= not (self.cones and any(A.remote for A in self.blocks))  # it would gather them
            triangle = partial(self._orthogonal, budget) if fits else None
            return Columns(self.stack, budget, gram, triangle)

        coupled = self._coupling_cost()
        cost = dense_cost(self.n) + sum(costs) + copies + coupled
        return Option(cost if self.n**2 <= MOST_ENTRIES else math.inf, build)

    def _coupling_cost(self) -> float:
        """Each cone takes a product with the blocks of its head and its tail, and a square."""
        if self.cones is None:
            return 0.0
        members, starts = np.asarray(self.cones.members), np.asarray(self.cones.starts)
        ends = members[starts[:-1]], members[starts[1:] - 1]
        heads, tails = np.searchsorted(self.stack.starts, ends, "right") - 1
        costs = np.array([A.cost for A in self.stack.blocks])
        per_row = costs / np.diff(self.stack.starts)
        filled = np.minimum(per_row[tails] * np.diff(starts), self.n)
        return float(np.sum(2 * costs[heads] + costs[tails] + 4 * self.n + filled**2 / 2))

    def _gram_blocks(self, costs: list[float]) -> list[tuple[Any, ...]]:
        """See DenseGram. Each takes work arrays, and a steady one n x n numbers, however short."""

        def short(k: int) -> bool:
            A = self.blocks[k]
            return isinstance(A, Matrix) and A.shape[0] < SHORT_BLOCK and A.shape[1] == self.n

        listed, few = [], sum(self.steady) <= FEW_BLOCKS
        for joinable, members in groupby(range(len(self.blocks)), short):
            run = list(members)
            for group in [run] if joinable and len(run) > FEW_BLOCKS else [[k] for k in run]:
                bound = self.stack.blocks[group[0]]
                if len(group) > 1:
                    bound = entries.joined([self.blocks[k] for k in group], self.n).bind()
                steady = all(self.steady[k] for k in group) and (few or bound.cost >= self.n**2)
                cost = sum(costs[k] for k in group)
                listed.append((bound, self.stack.starts[group[0]], cost, steady))
        return listed

    def _store(self, needed: Callable[[int], bool], budget: Budget) -> None:
        chosen = [k for k, A in enumerate(self.blocks) if needed(k) and not isinstance(A, Matrix)]
        for k in chosen:
            self.blocks[k] = entries.stored(self.blocks[k], budget) or self.blocks[k]
        if chosen:
            self.stack = self._stack()

    def _dense_forms(self, budget: Budget) -> Array | None:
        if not self.forms:
            return None
        total = np.zeros((self.n, self.n))
        for factor, P in self.forms:
            size = P.shape[0]
            total[:size, :size] += (
                factor * (P.stored() or entries.columns(P, np.arange(size), budget)).dense()
            )
        return total

    def _scaled_cones(self, cones: Cones, budget: Budget) -> Array:
        """Their rows, times the root of their weights."""
        columns = np.empty((self.n, len(cones.members)))
        for column, unit in zip(columns, np.eye(self.n), strict=True):
            budget.require(self.stack.cost)
            images = [A.product(unit[: A.columns]) for A in self.stack.blocks]
            column[:] = np.concatenate(images)[cones.members]
        cones.scale(columns)
        return columns.T

    def _orthogonal(
        self, budget: Budget, weights: Array, diagonal: Array
    ) -> tuple[Callable[[Array], Array], bool]:
        """Factorise by a pivoted QR of the scaled columns. See Columns."""
        pieces = [np.diag(np.sqrt(diagonal))[diagonal > 0]]
        if self.cones:
            pieces.append(self._scaled_cones(self.cones, budget))
            weights = weights.copy()
            weights[self.cones.members] = 0
        for A, own in zip(self.blocks, self.split(weights), strict=True):
            R = entries.any_triangle(A, own, budget)
            pieces.append(np.pad(R, ((0, 0), (0, self.n - R.shape[1]))))
        if (P := self._dense_forms(budget)) is not None:
            units = np.sqrt(np.maximum(P.diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(P / units / units[:, None])
            kept = values > self.n * DOUBLE * values[-1]
            pieces.append((vectors[:, kept] * np.sqrt(values[kept])).T * units)
        whole = np.vstack(pieces)
        sizes = np.linalg.norm(whole, axis=0)
        sizes[sizes == 0] = 1
        R, order = linalg.qr(whole / sizes, mode="r", pivoting=True, check_finite=False)
        pivots = np.abs(R.diagonal())
        rank = int((pivots > 2 * DOUBLE * max(self.n, math.sqrt(self.rows))).sum())
        R, order = np.asfortranarray(R[:rank, :rank]), order[:rank]

        def solve(b: Array) -> Array:
            x = np.zeros(self.n)
            if rank:
                x[order] = linalg.lapack.dpotrs(R, (b / sizes)[order])[0]
            return x / sizes

        return solve, bool(pivots[:rank].min(initial=1) > WELL_CONDITIONED)

    def _dense_rows(self, budget: Budget, curvature: Array, matrices: list[Matrix]) -> Option:
        def build() -> System:
            table = np.zeros((self.rows, self.n)) if len(matrices) > 1 else None
            if table is not None:
                for A, start in zip(matrices, self.stack.starts, strict=False):
                    table[start : start + A.shape[0], : A.shape[1]] = A.dense()
            A = matrices[0] if table is None else Dense.wrapping(table)
            gram = DenseGram(self.rows, [(A.transposed().bind(), 0, cost, False)], None)
            return Rows(self.stack, budget, gram, curvature)

        cost = gram_cost(self.n, self.rows)
        stored = any(isinstance(A, Dense) for A in matrices)
        fits = self.rows * (self.rows if stored else self.n) <= MOST_ENTRIES
        fits &= matrices[0].shape[1] == self.n if len(matrices) == 1 else cost < 1e3 * MOST_ENTRIES
        return Option(cost + dense_cost(self.rows) if fits else math.inf, build)

    def _banded(
        self, budget: Budget, A: Sparse, P: tuple[Any, ...], curvature: Array, by_rows: bool
    ) -> list[Option]:
        across, down = A.bind().bandwidths(WIDEST_BAND)
        across = max(across, int((P[0] - P[1]).max(initial=0)))

        def of_columns() -> System:
            band = np.zeros((self.n, across + 1))
            band[:, 0] = curvature
            np.add.at(band, (P[0], P[0] - P[1]), P[2])
            ordered = A.transposed().transposed()
            gram = BandedGram(self.n, across, ordered.starts, ordered.indices, ordered.values, band)
            return Columns(self.stack, budget, gram)

        def of_rows() -> System:
            T = A.transposed()
            gram = BandedGram(self.rows, down, T.starts, T.indices, T.values, None)
            return Rows(self.stack, budget, gram, curvature)

        # Rows are preferred: a large weight then adds a small number, not one that swamps others.
        if by_rows and down <= WIDEST_BAND and self.rows:
            return [Option(2 * banded_cost(self.rows, down), of_rows)]
        return [Option(2 * banded_cost(self.n, across), of_columns)] * (across <= WIDEST_BAND)

    def _sparse(
        self,
        budget: Budget,
        A: Sparse,
        P: tuple[Any, ...],
        curvature: Array,
        limit: float,
        stiff: bool,
    ) -> list[Option]:
        starts, indices, values = entries.compressed(A)
        # Many short rows go first in any good order, and that need not be found out slowly.
        short = np.square(starts[1:] - starts[:-1], dtype=float).sum() <= SHORT_ROWS * values.size
        rows_first = bool(short and self.rows > self.n and not (stiff or self.cones))
        most, extra = min(MOST_ENTRIES, limit), 0
        if self.cones:  # two more unknowns for each, joined to its rows: see Augmented
            extra, members = 2 * self.cones.count, np.add(self.cones.members, self.n)
            first = (
                np.repeat(np.arange(0, extra, 2), np.diff(self.cones.starts)) + self.n + self.rows
            )
            P = (
                np.concatenate([P[0], first, first + 1], dtype=np.intc),
                np.concatenate([P[1], members, members], dtype=np.intc),
                np.concatenate([P[2], np.zeros(2 * members.size)]),
            )
        padded = np.pad(starts, (0, extra), "edge") if extra else starts
        search = MinimumDegree(self.n, P[0], P[1], padded, indices, rows_first)
        usual = self.analysis_cost()
        work = PATIENCE * max(usual, budget.work if stiff else min(budget.work, PATIENCE * usual))
        if stiff or limit < math.inf:  # to fail is then dear, and a few long columns slow it down
            work = max(work, min(limit / 10, MOST_PATIENCE * usual))
        order = search.run(budget, most, work, limit)
        del search
        if order is None:
            return []
        signs = np.repeat([1.0, -1.0], [self.n, self.rows + extra])
        signs[self.n + self.rows :: 2] = 1
        rows = entries.row_numbers(starts) + np.intc(self.n)
        edges = np.concatenate([P[0], rows]), np.concatenate([P[1], indices])
        factor = SparseFactor(*edges, np.concatenate([P[2], values]), signs, order, most)
        build = partial(Augmented, self.stack, budget, factor, curvature)
        return [Option(factor.cost, build)] * factor.fits

    def _sparse_forms(self, forms: list[Matrix]) -> tuple[tuple[Any, ...], Array]:
        """P's entries below the diagonal as rows, columns and values; and its diagonal."""
        curvature = np.zeros(self.n)
        parts = [(np.zeros(0, np.intc), np.zeros(0, np.intc), np.zeros(0))]
        for (factor, _), P in zip(self.forms, forms, strict=True):
            starts, places, values = entries.compressed(P)
            rows = entries.row_numbers(starts)
            on, below = rows == places, rows > places
            curvature += factor * np.bincount(rows[on], values[on], self.n)
            parts.append((rows[below], places[below], factor * values[below]))
        return tuple(np.concatenate(each) for each in zip(*parts, strict=True)), curvature

    def analysis_cost(self) -> float:
        """The most that `direct` spends before it knows the cost of a factorisation."""
        maps = [*self.blocks, *(P for _, P in self.forms)]
        has_sparse = any(isinstance(A, Sparse) or A.is_stencil for A in maps)
        stored = (A for A in self.blocks if isinstance(A, Sparse))
        scans = sum(SCAN * A.arrays()[0].size ** 2 / max(*A.shape, 1) for A in stored)
        return max(ANALYSIS * (self.stack.cost / 3 + self.n + self.rows) * has_sparse, scans)

    def worth_analysing(self, cost: float) -> bool:
        """Whether the five or more factorisations of a solve, at this cost, exceed that."""
        return 5 * cost > self.analysis_cost()

    def direct(
        self, budget: Budget, *, firm: bool = False, stiff: bool = False, analyse: bool = True
    ) -> Option | None:
        """The cheapest factorisation that fits, if any.

        `firm` promises a positive diagonal, and `stiff` warns of all but infinite weights.
        Without `analyse`, no sparse order is sought.
        """
        options = [self._dense_columns(budget)]
        maps = [*self.blocks, *(P for _, P in self.forms)]
        has_sparse = any(isinstance(A, Sparse) or A.is_stencil for A in maps)
        wide = firm and 0 < self.rows < self.n and not self.cones
        full = any(isinstance(P, Dense) for _, P in self.forms)
        if options[0].cost > CHEAP and (has_sparse or wide) and not full:
            found = [A.stored() for A in paced(maps, budget)]
            matrices = [A for A in found if A is not None]
            if len(matrices) == len(maps):
                blocks = matrices[: len(self.blocks)]
                P, curvature = self._sparse_forms(matrices[len(blocks) :])
                by_rows = firm and P[0].size == 0
                if wide and by_rows:
                    options.append(self._dense_rows(budget, curvature, blocks))
                if has_sparse and sum(A.arrays()[0].size for A in matrices) < MOST_ENTRIES:
                    A = entries.stacked(blocks, self.n)
                    options += [] if self.cones else self._banded(budget, A, P, curvature, by_rows)
                    least = min(option.cost for option in options)
                    if analyse and (stiff or self.worth_analysing(least)):
                        extra = self._sparse(budget, A, P, curvature, 10 * least, stiff)
                        # Normal equations lose digits to such weights, so the margin is theirs.
                        options = extra if stiff and extra and extra[0].cost < 4 * least else (
                            options + extra)  # fmt: skip
        best = min(options, key=lambda option: option.cost)
        return best if best.cost < math.inf else None

    def dense_work(self, budget: Budget) -> float:
        """That of a dense factorisation on the side of the columns, which needs no analysis."""
        return self._dense_columns(budget).cost

    def squares(self, weights: Array) -> Array:
        """The diagonal of ``P + A^T weights A``, roughly."""
        total = np.zeros(self.n)
        for A, own in zip(self.blocks, self.split(weights), strict=True):
            total[: A.shape[1]] += A.weighted_squares(own)
        for factor, P in self.forms:
            total[: P.shape[1]] += factor * P.diagonal()
        return total

    def iterative(self, budget: Budget) -> ConjugateGradients:
        return ConjugateGradients(self.stack, budget, self.squares)
