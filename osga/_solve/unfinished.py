"""The outcome of a solve in which a projection, or another long loop, was given up."""

import math

import numpy as np

from osga._core.budget import Budget, Status, Unfinished, clock
from osga._core.incumbent import Incumbent
from osga._solve.history import History
from osga._solve.report import OUTCOMES
from osga._solve.result import Result
from osga._util.checks import Array

NO_POINT = (
    "Stopped at the time limit max_time while projecting the start: no feasible point was found "
    "yet. x is the start as it was given."
)


def outcome(budget: Budget, error: Unfinished) -> tuple[int, str]:
    """The status and the message."""
    if budget.status != Status.RUNNING:
        return OUTCOMES[Status(budget.status)]
    return OUTCOMES[Status.STALLED][0], f"Stopped before the tolerance was met, because {error}."


def unstarted(
    error: Unfinished, budget: Budget, best: Incumbent | None, start: Array, began: float
) -> Result:
    """The result from before the first iteration. `best` is None if the start was not projected."""
    status, message = outcome(budget, error)
    if best is None and budget.status == Status.RUNNING:
        raise error  # the set may be empty, which is an error in the input
    x, fun = (start, math.inf) if best is None else (best.x, best.f)
    row = fun, -math.inf, math.inf, budget.nfev, clock() - began
    return Result(
        message=NO_POINT if best is None else message,
        success=status == 0,
        status=status,
        fun=fun,
        x=np.array(x).reshape(start.shape),
        lower_bound=-math.inf,
        gap=math.inf,
        proved=False,
        atol=0.0,
        gap_estimate=math.inf,
        duals=None,
        multipliers=None,
        eta=math.inf,
        q0=math.inf,
        nit=0,
        nfev=budget.nfev,
        njev=budget.njev,
        work={},
        history=History(*(np.array([entry]) for entry in row)),
    )
