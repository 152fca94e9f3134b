"""A problem that is bound and scaled once, and then solved once or many times."""

from osga._core.budget import Budget, Unfinished, clock
from osga._core.objective import Objective
from osga._core.problem import Problem
from osga._core.solve import Solve
from osga._core.step import Run
from osga._core.threads import share_cores
from osga._model.domains import Domain
from osga._solve.plan import Plan
from osga._solve.progress import ProgressBar
from osga._solve.report import INTERRUPTED, explained, report
from osga._solve.result import Result
from osga._solve.settings import Settings
from osga._solve.unfinished import outcome, unstarted
from osga._util.checks import Array, Shape


class Session:
    """Holds work arrays and warm starts, so it serves one thread."""

    def __init__(self, objective: Objective, domain: Domain, shape: Shape) -> None:
        self.shape, self.domain = shape, domain
        self.problem = Problem(objective, domain._bind(shape))
        self.linear = domain._linear(shape) if objective.terms else None

    def pose(self, objective: Objective) -> None:
        """Take another objective of the same x, and keep the domain with its warm starts."""
        kept, self.problem = self.problem.kept, Problem(objective, self.problem.domain)
        self.problem.kept = kept

    def solve(self, start: Array, settings: Settings, began: float | None = None) -> Result:
        """`began` is the time, by `clock`, from which `max_time` counts. By default it is now."""
        began = clock() if began is None else began
        problem = self.problem
        problem.mu = settings.mu
        budget = Budget(problem.pass_cost, settings.max_eval, began + settings.max_time)
        problem.domain.attach(budget)
        run = Run.__new__(Run)  # keeps the start's value, should time run out while it is made
        try:
            plan = Plan(problem, self.linear, settings, budget)
            Run.__init__(run, problem, budget, settings.criteria(), plan.feasible(start.ravel()))
            solve = Solve(run, *plan.steps(run), began)
        except Unfinished as error:
            return unstarted(error, budget, run.best, start, began)
        try:
            result = _run(solve, self.shape, settings)
        except Unfinished as error:
            return report(solve, self.shape, outcome(budget, error))
        del solve, plan  # the duals take the memory of the steps
        run.release()
        return explained(result, run, self.domain, settings)


def _run(solve: Solve, shape: Shape, settings: Settings) -> Result:
    bar, callback = ProgressBar(settings.max_iter) if settings.progress else None, settings.callback

    def after_iteration() -> None:
        if bar is not None:
            bar.show(solve.nit, solve.run.best.f, solve.gap)
        if callback is not None:
            callback(report(solve, shape))

    problem = solve.run.problem
    shared = share_cores(problem.objective.calls_python or problem.domain.calls_python)
    try:
        solve.finish(None if bar is None and callback is None else after_iteration)
    except Unfinished:
        raise
    except BaseException as error:
        error.__dict__["osga_result"] = report(solve, shape, INTERRUPTED)
        error.add_note("The best result so far is in this exception's attribute osga_result.")
        raise
    finally:
        share_cores(shared)
        if bar is not None:
            bar.close()
    return report(solve, shape)
