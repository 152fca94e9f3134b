"""A smooth loss plus a separable penalty: proximal Newton steps on a growing set of columns.

One pass over the data ranks all columns by how hard they are pulled from their kinks and bounds.
The problem is then solved on the best few (Massias, Gramfort and Salmon, 2018).
"""

import math

import numpy as np

from osga._core.dual import TermDual
from osga._core.factor import gram_cost
from osga._core.problem import Problem
from osga._core.separable import Separable
from osga._core.step import OuterStep, Run
from osga._core.term import Term
from osga._model.operators.base import DOUBLE, Operator, Sparse
from osga._solve.columns import AllColumns, ClassColumns, Columns, DenseColumns, SparseColumns
from osga._solve.prover import Prover
from osga._util.checks import Array
from osga._util.dots import dot

FIRST_COLUMNS = 100  # the fewest that are added at a time
SPARSE_COLUMNS = 1000  # or of a sparse matrix, where they are not copied
ROUND = 1e6  # the work that a round costs whatever its size
FIRST_PASSES = 2  # or as many as have a Gram matrix for the price of this many passes
# A first-order step needs about this many passes. A dearer model waits until it has had as much.
RIVAL_PASSES = 100
# A solution that takes up this share of the set, and this share of all columns, is probably dense.
# The first-order steps then get this many passes before the set grows further.
FILLED, DENSE, DENSE_PASSES = 0.7, 0.125, 300
# Beside the last columns that are pulled, as many again are taken of those that nearly are, or this
# share of the support. That usually saves a round.
SPARE = 0.25
INNER_GAIN = 1e-2  # while columns are still being added, the gap on the set falls by this factor
NEAR = 100  # tolerances from the end, a model is solved exactly, since it may be the last
SHORT = 1e-4  # a step that gains this share of the value is solved to the rounding of A^T y
INNER_STEPS = 30
FLATTEST = 1e-6  # the least curvature of a row in the model, as a share of the mean
ARMIJO = 0.01
MOST_FAILURES = 3


class WorkingSet(OuterStep):
    def __init__(self, run: Run, prover: Prover) -> None:
        super().__init__(run, "working set")
        assert prover.linear is not None
        self.run, self.split, self.leads = run, prover.split, True
        (self.term,) = self.split.coupled
        self.dual, self.psi = TermDual(self.term), self.split.separable
        self.x, self.g = np.array(run.best.x), np.empty(run.problem.n)
        self.f, self.failures = math.inf, 0
        self.sizes = np.sqrt(self.term.source.column_squares()) + np.zeros(self.x.size)
        self.inverse_sizes = 1 / (self.sizes + 1e-300)
        self.pull: Array | None = None
        if not self.term.atom.separable:
            work = ClassColumns.cost(self.term.source)
            self.entry = work if work > RIVAL_PASSES * self.term.cost else 0

    @staticmethod
    def suits(problem: Problem, prover: Prover) -> bool:
        split, linear = prover.split, prover.linear
        if linear is None or linear.rows or split.norm or problem.forms or len(split.coupled) != 1:
            return False
        (term,) = split.coupled
        if term.direct or not term.atom.smooth or np.count_nonzero(split.piece[1]):
            return False
        if not term.atom.separable:
            return term.atom.piece > 1 and ClassColumns.cost(term.source) < math.inf
        narrow = _narrow(term)
        sparse = split.kinked is not None or not problem.proximal.free
        return sparse and (narrow or term.source.has_columns)

    def _columns(self) -> Columns:
        A, kept = self.term.source, self.run.problem.kept
        if id(A) not in kept:
            stored = A.stored()
            if not self.term.atom.separable:
                kept[id(A)] = A, ClassColumns(A)
            elif _narrow(self.term):
                kept[id(A)] = A, AllColumns(A)
            else:
                kept[id(A)] = (
                    A,
                    SparseColumns(stored) if isinstance(stored, Sparse) else DenseColumns(A),
                )
        return kept[id(A)][1]

    def _stand_back(self, retire: bool) -> None:
        self.leads = False
        self.idle = self.retired = retire

    def iterate(self) -> None:
        run, columns = self.run, self._columns()
        if run.best.f < self.f - run.best.allowed_gap:  # at the start, or after another step
            if not self.subgradient_at_best(self.g):
                return self._stand_back(True)
            self.x, self.f, self.covered = np.array(run.best.x), run.best.f, False
            self._remove_penalty()
        self.leads = True
        complete = self._grow(columns)
        if complete is None:
            return None
        before, dual = self.f, self._solve(columns, complete)
        self.f = self.run.submit_point(self.x, self.g)
        if self.f == math.inf:
            return self._stand_back(True)
        self._remove_penalty()
        tolerance = run.best.allowed_gap
        if dual is not None and self._pulled(columns).max(initial=0) * self._extent() <= tolerance:
            run.certificate.submit_dual({self.term: dual}, self.failures > 1)
            self.failures += 1
        else:
            self.failures += before - self.f <= DOUBLE * abs(self.f)
        if self.failures >= MOST_FAILURES:
            self._stand_back(True)
        return None

    def _pulled(self, columns: Columns) -> Array:
        """How hard each column outside the set is pulled, for its size. See Separable.pulls."""
        if self.pull is None:
            self.pull = self.psi.pulls(self.x, self.g, self.inverse_sizes)
            self.restless = self.pull[columns.chosen] >= 0
            self.pull[columns.chosen] = -np.inf
        return self.pull

    def _extent(self) -> float:
        return float(dot(self.sizes, np.abs(self.x)))

    def _remove_penalty(self) -> None:
        for term in self.split.members:
            self.g -= TermDual(term).at(self.x)[1]
        self.pull = None

    def _grow(self, columns: Columns) -> bool | None:
        """Add the columns that are pulled hardest. Return whether none that is pulled was left out,
        or None if the step must wait."""
        A, budget, x = self.term.source, self.run.budget, self.x
        pull = self._pulled(columns)
        if not self.covered:  # the set alone must give Ax
            pull[x != 0], pull[columns.chosen], self.covered = np.inf, -np.inf, True
        wanted = np.flatnonzero(pull > 0)
        support = np.flatnonzero(x[columns.chosen])
        most = min(_first_count(A, self.term.cost), max(2 * A.shape[0], FIRST_COLUMNS))
        count = max(most, support.size, int(np.count_nonzero(pull == np.inf)))
        complete = wanted.size <= count
        if wanted.size:
            taken = min(wanted.size + max(wanted.size, int(SPARE * support.size)), count, x.size)
            wanted = np.argpartition(pull, -taken)[-taken:]
            wanted = np.sort(wanted[pull[wanted] > -np.inf])
        if wanted.size == 0:
            if columns.chosen.size:
                return True
            self.run.certificate.submit_dual(None, True)
            self._stand_back(True)
            return None
        # Columns at rest would only make the Gram matrix of many new ones dearer.
        ample = 3 * support.size + count if complete else 2 * support.size
        if support.size and columns.chosen.size > ample:
            columns.keep(np.flatnonzero((x[columns.chosen] != 0) | self.restless))
        cost = columns.growth_cost(columns.chosen.size + wanted.size)
        if cost > max(RIVAL_PASSES * self.term.cost, budget.work):
            self._stand_back(cost == math.inf)
            self.entry = cost
            return None
        filling = support.size > max(FILLED * columns.chosen.size, DENSE * x.size)
        if filling and not (complete or self.entry) and cost > FIRST_PASSES * self.term.cost:
            self._stand_back(False)
            self.entry = budget.work + DENSE_PASSES * self.term.cost
            return None
        columns.add(wanted, budget)
        self.pull = None
        return complete

    def _solve(self, columns: Columns, complete: bool) -> Array | None:
        """Take proximal Newton steps on the set: a few if it is still growing, and otherwise until
        the model promises less than the tolerance. Return the model's dual point in that case."""
        budget, chosen = self.run.budget, columns.chosen
        psi, sizes = self.psi.taking(chosen), self.sizes[chosen]
        x, g, f, dual = self.x[chosen], self.g[chosen], self.f, None
        z = columns.product(x, budget) if x.any() else np.zeros(self.term.rows)
        value, y = self.dual.at(z)
        fresh = None
        quadratic, first, gain = self.term.atom.quadratic, 0.0, math.inf
        for _ in range(INNER_STEPS):
            if fresh is None or not quadratic:
                fresh = self.dual.leeway(y)
                np.maximum(fresh, FLATTEST * fresh.mean(), out=fresh)
            target = self._tolerance(f) / 4 / 30**self.failures
            last = complete and (quadratic or gain < NEAR * target)
            columns.exact, columns.rest = last and self.split.kinked is None, 0.0
            if not last:
                target = max(target, INNER_GAIN * psi.gap_guess(x, g, sizes))
            new, weights = columns.minimise(x, y, g, fresh, psi, target, budget)
            dz = columns.product(new - x + columns.rest, budget)
            predicted = dot(g, new - x) + psi.change(x, new)
            alpha, trial, noise = 1.0, new, 16 * DOUBLE * (abs(value) + dot(np.abs(y), np.abs(z)))
            while True:
                next_z = z + (dz if alpha == 1 else alpha * dz)
                next_value, next_y = self.dual.at(next_z)
                change = next_value - value + psi.change(x, trial)
                if change <= ARMIJO * alpha * predicted + noise or alpha < DOUBLE:
                    break
                alpha /= 2 if change < -10 * alpha * predicted else 10
                trial = np.clip(x + alpha * (new - x), psi.floor, psi.ceiling)
            if not (change <= noise and budget.running):
                break
            # The model's dual point differs from the loss's gradient by a term of second order.
            if not self.term.atom.separable:
                self.dual.balance(weights, dz)
            model = y + weights * dz
            left = 0.0
            if not quadratic:
                left = float(np.sum(np.square(model - next_y) / np.maximum(weights, fresh)))
                left -= (alpha < 1) * change
            x, z, value, y, f, gain = trial, next_z, next_value, next_y, f + change, left
            first, tolerance = first or -change, self._tolerance(f)
            # Without a kink to scale into, A^T y must be exact, which takes a short last step.
            exact = self.split.kinked is not None or -change <= SHORT * abs(f) + noise
            if target <= tolerance / 2 and left <= tolerance / 2 + noise and exact:
                dual = self._admissible(columns, psi, x, model, tolerance)
                if dual is not None:
                    break
            if not complete and left <= INNER_GAIN * first:
                break
            g = columns.adjoint(y, budget)
        else:
            self.failures += 1
        self.x[chosen] = x
        return dual

    def _admissible(
        self, columns: Columns, psi: Separable, x: Array, y: Array, tolerance: float
    ) -> Array | None:
        """An old model may carry y out of its domain. Return None if moving it back does harm."""
        if self.dual.admissible_share(y) < 1:
            self.dual.confine(y)
            g = columns.adjoint(y, self.run.budget)
            if psi.gap_guess(x, g, self.sizes[columns.chosen]) > 3 * tolerance:
                return None
        return y

    def _tolerance(self, f: float) -> float:
        """What it will be at the value f."""
        best = self.run.best
        return best.allowed_gap * min(abs(f) / (abs(best.f) or 1), 1)


def _narrow(term: Term) -> bool:
    """Whether to take all columns at once."""
    A = term.source
    most = (
        FIRST_COLUMNS if isinstance(getattr(A, "inner", A), Sparse) else _first_count(A, term.cost)
    )
    return term.has_gram and A.shape[1] <= most


def _first_count(A: Operator, pass_cost: float) -> int:
    """As many columns as cost little beside a pass and the overhead of a round."""
    if isinstance(getattr(A, "inner", A), Sparse):
        return SPARSE_COLUMNS
    count = FIRST_COLUMNS
    while gram_cost(A.shape[0], 1.5 * count) + 10 * count**2 <= FIRST_PASSES * pass_cost + ROUND:
        count = int(1.5 * count)
    return count
