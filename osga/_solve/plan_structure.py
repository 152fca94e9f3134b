"""The steps that read the entries of the data."""

from osga._core.step import Run, Step
from osga._solve.active_set import SMALL, ActiveSet, DenseProgram
from osga._solve.chain_step import Chain
from osga._solve.interior_step import InteriorPoint, SecondOrder
from osga._solve.plan_coordinates import by_columns, by_form, by_rows
from osga._solve.settings import Settings


def structured_steps(
    run: Run, settings: Settings, second: SecondOrder | None, dense: DenseProgram | None
) -> list[Step]:
    """Those that read the entries of the data, and usually finish alone."""
    problem, prover = run.problem, run.certificate.prover
    steps: list[Step] = [ActiveSet(run, dense)] if dense else []
    if prover and (form := by_form(run, prover)):
        steps.insert(len(steps) if problem.n <= SMALL else 0, form)
    if prover and (chain := Chain.find(run, prover)):
        steps.append(chain)
    if prover and (primal := by_columns(run, prover)):
        steps.append(primal)
    dual = by_rows(run, prover) if prover else None
    if prover and SecondOrder.applies(problem):
        interior = InteriorPoint(run, settings, second, rivalled=dual is not None)
        if not (steps or interior.planned):
            interior.plan()
        steps.append(interior)
    if dual:
        steps.append(dual)
    return steps
