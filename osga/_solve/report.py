"""From the verifier's verdict to a Result."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from osga._core.budget import Budget, Conflict, Unfinished
from osga._core.solve import Solve
from osga._core.step import Run
from osga._core.verifier import CODES, Status, Verifier, claims
from osga._core.witness import Adjoint
from osga._model.constraints import Duals
from osga._solve.history import History
from osga._solve.multipliers import guessed, set_duals
from osga._solve.result import Result
from osga._util.checks import Array, Shape

NO_MINIMISER = (
    "No minimiser exists: the value keeps falling towards its limit as x grows without bound, as "
    "it does when the data are separable. Add a penalty, or bound x."
)
NO_POINT = "No feasible point was found. x is the nearest to one."
NOT_PROJECTED = (
    "Stopped at the time limit max_time before the start was projected: no feasible point was "
    "found yet. x is the start as it was given."
)
MESSAGES = {
    Status.RUNNING: "Running.",
    Status.PROVED: "Converged: the proved gap is within the tolerance.",
    Status.ESTIMATED: "Converged: the estimated gap is within the tolerance.",
    Status.TARGET: "Converged: the value has reached f_target.",
    Status.MAX_ITER: "Stopped at max_iter iterations, before the tolerance was met.",
    Status.MAX_EVAL: "Stopped at max_eval evaluations, before the tolerance was met.",
    Status.MAX_TIME: "Stopped at the time limit max_time, before the tolerance was met.",
    Status.CALLBACK: "Stopped by the callback, which raised StopIteration.",
    Status.STALLED: (
        "Stalled: the value and the gap no longer improve by more than rounding, and the "
        "tolerance is not met."
    ),
    Status.NOT_FINITE: (
        "Stopped: the value or the subgradient is NaN or infinite at every point tried near the "
        "best one. If the function is finite only on part of the space, give that as the domain."
    ),
    Status.UNBOUNDED: "The problem is unbounded below: the value falls for ever along a ray.",
    Status.FALLING: (
        "The problem appears to be unbounded below: the value has fallen over a vast distance. "
        "That is evidence, not proof."
    ),
    Status.NO_MINIMISER: NO_MINIMISER,
    Status.NOT_CONVEX: (
        "The values contradict the subgradients: the function is not convex, the subgradient is "
        "wrong, or mu is too large. No bound holds. osga.check_subgradient can find the mistake."
    ),
    Status.INTERRUPTED: "Interrupted by an exception. This is the best point so far.",
}
NO_START = {
    Status.MAX_TIME: NOT_PROJECTED,
    Status.INTERRUPTED: (
        "Interrupted by an exception before any point was evaluated. x is the start as it was "
        "given."
    ),
}
CARRIED = "The best result so far is in this exception's attribute osga_result."
BOUNDLESS = Status.UNBOUNDED, Status.FALLING, Status.NOT_CONVEX


def _falls_ever_faster(fun: Array) -> bool:
    """Whether each of the last doublings of the iterations gained more than the one before."""
    falls = -np.diff(fun[[(len(fun) - 1) >> k for k in range(4, -1, -1)]])
    return len(fun) > 64 and bool(np.all(np.diff(falls) > 0))


def _message(verifier: Verifier, history: History, obstacle: Exception | None) -> str:
    status = verifier.status
    message = MESSAGES[status]
    if verifier.f == math.inf:
        return NO_START.get(status, NOT_PROJECTED)
    if status == Status.STALLED and obstacle:
        doubt = "it seems that " if isinstance(obstacle, Conflict) else ""
        message = f"Stopped before the tolerance was met, because {doubt}{obstacle}."
    limited = status in (Status.MAX_ITER, Status.MAX_EVAL, Status.MAX_TIME, Status.STALLED)
    if not verifier.feasible:
        message += f" {NO_POINT}"
    elif verifier.unattained and status not in (Status.NO_MINIMISER, *BOUNDLESS):
        message += f" {NO_MINIMISER}"
    elif limited and verifier.escaped:
        message += " The value has fallen over a vast distance: the problem may be unbounded below."
    elif limited and verifier.lower == -math.inf and _falls_ever_faster(history.fun):
        message += " The value falls ever faster: the problem may be unbounded below."
    return message


def _described(fields: dict[str, Any], history: History, budget: Budget) -> Result:
    eta, nit = float(history.eta[-1]), len(history.eta) - 1
    counts = {"nit": nit, "nfev": budget.nfev, "njev": budget.njev}
    return Result(fields, eta=eta, q0=math.inf, **counts, work={}, history=history)


def _result(
    verifier: Verifier, shape: Shape, history: History, estimate: float, obstacle: Exception | None
) -> Result:
    if verifier.status in BOUNDLESS:
        nothing = np.full(len(history), math.inf)
        history = replace(history, lower_bound=-nothing, eta=nothing)
    verdict = verifier.verdict(estimate)
    verdict["x"] = verdict["x"].reshape(shape)
    fields = {"message": _message(verifier, history, obstacle)} | verdict
    return _described(fields, history, verifier.budget)


def _first_entry(fun: float, nfev: int, seconds: float) -> History:
    return History(*(np.array([each]) for each in (fun, -math.inf, math.inf, nfev, seconds)))


def unposed(start: Array | None, seconds: float, status: Status = Status.INTERRUPTED) -> Result:
    """The result from before there was a problem to solve. `start` is None if it is not known."""
    result = dict(message=NO_START[status], **claims(CODES[status], math.inf))
    result.update(x=None if start is None else start.copy(), duals=None, multipliers=None)
    return _described(result, _first_entry(math.inf, 0, seconds), Budget())


def unstarted(
    verifier: Verifier, shape: Shape, seconds: float, obstacle: Exception | None = None
) -> Result:
    """The result from before the first iteration."""
    history = _first_entry(verifier.f, verifier.budget.nfev, seconds)
    return _result(verifier, shape, history, math.inf, obstacle)


def carry(error: BaseException, result: Result) -> None:
    """Let an exception take the result along. Its class may forbid new attributes."""
    vars(error)["osga_result"] = result
    notes = vars(error).get("__notes__", [])
    if result.fun < math.inf and CARRIED not in notes:
        vars(error)["__notes__"] = [*notes, CARRIED]


def report(
    solve: Solve, shape: Shape, obstacle: Exception | None = None, *, final: bool = True
) -> Result:
    """Describe the solve as it stands. `obstacle` is what ended it, if a loop was given up.
    Unless it is `final`, the result has read-only views of the history, which cost no copy."""
    run = solve.run
    history = History(*(map(np.array, solve.history) if final else solve.history))
    result = _result(run.best, shape, history, run.certificate.estimate, obstacle)
    spent: dict[str, Any] = {step.name: step.spent for step in solve.steps if step.spent}
    result.update(q0=solve.osga.q0, work={k: v / sum(spent.values()) for k, v in spent.items()})
    return result


def priced(run: Run, budget: Budget) -> dict[str, Any]:
    """The duals and the multipliers, which may take a further pass. None if time runs out."""
    problem, certificate, best = run.problem, run.certificate, run.best

    def guess(proof: Duals | None) -> Duals | None:
        x, slope = np.array(best.x), certificate.slope
        if proof is not None:  # with a cut, which says nothing of the members
            duals = {part: y for part, y in proof.items() if part in problem.parts.values()}
            return duals | set_duals(problem.constraints, x, Adjoint(x.size, duals).r, budget)
        if certificate.prover and (best.status == Status.PROVED or not problem.remote):
            return guessed(certificate.prover.attempt(certificate.latest()), budget)
        if slope is None:
            return None
        return set_duals(problem.constraints, x, np.asarray(slope), budget)

    try:
        with np.errstate(all="ignore"):
            return best.prices(guess)
    except Unfinished:
        return {}
