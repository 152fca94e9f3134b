"""The rows, pieces and cones of a Program, as they are gathered."""

from typing import Any

import numpy as np
from scipy import sparse

from osga._core.atom import Atom
from osga._core.budget import Budget
from osga._core.conic import Cones
from osga._core.term import Term
from osga._model.operators import entries
from osga._model.operators.base import Identity, Matrix, Operator, Sparse
from osga._model.operators.blocks import Blocks, Bordered
from osga._model.operators.products import compose
from osga._util.checks import Array
from osga._util.groups import Indices

# In place of a block's number: x itself; and the sparse rows that tie added unknowns to the rest.
ITSELF, LINKS = -1, -2
Place = tuple[int, Any]  # a block, and the factors by which its dual counts in that of a term
Entry = tuple[int, Any, Any]  # a block, one of its rows for each of some cones, and the offsets


def takes_maximum(term: Term) -> bool:
    A = term.source
    stored = A.shape[0] * A.shape[1] <= entries.MOST_ENTRIES or isinstance(A, Matrix | Identity)
    return term.atom.maximum() is not None and (stored or A.is_stencil or isinstance(A, Blocks))


class Builder:
    """The first `unknowns` variables are x. Each maximum and each length adds one, as its bound."""

    def __init__(self, unknowns: int, budget: Budget) -> None:
        self.unknowns = self.n = unknowns
        self.budget = budget
        self.blocks: list[Operator] = []
        self.atoms: list[Atom | None] = []
        self.starts = [0]  # of the blocks' rows
        self.links, self.link_block = 0, ITSELF
        self._entries: list[tuple[Any, Any, Any]] = []  # of the links
        self._pieces: list[tuple[Any, ...]] = []
        self._walls: set[int] = set()
        self._cones: list[tuple[Any, ...]] = []

    def add_block(self, A: Operator, atom: Atom | None = None) -> int:
        self.blocks.append(A)
        self.atoms.append(atom)
        self.starts.append(self.starts[-1] + A.shape[0])
        return len(self.blocks) - 1

    def add_scaled(self, A: Operator, factors: Array | None) -> int:
        if factors is None:
            return self.add_block(A)
        places = np.arange(factors.size + 1, dtype=np.intc)
        diagonal = Sparse.wrapping((factors.size,) * 2, places, places[:-1], factors)
        return self.add_block(compose(diagonal, None if isinstance(A, Identity) else A) or A)

    def add_pieces(self, block: int, rows: Any, *numbers: Any, kept: Any = True) -> None:
        """`rows` are some of the block's, or their number. `numbers` are b, c, lower and upper."""
        kept = kept & (numbers[2] < numbers[3])
        if not isinstance(kept, np.ndarray) or kept.ndim == 0:
            if kept:
                self._pieces.append((block, rows if np.ndim(rows) else np.arange(rows), *numbers))
        elif (rows := kept.nonzero()[0]).size:
            chosen = [each[rows] if getattr(each, "ndim", 0) else each for each in numbers]
            self._pieces.append((block, rows, *chosen))

    def add_interval(self, block: int, count: int, lower: Any, upper: Any) -> None:
        apart = np.less(lower, upper)
        self.add_pieces(block, count, lower, 0.0, -np.inf, np.inf, kept=~apart)
        self.add_pieces(block, count, lower, 0.0, -np.inf, 0.0, kept=apart & (lower > -np.inf))
        self.add_pieces(block, count, upper, 0.0, 0.0, np.inf, kept=apart & (upper < np.inf))

    def add_walls(self, block: int, term: Term) -> None:
        rows, least = term.atom.walls()
        self._walls.add(len(self._pieces))
        self.add_pieces(block, term.rows, least, 0.0, -np.inf, 0.0, kept=rows)

    def add_heads(self, count: int) -> Indices:
        self.n += count
        return np.arange(self.n - count, self.n)

    def add_maximum(self, term: Term) -> tuple[list[tuple[Indices, Array]], list[Place]]:
        """Return the term as a linear function of a new unknown, and the places of its dual."""
        b, weight, absolute, factors = term.atom.maximum()
        A, column, places = term.source, self.add_heads(1), []
        border: Any = Bordered
        if not isinstance(A, Blocks):
            A, border = entries.stored(A, self.budget), entries.bordered
        for sign in (1.0, -1.0) if absolute else (1.0,):
            scale = sign if factors is None else sign * factors
            block = self.add_block(border(A, scale, self.n, self.n - 1, -1))
            self.add_pieces(block, term.rows, scale * b, 0.0, 0.0, np.inf)
            places.append((block, scale))
        return [(column, np.array([weight]))], places

    def add_links(self, count: int, rows: Any = (), columns: Any = (), values: Any = ()) -> Indices:
        """Add that many rows, with these entries. Return their numbers among the links."""
        self._entries.append((np.add(rows, self.links), columns, values))
        self.links += count
        return np.arange(self.links - count, self.links)

    def add_budget(self, cost: list[tuple[Indices, Array]], most: float) -> int:
        """A linear function is at most that. Return its row among the links."""
        columns, values = map(np.concatenate, zip(*cost, strict=True))
        row = self.add_links(1, np.zeros(columns.size), columns, values)
        self.add_pieces(LINKS, row, most, 0.0, 0.0, np.inf)
        return int(row[0])

    def add_cones(
        self,
        firsts: list[Entry],
        block: int,
        order: Indices,
        starts: Indices,
        b: Any,
        heads: Indices | None = None,
    ) -> None:
        """Each cone holds its entry of each of `firsts`, and then a group of rows of `block`, less
        b. `heads` are the unknowns that were added for them."""
        offsets = np.broadcast_to(b, self.blocks[block].shape[0])[order]
        self._cones.append((firsts, (block, order, offsets), starts, heads))

    def add_bounds(self, block: int, order: Indices, starts: Indices, b: Any) -> Indices:
        """Add and return an unknown for each group of rows, which is at least its length."""
        count = starts.size - 1
        heads = self.add_heads(count)
        rows = self.add_links(count, np.arange(count), heads, np.ones(count))
        if count:
            self.add_cones([(LINKS, rows, 0.0)], block, order, starts, b, heads)
        return heads

    def close_links(self) -> None:
        """Make the links a block. No unknown may be added afterwards."""
        if self.links:
            rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
            places = rows.astype(np.intc), columns.astype(np.intc)
            A = sparse.csr_array((values, places), (self.links, self.n), float)
            A.eliminate_zeros()
            self.link_block = self.add_block(Sparse.wrapping(A.shape, A.indptr, A.indices, A.data))

    def start(self, block: int) -> int:
        return self.starts[self.link_block if block == LINKS else block]

    def read(self, y: Array, places: list[Place]) -> Any:
        """The dual of a term, from those of all rows."""
        return sum(factor * y[self.starts[k] : self.starts[k + 1]] for k, factor in places)

    def link_dual(self, y: Array, row: int) -> float:
        return float(y[self.start(LINKS) + row])

    def joined_pieces(self) -> tuple[Indices, Array, Any]:
        """The row of each piece; its b, c, lower and upper; and whether it is a wall."""
        count, done = sum(part[1].size for part in self._pieces), 0
        row, table, walls = np.empty(count, np.intp), np.empty((4, count)), np.zeros(count, bool)
        for k, (block, rows, *numbers) in enumerate(self._pieces):
            here, done = slice(done, done + rows.size), done + rows.size
            row[here], walls[here] = rows + self.start(block), k in self._walls
            for line, each in zip(table, numbers, strict=True):
                line[here] = each
        self._pieces = []
        return row, table, walls

    def joined_cones(self) -> tuple[Cones | None, Indices]:
        """The cones, and for each the unknown that was added for it, or -1."""
        if not self._cones:
            return None, np.zeros(0, np.intp)
        members, offsets, sizes, added = [], [], [], []
        for firsts, (block, order, b), starts, heads in self._cones:
            places, count = np.repeat(starts[:-1], len(firsts)), starts.size - 1
            rows = np.column_stack([own + self.start(k) for k, own, _ in firsts])
            ends = np.column_stack([np.broadcast_to(own, count) for *_, own in firsts])
            members.append(np.insert(order + self.start(block), places, rows.ravel()))
            offsets.append(np.insert(b.astype(float), places, ends.ravel()))
            sizes.append(np.diff(starts) + len(firsts))
            added.append(np.full(count, -1) if heads is None else heads)
        starts = np.concatenate([[0], *sizes]).cumsum(dtype=np.intp)
        cones = Cones(np.concatenate(members, dtype=np.intp), starts, np.concatenate(offsets))
        return cones, np.concatenate(added)
