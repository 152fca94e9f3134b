"""Which terms of a problem have a closed-form share in a dual bound."""

import math
from functools import cached_property

import numpy as np

from osga._core.dual import TermDual
from osga._core.problem import Problem
from osga._core.separable import Separable
from osga._core.term import Term
from osga._model.operators.base import Matrix
from osga._util.checks import Mask


def _is_constant(term: Term) -> bool:
    return isinstance(term.source, Matrix) and not np.any(term.source.column_squares())


class Split:
    """`members` add up to a Separable: quadratics and one kinked term of x itself. `norm` is one
    more term of x that is not separable, or None. The rest are `coupled`."""

    def __init__(self, problem: Problem) -> None:
        self.n, self.linear = problem.n, problem.constraints.linear
        self.members: list[Term] = []
        self.coupled: list[Term] = []
        self.kinked: Term | None = None
        self.norm: TermDual | None = None
        self.curvature = self.slope = 0.0
        self.piece = (0.0, 0.0, 0.0, 0.0)
        for term in problem.objective.built_in:
            if not (term.direct and self._take(term)) and term not in problem.forms:
                self.coupled.append(term)

    @cached_property
    def absorbing(self) -> Mask:
        """Which unknowns have curvature, or a kink that takes up slopes of both signs. One entry
        may stand for all."""
        lower, upper = self.piece[2] + self.slope, self.piece[3] + self.slope
        return np.asarray((self.curvature > 0) | ((lower < 0) & (upper > 0)))

    def _take(self, term: Term) -> bool:
        pieces = term.atom.pieces()
        if pieces is None:
            if self.norm or term.atom.separable or term.atom.smooth:
                return False
            dual = TermDual(term)
            self.norm = dual if dual.admissible_share(np.zeros(self.n)) == 1 else None
            return self.norm is not None
        b, c, lower, upper = pieces
        if term.atom.has_hessian and np.count_nonzero(c):
            curvature = np.divide(lower < upper, np.where(lower < upper, c, math.inf))
            self.curvature, self.slope = self.curvature + curvature, self.slope - curvature * b
        elif term.atom.has_hessian:
            self.slope = self.slope + lower
        elif self.kinked is None:
            self.kinked, self.piece = term, pieces
        else:
            return False
        self.members.append(term)
        return True

    @cached_property
    def varying(self) -> list[Term]:
        """The coupled terms but for constants, whose matrix is 0. A lone term always counts."""
        if len(self.coupled) == 1:
            return self.coupled
        return [term for term in self.coupled if not _is_constant(term)]

    @property
    def direct(self) -> list[Term]:
        return self.members + ([self.norm.term] if self.norm else [])

    @property
    def flexible(self) -> list[Term]:
        """The members whose duals can move."""
        return [term for term in self.members if term.atom.curvature > 0]

    @cached_property
    def separable(self) -> Separable:
        """The members and the bounds."""
        return Separable(self.n, self.curvature, self.slope, *self.piece, *self.linear[:2])
