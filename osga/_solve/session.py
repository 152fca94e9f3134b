"""A problem that is bound and scaled once, and then solved once or many times."""

import numpy as np

from osga._core.budget import Budget, Unfinished, clock
from osga._core.objective import Objective
from osga._core.problem import Problem
from osga._core.solve import Solve
from osga._core.step import Run
from osga._core.threads import share_cores
from osga._core.verifier import BadStart, Status, Verifier
from osga._model.conflicts import refusal
from osga._model.constraints import Constraints
from osga._model.domains import Domain
from osga._model.domains.empty import EmptyDomain
from osga._solve.inside import further_inside
from osga._solve.plan import Plan
from osga._solve.progress import ProgressBar
from osga._solve.report import BOUNDLESS, carry, priced, report, unposed, unstarted
from osga._solve.result import Result
from osga._solve.settings import Settings
from osga._util.checks import Array, Shape
from osga._util.pacing import SETTING_UP


class Session:
    """Holds work arrays and warm starts, so it serves one thread."""

    def __init__(self, objective: Objective, domain: Domain, shape: Shape) -> None:
        self.shape, compiled = shape, domain._bind(shape)
        self.problem = Problem(objective, compiled, Constraints(domain, shape, compiled))

    def pose(self, objective: Objective) -> None:
        """Take another objective of the same x, and keep the domain with its warm starts."""
        old = self.problem
        self.problem = Problem(objective, old.domain, old.constraints)
        self.problem.kept = old.kept

    def solve(self, start: Array, settings: Settings, began: float | None = None) -> Result:
        """`began` is the time, by `clock`, from which `max_time` counts. By default it is now."""
        began = clock() if began is None else began
        course = _Course(self.problem, start, settings, began)
        try:
            return course.follow()
        except BaseException as error:
            carry(error, course.interrupted())
            raise


class _Course:
    """One solve. It keeps what each stage has made, so that an exception finds the latest."""

    verifier: Verifier | None = None
    solve: Solve | None = None
    result: Result | None = None

    def __init__(self, problem: Problem, start: Array, settings: Settings, began: float) -> None:
        self.problem, self.start, self.settings, self.began = problem, start, settings, began

    def follow(self) -> Result:
        problem, settings, began = self.problem, self.settings, self.began
        shape, start = problem.constraints.shape, self.start.ravel()
        problem.mu = settings.mu
        budget = Budget(problem.pass_cost, settings.max_eval, began + settings.max_time)
        problem.domain.attach(budget)
        plain = settings.method == "osga"
        self.verifier = verifier = Verifier(problem, budget, settings.criteria(), start, plain)
        outer = SETTING_UP.set(budget)
        try:
            plan = Plan(verifier, settings)
            run = _begun(verifier, plan, start)
            self.solve = solve = Solve(run, *plan.steps(run), began)
        except Unfinished as error:
            if verifier.f == np.inf and budget.running:  # an empty set is an error in the input
                raise refusal(problem.constraints, start, error, budget) from None
            verifier.give_up()
            return unstarted(verifier, shape, clock() - began, error)
        finally:
            SETTING_UP.reset(outer)
        try:
            _run(solve, shape, settings)
            after = budget
            if verifier.status != Status.MAX_TIME:
                after = Budget(problem.pass_cost, deadline=budget.deadline)
            problem.domain.attach(after)
            _conclude(run, after)
        except Unfinished as error:
            if budget.running and problem.constraints.listed:  # it may be empty by a hair
                _raise_if_empty(verifier, error, budget)
            verifier.give_up()
            return report(solve, shape, error)
        self.result = result = report(solve, shape)
        del solve, plan, self.solve  # the duals take the memory of the steps
        run.release()
        if settings.wants_duals:
            result.update(priced(run, after))
        return result

    def interrupted(self) -> Result:
        """A result that was complete but for its duals keeps its status."""
        shape, seconds = self.problem.constraints.shape, clock() - self.began
        if self.result is not None:
            return self.result
        if self.verifier is None:
            return unposed(self.start, seconds)
        if self.verifier.status not in BOUNDLESS:  # or the void bound would count again
            self.verifier.stop(True)
        if self.solve is None:
            return unstarted(self.verifier, shape, seconds)
        return report(self.solve, shape)


def _begun(verifier: Verifier, plan: Plan, start: Array) -> Run:
    """Projection moves a start to the edge of the set, where a function such as entropy fails."""
    first = plan.feasible(start)
    try:
        return Run(verifier, first, plan.led)
    except BadStart:
        if np.array_equal(first, start) or verifier.budget.max_eval < 2:
            raise
    return Run(verifier, further_inside(verifier.problem, first, start), failed=1)


def _raise_if_empty(verifier: Verifier, obstacle: Unfinished, budget: Budget) -> None:
    error = refusal(verifier.problem.constraints, np.array(verifier.x), obstacle, budget)
    if isinstance(error, EmptyDomain):
        raise error from None


def _conclude(run: Run, budget: Budget) -> None:
    """Seek the witnesses that the steps had no reason to."""
    verifier, prover = run.best, run.certificate.prover
    if not verifier.feasible:
        _raise_if_empty(verifier, Unfinished(), budget)
    elif prover and verifier.status not in BOUNDLESS:
        if budget.running or verifier.hull.accuracy == 0:
            run.certificate.conclude()
        duals = verifier.dual.duals if verifier.dual and verifier.rests_on_dual else None
        if budget.running and (verifier.rests_on_dual or not run.problem.remote):
            prover.rays.flattening(duals, True, budget)
    verifier.reconsider()


def _run(solve: Solve, shape: Shape, settings: Settings) -> None:
    bar, callback = ProgressBar(settings.max_iter) if settings.progress else None, settings.callback

    def after_iteration() -> None:
        if bar is not None:
            bar.show(solve.nit, solve.run.best.f, solve.gap)
        if callback is not None:
            callback(report(solve, shape, final=False))

    problem = solve.run.problem
    shared = share_cores(problem.objective.calls_python or problem.domain.calls_python)
    try:
        solve.finish(None if bar is None and callback is None else after_iteration)
    finally:
        share_cores(shared)
        if bar is not None:
            bar.close()
