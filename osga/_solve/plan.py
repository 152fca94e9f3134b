"""Which steps run on a problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from osga._core.budget import Budget, Unfinished, clock
from osga._core.osga_step import Osga, RationedOsga
from osga._core.sets import Cut
from osga._core.solve import Solve
from osga._core.step import Run, Step
from osga._core.verifier import Verifier
from osga._core.witness import Adjoint
from osga._model.conflicts import conflict_near
from osga._model.consensus import Feasibility
from osga._model.operators.base import DOUBLE
from osga._solve.active_set import SMALL, ActiveSet, DenseProgram
from osga._solve.interior_step import SecondOrder
from osga._solve.plan_callables import callable_steps, plain_tangents
from osga._solve.plan_coordinates import resumed
from osga._solve.plan_terms import term_steps
from osga._solve.prover import Prover
from osga._solve.settings import CONSTANTS, Settings
from osga._util.checks import Array

PROOF_SHARE = 0.1  # of the tolerance that the bound may take up, which leaves the rest to OSGA
PROOF_ITERATIONS = 10_000
PROOF_PASSES = 50  # OSGA gets this many first, so that a short run costs only its own evaluations


class Plan:
    def __init__(self, verifier: Verifier, settings: Settings) -> None:
        self.verifier, self.problem, self.settings = verifier, verifier.problem, settings
        self.second: SecondOrder | None = None
        self.dense: DenseProgram | None = None
        self.prover: Prover | None = None
        self.led = False  # a step that never projects will go first, so dear projections can wait
        self.apart = self.problem.apart and settings.method == "auto"
        self.sets = Feasibility(self.problem.constraints, verifier.budget, verifier.scale)
        if Prover.applies(self.problem):
            self.prover = (
                Prover(verifier) if settings.method == "auto" else ProverBySolve(verifier, settings)
            )
        if settings.method == "auto" and self.prover and DenseProgram.suits(self.prover):
            self.dense = DenseProgram(self.prover, verifier.budget)

    def _without_projection(self, start: Array) -> Array | None:
        """A feasible point from a step that handles the linear rows itself, if one starts now."""
        settings = self.settings
        if settings.max_iter and self.dense and (solution := self.dense.solve(start)):
            self.led = all(rows.contains(solution.x) for rows in self.problem.constraints.rows)
            if self.led:
                return solution.x
        if not (self.prover and SecondOrder.applies(self.problem)):
            return None
        self.second = SecondOrder(self.prover, settings)
        self.led = self.second.entry() == 0
        found = self.second.feasible_start(start) if self.led and settings.max_iter else None
        self.led &= not self.second.failed
        return found

    def _member(self, start: Array) -> Array | None:
        """A feasible point near the start, at which the function is finite."""
        if (found := self.sets.member(start)) is not None:
            return found if np.isfinite(self.problem.objective.evaluate(found)) else None
        if empty := conflict_near(self.sets, start):
            raise empty
        return None

    def feasible(self, start: Array) -> Array:
        """The start's projection, unless that is as hard to find as the solution."""
        problem = self.problem
        try:
            if self.settings.method == "auto" and problem.domain.accuracy > 0:
                found = self._without_projection(start)
                if found is None and self.apart and self.settings.max_iter:
                    found = self._member(start)
                if found is not None:
                    return found
            return problem.domain.projection(start)
        except Unfinished:
            if problem.constraints.polyhedral and all(s.contains(start) for s in problem.sets):
                return start.copy()
            raise

    def steps(self, run: Run) -> tuple[Osga, list[Step], Callable[[], list[Step]] | None]:
        """OSGA's own step; those that work beside it, the likeliest first; and what makes the rest,
        where the first is expected to finish alone."""
        problem, settings, start = self.problem, self.settings, np.asarray(run.best.start)
        if not problem.proximal.free:
            run.certificate.keep_slopes()
        run.certificate.prover = self.prover
        if settings.method == "osga":
            endless = settings.tol == 0 and not settings.atol
            run.certificate.due = np.inf if endless else PROOF_PASSES * problem.pass_cost
            paper = {"center": np.zeros(start.size), "q0": np.linalg.norm(start) / 2 + DOUBLE}
            own = Osga(run, **paper | settings.options, tangents=plain_tangents(problem))
            return own, [], None
        own = (RationedOsga if self.apart else Osga)(
            run, start, run.best.initial_radius**2 / 2, **settings.options
        )
        if problem.terms is None:
            return own, callable_steps(run), None
        rest = partial(term_steps, run, settings, self.second)
        if self.prover and (ahead := resumed(run, self.prover)):
            return own, [ahead], partial(rest, self.dense, self.sets)
        if self.dense and (self.dense.solution or (problem.n <= SMALL and not self.dense.tried)):
            return own, [ActiveSet(run, self.dense)], partial(rest, None, self.sets)
        return own, rest(self.dense, self.sets), None


class ProverBySolve(Prover):
    """For method="osga", whose iterates give no dual point where there are kinks.

    It finds one by a solve with the default method, and keeps nothing of that but its witnesses.
    """

    def __init__(self, verifier: Verifier, settings: Settings) -> None:
        super().__init__(verifier)
        self.settings = replace(
            settings,
            method="auto",
            tol=settings.tol * PROOF_SHARE,
            atol=settings.atol and settings.atol * PROOF_SHARE,
            max_iter=PROOF_ITERATIONS,
            f_target=-np.inf,
            options=CONSTANTS,
        )
        self.self_sufficient, self.solved = True, False

    def seek_ray(self, insist: bool) -> None:
        if insist:
            self._solve()

    def prove(self, duals: dict[Any, Any], path: Any, insist: bool, settled: bool) -> None:
        if self.problem.domain.has_support:
            super().prove(duals, None, False, False)
        if (insist or settled) and not self.best.finished:
            self._solve()

    def _submit(self, x: Array, budget: Budget) -> None:
        """The points of the result are OSGA's own."""

    def _solve(self) -> None:
        if self.solved or not self.budget.running:
            return
        problem, budget, x, self.solved = self.problem, self.budget, np.array(self.best.x), True
        own = Budget(problem.pass_cost, budget.max_eval - budget.nfev, budget.deadline)
        inner = Verifier(problem, own, self.settings.criteria(), x)
        problem.domain.attach(own)
        try:
            plan, run = Plan(inner, self.settings), Run(inner, x)
            Solve(run, *plan.steps(run), clock()).finish(None)
        finally:
            problem.domain.attach(budget)
        if inner.ray is not None:
            self.best.accept_ray(inner.ray)
        if inner.curvature is not None:
            self.best.accept_curvature(inner.curvature)
        if inner.dual is not None:
            duals = dict(inner.dual.duals)
            cuts = {part: duals.pop(part) for part in list(duals) if isinstance(part, Cut)}
            self.best.accept_dual(Adjoint(x.size, duals), 1, cuts, np.asarray(inner.x) - x)
