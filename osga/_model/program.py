"""A problem in the form that the interior-point method takes: see src/systems/barrier.pyx."""

import numpy as np

from osga._core.budget import Budget
from osga._core.part import Part
from osga._core.term import QuadraticForm, Term
from osga._model.builder import ITSELF, LINKS, Builder, Place, takes_maximum
from osga._model.cone_forms import Cost, add_lengths, add_set, has_lengths
from osga._model.domains.linear import Linear
from osga._model.operators.base import Matrix, Operator
from osga._model.systems import Equations
from osga._util.checks import Array
from osga._util.pacing import paced

# A constraint counts this little in an unknown's scale, so it decides only where the data do not.
CONSTRAINT_SHARE = 1e-12
PASSES = 3  # of Sinkhorn's alternate scaling of rows and columns, where there are no data


def expressible(term: Term) -> bool:
    """Whether a Program can hold this term."""
    atom = term.atom
    return atom.has_hessian or atom.pieces() is not None or takes_maximum(term) or has_lengths(term)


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


class Program(Builder):
    """The blocks are those of the data; from `first_limit` on, those of norms of x itself and of
    curved sets, and the links; and from `first_constraint` on, the linear rows of the domain."""

    def __init__(
        self, unknowns: int, terms: list[Term], linear: Linear, curved: list[Part], budget: Budget
    ) -> None:
        super().__init__(unknowns, budget)
        self.domain, self.constant = linear, 0.0
        self.forms: list[tuple[float, Operator]] = []
        self.form_terms: list[Term] = []
        self.places: dict[Term, list[Place]] = {}
        self._costs: Cost = []
        simple, norms = [], []
        for term in paced(terms, budget):
            if isinstance(term, QuadraticForm):
                self.form_terms.append(term)
                self.forms.append((term.atom.curvature, term.source))
            elif term.direct and (term.atom.has_hessian or term.atom.pieces() is not None):
                simple.append(term)
            elif term.direct and has_lengths(term):
                norms.append(term)
            else:
                self._add_term(term)
        self.first_limit = len(self.blocks)
        for term in paced(norms, budget):
            self._add_term(term)
        self.readers = {part: add_set(self, part) for part in paced(curved, budget)}
        self.close_links()
        self.first_constraint = len(self.blocks)
        for rows in paced(linear.rows, budget):
            self.add_interval(self.add_block(rows.A), rows.A.shape[0], rows.lower, rows.upper)
        steady = [atom is not None and atom.quadratic for atom in self.atoms]
        self.linear, self.ridge = np.zeros(self.n), np.zeros(self.n)
        for columns, weights in self._costs:
            self.linear[columns] = weights
        for term in paced(simple, budget):
            self._add_direct(term)
        self.add_interval(ITSELF, unknowns, linear.lower, linear.upper)
        self.cones, self._heads = self.joined_cones()
        self.equations = Equations(self.n, self.blocks, self.forms, steady, self.cones)
        self._finish()

    def _add_term(self, term: Term) -> None:
        atom = term.atom
        if atom.has_hessian:
            places: list[Place] = [(self.add_block(term.source, atom), 1.0)]
            if atom.walls():
                places.append((self.add_block(term.source), 1.0))
                self.add_walls(places[1][0], term)
        elif (pieces := atom.pieces()) is not None:
            places = [(self.add_block(term.source), 1.0)]
            self.add_pieces(places[0][0], term.rows, *pieces)
        else:
            cost, places = add_lengths(self, term) if has_lengths(term) else self.add_maximum(term)
            self._costs += cost
        self.places[term] = places

    def _add_direct(self, term: Term) -> None:
        pieces = term.atom.pieces()
        if not term.atom.has_hessian:
            self.add_pieces(ITSELF, term.rows, *pieces)
        elif pieces is not None and not np.any(pieces[1]):
            self.linear[: self.unknowns] += pieces[2]
            self.constant -= float(np.sum(pieces[0] * pieces[2]))
        else:
            self.atoms.append(term.atom)
            if term.atom.walls():
                self.add_walls(ITSELF, term)
            if pieces is not None:
                self.ridge[: self.unknowns] += (pieces[2] < pieces[3]) / np.maximum(
                    pieces[1], 1e-300
                )

    def _finish(self) -> None:
        # No iterate may break an inequality that is a wall.
        self.row, (self.b, self.c, self.lower, self.upper), self.walls = self.joined_pieces()
        self.in_cone = np.zeros(self.equations.rows, bool)
        if self.cones:
            self.in_cone[self.cones.members] = True
        self.kinks = self.row.size + np.count_nonzero(self.in_cone)
        m = self.equations.rows
        equalities = int(np.count_nonzero((self.lower == -np.inf) & (self.upper == np.inf)))
        self.has_equalities, self.has_barrier = equalities > 0, self.kinks > equalities
        held = self.ridge > 0
        self.flat = 1.0 - held
        held[self.row[self.row >= m] - m] = True
        for _, P in self.forms:
            held[: self.unknowns] |= isinstance(P, Matrix) and P.diagonal() > 0
        # Few enough unknowns lack curvature of their own for a proximal term to stand in.
        self.firm = bool(self.n - held.sum() <= 0.01 * self.n)
        self.has_data = any(self.atoms) or bool((self.upper - self.lower < np.inf).any())
        self.has_data |= bool(self.first_limit and self.cones)

    def equilibrate(self) -> None:
        """Find the sizes of the columns, and of the rows once the columns are scaled."""
        data, limits = np.zeros(self.n), np.zeros(self.n)
        for k, A in enumerate(paced(self.blocks, self.budget)):
            if k < self.first_limit:
                data[: A.shape[1]] += A.column_squares()
            elif k >= self.first_constraint:
                limits[: A.shape[1]] += A.column_squares()
            elif k != self.link_block:  # as if its rows had length 1, like the linear ones
                own = np.broadcast_to(A.column_squares(), A.shape[1])
                limits[: A.shape[1]] += own * (min(A.shape) / (own.sum() or 1))
        for _, P in self.forms:
            data[: self.unknowns] += np.maximum(P.diagonal(), 0)
        if self.first_limit and data.any():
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
        sizes = [self._row_sizes(k, squares) for k in paced(range(len(self.blocks)), self.budget)]
        self.row_sizes = np.concatenate([*sizes, squares])
        if self.links or self.cones:
            self._size_cones(squares)
        self.column_sizes = np.sqrt(squares)
        self.row_sizes[self.equations.rows :] = 1 / self.column_sizes

    def _size_cones(self, squares: Array) -> None:
        """All rows of a cone have the size of its last, and its head is as large as its tail."""
        members, lengths, tails = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        if self.cones:
            members, starts = np.asarray(self.cones.members), np.asarray(self.cones.starts)
            tails, lengths = self.row_sizes[members[starts[1:] - 1]], np.diff(starts)
            squares[self._heads[self._heads >= 0]] = (tails**-2 / (lengths - 1))[self._heads >= 0]
        if self.links:
            first = self.start(LINKS)
            self.row_sizes[first : first + self.links] = self._row_sizes(self.link_block, squares)
        self.row_sizes[members] = np.repeat(tails, lengths)

    def _row_sizes(self, block: int, squares: Array) -> Array:
        A = self.blocks[block]
        own = squares[: A.shape[1]]
        by_row = block >= self.first_constraint or block == self.link_block
        if not (by_row and isinstance(A, Matrix)):
            size = np.sqrt(np.sum(A.column_squares() / own) / A.shape[0])
            return np.full(A.shape[0], size or 1.0)
        sizes = np.sqrt(A.mapped(np.square).bind().product(1 / own))
        return np.where(sizes > 0, sizes, 1)
