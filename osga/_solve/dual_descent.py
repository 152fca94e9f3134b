"""A kinked loss plus a ridge: coordinate ascent on the dual, over the rows near their kinks."""

import math

import numpy as np

from osga._core.coordinates import DualDescent, Lines
from osga._core.problem import Problem
from osga._core.step import OuterStep, Run
from osga._model.operators import entries
from osga._model.operators.base import Dense
from osga._solve.prover import Prover

FEW_FREE = 10  # unknowns without a ridge, such as an intercept, that a proximal term can carry
LEADING_PASSES = 300  # after which the other steps get their turns too
REPORT_PASSES = 20  # between two submitted points


class DualCoordinates(OuterStep):
    def __init__(self, run: Run, prover: Prover) -> None:
        super().__init__(run, "dual coordinates")
        self.run, self.split, self.leads, self.share = run, prover.split, True, 1.0
        (self.term,) = self.split.coupled
        self.descent: DualDescent | None = None
        # Where that needs no repair, a run that meets a limit gets a bound too.
        self.bound_due = REPORT_PASSES * self.term.cost if self.split.absorbing.all() else math.inf

    @staticmethod
    def suits(problem: Problem, prover: Prover) -> bool:
        split = prover.split
        if not problem.proximal.free or split.kinked or split.norm or problem.forms:
            return False
        if len(split.coupled) != 1 or not (term := split.coupled[0]).source.has_columns:
            return False
        free = problem.n - int(np.count_nonzero(np.broadcast_to(split.curvature, problem.n)))
        kinked = not term.atom.smooth and term.atom.pieces() is not None
        return kinked and free <= min(FEW_FREE, problem.n // 2) and not term.direct

    def _begin(self) -> DualDescent:
        A, n = self.term.source, self.run.problem.n
        matrix = A.stored() or entries.columns(A, np.arange(n))
        if isinstance(matrix, Dense):
            rows = Lines(A.shape[0], n, np.ascontiguousarray(matrix.array, np.float64).ravel())
        else:
            starts, indices, values = entries.compressed(matrix)
            rows = Lines(A.shape[0], n, values, starts, indices)
        curvature = np.broadcast_to(self.split.curvature, n).astype(float)
        slope, start = np.broadcast_to(self.split.slope, n), np.asarray(self.run.best.x)
        # A free unknown gets a proximal term, which weighs in a row as much as the others do.
        self.free, squares = np.flatnonzero(curvature == 0), np.broadcast_to(A.column_squares(), n)
        usual = np.sum(squares[curvature > 0] / curvature[curvature > 0])
        curvature[self.free] = np.maximum(squares[self.free], 1e-300) / (usual or 1)
        pieces = self.term.atom.pieces()
        y = np.zeros(A.shape[0]) + np.clip(0, *pieces[2:])
        x = -(self.term.operator.product(y, True) + slope) / curvature
        self.centre = start[self.free]
        x[self.free] += self.centre
        self.run.budget.count(4 * self.term.cost)
        return DualDescent(rows, pieces, 1 / curvature, x, y)

    def iterate(self) -> None:
        run, budget = self.run, self.run.budget
        descent = self.descent = self.descent or self._begin()
        x, gap = np.asarray(descent.x), None
        stop, target = budget.work + REPORT_PASSES * self.term.cost, run.best.allowed_gap / 2
        if self.spent == 0:  # the value at the start says little about the tolerance at the end
            stop, target = budget.work + REPORT_PASSES / 4 * self.term.cost, 0.0
        while budget.running and budget.work < stop:
            gap = descent.sweep(target, budget)
            if self.free.size:
                self.centre, x[self.free] = x[self.free], 2 * x[self.free] - self.centre
            if gap is not None and gap <= target:
                break
            budget.count(self.term.cost / 1000)
        if self.run.submit_point(x) == math.inf:
            self.idle = True
        elif self.spent > self.bound_due or (gap is not None and gap <= run.best.allowed_gap):
            self.bound_due = max(self.bound_due, 2 * self.spent)
            run.certificate.submit_dual({self.term: np.array(descent.y)})
            self.idle = gap == 0
        if self.idle or self.spent > LEADING_PASSES * self.term.cost:
            self.leads = False
