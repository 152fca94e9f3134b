"""The columns of a working set, and the quadratic model on them."""

import itertools

import numpy as np

from osga._core.budget import Budget
from osga._core.cholesky import update_gram
from osga._core.coordinates import ColumnDescent, Lines
from osga._core.factor import dense_cost, gram_cost
from osga._core.gram_model import GramModel
from osga._core.separable import Separable
from osga._model.operators import entries
from osga._model.operators.base import Operator, Sparse
from osga._util.checks import Array
from osga._util.groups import Indices

MOST_COLUMNS = 4000  # of a Gram matrix, which with its factor then takes 256 MB
MOST_ENTRIES = 2**27  # of the copied columns
GROWN = 1.5  # a set this much larger is treated as a new one
# A row keeps its weight in the Gram matrix until the true one differs by this factor. The steps
# then still cut the error in the value by a factor of 10, and on average by far more.
STALE = 1.3


class Columns:
    """They serve any loss on the same A, so a path keeps them from weight to weight."""

    exact = False  # see GramModel.solve
    rest: Array | float = 0.0  # what that last returned

    def __init__(self, A: Operator) -> None:
        self.A, self.chosen = A, np.zeros(0, np.intp)
        self.weights = np.zeros(A.shape[0])  # those of `gram`
        self.gram, self.known = np.zeros((0, 0)), 0

    def add(self, new: Indices, budget: Budget) -> None:
        self.chosen = np.concatenate([self.chosen, new])

    def keep(self, kept: Indices) -> None:
        """Drop all but these of the chosen, in rising order."""
        self.chosen, known = self.chosen[kept], kept[kept < self.known]
        self.gram, self.known = self.gram[np.ix_(known, known)], known.size

    def growth_cost(self, count: int) -> float:
        """The work that it takes to have a model on this many columns."""
        return 0.0

    def product(self, x: Array, budget: Budget) -> Array:
        raise NotImplementedError

    def adjoint(self, y: Array, budget: Budget) -> Array:
        raise NotImplementedError

    def _complete(self, budget: Budget) -> None:
        """Extend `gram` to all the chosen."""
        raise NotImplementedError

    def minimise(
        self,
        x: Array,
        y: Array,
        g: Array,
        weights: Array,
        psi: Separable,
        target: float,
        budget: Budget,
    ) -> tuple[Array, Array]:
        """Minimise the model at x, where the loss has the dual y and the gradient g = A^T y.

        Return the minimiser, and the weights that the model really had.
        """
        if weights is not self.weights:
            stale = np.flatnonzero(
                (weights > STALE * self.weights) | (self.weights > STALE * weights)
            )
            if 2 * stale.size > weights.size or not (
                self.known and self._reweigh(stale, weights, budget)
            ):
                self.weights, self.known = weights, 0
        if self.known < self.chosen.size:
            self._complete(budget)
        x = x.copy()
        if self.known == self.chosen.size:
            self.rest = GramModel(self.gram, psi, x, g.copy(), budget).solve(target, self.exact)
        return x, self.weights

    def _reweigh(self, rows: Indices, weights: Array, budget: Budget) -> bool:
        """Bring these rows' weights up to date in `gram`. Return False to have it made anew."""
        return rows.size == 0

    def gram_cost(self) -> float:
        return gram_cost(self.A.shape[0], self.chosen.size)


class AllColumns(Columns):
    """For a narrow A, which is then not copied."""

    def __init__(self, A: Operator) -> None:
        super().__init__(A)
        self.chosen, self.bound = np.arange(A.shape[1]), A.bind()

    def keep(self, kept: Indices) -> None:
        pass

    def product(self, x: Array, budget: Budget) -> Array:
        budget.count(self.bound.cost)
        return self.bound.product(x)

    def adjoint(self, y: Array, budget: Budget) -> Array:
        budget.count(self.bound.cost)
        return self.bound.product(y, True)

    def _complete(self, budget: Budget) -> None:
        budget.count(gram_cost(*self.A.shape))
        self.gram, self.known = mirrored(self.bound.gram(self.weights)), self.chosen.size


class ClassColumns(AllColumns):
    """For a softmax, whose Hessian has a block for each pair of classes. See Atom.balance."""

    def __init__(self, A: Operator) -> None:
        assert A.single is not None
        super().__init__(A)
        self.single = A.single.bind()

    @staticmethod
    def cost(A: Operator) -> float:
        """The work of a Newton step."""
        if A.single is None or A.shape[1] > MOST_COLUMNS or not A.single.bind().has_gram:
            return np.inf
        classes = A.shape[1] // A.single.shape[1]
        return classes * (classes - 1) / 2 * gram_cost(*A.single.shape) + dense_cost(A.shape[1])

    def _complete(self, budget: Budget) -> None:
        weights = self.weights.reshape(self.single.rows, -1).T.copy()
        (k, m), n = weights.shape, self.chosen.size
        shares, H = weights / weights.sum(0), np.zeros((k, k, n // k, n // k))
        for c, d in itertools.combinations(range(k), 2):
            if not budget.count(gram_cost(m, n // k)):
                return
            block = mirrored(self.single.gram(weights[c] * shares[d]))
            H[c, d] = H[d, c] = -block
            H[c, c] += block
            H[d, d] += block
        self.gram, self.known = H.transpose(2, 0, 3, 1).reshape(n, n), n


class DenseColumns(Columns):
    """Each chosen column is copied to a row of `table`."""

    def __init__(self, A: Operator) -> None:
        super().__init__(A)
        self.table = np.zeros((0, A.shape[0]))

    def add(self, new: Indices, budget: Budget) -> None:
        old, m = self.chosen.size, self.A.shape[0]
        super().add(new, budget)
        if self.chosen.size > len(self.table):  # pages that are never touched cost nothing
            room = max(self.chosen.size, min(4 * self.chosen.size, self.A.shape[1]))
            self.table, before = np.empty((room, m)), self.table[:old]
            self.table[:old] = before
        self.A.copy_columns(new, self.table[old : self.chosen.size])
        budget.count(4 * m * new.size)
        self._bind()

    def _bind(self) -> None:
        self.bound = entries.Dense.wrapping(self.table[: self.chosen.size]).bind()

    def keep(self, kept: Indices) -> None:
        super().keep(kept)
        self.table[: kept.size] = self.table[kept]
        self._bind()

    def growth_cost(self, count: int) -> float:
        m = self.A.shape[0]
        if count > MOST_COLUMNS or m * count > MOST_ENTRIES:
            return np.inf
        return gram_cost(m, count) - gram_cost(m, self.known) + dense_cost(min(count, m))

    def product(self, x: Array, budget: Budget) -> Array:
        budget.count(self.bound.cost)
        return self.bound.product(x, True)

    def adjoint(self, y: Array, budget: Budget) -> Array:
        budget.count(self.bound.cost)
        return self.bound.product(y)

    def _complete(self, budget: Budget) -> None:
        m, count = self.A.shape[0], self.chosen.size
        if len(self.gram) < count:
            before, room = self.gram[: self.known, : self.known], min(2 * count, len(self.table))
            self.gram = np.empty((room, room))
            self.gram[: self.known, : self.known] = before
        while self.known < count and budget.count(0):  # in parts, so that a deadline is kept
            last = min(count, self.known + max(2**32 // (m * count), 128))
            self.gram[self.known : last, :last] = 0
            update_gram(self.table, self.known, last, np.arange(m), self.weights, self.gram)
            budget.count(gram_cost(m, last) - gram_cost(m, self.known))
            self.known = last

    def _reweigh(self, rows: Indices, weights: Array, budget: Budget) -> bool:
        if rows.size:
            update_gram(
                self.table, 0, self.known, rows, weights[rows] - self.weights[rows], self.gram
            )
            budget.count(gram_cost(rows.size, self.known))
            self.weights = self.weights.copy()
            self.weights[rows] = weights[rows]
        return True


class SparseColumns(Columns):
    """Coordinate descent runs on the columns themselves, until it has cost more than the Gram
    matrix and its factor would."""

    def __init__(self, A: Sparse) -> None:
        super().__init__(A)
        values, indices, starts = A.by_columns().arrays()
        self.lines = Lines(A.shape[1], A.shape[0], values, starts, indices)
        self.lengths = starts[1:] - starts[:-1]
        self.slow = 0  # the size of the set on which coordinate descent was last too slow

    def _count(self, budget: Budget) -> None:
        budget.count(3.0 * self.lengths[self.chosen].sum())

    def product(self, x: Array, budget: Budget) -> Array:
        self._count(budget)
        return self.lines.combination(self.chosen, x)

    def adjoint(self, y: Array, budget: Budget) -> Array:
        self._count(budget)
        return self.lines.products(self.chosen, y)

    def gram_cost(self) -> float:
        filled = float(self.lengths[self.chosen].sum())
        return 3 * filled**2 / self.A.shape[0] + 20 * filled + 10 * self.chosen.size**2

    def _complete(self, budget: Budget) -> None:
        budget.count(self.gram_cost())
        taken = self.A.take_columns(self.chosen)
        assert taken is not None
        self.gram, self.known = mirrored(taken.bind().gram(self.weights)), self.chosen.size

    def minimise(
        self,
        x: Array,
        y: Array,
        g: Array,
        weights: Array,
        psi: Separable,
        target: float,
        budget: Budget,
    ) -> tuple[Array, Array]:
        count = self.chosen.size
        if count > min(GROWN * self.slow, MOST_COLUMNS):
            x, most = x.copy(), self.gram_cost() + dense_cost(min(count, MOST_COLUMNS))
            descent = ColumnDescent(self.lines, self.chosen, weights, y.copy(), psi, x, budget)
            if not descent.solve(target, 3 * most):
                self.slow = count
            return x, weights
        return super().minimise(x, y, g, weights, psi, target, budget)


def mirrored(lower: Array) -> Array:
    whole = lower + lower.T
    whole.ravel()[:: len(whole) + 1] /= 2
    return whole
