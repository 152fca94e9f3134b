"""The steps that read the entries of the data."""

from osga._core.step import Run, Step
from osga._solve.active_set import ActiveSet, DenseProgram
from osga._solve.chain_step import Chain
from osga._solve.dual_descent import DualCoordinates
from osga._solve.interior_step import InteriorPoint, SecondOrder
from osga._solve.settings import Settings
from osga._solve.working_set import WorkingSet


def structured_steps(
    run: Run, settings: Settings, second: SecondOrder | None, dense: DenseProgram | None
) -> list[Step]:
    """Those that read the entries of the data, and usually finish alone."""
    problem, prover = run.problem, run.certificate.prover
    steps: list[Step] = [ActiveSet(run, dense)] if dense else []
    if prover and (chain := Chain.find(run, prover)):
        steps.append(chain)
    if prover and WorkingSet.suits(problem, prover):
        steps.append(WorkingSet(run, prover))
    by_rows = bool(prover) and DualCoordinates.suits(problem, prover)
    if prover and SecondOrder.applies(problem):
        interior = InteriorPoint(run, settings, second, rivalled=by_rows)
        if not (steps or interior.planned):
            interior.plan()
        steps.append(interior)
    if by_rows:
        steps.append(DualCoordinates(run, prover))
    return steps
