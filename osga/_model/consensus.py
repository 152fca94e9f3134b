"""Terms and sets in the form that the splitting method takes: see src/splitting/consensus.pyx."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from osga._core import losses
from osga._core.budget import Budget
from osga._core.consensus import Consensus
from osga._core.indicator import Intervals
from osga._core.part import Part
from osga._core.sets import Level
from osga._core.system import System
from osga._core.term import QuadraticForm, Term
from osga._model.constraints import Constraints, Duals, duals_of_parts
from osga._model.operators.base import Identity
from osga._model.set_terms import set_terms, term_of
from osga._model.systems import Equations, Option
from osga._util.checks import Array
from osga._util.dots import norm2

# The acceleration keeps this many steps, if each of its tables then holds at most the last number.
MOST_MEMORY, LEAST_MEMORY, TABLE = 15, 3, 2**22
NUMBERS_PER_ROW = 30  # that the method keeps, with the least memory
# Conjugate gradients lower the residual of each solve by this factor, in at most this many steps.
CG_ACCURACY, CG_STEPS = 1e-2, 100
FACTORISATIONS = 5  # to expect of a run
SEARCH_SHARE = 0.1  # of the work allowed for those, which may go into finding a sparse order
LEAST_SQUARE = 1e-12  # of the largest: what a faint column counts for
# A repair of a point may take this many iterations, or this much work.
REPAIR_STEPS, REPAIR_WORK = 1000, 3e8
REPAIR_PASSES = 300  # that it usually takes without a factorisation
SETTLED = 1e-12  # the residual at which a slope has been shared among sets, over its own size


class Layout:
    """`terms` include those of the sets. Points are clipped to `lower` and `upper`."""

    def __init__(
        self, n: int, terms: list[Term], lower: Array | float, upper: Array | float
    ) -> None:
        forms = [term for term in terms if isinstance(term, QuadraticForm)]
        terms = [term for term in terms if not isinstance(term, QuadraticForm)]
        self.n, self.ends = n, (lower, upper)
        self.quadratics = [term for term in terms if term.direct and term.atom.quadratic]
        self.terms = [term for term in terms if not (term.direct and term.atom.quadratic)]
        self.terms.sort(key=lambda term: (term.direct, not term.atom.quadratic))
        coupled = [term for term in self.terms if not term.direct]
        self.firm = len(coupled) < len(self.terms) or any(
            np.all(term.atom.derivatives(np.zeros(n))[2] > 0) for term in self.quadratics
        )
        self.equations = Equations(
            n,
            [term.source for term in coupled],
            [(form.atom.curvature, form.source) for form in forms],
            [term.atom.quadratic for term in coupled],
        )
        self.diagonal = not (coupled or forms)
        self.held: Term | None = None
        boxes = {term: term.atom for term in self.terms if isinstance(term.atom, Intervals)}
        if self.diagonal and len(boxes) == 1 < len(self.terms):
            self.held, box = boxes.popitem()
            self.terms.remove(self.held)
            self.ends = box.lower, box.upper
        self.rows = sum(term.rows for term in self.terms)
        self.option: Option | None = None

    def choose(self, budget: Budget, analyse: bool = True) -> float:
        """Find the cheapest factorisation, and return its work over a whole run."""
        if self.diagonal:
            return 0.0
        self.option = self.equations.direct(budget, firm=self.firm, analyse=analyse)
        return math.inf if self.option is None else FACTORISATIONS * self.option.cost

    def choose_within(self, budget: Budget, most_work: float) -> bool:
        """Return whether a factorisation is no dearer than that. Otherwise none is kept."""
        analyse = self.equations.analysis_cost() <= SEARCH_SHARE * most_work
        if not self.choose(budget, analyse) <= most_work:
            self.option = None
        return self.diagonal or self.option is not None

    def method(self, budget: Budget) -> Consensus:
        """With the factorisation that was chosen, or else with conjugate gradients."""
        system: System | None = self.option.build() if self.option else None
        if not (self.option or self.diagonal):
            system = self.equations.iterative(budget)
            system.accuracy, system.most_steps = CG_ACCURACY, CG_STEPS
        squares = self.equations.squares(np.ones(self.equations.rows))
        # An empty column says nothing of its unknown's scale. A curved set of x weighs all alike.
        usual = squares[squares > 0].mean() if squares.any() else 1.0
        squares = np.where(squares > 0, np.maximum(squares, LEAST_SQUARE * squares.max()), usual)
        if any(term.direct and not term.atom.separable for term in self.terms):
            squares += usual
        memory = max(min(MOST_MEMORY, TABLE // (self.rows + 1)), LEAST_MEMORY)
        lower, upper = (np.array(np.broadcast_to(end, self.n), float) for end in self.ends)
        return Consensus(
            self.terms, self.quadratics, system, budget, squares, lower, upper, memory, self.held
        )


class Feasibility:
    """The search for a member of the sets near a given point, which never projects onto them all.

    `scale` is a length beside whose rounding error a point counts as 0.
    """

    def __init__(self, constraints: Constraints, budget: Budget, scale: float = 0) -> None:
        self.constraints, self.budget, self.scale = constraints, budget, scale
        self.cost = sum(part.cost for part in constraints.sets)
        self.most_work = max(REPAIR_WORK, REPAIR_STEPS * self.cost)

    @cached_property
    def terms(self) -> dict[Term, Part]:
        """Its own, since an atom remembers its last proximal map."""
        return set_terms(self.constraints.sets, self.constraints.n)

    @cached_property
    def method(self) -> Consensus:
        layout = Layout(self.constraints.n, list(self.terms), *self.constraints.linear[:2])
        layout.choose_within(self.budget, max(REPAIR_WORK, REPAIR_PASSES * self.cost))
        return layout.method(self.budget)

    def holds(self, x: Array) -> bool:
        return all(part.contains_closely(x, self.scale) for part in self.constraints.sets)

    def _begin(self, x: Array) -> bool:
        length = norm2(x) or 1.0
        return self.method.begin(x, {}, length, length)

    @np.errstate(all="ignore")
    def member(self, x: Array, most_work: float | None = None) -> Array | None:
        """None if none was found."""
        x = np.clip(x, *self.constraints.linear[:2])
        if self.holds(x):
            return x
        most_work = self.most_work if most_work is None else most_work
        return self.method.repaired_point(self.holds, most_work) if self._begin(x) else None

    def conflicts(self, x: Array) -> Iterator[tuple[Duals, Array]]:
        """Duals that may be close to a Farkas vector, each with a point."""
        for level in self.constraints.curved:
            if isinstance(level, Level):  # the level may be below the least value of the atoms
                yield {level: np.eye(1, level.size)[0]}, x
        searches = [self]
        if self.constraints.curved and self.constraints.rows:
            # The nearest miss of a cone may lie at infinity, while the rows alone conflict.
            searches.append(linear := Feasibility(self.constraints, self.budget))
            curved = self.constraints.curved
            linear.terms = {term: part for term, part in self.terms.items() if part not in curved}
        for each in searches:
            begun = each.terms and each._begin(x)
            if begun and (found := each.method.repaired_duals(self.most_work, True)):
                yield duals_of_parts(each.terms, found[0]), found[1]


def shared_out(parts: list[Part], slope: Array, x: Array, budget: Budget) -> Duals:
    """Duals of these sets that cancel the slope at x, as far as they can. They are those of the
    projection of a point that the slope has pushed about as far as x is long."""
    n, force, length = x.size, norm2(slope), norm2(x) or 1.0
    sets = set_terms(parts, n)
    if not (sets and 0 < force < math.inf):
        return {}
    pull = losses.Residual(x - slope * (length / force), force / length, -math.inf, math.inf)
    layout = Layout(n, [term_of(Identity(n), pull), *sets], -math.inf, math.inf)
    most = max(budget.work, REPAIR_WORK)
    layout.choose_within(budget, most)
    method = layout.method(budget)
    if not method.begin(x, {}, force, length):
        return {}
    method.converge(SETTLED * math.sqrt(force * length), most)
    return duals_of_parts(sets, method.duals()[0])
