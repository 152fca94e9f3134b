"""From the state of the compiled solver to a Result."""

import math
from typing import Any

import numpy as np

from osga._core.budget import Status
from osga._core.solve import Solve
from osga._core.step import Run
from osga._model.domains import Domain
from osga._solve.history import History
from osga._solve.multipliers import multipliers, term_duals
from osga._solve.rays import separates
from osga._solve.result import Result
from osga._solve.settings import Settings
from osga._util.checks import Array, Shape

INTERRUPTED = 9, "Interrupted by an exception. This is the best point so far."
NO_MINIMISER = (
    "No minimiser exists: the value keeps falling towards its limit as x grows without bound, as "
    "it does when the data are separable. Add a penalty, or bound x."
)
SEPARATED = 1e-6  # only a value below this can come from separable data
OUTCOMES = {
    Status.RUNNING: (-1, "Running."),
    Status.PROVED: (0, "Converged: the proved gap is within the tolerance."),
    Status.ESTIMATED: (0, "Converged: the estimated gap is within the tolerance."),
    Status.TARGET: (0, "Converged: the value has reached f_target."),
    Status.MAX_ITER: (1, "Stopped at max_iter iterations, before the tolerance was met."),
    Status.MAX_EVAL: (2, "Stopped at max_eval evaluations, before the tolerance was met."),
    Status.MAX_TIME: (3, "Stopped at the time limit max_time, before the tolerance was met."),
    Status.CALLBACK: (4, "Stopped by the callback, which raised StopIteration."),
    Status.STALLED: (
        5,
        "Stalled: the value and the gap no longer improve by more than rounding, and the "
        "tolerance is not met.",
    ),
    Status.NOT_FINITE: (
        6,
        "Stopped: the value or the subgradient is NaN or infinite at every point tried near the "
        "best one. If the function is finite only on part of the space, give that as the domain.",
    ),
    Status.UNBOUNDED: (7, "The problem appears to be unbounded below."),
    Status.NOT_CONVEX: (
        8,
        "The values contradict the subgradients: the function is not convex, the subgradient is "
        "wrong, or mu is too large. No bound holds. osga.check_subgradient can find the mistake.",
    ),
}


def _falls_ever_faster(fun: Array) -> bool:
    """Whether each of the last doublings of the iterations gained more than the one before."""
    falls = -np.diff(fun[[(len(fun) - 1) >> k for k in range(4, -1, -1)]])
    return len(fun) > 64 and bool(np.all(np.diff(falls) > 0))


def report(solve: Solve, shape: Shape, outcome: tuple[int, str] | None = None) -> Result:
    """Describe the solve as it stands."""
    budget, best, certificate = solve.run.budget, solve.run.best, solve.run.certificate
    status, message = outcome or OUTCOMES[Status(budget.status)]
    fun, lower, eta, nfev, time = solve.history.T
    if status in (1, 2, 3) and certificate.lower == -math.inf and _falls_ever_faster(fun):
        message += " The value falls ever faster: the problem may be unbounded below."
    bound, estimate, factor = min(certificate.lower, best.f), certificate.estimate, solve.osga.eta
    if budget.status == Status.UNBOUNDED and certificate.unattained:
        message = NO_MINIMISER
    elif budget.status in (Status.NOT_CONVEX, Status.UNBOUNDED):
        bound, estimate, factor = -math.inf, math.inf, math.inf
        lower, eta = np.full_like(lower, -math.inf), np.full_like(eta, math.inf)
    spent: dict[str, Any] = {step.name: step.spent for step in solve.steps if step.spent}
    return Result(
        message=message,
        success=status == 0,
        status=status,
        fun=best.f,
        x=np.array(best.x).reshape(shape),
        lower_bound=bound,
        gap=best.f - bound,
        proved=best.closes(best.f - bound),
        atol=best.atol,
        gap_estimate=min(best.f - bound, estimate),
        duals=None,
        multipliers=None,
        eta=factor,
        q0=solve.osga.q0,
        nit=solve.nit,
        nfev=budget.nfev,
        njev=budget.njev,
        work={name: work / sum(spent.values()) for name, work in spent.items()},
        history=History(fun, lower, eta, nfev.astype(np.int64), time),
    )


def explained(result: Result, run: Run, domain: Domain, settings: Settings) -> Result:
    """Add what takes a further pass: duals, multipliers, and word of a missing minimiser."""
    problem, prover, x = run.problem, run.certificate.prover, result.x.ravel()
    if result.status in (6, 7, 8):
        return result
    unattained = run.certificate.unattained
    if (
        prover
        and prover.linear
        and 0 <= result.fun < SEPARATED
        and separates(problem, prover.linear, x)
    ):
        unattained = True
        if settings.atol is None and result.fun > settings.f_target:
            result.update(success=False, status=7, message="")
    if unattained:
        result.message = f"{result.message} {NO_MINIMISER}".strip()
    if not settings.wants_duals:
        return result

    slope, rows = run.certificate.slope, None
    # Duals are as long as the data, which may lie on other machines.
    if prover and (result.success or not any(t.source.remote for t in problem.terms or [])):
        point = prover.explain(run.best, run.certificate.duals)
        duals, own = term_duals(problem, prover, point, x)
        result.duals = [duals[term] for term in problem.terms or []]
        if slope is None or point.bound > -math.inf:
            slope, rows = own, point.rows
    if slope is not None and not problem.proximal.free:
        result.multipliers = multipliers(domain, result.x.shape, x, np.asarray(slope), rows)
    return result
