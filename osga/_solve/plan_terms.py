"""The steps for a sum of built-in terms."""

from osga._core.admm import Admm
from osga._core.primal_dual import PrimalDual
from osga._core.problem import Problem
from osga._core.proximal import Proximal
from osga._core.quasi_newton import QuasiNewton
from osga._core.rank_one import RankOneProximal
from osga._core.splitting import Splitting
from osga._core.step import Run, Step
from osga._core.subspace import Subspace
from osga._model.consensus import Feasibility
from osga._model.operators.base import Differences
from osga._solve.active_set import DenseProgram
from osga._solve.flow_repair import FlowRepair
from osga._solve.interior_step import SecondOrder
from osga._solve.memory import history_length
from osga._solve.plan_structure import structured_steps
from osga._solve.settings import Settings
from osga._solve.splitting_plan import SplittingPlan
from osga._solve.wave_metric import WaveMetric

# A rank-one metric needs some tens of exact projections for each pass over the data.
RANK_ONE_PROJECTIONS = 100
DENOISING_PASSES = 200  # in which the plain step finishes with a light total variation


def _best_metric(problem: Problem) -> Proximal:
    plain, domain, data = problem.proximal, problem.domain, problem.main
    if data is None or domain.accuracy > 0 or data.cost < RANK_ONE_PROJECTIONS * domain.cost:
        return plain
    if plain.free and plain.term is None:
        return plain
    return RankOneProximal(domain, problem.kinked, problem.column_norms, data)


def _primal_dual(run: Run, sets: Feasibility) -> Step:
    problem, terms = run.problem, run.problem.terms or []
    curved = [term for term in terms if term.atom.smooth and term.atom.curvature > 0]
    first = Proximal(problem.hull, problem.kinked + curved, problem.column_norms)
    rest = [term for term in terms if term not in first.members]
    if problem.apart:
        constraints = problem.constraints
        rest += [term for term, part in constraints.terms.items() if part is not constraints.bounds]
    repair = FlowRepair.find(problem, rest, first.members, run.budget)
    metric = WaveMetric.find(problem, rest) if repair and not first.members else None
    step = (
        Admm(run, first, rest, repair, metric) if metric else PrimalDual(run, first, rest, repair)
    )
    step.share, step.member = 0.25, sets.member if problem.apart else None
    return step


def _denoising(run: Run) -> list[Step]:
    """A plain step carries a change one entry further. Where a heavy total variation joins whole
    regions that takes too long, and a metric that reaches across them takes over."""
    problem, terms = run.problem, run.problem.terms or []
    coupled = [term for term in terms if not term.direct]
    if problem.apart or len(coupled) != 1 or not isinstance(coupled[0].source, Differences):
        return []
    alike = problem.provable and problem.hull.separable and len(terms) > 1
    if not (alike and (metric := WaveMetric.find(problem, terms))):
        return []
    repair = FlowRepair(coupled[0], [], run.budget)
    step = Admm(run, Proximal(problem.hull, [], None), terms, repair, metric)
    step.share, step.entry = 1, DENOISING_PASSES * problem.pass_cost
    return [step]


def _smooth_steps(run: Run) -> list[Step]:
    problem, n = run.problem, run.problem.n
    affordable, steps = problem.objective.cost / n, []
    if Subspace.applies(problem):
        steps.append(Subspace(run, min(n, history_length(n, min(10 + affordable / 8, 100)))))
    smooth = QuasiNewton(run, _best_metric(problem), history_length(n, min(5 + affordable / 8, 30)))
    smooth.patience = 100 * problem.objective.cost
    return [*steps, smooth]


def term_steps(
    run: Run,
    settings: Settings,
    second: SecondOrder | None,
    dense: DenseProgram | None,
    sets: Feasibility,
) -> list[Step]:
    problem = run.problem
    steps = structured_steps(run, settings, second, dense)
    plan = SplittingPlan(run.best, sets) if SplittingPlan.applies(problem) else None
    # Without a projection, the steps that have no factor are the last resort.
    if plan and problem.apart and (run.led or plan.leads()):
        return [*steps, Splitting(run, plan)]
    if QuasiNewton.applies(problem) and not problem.apart:
        steps += _smooth_steps(run)
    elif PrimalDual.applies(problem):
        steps += [_primal_dual(run, sets), *_denoising(run)]
    return [*steps, Splitting(run, plan)] if plan else steps
