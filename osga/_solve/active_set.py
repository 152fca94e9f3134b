"""A quadratic with a dense Hessian on a polyhedron: an active-set method, and multipliers for rows.

Each row gets a slack that carries its interval, and a stiff penalty ties the slack to the row
(Hestenes, 1969; Powell, 1969). What is left has only bounds and kinks, which GramModel solves by
pivots. Its work grows with the unknowns that end between their bounds, so it is far ahead of the
interior-point step where those are few. Where they are many it gives up early.
"""

import math
from typing import NamedTuple

import numpy as np

from osga._core.budget import Budget
from osga._core.cholesky import update_gram
from osga._core.direct import add_gram
from osga._core.dual import TermDual
from osga._core.factor import dense_cost, factor_within, gram_cost
from osga._core.gram_model import GramModel
from osga._core.problem import Problem
from osga._core.separable import Separable
from osga._core.step import OuterStep, Run
from osga._model.interior import EXACT, FEASIBLE
from osga._model.operators.base import DOUBLE, Dense, Matrix, Sparse
from osga._model.program import sizes_by_rows
from osga._solve.columns import MOST_COLUMNS, mirrored
from osga._solve.interior_step import KINKED_PASSES, OVERHEAD
from osga._solve.prover import ROWS, Prover
from osga._solve.working_set import RIVAL_PASSES
from osga._util.checks import Array

SMALL = 120  # unknowns and rows at which even a sparse problem is quickest as a dense one
# The penalty's curvature over the function's. Each round gains that factor, which the factor loses.
STIFFNESS = 1e6
MOST_ROUNDS = 8
SWEEPS = 10  # of coordinate descent, which guess the active set where no stiff row hinders them
SEMIDEFINITE = 1e-10  # a Hessian that needs a larger shift is for the next step to judge
# The pivots may cost this many factorisations, and as much as the interior-point step's set-up.
# They run from memory, so that is about half of that step's time.
FACTORISATIONS, FREE_WORK = 4, 2e6


class Solution(NamedTuple):
    x: Array
    duals: dict
    exact: bool  # its rows hold to rounding


def _rival(problem: Problem) -> float:
    """The work to expect of the first-order steps, which this one must not exceed."""
    passes = KINKED_PASSES if problem.domain.accuracy > 0 else RIVAL_PASSES
    return passes * (problem.objective.cost + OVERHEAD)


class DenseProgram:
    """It is solved at most once, which may be before there is a feasible point."""

    def __init__(self, prover: Prover, budget: Budget) -> None:
        assert prover.linear is not None
        self.problem, self.split, self.linear = prover.problem, prover.split, prover.linear
        self.budget, self.tried = budget, False
        self.solution: Solution | None = None

    @staticmethod
    def suits(prover: Prover) -> bool:
        problem, split, linear = prover.problem, prover.split, prover.linear
        if linear is None or split.norm:
            return False
        # A loss with bounds alone is left to the working set, which need not form all of H.
        if not (linear.rows or (problem.forms and (split.kinked or not problem.proximal.free))):
            return False
        if not all(term.atom.quadratic and term.has_gram for term in split.coupled):
            return False
        if np.count_nonzero(split.piece[1]):
            return False
        curved = [term.source for term in split.coupled + problem.forms]
        if not all(isinstance(term.source, Matrix) for term in problem.forms):
            return False
        if not all(isinstance(rows.A, Matrix) for rows in linear.rows):
            return False
        n, m = problem.n, sum(rows.A.shape[0] for rows in linear.rows)
        if n + m <= SMALL:
            return True
        # The second-order step would work on the smaller side, or with a sparse factor.
        filled = any(2 * A.shape[0] >= n and not isinstance(A, Sparse) for A in curved)
        set_up = sum(gram_cost(term.rows, n) for term in split.coupled)
        set_up += 0 if problem.objective.trusted else dense_cost(n)
        return filled and m <= n and n + m <= MOST_COLUMNS and set_up <= _rival(problem) / 4

    def _curvature(self, H: Array) -> None:
        """Add the Hessian of the terms that couple the unknowns."""
        for term in self.problem.forms:
            P = term.source.dense()
            P = P.T if P.flags.f_contiguous else P  # which is the same, and is read in order
            H += P if term.atom.curvature == 1 else term.atom.curvature * P
        for term in self.split.coupled:
            weights, gram = TermDual(term).leeway(np.zeros(term.rows)), np.zeros(H.shape)
            add_gram(term.operator, weights, gram, gram_cost(term.rows, len(H)), self.budget)
            H += mirrored(np.tril(gram))

    def _model(self) -> bool:
        """Set up the problem in x and the slacks. Return False if it will not do."""
        n, rows, split = self.problem.n, self.linear.rows, self.split
        m = sum(each.A.shape[0] for each in rows)
        self.H, C = np.zeros((n + m, n + m)), np.zeros((m or 1, n + m))
        self._curvature(self.H[:n, :n])
        squares = self.H.diagonal()[:n] + split.curvature
        if not (usual := squares.sum() / n) > 0:
            return False
        if not squares.min() > 0:
            squares = sizes_by_rows(np.maximum(squares, 0), self.linear)
            squares[squares <= 0] = usual
        if not self.problem.objective.trusted:
            shifted = self.H[:n, :n] + np.diag(SEMIDEFINITE * squares)
            if factor_within(self.budget, shifted) is None:
                return False
        table = np.zeros((8, n + m))
        own = split.curvature, split.slope, *split.piece, self.linear.lower, self.linear.upper
        for line, values in zip(table, own, strict=True):
            line[:n] = values
        self.parts, done = [], 0
        for each in rows:
            self.parts.append(here := slice(done, done := done + each.A.shape[0]))
            assert isinstance(each.A, Matrix)
            C[here, :n] = each.A.dense()
            table[6, n:][here], table[7, n:][here] = each.lower, each.upper
        self.psi, self.floor, self.ceiling = Separable(n + m, *table), table[6], table[7]
        softness = (np.square(C[:, :n]) / squares).sum(axis=1)
        self.penalties = STIFFNESS / np.where(softness > 0, softness, 1 / usual)
        C.ravel()[n :: n + m + 1] = -1
        self.C, self.absolute = Dense.wrapping(C).bind(), Dense.wrapping(np.abs(C)).bind()
        if m:
            update_gram(C.T.copy(), 0, n + m, np.arange(m), self.penalties, self.H)
        return self.budget.count(gram_cost(m, n + m))

    def _first_point(self, start: Array) -> Array:
        """The start, unless most of its unknowns would have to be taken out one by one."""
        n, v = start.size, np.zeros(len(self.H))
        inside = (self.floor[:n] < start) & (start < self.ceiling[:n]) & (start != 0)
        if 2 * np.count_nonzero(inside) <= n:
            v[:n] = start
        v[:n] = np.minimum(np.maximum(v[:n], self.floor[:n]), self.ceiling[:n])
        v[n:] = self.C.product(v)[: v.size - n]
        return np.minimum(np.maximum(v, self.floor), self.ceiling)

    def _gradient(self, v: Array, y: Array) -> Array:
        """That of the coupling terms, and of the rows with the multipliers y."""
        g, n = self.C.product(y, True), self.problem.n
        for term in self.problem.forms:
            g[:n] += term.atom.curvature * term.operator.product(v[:n])
        for term in self.split.coupled:
            TermDual(term).subgradient(v[:n], g[:n])
        return g

    def solve(self, start: Array) -> Solution | None:
        if not self.tried:
            self.tried = True
            with np.errstate(all="ignore"):
                self.solution = self._iterate(start) if self._model() else None
            del self.H
        return self.solution

    def _iterate(self, start: Array) -> Solution | None:
        budget, C, v = self.budget, self.C, self._first_point(start)
        most = min(FACTORISATIONS * dense_cost(v.size) + FREE_WORK, _rival(self.problem) / 2)
        y, g, worst = np.zeros(C.rows), np.empty(v.size), math.inf
        model = GramModel(self.H, self.psi, v, g, budget)
        misses, sweeps = C.product(v), 0 if self.parts else SWEEPS
        for _ in range(MOST_ROUNDS):
            if not budget.take_pass():
                return None
            y += self.penalties * misses
            g[:], before = self._gradient(v, y), v.copy()
            model.sweep(sweeps)
            sweeps = 0
            if not model.pivot(0, most):
                return None
            rest = model.rest()
            y += self.penalties * C.product(v - before + rest)
            misses, last, sizes = C.product(v), worst, np.abs(v)
            sizes = self.absolute.product(sizes + EXACT * sizes.max())
            worst = (np.abs(misses) / (sizes + 1e-300)).max()
            if last <= FEASIBLE and not EXACT < worst < last / 2:
                break
        if not worst <= FEASIBLE:
            return None
        y[np.abs(y) < DOUBLE * self.penalties * sizes] = 0  # the penalty on a rounding error
        return Solution(v[: start.size], self._duals(v, rest, y), worst <= EXACT)

    def _duals(self, v: Array, rest: Array, y: Array) -> dict:
        """Those of the point `rest` beyond v."""
        n = self.problem.n
        duals: dict = {form: form.atom.curvature * (v + rest)[:n] for form in self.problem.forms}
        for term in self.split.coupled:
            own = TermDual(term).subgradient(v[:n])[1]
            duals[term] = own + TermDual(term).leeway(own) * term.operator.product(rest[:n])
        y = np.where((self.floor[n:] < v[n:]) & (v[n:] < self.ceiling[n:]), 0, y[: v.size - n])
        return duals | {ROWS: [y[here] for here in self.parts] or None}


class ActiveSet(OuterStep):
    def __init__(self, run: Run, program: DenseProgram) -> None:
        super().__init__(run, "active set")
        self.run, self.program, self.leads = run, program, True

    def iterate(self) -> None:
        run, domain = self.run, self.run.problem.domain
        found = self.program.solve(np.asarray(run.best.x))
        self.idle = self.retired = True
        if found is not None:
            self.run.submit_point(
                found.x if found.exact or domain.accuracy > 0 else domain.projection(found.x)
            )
            run.certificate.submit_dual(found.duals, True)
