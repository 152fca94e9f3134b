"""An exact repair of a dual point, for a problem that has a total variation among its terms.

The dual of the differences D is a flow between neighbours, and D^T D is diagonal in the cosine
basis whatever the other terms are. So one pair of transforms finds the least flow that carries off
an excess in A^T y. A flow cannot change a channel's sum, which another term puts right first.
The prover checks the result like any other dual point.
"""

import math

import numpy as np
import scipy.fft

from osga._core import threads
from osga._core.budget import Budget
from osga._core.dual import TermDual
from osga._core.indicator import Indicator
from osga._core.problem import Problem
from osga._core.term import Term
from osga._model.operators.base import DOUBLE, Differences
from osga._solve.split import Split
from osga._util.checks import Array
from osga._util.dots import dot

TRANSFORM_COST = 3  # multiply-adds of a pair of transforms, over n log2(n)
# A trial shift is this much longer than it need be if every row were free to follow it. Rows at the
# edge of the conjugate's domain are not, and the shift that is kept should be a part of the trial.
OVERSHOOT = 16


class FlowRepair:
    """`term` is the total variation. `members` are the terms in the step's proximal map."""

    def __init__(self, term: Term, members: list[Term], budget: Budget) -> None:
        self.term, self.members, self.budget = term, members, budget
        source = term.source
        self.lengths, self.channels = source.lengths, getattr(source, "channels", 1)
        self.layout = (-1, self.channels, getattr(source, "run", math.prod(self.lengths)))
        self.cost = TRANSFORM_COST * source.shape[1] * math.log2(source.shape[1] + 1)

    @classmethod
    def find(
        cls, problem: Problem, terms: list[Term], members: list[Term], budget: Budget
    ) -> "FlowRepair | None":
        """None without a total variation, or if a strongly convex term absorbs any excess."""
        flows = [term for term in terms if isinstance(term.source, Differences)]
        if not (flows and problem.provable and problem.hull.separable):
            return None
        if np.all(np.greater(Split(problem).curvature, 0)):
            return None
        return cls(flows[0], members, budget)

    def repair(self, duals: dict[Term, Array], slope: Array, excess: Array) -> float:
        """Change `duals` so that their `slope`, the sum of A^T y, loses `excess`. Then scale them
        into the domains of the conjugates, and return what that costs the bound.

        Both vectors are overwritten. A lone member's dual, which takes up the slope, is added.
        """
        if len(self.members) == 1:
            (term,) = self.members
            duals[term] = np.subtract(excess, slope, out=slope)
            TermDual(term).confine(slope)
        others = [t for t in duals if t.atom.separable or isinstance(t.atom, Indicator)]
        others = [term for term in others if term is not self.term]
        others.sort(key=lambda term: -term.cost)
        seen = any(self._cancel_sums(term, duals[term], excess) for term in others)
        if not (seen or self.members):  # x is free to shift, so a single bound does not push
            excess[:] = slope
        self._solve_laplacian(excess)
        duals[self.term] -= self.term.operator.product(excess)
        self.budget.count(self.cost + self.term.cost)

        share = min(TermDual(term).admissible_share(y) for term, y in duals.items())
        if share == 1:
            return 0.0
        cost = 0.0
        for term, y in duals.items():
            cost -= TermDual(term).conjugate(y)
            y *= share
            cost += TermDual(term).conjugate(y)
        return cost

    def _sums(self, v: Array) -> Array:
        planes = v.reshape(self.layout)
        return np.array([planes[:, k].sum() for k in range(self.channels)])

    def _cancel_sums(self, term: Term, y: Array, excess: Array) -> bool:
        """Shift y along the image of each channel's constant, as far as its domain allows.
        Return whether the term sees any constant."""
        seen, rounding = False, DOUBLE * np.mean(term.source.column_squares()) * excess.size
        for channel in range(self.channels):
            constant = np.zeros(excess.size)
            constant.reshape(self.layout)[:, channel] = 1
            image = term.operator.product(constant)
            del constant
            wanted, size = -self._sums(excess)[channel], dot(image, image)
            if size <= rounding:
                continue
            seen = True
            shift = image * (OVERSHOOT * wanted / size)
            shift += y
            TermDual(term).confine(shift)
            shift -= y
            reached = dot(shift, image)
            del image
            if reached:
                shift *= wanted / reached
                y += shift
                excess += term.operator.product(shift, True)
            self.budget.count(term.cost)
        return seen

    def _solve_laplacian(self, v: Array) -> None:
        """Overwrite v with the pseudo-inverse of D^T D times v."""
        workers = threads.threads_for(self.cost / 25)
        waves = [(2 * np.sin(np.pi / 2 * np.arange(n) / n)) ** 2 for n in self.lengths]
        values = sum(np.ix_(*waves), np.zeros(()))
        values.flat[0] = np.inf
        for channel in range(self.channels):
            plane = v.reshape(self.layout)[:, channel]
            spectrum = scipy.fft.dctn(
                plane.reshape(self.lengths), overwrite_x=True, workers=workers
            )
            spectrum /= values
            solution = scipy.fft.idctn(spectrum, overwrite_x=True, workers=workers)
            plane[...] = solution.reshape(plane.shape)
