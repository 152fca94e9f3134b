"""Which steps run on a problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from osga._core.budget import Budget, Status, Unfinished, clock
from osga._core.incumbent import Incumbent
from osga._core.osga_step import Osga
from osga._core.problem import Problem
from osga._core.solve import Solve
from osga._core.step import Run, Step
from osga._model.domains.linear import Linear
from osga._model.operators.base import DOUBLE
from osga._solve.active_set import DenseProgram
from osga._solve.dual_parts import image_size
from osga._solve.interior_step import SecondOrder
from osga._solve.plan_callables import callable_steps, plain_tangents
from osga._solve.plan_terms import term_steps
from osga._solve.prover import Prover
from osga._solve.settings import CONSTANTS, Settings
from osga._util.checks import Array

AUDIT_SHARE = 0.1  # of the tolerance that the bound may take up, which leaves the rest to OSGA
AUDIT_ITERATIONS = 10_000
AUDIT_PASSES = 50  # OSGA gets this many first, so that a short run costs only its own evaluations
PROJECTED = 1e-12  # the relative miss that an earlier projection may have left in a start


class Plan:
    """`linear` describes the domain, if it is polyhedral and the function is built in."""

    def __init__(
        self, problem: Problem, linear: Linear | None, settings: Settings, budget: Budget
    ) -> None:
        self.problem, self.linear, self.settings = problem, linear, settings
        self.second: SecondOrder | None = None
        self.prover = Prover(problem, linear) if Prover.applies(problem) else None
        problem.provable = linear is not None and self.prover is not None
        self.budget, problem.defers_projections = budget, False
        self.dense: DenseProgram | None = None
        if settings.method == "auto" and self.prover and DenseProgram.suits(self.prover):
            self.dense = DenseProgram(self.prover, budget)

    def _without_projection(self, start: Array) -> Array | None:
        """A feasible point from a step that handles the linear rows itself, if one starts now."""
        problem, settings = self.problem, self.settings
        if settings.max_iter and self.dense and (solution := self.dense.solve(start)):
            problem.defers_projections = True
            return solution.x
        if not SecondOrder.applies(problem):
            return None
        self.second = SecondOrder(problem, self.linear, settings, self.budget)
        problem.defers_projections = self.second.entry() == 0
        if problem.defers_projections and settings.max_iter:
            return self.second.feasible_start(start)
        return None

    def feasible(self, start: Array) -> Array:
        """The start's projection, unless that is as hard to find as the solution."""
        try:
            if self.settings.method == "auto" and self.problem.domain.accuracy > 0:
                found = self._without_projection(start)
                if found is not None:
                    return found
            return self.problem.domain.projection(start)
        except Unfinished:
            if _holds(self.linear, start):
                return start.copy()
            raise

    def steps(self, run: Run) -> tuple[Osga, list[Step]]:
        """OSGA's own step, and those that work beside it, the likeliest first."""
        problem, settings, start = self.problem, self.settings, np.asarray(run.best.start)
        if not problem.proximal.free:
            run.certificate.keep_slopes()
        if settings.method == "osga":
            if self.prover:
                run.certificate.prover = Auditor(problem, self.linear, settings)
                run.certificate.due = AUDIT_PASSES * problem.pass_cost
                run.certificate.paused = settings.tol == 0 and not settings.atol
            paper = {"center": np.zeros(start.size), "q0": np.linalg.norm(start) / 2 + DOUBLE}
            return Osga(run, **paper | settings.options, tangents=plain_tangents(problem)), []
        run.certificate.prover = self.prover
        run.certificate.accept_known_bound()
        own = Osga(run, start, run.best.initial_radius**2 / 2, **settings.options)
        if problem.terms is None:
            return own, callable_steps(run)
        return own, term_steps(run, settings, self.second, self.dense)


def _holds(linear: Linear | None, x: Array) -> bool:
    if linear is None or np.any(x < linear.lower) or np.any(x > linear.upper):
        return False
    for rows in linear.rows:
        z = rows.A.bind().product(x)
        if np.maximum(rows.lower - z, z - rows.upper).max() > PROJECTED * image_size(rows.A, x):
            return False
    return True


class Auditor(Prover):
    """For method="osga", whose iterates give no dual point where there are kinks.

    It finds one by a solve with the default method, and keeps nothing else of that.
    """

    def __init__(self, problem: Problem, linear: Linear | None, settings: Settings) -> None:
        super().__init__(problem, linear)
        atol = settings.atol and settings.atol * AUDIT_SHARE
        self.settings = replace(
            settings,
            method="auto",
            tol=settings.tol * AUDIT_SHARE,
            atol=atol,
            max_iter=AUDIT_ITERATIONS,
            f_target=-np.inf,
            options=CONSTANTS,
        )
        self.self_sufficient, self.lower = True, -np.inf

    def bound(self, best: Incumbent, budget: Budget, duals: Any, path: Any, insist: bool) -> float:
        if self.attempts or not budget.take_pass():
            return self.lower
        self.attempts, problem = 1, self.problem
        own = Budget(problem.pass_cost, budget.max_eval - budget.nfev, budget.deadline)
        plan = Plan(problem, self.linear, self.settings, own)
        problem.domain.attach(own)
        try:
            run = Run(problem, own, self.settings.criteria(), np.array(best.x))
            Solve(run, *plan.steps(run), clock()).finish(None)
        finally:
            problem.defers_projections = False
            problem.domain.attach(budget)
        if own.status not in (Status.UNBOUNDED, Status.NOT_CONVEX):
            self.lower, self.found = run.certificate.lower, run.certificate.prover.found
        elif not run.certificate.unattained:
            budget.status = own.status
        return self.lower
