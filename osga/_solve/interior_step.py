"""The second-order step: an interior-point method, or Newton's where there are no kinks."""

import math

import numpy as np

from osga._core.barrier import PER_PIECE
from osga._core.problem import Problem
from osga._core.step import OuterStep, Run
from osga._core.system import ConjugateGradients, System
from osga._model.cone_forms import has_lengths, is_conic
from osga._model.conflicts import CONFLICT, conflict_near, proved_empty
from osga._model.consensus import Feasibility
from osga._model.constraints import Duals
from osga._model.interior import EMPTY, FEASIBLE, InteriorPath
from osga._model.operators.base import DOUBLE, Sparse
from osga._model.program import Program, expressible
from osga._model.systems import PATIENCE, Option
from osga._solve.curvature import downward_directions
from osga._solve.prover import ROWS, Prover
from osga._solve.rays import FALLEN
from osga._solve.settings import Settings
from osga._util.checks import Array
from osga._util.dots import norm2

# The iterations to expect for a quadratic, for other smooth terms, and with kinks or bounds.
QUADRATIC_ITERATIONS, SMOOTH_ITERATIONS, BARRIER_ITERATIONS = 1, 5, 15
# The passes to expect of a first-order step on a smooth problem, and on one with kinks or rows.
SMOOTH_PASSES, KINKED_PASSES = 40, 2000
DUAL_PASSES = 500  # and of dual coordinates, whose scattered sweeps are slower than they count
CONE_ROW = 2e4  # the least work to expect of the whole method for each row of a cone
# The multipliers of a cone are only as accurate as the root of the gap. So with cones the method
# aims at this share of the tolerance, but not below the next share of the value.
CONE_AIM, FINEST_AIM = 0.1, 1e-9
OVERHEAD = 2e5  # the work of a pass of a first-order step that does not grow with the problem
# The numbers that the method keeps for each. They may take a gigabyte, or as much as the data.
SMOOTH_ROW, KINKED_ROW, UNKNOWN, MOST_NUMBERS = 8, 30, 15, 2**27
MOST_ITERATIONS = 200
LOST = 2  # times the iterations that were expected
MOST_FAILURES = 8  # attempts at a proof in a row that do not halve the gap
# Past that many, the method leads only while as many again shrink its own gap by this factor.
ON_COURSE = 0.1
DIVERGED = 1e6  # x has grown by this factor since the start
CONSISTENT = 1e-12  # rows may contradict each other by this share of their right sides
FARTHER = 100  # and by this one since the last look for a ray
# A point is submitted, however far from the end, after the work of this many passes and this more.
REPORTED, FREE_WORK = 40, 1e6
FIRST_CG_STEPS = 64  # conjugate gradients report back after this many steps, then twice as many


class SecondOrder:
    """The plan and the state of the method, which may start before there is a feasible point."""

    def __init__(self, prover: Prover, settings: Settings, rivalled: bool = False) -> None:
        problem, self.best = prover.problem, prover.best
        self.problem, self.settings, self.budget = problem, settings, prover.budget
        constraints, terms = problem.constraints, problem.terms or []
        self.program = program = Program(
            problem.n, terms, constraints.linear, constraints.curved, self.budget
        )
        self.path: InteriorPath | None = None
        self.failed = False
        self.iterations = BARRIER_ITERATIONS
        if not program.has_barrier:
            self.iterations = (
                QUADRATIC_ITERATIONS if problem.objective.quadratic else SMOOTH_ITERATIONS
            )
        self.easy = easy = problem.composite and not problem.apart
        passes = SMOOTH_PASSES if easy else DUAL_PASSES if rivalled else KINKED_PASSES
        # Rows that are taken apart slow a first-order step as much as projecting onto them would.
        projecting = problem.objective.cost + problem.domain.cost
        self.pass_cost = projecting if constraints.rows else problem.pass_cost
        self.rival = passes * (self.pass_cost + OVERHEAD)
        self.analysed = program.equations.analysis_cost() <= self.rival / 10
        self.analysed &= not rivalled
        self.option = self._choose()
        if self.option and not self.program.has_equalities:
            self.analysed |= not program.equations.worth_analysing(self.option.cost)
        self.krylov = not program.kinks and self._suits_krylov()

    @staticmethod
    def applies(problem: Problem) -> bool:
        terms = problem.terms or []
        rows = sum(term.rows * (SMOOTH_ROW if term.atom.smooth else KINKED_ROW) for term in terms)
        fits = rows + UNKNOWN * problem.n <= max(MOST_NUMBERS, problem.objective.cost)
        sets = problem.constraints.listed and all(map(is_conic, problem.constraints.curved))
        return bool(terms) and fits and sets and all(expressible(term) for term in terms)

    def _choose(self) -> Option | None:
        program = self.program
        return program.equations.direct(
            self.budget, firm=program.firm, stiff=program.has_equalities, analyse=self.analysed
        )

    def _suits_krylov(self) -> bool:
        """Sparse passes are too cheap to repay the vector work of the other smooth steps."""
        main = self.problem.main or next(iter(self.problem.terms or []))
        return isinstance(main.source, Sparse) and self.predicted_work() > self.rival

    def predicted_work(self) -> float:
        if self.option is None:
            return math.inf
        equations = self.program.equations
        each = self.option.cost + 5 * equations.stack.cost + PER_PIECE * self.program.kinks
        return self.iterations * each

    def entry(self) -> float:
        """The work that the other steps get first, which bounds the price of a wrong guess."""
        work = self.predicted_work()
        if self.easy and self.program.cones:  # a proximal map gives exact zeros, and often sooner
            return work
        if self.krylov or work <= self.rival:
            return 0.0
        return work / 2 if self.analysed else min(work / 2, self._analysis_entry())

    def _analysis_entry(self) -> float:
        return PATIENCE * self.program.equations.analysis_cost() or math.inf

    def begin(self, start: Array) -> bool:
        """Return False if it turns out too early, or if the method cannot start."""
        if not (self.analysed or self.krylov):
            self.analysed = True
            self.option = self._choose()
            self.failed = self.option is None
            if self.failed or self.budget.work < self.entry():
                return False
        system: System
        self.start = start.copy()
        if self.krylov or self.option is None:
            system = self.program.equations.iterative(self.budget)
            system.most_steps = FIRST_CG_STEPS
        else:
            system = self.option.build()
        self.path = InteriorPath(self.program, system, self.budget)
        if not (self.problem.objective.trusted or self.path.barrier.convex()):
            any(map(self.best.accept_curvature, downward_directions(self.problem, system)))
        return self._restart(start)

    def _restart(self, start: Array) -> bool:
        assert self.path is not None
        with np.errstate(all="ignore"):
            self.failed = not self.path.barrier.begin(start, self.problem.objective.evaluate)
        return not self.failed

    def sharpened(self) -> bool:
        """Start again with a more accurate factorisation, if columns may have been wrongly taken
        for dependent. Return whether it did."""
        assert self.path is not None
        return self.path.barrier.system.suspect() and self._start_again()

    def blunted(self) -> bool:
        """Start again with a ridge in the factorisation, if the method has lost its way among
        columns that are dependent but for rounding. Return whether it did."""
        assert self.path is not None
        lost = self.failed or self.path.barrier.iterations > LOST * BARRIER_ITERATIONS
        return lost and self.path.barrier.system.blunt() and self._start_again()

    def levelled(self) -> bool:
        """Start again, once, with the other choices for the proximal terms. Where one is too weak
        the iterates run away, and where one is too strong they stay infeasible. Return whether it
        did."""
        assert self.path is not None
        barrier = self.path.barrier
        other = barrier.damped and not barrier.level and (barrier.tilt != 1 or self.program.cones)
        return bool(other) and self.budget.running and self._start_again(True)

    def _start_again(self, level: bool = False) -> bool:
        assert self.path is not None
        barrier = self.path.barrier
        self.path = InteriorPath(self.program, barrier.system, self.budget, level or barrier.level)
        return self._restart(np.zeros(self.problem.n)) or self._restart(self.start)

    def tolerance(self) -> float:
        assert self.path is not None
        value = self.path.barrier.value
        size = min(abs(value), abs(value - self.best.floor))
        return self.settings.tol * size + (self.settings.atol or 0)

    def predict(self) -> bool:
        """Return whether the iterate is close enough for an attempt at a proof."""
        assert self.path is not None
        barrier = self.path.barrier
        if isinstance(barrier.system, ConjugateGradients):
            self._limit(barrier.system)
        self.failed = barrier.iterations >= MOST_ITERATIONS or not self.path.predict()
        if self.failed:
            return False
        left = barrier.predicted_gap + barrier.remainder()
        aim = self.tolerance() / 2
        if self.program.cones:
            aim = max(CONE_AIM * aim, min(aim, FINEST_AIM * abs(barrier.value)))
        return left <= aim + DOUBLE * max(barrier.first_gap, abs(barrier.value))

    def _limit(self, system: ConjugateGradients) -> None:
        """Solve a quadratic until its gap closes, and anything else more exactly each time."""
        assert self.path is not None
        done = self.path.barrier.iterations
        steps = FIRST_CG_STEPS * 2 ** min(done, 20)
        system.most_steps = int(max(min(steps, self.budget.max_eval - self.budget.nfev - 2), 1))
        system.tol, system.atol = self.settings.tol, self.settings.atol or 0
        if self.problem.objective.quadratic and self.program.ridge.min() > 0:
            system.slack = 1 / self.program.ridge / 1.5  # the gap is half this form, and some room
        system.accuracy = (
            DOUBLE if self.problem.objective.quadratic else max(0.5 ** (done + 2), 1e-3)
        )

    def feasible_start(self, start: Array) -> Array | None:
        """Iterate to the first feasible point. Return None if none was found."""
        if not self.begin(start):
            return None
        assert self.path is not None
        failures = 0
        while True:
            near = self.predict()
            failures += near
            self.failed |= failures > MOST_FAILURES
            if self.failed:
                self.explain_failure()
                if not self.levelled():
                    return None
                failures = 0
                continue
            if near or self.path.barrier.violation <= FEASIBLE:
                found = (near and self.path.point()) or self.path.point(False)
                if found and self.inside(found[0]) and self._finite(found[0]):
                    return found[0]
            elif self.path.barrier.iterations > 3 and (rows := self.path.conflict()):
                self._tell_empty(rows)
            self.path.move()

    def _finite(self, x: Array) -> bool:
        assert self.path is not None
        return not self.path.barrier.nonlinear or self.problem.objective.evaluate(x) < math.inf

    def inside(self, x: Array) -> bool:
        """Whether the curved sets hold x, to well within what the verifier allows."""
        return all(part.contains_closely(x) for part in self.problem.constraints.curved)

    def explain_failure(self) -> None:
        """Raise if the method has failed because the set is empty."""
        constraints, path = self.problem.constraints, self.path
        if not (path and (path.constraints or self.problem.apart) and self.budget.running):
            return
        if path.constraints:
            self._tell_empty(path.multipliers())
            self._tell_empty(path.misses())
        if constraints.curved:  # the splitting method leaves harmless sets exact zeros
            if empty := conflict_near(Feasibility(constraints, self.budget), self.start):
                raise empty
            self._tell_empty(path.multipliers(), path.curved_duals())

    def _tell_empty(self, rows: list[Array], curved: Duals | None = None) -> None:
        assert self.path is not None
        constraints, x = self.problem.constraints, self.path.barrier.x[: self.problem.n].copy()
        duals = dict(zip(constraints.rows, rows, strict=True)) | (curved or {})
        with np.errstate(all="ignore"):
            reason = CONFLICT if curved else EMPTY
            if empty := proved_empty(constraints, duals, x, self.budget, reason, CONSISTENT):
                raise empty


class InteriorPoint(OuterStep):
    """`method` is one that has already started, or None. A `rivalled` one has a step beside it that
    is quicker on kinks than the primal-dual one."""

    method: SecondOrder

    def __init__(
        self, run: Run, settings: Settings, method: SecondOrder | None, rivalled: bool
    ) -> None:
        smooth = run.problem.objective.smooth and run.problem.proximal.free
        super().__init__(run, "Newton" if smooth else "interior point")
        self.run, self.settings, self.leads, self.rivalled = run, settings, True, rivalled
        self.failures, self.least_gap, self.reported = 0, math.inf, run.budget.work
        self.reviewed, self.gap_then = 0.0, math.inf  # its work and its own gap at the last review
        self.share = self.share if rivalled else 1.0  # it shows its gains only near the end
        self.planned, self.looked = method is not None, 0.0
        if method is not None:
            self._adopt(method)

    def _adopt(self, method: SecondOrder) -> None:
        self.method, self.planned = method, True
        self.entry = 0 if method.path else method.entry()
        if method.failed:
            self._retire()

    def plan(self) -> None:
        """This is put off until the step's first turn, which may never come. Where the other steps
        can take the cones by their proximal maps, that turn waits."""
        run, problem = self.run, self.run.problem
        rows = sum(term.rows for term in problem.terms or [] if has_lengths(term))
        rows += sum(part.size for part in problem.constraints.curved)
        if rows and not self.entry:
            self.entry = SMOOTH_PASSES * problem.pass_cost + CONE_ROW * rows
            return
        self._adopt(SecondOrder(run.certificate.prover, self.settings, self.rivalled))

    def _retire(self) -> None:
        self.idle = self.retired = True

    def _give_up(self) -> None:
        self.failures = 0
        if self.run.best.finished or not self.method.levelled():
            self._retire()

    def _start(self) -> Array:
        """A far start costs Newton's method many short steps, so 0 gets a chance too, unless it
        may lie on a wall."""
        x, origin = np.asarray(self.run.best.x), np.zeros(self.run.problem.n)
        if any(term.atom.walls() for term in self.run.problem.terms or []):
            return x
        return (
            origin
            if x.any() and self.run.problem.objective.evaluate(origin) < self.run.best.f
            else x
        )

    def iterate(self) -> None:
        if not self.planned:
            self.plan()
            if not self.planned or self.entry > self.run.budget.work or self.retired:
                return None
        method, budget = self.method, self.run.budget
        if method.path is None and not method.begin(self._start()):
            self.entry = method.entry()
            return self._retire() if method.failed else None
        path = method.path
        assert path is not None
        near = method.predict()
        self._look_ahead(path, near)  # before a bound, since a runaway iterate blurs every bound
        if budget.running and not near and method.blunted():
            return None
        if method.failed and path.barrier.violation > FEASIBLE and not self.run.best.finished:
            method.explain_failure()  # a point that counts as feasible may still miss a row
        if method.failed or not budget.running:
            return self._give_up() if method.failed else None
        self._review(path)
        if near:
            self._conclude(path)
            if method.path is not path:
                return None
            if not (self.run.best.finished or self.retired) and method.sharpened():
                return None
        elif budget.work > self.reported + REPORTED * method.pass_cost + FREE_WORK:
            self._submit(
                path, path.barrier.violation <= FEASIBLE and path.point(not path.constraints)
            )
        if budget.running and not self.run.best.finished:
            path.move()
        return None

    def _review(self, path: InteriorPath) -> None:
        """Give up the lead if the forecast has proved wrong, unless the other steps would have to
        take the sets apart."""
        due = self.spent >= self.reviewed + LOST * self.method.predicted_work()
        if due and not self.run.problem.apart:
            gap = path.barrier.predicted_gap + path.barrier.remainder()
            self.leads = gap <= ON_COURSE * min(self.gap_then, path.barrier.first_gap or math.inf)
            self.reviewed, self.gap_then = self.spent, gap

    def _submit(self, path: InteriorPath, found: tuple[Array, bool] | bool | None) -> bool:
        if not isinstance(found, tuple):
            return False
        (x, exact), problem = found, self.run.problem
        inside = self.method.inside(x)
        if problem.apart and not inside:
            return False
        if not (problem.apart or (exact and not problem.constraints.curved)):
            x = problem.domain.projection(x)
            # A projection is no remedy where the columns are of very different sizes.
            if inside and not all(part.contains(x) for part in problem.sets):
                x = found[0]
        self.run.submit_point(x)
        self.reported = self.run.budget.work
        return True

    def _conclude(self, path: InteriorPath) -> None:
        certificate, best = self.run.certificate, self.run.best
        moved = self._submit(path, path.point())
        if not moved or (path.program.cones and best.f - path.barrier.value > best.allowed_gap):
            moved |= self._submit(path, path.point(False))
        if moved or best.f - path.barrier.value <= best.allowed_gap:
            terms, rows = path.duals()
            certificate.submit_dual(
                terms | path.curved_duals() | {ROWS: rows}, self.failures > 2, path
            )
        gap = best.f - best.lower
        self.failures = 0 if gap < self.least_gap / 2 else self.failures + 1
        self.least_gap = min(gap, self.least_gap)
        if self.failures >= MOST_FAILURES:
            self.method.explain_failure()  # if only by less than a point may miss a row
            self._give_up()
        return None

    def _look_ahead(self, path: InteriorPath, near: bool) -> None:
        """See whether the iterates are leaving along a ray."""
        barrier, best, n = path.barrier, self.run.best, self.run.problem.n
        rays = self.run.certificate.prover.rays
        if best.floor == -math.inf:
            size = norm2(barrier.x * path.program.column_sizes)
            far = size > max(DIVERGED * barrier.first_length, FARTHER * self.looked)
            if far or self.method.failed:
                self.looked, step = size, np.asarray(barrier.dz)[path.program.equations.rows :]
                rays.falling([step[:n], barrier.x[:n]], True)
        fallen = barrier.nonlinear and abs(barrier.value) < FALLEN * abs(best.f_start)
        if fallen and not near and rays.may_flatten and best.accept_ray(barrier.x[:n].copy()):
            self._submit(path, barrier.violation <= FEASIBLE and path.point(False))
            rays.follow()
