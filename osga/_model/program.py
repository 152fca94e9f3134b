"""A problem in the form that the interior-point method takes: see src/systems/barrier.pyx."""

from typing import Any

import numpy as np

from osga._core.atom import Atom
from osga._core.budget import Budget
from osga._core.term import QuadraticForm, Term
from osga._model.domains.linear import Linear
from osga._model.operators import entries
from osga._model.operators.base import Identity, Matrix, Operator
from osga._model.systems import Equations
from osga._util.checks import Array
from osga._util.pacing import paced

# A constraint counts this little in an unknown's scale, so it decides only where the data do not.
CONSTRAINT_SHARE = 1e-12
PASSES = 3  # of Sinkhorn's alternate scaling of rows and columns, where there are no data


def expressible(term: Term) -> bool:
    """Whether a Program can hold this term."""
    atom, A = term.atom, term.source
    if atom.has_hessian or atom.pieces() is not None:
        return True
    small = A.shape[0] * A.shape[1] <= entries.MOST_ENTRIES
    return atom.maximum() is not None and (small or isinstance(A, Matrix | Identity))


def sizes_by_rows(squares: Array, linear: Linear) -> Array:
    """Give each unknown whose square is 0 the one at which it counts in the linear rows about as
    much as the others do. One that shares no row with those stays at 0."""
    found, known = np.zeros(squares.size), squares > 0
    inverses = np.divide(1, squares, out=np.zeros(squares.size), where=known)
    for rows in linear.rows:
        if isinstance(rows.A, Matrix):
            A = rows.A.mapped(np.square).bind()
            others = A.product(inverses[: A.columns])
            found[: A.columns] += A.product(
                np.divide(1, others, out=0 * others, where=others > 0), True
            )
    return np.where(known, squares, found)


class Program:
    """The first `unknowns` variables are x. Each maximum adds one, which bounds its rows."""

    def __init__(self, unknowns: int, terms: list[Term], linear: Linear, budget: Budget) -> None:
        self.budget = budget
        maxima = [t for t in terms if not t.atom.has_hessian and t.atom.pieces() is None]
        columns = {term: unknowns + k for k, term in enumerate(maxima)}
        self.unknowns, self.n, self.domain = unknowns, unknowns + len(maxima), linear
        self.linear, self.ridge = np.zeros(self.n), np.zeros(self.n)
        self.forms: list[tuple[float, Operator]] = []
        self.form_terms: list[Term] = []
        self.blocks: list[Operator] = []
        self.atoms: list[Atom | None] = []
        self.places: dict[Term, list[tuple[int, Any]]] = {}  # blocks, and the factors of their rows
        self._pieces: list[tuple[Any, ...]] = []
        self._walls: set[int] = set()
        direct = []
        for term in paced(terms, self.budget):
            if isinstance(term, QuadraticForm):
                self.form_terms.append(term)
                self.forms.append((term.atom.curvature, term.source))
            elif term in columns:
                self._add_maximum(term, columns[term])
            elif term.direct:
                direct.append(term)
            else:
                smooth = term.atom.has_hessian
                block = self._add_block(term.source, term.atom if smooth else None)
                self.places[term] = [(block, 1.0)]
                if not smooth:
                    self._add_pieces(block, term.rows, *term.atom.pieces())
                elif term.atom.walls():
                    self.places[term].append((self._add_block(term.source, None), 1.0))
                    self._add_walls(block + 1, term)
        self.first_constraint = len(self.blocks)
        for rows in paced(linear.rows, self.budget):
            self._add_interval(
                self._add_block(rows.A, None), rows.A.shape[0], rows.lower, rows.upper
            )
        steady = [atom is not None and atom.quadratic for atom in self.atoms]
        for term in paced(direct, self.budget):
            self._add_direct(term)
        self._add_interval(len(self.blocks), unknowns, linear.lower, linear.upper)
        self.equations = Equations(self.n, self.blocks, self.forms, steady)
        self._join_pieces()

    def _add_block(self, A: Operator, atom: Atom | None) -> int:
        self.blocks.append(A)
        self.atoms.append(atom)
        return len(self.blocks) - 1

    def _add_pieces(self, block: int, count: int, *numbers: Any, kept: Any = True) -> None:
        """`numbers` are b, c, lower and upper. The block after the last is x itself."""
        kept = kept & (numbers[2] < numbers[3])
        if not isinstance(kept, np.ndarray) or kept.ndim == 0:
            if kept:
                self._pieces.append((block, np.arange(count), *numbers))
        elif (rows := kept.nonzero()[0]).size:
            chosen = [each[rows] if getattr(each, "ndim", 0) else each for each in numbers]
            self._pieces.append((block, rows, *chosen))

    def _add_interval(self, block: int, count: int, lower: Any, upper: Any) -> None:
        apart = np.less(lower, upper)
        self._add_pieces(block, count, lower, 0.0, -np.inf, np.inf, kept=~apart)
        self._add_pieces(block, count, lower, 0.0, -np.inf, 0.0, kept=apart & (lower > -np.inf))
        self._add_pieces(block, count, upper, 0.0, 0.0, np.inf, kept=apart & (upper < np.inf))

    def _add_walls(self, block: int, term: Term) -> None:
        rows, least = term.atom.walls()
        self._walls.add(len(self._pieces))
        self._add_pieces(block, term.rows, least, 0.0, -np.inf, 0.0, kept=rows)

    def _add_maximum(self, term: Term, column: int) -> None:
        b, weight, absolute, factors = term.atom.maximum()
        A = entries.stored(term.source, self.budget)
        assert A is not None
        self.linear[column], self.places[term] = weight, []
        for sign in (1.0, -1.0) if absolute else (1.0,):
            scale = sign if factors is None else sign * factors
            block = self._add_block(entries.bordered(A, scale, self.n, column, -1), None)
            self._add_pieces(block, term.rows, scale * b, 0.0, 0.0, np.inf)
            self.places[term].append((block, scale))

    def _add_direct(self, term: Term) -> None:
        pieces = term.atom.pieces()
        if not term.atom.has_hessian:
            self._add_pieces(len(self.blocks), term.rows, *pieces)
        elif pieces is not None and not np.any(pieces[1]):
            self.linear[: self.unknowns] += pieces[2]
        else:
            self.atoms.append(term.atom)
            if term.atom.walls():
                self._add_walls(len(self.blocks), term)
            if pieces is not None:
                self.ridge[: self.unknowns] += (pieces[2] < pieces[3]) / np.maximum(
                    pieces[1], 1e-300
                )

    def _join_pieces(self) -> None:
        count, done = sum(part[1].size for part in self._pieces), 0
        self.row, table = np.empty(count, np.intp), np.empty((4, count))
        self.walls = np.zeros(count, bool)  # inequalities that no iterate may break
        for k, (block, rows, *numbers) in enumerate(paced(self._pieces, self.budget)):
            here, done = slice(done, done + rows.size), done + rows.size
            self.row[here] = rows + self.equations.stack.starts[block]
            self.walls[here] = k in self._walls
            for line, each in zip(table, numbers, strict=True):
                line[here] = each
        self.b, self.c, self.lower, self.upper = table
        m = self.equations.rows
        self.has_equalities = bool(((self.lower == -np.inf) & (self.upper == np.inf)).any())
        held = self.ridge > 0
        self.flat = 1.0 - held
        held[self.row[self.row >= m] - m] = True
        for _, P in self.forms:
            held[: self.unknowns] |= isinstance(P, Matrix) and P.diagonal() > 0
        # Few enough unknowns lack curvature of their own for a proximal term to stand in.
        self.firm = bool(self.n - held.sum() <= 0.01 * self.n)
        self.has_data = any(self.atoms) or bool((self.upper - self.lower < np.inf).any())
        del self._pieces

    def equilibrate(self) -> None:
        """Find the sizes of the columns, and of the rows once the columns are scaled."""
        data, limits = np.zeros(self.n), np.zeros(self.n)
        for k, A in enumerate(paced(self.blocks, self.budget)):
            (data if k < self.first_constraint else limits)[: A.shape[1]] += A.column_squares()
        for _, P in self.forms:
            data[: self.unknowns] += np.maximum(P.diagonal(), 0)
        if self.first_constraint and data.any():
            squares, seen = data, data > 0
            if self.domain.rows:
                squares = data + CONSTRAINT_SHARE * limits * data[seen].min()
            if not seen.all():
                squares = sizes_by_rows(np.where(seen, squares, 0), self.domain)
                squares = np.where(squares > 0, squares, np.median(data[seen]))
        else:
            data /= data.max() or 1
            squares = np.where(limits + data > 0, limits + data, 1)
            if (sized := sizes_by_rows(data, self.domain)).all():  # which no choice of units moves
                squares = sized
            matrices = [A for A in self.blocks if isinstance(A, Matrix)]
            stored = [A.mapped(np.square).bind() for A in paced(matrices, self.budget)]
            for _ in range(
                PASSES * (len(stored) == len(self.blocks) > 0 and self.n == self.unknowns)
            ):
                each = [
                    A.product(1 / (A.product(1 / squares) + 1e-300), True)
                    for A in paced(stored, self.budget)
                ]
                limits = np.sum(each, axis=0)
                squares = np.where(limits + data > 0, limits + data, 1)
        self.column_sizes = np.sqrt(squares)
        sizes = [self._row_sizes(k, squares) for k in paced(range(len(self.blocks)), self.budget)]
        self.row_sizes = np.concatenate([*sizes, 1 / self.column_sizes])

    def _row_sizes(self, block: int, squares: Array) -> Array:
        A = self.blocks[block]
        own = squares[: A.shape[1]]
        if block < self.first_constraint or not isinstance(A, Matrix):
            size = np.sqrt(np.sum(A.column_squares() / own) / A.shape[0])
            return np.full(A.shape[0], size or 1.0)
        sizes = np.sqrt(A.mapped(np.square).bind().product(1 / own))
        return np.where(sizes > 0, sizes, 1)
