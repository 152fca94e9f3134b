"""Importing this module lets CVXPY solve with osga: ``problem.solve(method="osga")``.

Examples
--------
>>> import cvxpy as cp
>>> x = cp.Variable(2, nonneg=True)
>>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, -1]) + 2 * cp.norm1(x)))
>>> print(round(problem.solve(method="osga"), 3), x.value.round(3))
6.0 [2. 0.]
"""

import time
from typing import Any

import numpy as np

from osga._util.extras import need

cp = need("cvxpy", "cvxpy")

from osga._cvxpy import data, outcome  # noqa: E402
from osga._cvxpy.model import Model  # noqa: E402
from osga._model.domains.empty import EmptyDomain  # noqa: E402
from osga._solve.report import unposed  # noqa: E402
from osga._util.checks import real_number, whole_number  # noqa: E402
from osga.fast import minimize  # noqa: E402

__all__: list[str] = []

OTHER_MODES = "gp", "qcp", "nlp", "requires_grad"
WITHOUT_EFFECT = "ignore_dpp", "canon_backend", "bibtex", "solver_verbose", "use_quad_obj"


def _check(problem: Any, solver: Any, enforce_dpp: bool, keywords: dict[str, Any]) -> None:
    """CVXPY leaves these checks to a registered method."""
    if solver is not None:
        raise ValueError(f"solver must be None with method='osga', not {solver!r}")
    for name, value in keywords.items():
        if name not in OTHER_MODES + WITHOUT_EFFECT:
            raise TypeError(f"solve(method='osga') got an unexpected keyword argument {name!r}")
        if name in OTHER_MODES and value:
            raise data.refusal(f"{name}=True")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"The Parameter {parameter.name()!r} has no value.")
    if not problem.is_dcp():
        reason = cp.utilities.debug_tools.build_non_disciplined_error_msg(problem, "DCP")
        raise cp.error.DCPError(f"Problem does not follow DCP rules. Specifically:\n{reason}")
    if enforce_dpp and not problem.is_dpp():
        raise cp.error.DPPError("The problem is not DPP, and enforce_dpp is set.")


def _solve(
    problem: Any,
    solver: None = None,
    warm_start: bool = True,
    verbose: bool = False,
    *,
    tol: float = 1e-6,
    atol: float | None = None,
    max_iter: int | None = 10_000,
    max_time: float | None = None,
    enforce_dpp: bool = False,
    **keywords: Any,
) -> Any:
    began = time.perf_counter()
    # The settings are checked here, so that a ValueError from the solve is about the model.
    tol = real_number(tol, "tol", least=0)
    atol = None if atol is None else real_number(atol, "atol", least=0)
    max_iter = None if max_iter is None else whole_number(max_iter, "max_iter", least=0)
    if max_time is not None:
        max_time = real_number(max_time, "max_time", least=0, infinite=True)
    _check(problem, solver, enforce_dpp, keywords)

    model = Model(problem)
    start = model.unknowns.start(model.n) if warm_start else np.zeros(model.n)
    setup = time.perf_counter() - began
    left = None if max_time is None else max(max_time - setup, 0.0)
    try:
        domain = model.domain()
        if verbose:
            print(f"osga minimises {model.objective!r}\nover {domain or 'the whole space'}")
        result = minimize(
            model.objective,
            start,
            domain=domain,
            tol=tol,
            atol=atol,
            max_iter=max_iter,
            max_time=left,
        )
    except EmptyDomain as error:
        status, multipliers, message = cp.INFEASIBLE, error.multipliers, str(error)
        result = getattr(error, "osga_result", None) or unposed(start, 0.0)
    except ValueError as error:
        raise cp.SolverError(f"Solver 'OSGA' failed: {error}") from error
    else:
        status, multipliers, message = (
            outcome.status_of(result, tol),
            result.multipliers,
            result.message,
        )
    times = {"setup_time": setup, "solve_time": time.perf_counter() - began - setup}
    outcome.unpack(problem, model, status, result, multipliers, times)
    if verbose:
        print(f"{message}\nStatus {status}, value {problem.value}, gap {result.gap:.3g}.")
    return problem.value


cp.Problem.register_solve("osga", _solve)
