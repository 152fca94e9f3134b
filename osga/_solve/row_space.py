"""A smooth loss of a wide matrix, with a ridge: the minimiser is a combination of the rows.

With A A^T = L L^T, the unknowns u = L^-1 A x have the same ridge and the square matrix L. Columns
without the ridge, such as an intercept, stay as they are.
"""

import numpy as np
from scipy.linalg import solve_triangular

from osga._core.block_penalty import BlockPenalty
from osga._core.budget import Budget
from osga._core.columns import Columns, gram_of
from osga._core.factor import factor_within, gram_cost
from osga._core.separable import Separable
from osga._core.term import Term
from osga._core.working_set import WorkingSet
from osga._model.operators import entries
from osga._model.operators.base import Dense, Operator
from osga._model.operators.responses import for_responses
from osga._util.checks import Array, Mask

WIDE = 1.5  # columns for each row
SHIFT = 1e-13  # of the diagonal of A A^T, for dependent rows
MOST_PASSES = 30  # that A A^T may cost


class RowSpace(WorkingSet):
    """A working set in u, whose points and gradients are given and returned in x."""

    def __init__(self, term: Term, free: Mask, factor: Array, rest: Array) -> None:
        self.whole, self.free, self.factor = term.operator, free, factor
        single = Dense.wrapping(np.hstack([factor, rest]))
        self.width = term.rows // len(factor)
        self.source = for_responses(single, self.width)
        self.bound = self.source.bind()
        own = self._term(term)
        super().__init__(own, Columns(own, single, None, False, True), None, 0)

    @classmethod
    def find(cls, term: Term, A: Operator, psi: Separable, budget: Budget) -> "RowSpace | None":
        """A is the map of one response."""
        m, n = A.shape
        curvature = np.reshape(psi.curvature, (n, -1))
        free: Mask = np.asarray(~curvature.any(axis=1))
        if n < WIDE * (m + free.sum()) or m * n > entries.MOST_ENTRIES or not A.has_columns:
            return None
        if np.any(psi.slope) or np.ptp(curvature[~free]) > 0:
            return None
        if (cost := gram_cost(n, m)) > MOST_PASSES * term.cost:
            return None
        table = A.stored() or entries.columns(A, np.arange(n))
        squares = gram_of(table.transposed().bind(), np.where(free, 0.0, 1.0), cost, budget)
        squares.flat[:: m + 1] += SHIFT * squares.diagonal().max()
        if not budget.running or (factor := factor_within(budget, squares)) is None:
            return None
        rest = entries.columns(A, np.flatnonzero(free)).dense() if free.any() else np.zeros((m, 0))
        return cls(term, free, np.tril(factor), rest)

    def _term(self, term: Term) -> Term:
        own = Term(self.bound, term.atom)
        own.source = self.source
        return own

    def pose(
        self, term: Term, penalty: BlockPenalty, kinked: bool, bounded: bool, budget: Budget
    ) -> None:
        curvature = np.zeros(self.bound.columns)
        curvature[: term.rows] = np.max(penalty.psi.curvature)
        ridge = Separable(curvature.size, curvature, 0.0, 0.0, 0.0, 0.0, 0.0, -np.inf, np.inf)
        super().pose(self._term(term), BlockPenalty(ridge, penalty.width), kinked, bounded, budget)

    def _reduced(self, x: Array) -> Array:
        table = x.reshape(self.free.size, -1)
        image = self.whole.product(np.where(self.free[:, None], 0, table).ravel())
        u = solve_triangular(self.factor, image.reshape(len(self.factor), -1), lower=True)
        return np.append(u, table[self.free])

    def adopt(self, x: Array, f: float, g: Array, tolerance: float) -> None:
        super().adopt(self._reduced(x), f, self._reduced(g), tolerance)

    def point(self) -> Array:
        u, own = np.split(super().point().reshape(-1, self.width), [len(self.factor)])
        y = solve_triangular(self.factor, u, lower=True, trans="T")
        table = self.whole.product(y.ravel(), True).reshape(self.free.size, -1)
        table[self.free] = own
        return table.ravel()
