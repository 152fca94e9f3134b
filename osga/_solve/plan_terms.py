"""The steps for a sum of built-in terms."""

from osga._core.admm import Admm
from osga._core.lagrangian import AugmentedLagrangian
from osga._core.primal_dual import PrimalDual
from osga._core.problem import Problem
from osga._core.proximal import Proximal
from osga._core.quasi_newton import QuasiNewton
from osga._core.rank_one import RankOneProximal
from osga._core.step import Run, Step
from osga._core.subspace import Subspace
from osga._solve.active_set import DenseProgram
from osga._solve.flow_repair import FlowRepair
from osga._solve.interior_step import SecondOrder
from osga._solve.memory import history_length
from osga._solve.plan_structure import structured_steps
from osga._solve.settings import Settings
from osga._solve.wave_metric import WaveMetric

NEWTON_SIZE = 2000  # the largest n at which the augmented Lagrangian keeps n x n matrices
# A rank-one metric needs some tens of exact projections for each pass over the data.
RANK_ONE_PROJECTIONS = 100


def _best_metric(problem: Problem) -> Proximal:
    plain, domain, data = problem.proximal, problem.domain, problem.main
    if data is None or domain.accuracy > 0 or data.cost < RANK_ONE_PROJECTIONS * domain.cost:
        return plain
    if plain.free and plain.term is None:
        return plain
    return RankOneProximal(domain, problem.kinked, problem.column_norms, data)


def term_steps(
    run: Run, settings: Settings, second: SecondOrder | None, dense: DenseProgram | None
) -> list[Step]:
    problem = run.problem
    n, objective, terms = problem.n, problem.objective, problem.terms or []
    steps = structured_steps(run, settings, second, dense)
    if QuasiNewton.applies(problem):
        affordable = objective.cost / n
        if Subspace.applies(problem):
            steps.append(Subspace(run, min(n, history_length(n, min(10 + affordable / 8, 100)))))
        pairs = history_length(n, min(5 + affordable / 8, 30))
        steps.append(QuasiNewton(run, _best_metric(problem), pairs))
        steps[-1].patience = 100 * objective.cost
    elif PrimalDual.applies(problem):
        curved = [term for term in terms if term.atom.smooth and term.atom.curvature > 0]
        first = Proximal(problem.domain, problem.kinked + curved, problem.column_norms)
        rest = [term for term in terms if term not in first.members]
        repair = FlowRepair.find(problem, rest, first.members, run.budget)
        metric = WaveMetric.find(problem, rest) if repair else None
        if metric:
            steps.append(Admm(run, first, rest, repair, metric))
        else:
            steps.append(PrimalDual(run, first, rest, repair))
        steps[-1].share = 0.25
    if n <= NEWTON_SIZE and AugmentedLagrangian.applies(problem):
        newton = AugmentedLagrangian(run)
        # It needs some tens of iterations. Wait until a few would not double the work.
        newton.entry = newton.patience = 4 * newton.cost + 10 * objective.cost
        newton.share = 1.0
        steps.append(newton)
    return steps
