"""From the state of the compiled solver to a Result."""

import math
from typing import Any

import numpy as np

from osga._core.budget import Status
from osga._core.solve import Solve
from osga._solve.history import History
from osga._solve.result import Result
from osga._util.checks import Array, Shape

INTERRUPTED = 9, "Interrupted by an exception. This is the best point so far."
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
    if budget.status in (Status.NOT_CONVEX, Status.UNBOUNDED):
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
        eta=factor,
        q0=solve.osga.q0,
        nit=solve.nit,
        nfev=budget.nfev,
        njev=budget.njev,
        work={name: work / sum(spent.values()) for name, work in spent.items()},
        history=History(fun, lower, eta, nfev.astype(np.int64), time),
    )
