"""Tells a CVXPY problem what became of it."""

import math
from types import SimpleNamespace
from typing import Any

from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution

from osga._core.verifier import CODES, Status
from osga._cvxpy.model import Model
from osga._solve.report import MESSAGES, NO_POINT
from osga._solve.result import Result

LIMITS = {CODES[Status.MAX_ITER], CODES[Status.MAX_EVAL], CODES[Status.MAX_TIME]}
AGREEMENT = 1e-6  # curved sets hold to 1e-7, so an atom and its cones may differ by this much
# `unpack_results` alone sets everything. It wants a chain of reductions, and here there are none.
CHAIN = SimpleNamespace(
    invert=lambda solution, _: solution, solver=SimpleNamespace(name=lambda: "OSGA")
)


def status_of(result: Result, tol: float) -> str:
    """CVXPY's word for the verdict. With only half of the digits proved, it is inaccurate."""
    if result.success and result.proved:
        return settings.OPTIMAL
    if result.status in LIMITS:
        return settings.USER_LIMIT
    if result.message.startswith(MESSAGES[Status.UNBOUNDED]):
        return settings.UNBOUNDED
    if result.message.startswith(MESSAGES[Status.FALLING]):
        return settings.UNBOUNDED_INACCURATE
    feasible = math.isfinite(result.fun) and NO_POINT not in result.message
    if feasible and result.gap <= math.sqrt(tol) * max(abs(result.fun), 1):
        return settings.OPTIMAL_INACCURATE
    raise SolverError(f"Solver 'OSGA' failed. {result.message}")


def unpack(
    problem: Any,
    model: Model,
    status: str,
    result: Result,
    multipliers: Any,
    times: dict[str, float],
) -> None:
    value = {
        settings.INFEASIBLE: math.inf,
        settings.UNBOUNDED: -math.inf,
        settings.UNBOUNDED_INACCURATE: -math.inf,
    }.get(status)
    values = model.unknowns.values(result.x) if value is None else {}
    duals = {} if value == -math.inf else model.duals(multipliers)
    for constraint in problem.constraints:  # none may keep that of an earlier solve
        for variable in constraint.dual_variables:
            variable.save_value(None)
    stats = {settings.NUM_ITERS: result.nit, settings.EXTRA_STATS: result, **times}
    least = result.fun if value is None else value
    problem.unpack_results(Solution(status, model.sign * least, values, duals, stats), CHAIN, None)
    # CVXPY evaluates the objective anew. On the edge of an atom's domain, as at a singular matrix,
    # rounding can make that anything at all.
    if status == settings.OPTIMAL and not math.isclose(
        problem.value, model.sign * least, rel_tol=AGREEMENT, abs_tol=AGREEMENT + result.gap
    ):
        problem._value = model.sign * least
