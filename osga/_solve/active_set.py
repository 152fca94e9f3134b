"""Quadratic and piecewise linear terms on a polyhedron, stated for the pivots and read back.

The pivots' work grows with the unknowns that end between their bounds, so they are far ahead of the
interior-point step where those are few. Where they are many the step gives up early.
"""

from typing import Any, NamedTuple

import numpy as np

from osga._core.budget import Budget
from osga._core.direct import add_gram
from osga._core.factor import dense_cost, factor_within, gram_cost
from osga._core.pivots import Pivots, mirror
from osga._core.problem import Problem
from osga._core.step import OuterStep, Run
from osga._core.term import Term
from osga._core.witness import Adjoint
from osga._model.constraints import Duals
from osga._model.interior import EXACT
from osga._model.operators.base import Matrix, Sparse
from osga._solve.interior_step import KINKED_PASSES, OVERHEAD
from osga._solve.prover import Prover
from osga._solve.right_sides import Batch, width_of
from osga._util.checks import Array

SMALL = 120  # unknowns up to which no other step goes before the pivots
TINY = 2e4  # work so small that the step with the shortest set-up wins
FEW_PIVOTS = 2e6  # their work, below which they beat the set-up of a sparse factor
MOST_LINES = 4000  # unknowns and rows, at which the Hessian and its factor take 256 MB
SIMPLE_PASSES = 100  # to expect of a first-order step that has a direct projection
SEMIDEFINITE = 1e-10  # a Hessian that needs a larger shift is for the next step to judge
# The pivots may cost this many factorisations, and as much as the interior-point step's set-up.
# Together that is about half of that step's time.
FACTORISATIONS, FREE_WORK = 8, 3e6


class Solution(NamedTuple):
    x: Array
    coupled: Duals  # of the parts that have an operator
    direct: Duals  # and of the others
    exact: bool  # its rows hold to rounding


def _rival(problem: Problem) -> float:
    """The work to expect of the first-order steps, which this one must not exceed."""
    passes = KINKED_PASSES if problem.domain.accuracy > 0 else SIMPLE_PASSES
    return passes * (problem.objective.cost + OVERHEAD)


def _has_kinks_alone(term: Term) -> bool:
    """Whether each row of the term is linear on both sides of one point."""
    pieces = term.atom.pieces()
    return bool(pieces and isinstance(term.source, Matrix) and not np.count_nonzero(pieces[1]))


class DenseProgram:
    """It is solved at most once, which may be before there is a feasible point."""

    def __init__(self, prover: Prover, budget: Budget) -> None:
        self.problem, self.split, self.budget = prover.problem, prover.split, budget
        self.squares = [term for term in self.split.coupled if term.atom.quadratic]
        self.kinks = [term for term in self.split.coupled if not term.atom.quadratic]
        self.smooth = [term for term in self.split.members if term is not self.split.kinked]
        self.smooth += self.squares + self.problem.forms
        self.width = width_of(self.split.coupled)
        self.tried = False
        self.solution: Solution | None = None

    @staticmethod
    def suits(prover: Prover) -> bool:
        problem, split, linear = prover.problem, prover.split, prover.linear
        if linear is None or split.norm or np.count_nonzero(split.piece[1]):
            return False
        if width_of(split.coupled) > 1:
            return not problem.forms and Batch.suits(split.coupled[0], linear)
        squares = [term for term in split.coupled if term.atom.quadratic and term.has_gram]
        kinks = [term for term in split.coupled if term not in squares]
        # Without rows, all but a tiny loss is left to the coordinates, which need not form H; and
        # kinks beside a diagonal Hessian are left to the steps that work on the dual.
        light = sum(gram_cost(term.rows, problem.n) for term in squares) + problem.n**3 <= TINY
        limited = split.kinked or not problem.proximal.free
        limited = limited and bool(problem.forms or (squares and light))
        if not (linear.rows or limited or (kinks and not np.count_nonzero(split.curvature))):
            return False
        stored = [term.source for term in problem.forms] + [rows.A for rows in linear.rows]
        if not all(isinstance(A, Matrix) for A in stored):
            return False
        n, crossed = problem.n, sum(term.rows for term in kinks)
        m = crossed + sum(rows.A.shape[0] for rows in linear.rows)
        # Expect a pivot for each unknown, kink and active row. Even sparse data may then be small.
        if (n + crossed + min(m, n)) * (n * (m + 2 * n) + 20 * m) <= FEW_PIVOTS:
            return all(not term.atom.smooth and _has_kinks_alone(term) for term in kinks)
        # The second-order step would work on the smaller side, or with a sparse factor.
        curved = [term.source for term in squares + problem.forms]
        filled = any(2 * A.shape[0] >= n and not isinstance(A, Sparse) for A in curved)
        set_up = sum(gram_cost(term.rows, n) for term in squares)
        set_up += 0 if problem.objective.trusted else dense_cost(n)
        fits = m <= n and n + m <= MOST_LINES and set_up <= _rival(problem) / 4
        return filled and fits and not kinks

    def _hessian(self) -> Array:
        """That of the terms that couple the unknowns. It may be the user's own array."""
        n, addends = self.problem.n // self.width, []
        for term in self.problem.forms:
            P = term.source.dense()
            P = np.ascontiguousarray(P.T if P.flags.f_contiguous else P, float)
            addends.append(P if term.atom.curvature == 1 else term.atom.curvature * P)
        for term in self.squares:
            weights, gram = self._bends(term)[:: self.width].copy(), np.zeros((n, n))
            A = term.operator if self.width == 1 else term.source.single.bind()
            add_gram(A, weights, gram, gram_cost(A.rows, n), self.budget)
            mirror(gram)
            addends.append(gram)
        return sum(addends[1:], addends[0]) if addends else np.zeros((n, n))

    def _bends(self, term: Term) -> Array:
        return self.problem.parts[term].dual.leeway(np.zeros(term.rows))

    def _convex(self, H: Array) -> bool:
        sizes = np.where(H.diagonal() > 0, H.diagonal(), np.abs(H).max() or 1)
        return factor_within(self.budget, H + np.diag(SEMIDEFINITE * sizes)) is not None

    def _pivots(self, H: Array, start: Array) -> Pivots | Batch:
        problem, n = self.problem, self.problem.n
        blocks: list[Any] = problem.constraints.rows + [problem.parts[term] for term in self.kinks]
        table, self.places, done = np.zeros((5, n + sum(part.size for part in blocks))), {}, n
        table[0, :n], table[1, :n] = problem.constraints.linear[:2]
        table[2, :n], _, table[3, :n], table[4, :n] = self.split.piece
        for k, part in enumerate(blocks):
            self.places[part] = here = slice(done, done := done + part.size)
            if k < len(problem.constraints.rows):
                table[0, here], table[1, here] = part.lower, part.upper
            else:
                table[0, here], table[1, here] = -np.inf, np.inf
                table[2, here], _, table[3, here], table[4, here] = part.term.atom.pieces()
        self.corners = table[2, :n]
        curvature = np.zeros(n) + self.split.curvature
        most = FACTORISATIONS * dense_cost(done // self.width) + FREE_WORK
        if self.width > 1:
            return Batch(
                H, curvature, problem.constraints.linear, table.T, start, self.budget, most
            )
        A = np.empty((done - n, n))
        for part, here in self.places.items():
            A[here.start - n : here.stop - n] = part.source.dense()
        most = min(most, _rival(problem) / 2)
        return Pivots(H, curvature, A, table.T.copy(), start, self.budget, most)

    def solve(self, start: Array) -> Solution | None:
        if not self.tried:
            self.tried = True
            with np.errstate(all="ignore"):
                H = self._hessian()
                if self.budget.running and (self.problem.objective.trusted or self._convex(H)):
                    self.solution = self._solution(self._pivots(H, start))
        return self.solution

    def _solution(self, pivots: Pivots | Batch) -> Solution | None:
        """A second solve, from the terms' own gradient, removes the rounding of H. Its step is
        short, and is added to the duals with digits that x cannot hold."""
        problem, parts = self.problem, self.problem.parts
        for _ in range(2):
            g, moved = np.zeros(problem.n), np.zeros(problem.n)
            x = pivots.point
            duals = {term: parts[term].subgradient(x, g) for term in self.smooth}
            if not (self.budget.take_pass() and pivots.solve(g, moved)):
                return None
        kinks, bounds = pivots.finish(g, self.corners)
        forces = pivots.forces
        coupled: Duals = {part: forces[here] for part, here in self.places.items()}
        direct: Duals = {}
        for term, y in duals.items():
            if term in problem.forms:
                y += term.atom.curvature * moved
            elif term.atom.curvature:
                y += self._bends(term) * term.operator.product(moved)
            (direct if term in self.split.members else coupled)[parts[term]] = y
        if self.split.kinked:
            direct[parts[self.split.kinked]] = kinks
        if problem.constraints.bounds:
            direct[problem.constraints.bounds] = bounds
        return Solution(pivots.point, coupled, direct, pivots.miss <= EXACT)


class ActiveSet(OuterStep):
    def __init__(self, run: Run, program: DenseProgram) -> None:
        super().__init__(run, "active set")
        self.run, self.program, self.leads = run, program, True

    def iterate(self) -> None:
        run, best, domain = self.run, self.run.best, self.run.problem.domain
        found = self.program.solve(np.asarray(best.x))
        self.idle = self.retired = True
        if found is None:
            return
        run.submit_point(
            found.x if found.exact or domain.accuracy > 0 else domain.projection(found.x)
        )
        with np.errstate(all="ignore"):
            best.accept_dual(Adjoint(found.x.size, found.coupled), 1, found.direct)
        if not best.finished:
            duals = {getattr(part, "term", part): y.copy() for part, y in found.coupled.items()}
            run.certificate.submit_dual(duals, True)
