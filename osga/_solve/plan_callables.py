"""The steps for a function that is known only by its values and subgradients."""

from osga._core.dilation import Dilation
from osga._core.problem import Problem
from osga._core.quasi_newton import QuasiNewton
from osga._core.step import Run, Step
from osga._solve.memory import history_length

DILATION_SIZE = 600  # the largest n at which the dilation step keeps an n x n matrix


def callable_steps(run: Run) -> list[Step]:
    n, call = run.problem.n, run.problem.pass_cost
    pairs = history_length(n, min(10 + 20_000 / n, 100))
    smooth = QuasiNewton(run, run.problem.proximal, pairs)
    limited = Dilation(run, history_length(n, 25), history_length(8 * n, 75, least=0))
    steps: list[Step] = [smooth, limited]
    if n <= DILATION_SIZE:
        dense = Dilation(run, 0, 2 * n + 20)
        steps = [smooth, dense] if n <= 25 else [smooth, dense, limited]
    steps[1].share = 2.0
    for step in steps[1:]:
        step.patience = (1000 + 20 * n) * call
    return steps


def plain_tangents(problem: Problem) -> int:
    """How many tangents method="osga" keeps. Its minorant flattens long after x has arrived."""
    return 4 * problem.n + 40 if problem.objective.calls_python and problem.n <= 50 else 0
