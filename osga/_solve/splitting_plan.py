"""When the splitting step starts, and with which linear system."""

import math
from typing import Any

import numpy as np

from osga._core.consensus import Consensus
from osga._core.indicator import Projected
from osga._core.problem import Problem
from osga._core.term import Term
from osga._core.verifier import Verifier
from osga._model.consensus import (
    FACTORISATIONS,
    NUMBERS_PER_ROW,
    Feasibility,
    Layout,
)
from osga._model.constraints import Duals
from osga._model.operators.base import Identity
from osga._model.set_terms import term_of
from osga._model.systems import PATIENCE
from osga._solve.interior_step import KINKED_PASSES, OVERHEAD
from osga._solve.prover import ORIGIN, WHOLE
from osga._util.checks import Array
from osga._util.dots import norm2

MOST_NUMBERS = 2**25  # that the method may keep, or else as many as the data
FIRST_PASSES = 30  # the other steps get these before it is even planned
ANALYSIS_SHARE = 0.3  # of the work so far, which the search for a sparse order may take


class SplittingPlan:
    """`entry` is the work that the other steps get first."""

    def __init__(self, verifier: Verifier, sets: Feasibility) -> None:
        self.problem, self.budget = verifier.problem, verifier.budget
        self.sets = sets
        self.layout: Layout | None = None
        self.chosen = False
        self.entry = FIRST_PASSES * (self.problem.pass_cost + OVERHEAD)

    @staticmethod
    def applies(problem: Problem) -> bool:
        terms, sets = problem.terms or [], problem.sets
        rows = sum(term.rows for term in terms) + sum(part.size for part in sets) + problem.n
        fits = NUMBERS_PER_ROW * rows <= max(MOST_NUMBERS, problem.pass_cost)
        return fits and all(term.atom.has_prox for term in terms) and not problem.remote

    def holds(self, x: Array) -> bool:
        """Whether x is feasible, and the function finite there."""
        walled = (term for term in self.problem.terms or [] if term.atom.walls())
        finite = (self.problem.parts[term].dual.value(x) < math.inf for term in walled)
        return self.sets.holds(x) and all(finite)

    def _laid_out(self) -> Layout:
        problem, terms = self.problem, self.problem.terms or []
        if self.layout is None and problem.constraints.splittable:
            sets, ends = problem.constraints.terms, problem.constraints.linear[:2]
            self.layout = Layout(problem.n, [*terms, *sets], *ends)
        elif self.layout is None:  # all that is known of the domain is its projection
            whole = term_of(Identity(problem.n), Projected(problem.domain, None))
            self.layout = Layout(problem.n, [*terms, whole], -math.inf, math.inf)
        return self.layout

    def leads(self) -> bool:
        """Start at once if a factorisation is cheaper than doing without, and say so."""
        rival = KINKED_PASSES * (self.problem.pass_cost + OVERHEAD)
        if self._laid_out().choose_within(self.budget, rival / 2):
            self.entry, self.chosen = 0.0, True
        return self.chosen

    def method(self, forced: bool) -> Consensus | None:
        """None if it is still too early, unless no other step is left."""
        layout, work = self._laid_out(), self.budget.work
        equations = layout.equations
        if not self.chosen:
            analysis = PATIENCE * equations.analysis_cost() / ANALYSIS_SHARE
            dense = 0 if layout.diagonal else FACTORISATIONS * equations.dense_work(self.budget)
            self.entry = min(dense, analysis or math.inf)
            if work < self.entry and not forced:
                return None
            self.entry, self.chosen = layout.choose(self.budget, work >= analysis), True
            self.chosen = work >= min(analysis, self.entry)
            self.entry = self.entry if self.chosen else min(analysis, self.entry)
        if work < self.entry and not forced:
            return None
        if self.entry > 10 * max(work, KINKED_PASSES * (self.problem.pass_cost + OVERHEAD)):
            layout.option = None
        self.entry = 0.0
        return layout.method(self.budget)

    def scales(self, x: Array, duals: dict[Term, Array], f: float) -> tuple[float, float]:
        """Rough sizes of the slopes, had nothing cancelled in them, and of x."""
        n, force = x.size, 0.0
        for term, part in self.problem.parts.items():
            size = norm2(np.array(np.broadcast_to(part.magnitudes(duals[term], False), n)))
            force = max(force, size / (1 if term.direct else math.sqrt(min(n, part.size))))
        length = max([norm2(x)] + [part.reach(n) for part in self.problem.sets])
        length = max(length, abs(f) / force if force else 0) or 1.0
        return force or 1.0, length

    def witness(self, duals: dict[Term, Array], origin: Array) -> dict[Any, Any]:
        """In the form that the prover takes."""
        own: Duals = {term: y for term, y in duals.items() if term in self.problem.parts}
        if not self.problem.constraints.splittable:
            return own | {ORIGIN: origin}
        return own | self.problem.constraints.duals_of(duals) | {ORIGIN: origin, WHOLE: True}
