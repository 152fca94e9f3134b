"""The steps for a function that is known only by its values and subgradients."""

import math

from osga._core.audit import ALWAYS_ENCLOSED, LARGEST_ENCLOSED, enclosing_capacity
from osga._core.dilation import Dilation
from osga._core.level import Level
from osga._core.problem import Problem
from osga._core.quasi_newton import QuasiNewton
from osga._core.step import Run, Step
from osga._solve.memory import history_length

# Least shares of the work, beside the 1 of a round's winner.
LEADING, RUNNER_UP = 1.0, 1 / 16
# Among kinks L-BFGS only polishes the points of a complete bundle, and would take the credit.
ROUGH_SHARE = 1 / 32
SHRINKINGS = 25  # kept by the dilation step with limited memory
FEW_CUTS, FEWEST_CUTS = 50, 10  # in a bundle that cannot be complete
# On a function that seems smooth, the other steps wait for this many calls, and more per unknown.
PATIENCE, PATIENCE_PER_UNKNOWN = 200, 20


def callable_steps(run: Run) -> list[Step]:
    problem = run.problem
    n, complete = problem.n, problem.n <= LARGEST_ENCLOSED
    # A large set that is not a box takes too many cuts to describe.
    bundle_leads = n <= ALWAYS_ENCLOSED or (complete and problem.domain.separable)
    pairs = history_length(n, min(10 + 20_000 / n, 100))
    smooth = QuasiNewton(run, problem.proximal, pairs, ROUGH_SHARE if bundle_leads else 1)

    rough: list[Step] = [Dilation(run, 0 if complete else history_length(n, SHRINKINGS))]
    rough[0].share = RUNNER_UP
    cuts = enclosing_capacity(n) if complete else history_length(6 * n, FEW_CUTS, least=0)
    if cuts >= FEWEST_CUTS:
        rough.append(Level(run, cuts))
    if bundle_leads:
        rough[-1].share = LEADING
    else:
        rough[0].share = 2 * LEADING  # L-BFGS competes in full

    calls = PATIENCE + PATIENCE_PER_UNKNOWN * n
    waits = {None: calls, True: math.inf, False: 0}[problem.objective.smooth_hint]
    for step in rough:
        step.patience = waits * problem.pass_cost
    return [smooth, *rough]


def plain_tangents(problem: Problem) -> int:
    """How many tangents method="osga" keeps. Its minorant flattens long after x has arrived."""
    small = problem.objective.calls_python and problem.n <= ALWAYS_ENCLOSED
    return enclosing_capacity(problem.n) if small else 0
