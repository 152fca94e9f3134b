"""Least squares with several right sides, where no row ties two of them: one Hessian serves all."""

import numpy as np

from osga._core.budget import Budget
from osga._core.pivots import Pivots
from osga._core.term import Term
from osga._model.domains.linear import Linear
from osga._model.operators.base import Matrix, Sparse
from osga._util.checks import Array
from osga._util.groups import Indices
from osga._util.pacing import paced

MOST_UNKNOWNS = 120  # of one right side, beyond which the interior-point step's factor is as quick
MOST_ENTRIES = 2**23  # in all of the factors, which with the active sets then take 200 MB


def width_of(terms: list[Term]) -> int:
    """The number of right sides, if this is one fit whose sides share their Hessian, or else 1."""
    if len(terms) != 1 or not isinstance((term := terms[0]).source.single, Matrix):
        return 1
    shared = term.atom.quadratic and term.atom.weights is None
    return term.rows // term.source.single.shape[0] if shared else 1


def _entries(linear: Linear) -> tuple[Indices, Indices, Array]:
    """The row, the column and the value of each entry of the rows."""
    found, first = [], 0
    for A, *_ in linear.rows:
        assert isinstance(A, Sparse)
        rows = np.repeat(np.arange(first, first := first + A.shape[0]), np.diff(A.starts))
        found.append((rows, A.indices[: rows.size], A.values[: rows.size]))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return rows, columns, values


class Batch:
    """Pivots for each column of the matrix x, behind the interface of one."""

    def __init__(
        self,
        H: Array,
        curvature: Array,
        linear: Linear,
        table: Array,
        start: Array,
        budget: Budget,
        most_work: float,
    ) -> None:
        n, width = start.size, start.size // len(H)
        rows, columns, values = _entries(linear)
        A, owners = np.zeros((len(table) - n, len(H))), np.arange(len(table)) % width
        np.add.at(A, (rows, columns // width), values)
        owners[n + rows] = columns % width
        self.order, self.width = np.argsort(owners, kind="stable"), width
        self.each = []
        for own in paced(np.split(self.order, np.cumsum(np.bincount(owners))[:-1]), budget):
            unknowns, limits = own[: len(H)], A[own[len(H) :] - n]
            problem = H, curvature[unknowns], limits, table[own].copy(), start[unknowns]
            self.each.append(Pivots(*problem, budget, most_work))

    @staticmethod
    def suits(term: Term, linear: Linear) -> bool:
        """Without rows, the coordinates take all the sides at once."""
        width, n = width_of([term]), term.source.single.shape[1]
        if not (linear.rows and all(isinstance(rows.A, Sparse) for rows in linear.rows)):
            return False
        m = sum(rows.A.shape[0] for rows in linear.rows)
        if n > MOST_UNKNOWNS or n * (n * width + m) > MOST_ENTRIES:
            return False
        rows, columns, _ = _entries(linear)
        return not np.any((np.diff(rows) == 0) & (np.diff(columns % width) != 0))

    def _by_sides(self, v: Array) -> Array:
        return v.reshape(-1, self.width).T.copy()

    @property
    def point(self) -> Array:
        return np.array([one.point for one in self.each]).T.ravel()

    @property
    def forces(self) -> Array:
        forces = np.empty(self.order.size)
        forces[self.order] = np.concatenate([one.forces for one in self.each])
        return forces

    @property
    def miss(self) -> float:
        return max(one.miss for one in self.each)

    def solve(self, g: Array, moved: Array) -> bool:
        slopes, steps = self._by_sides(g), self._by_sides(moved)
        done = all(map(Pivots.solve, self.each, slopes, steps))
        g[:], moved[:] = slopes.T.ravel(), steps.T.ravel()
        return done

    def finish(self, g: Array, kinks: Array) -> Array:
        found = list(map(Pivots.finish, self.each, self._by_sides(g), self._by_sides(kinks)))
        return np.stack(found, axis=-1).reshape(2, -1)
