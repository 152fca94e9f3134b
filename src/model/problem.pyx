"""The one model of a problem that every step reads."""

import numpy as np

from osga._core.term cimport Term

from osga._core.term import QuadraticForm

# Columns whose squared norms are within this ratio gain too little from a metric to pay for it.
cdef double ALIKE = 0.1
cdef double LEAST_SQUARE = 1e-40  # keeps the metric and its square finite


cdef class Problem:
    def __init__(self, Objective objective, Domain domain):
        self.n, self.objective, self.domain = objective.n, objective, domain
        self.pass_cost = objective.cost + domain.cost
        self.terms, self.kept = objective.terms, {}
        terms = objective.built_in
        self.forms = [term for term in terms if isinstance(term, QuadraticForm)]
        maps = [term for term in terms if not term.direct]
        self.main = None if self.terms is None else max(maps, key=cost_of, default=None)
        self.column_norms = None if self.main is None else column_norms(self.main, terms)
        self.proximal = Proximal(domain, self.kinked, self.column_norms)
        self.coupled = [term for term in terms if term not in self.proximal.members]

    @property
    def kinked(self):
        """The built-in terms that are not smooth."""
        return [term for term in self.objective.built_in if not term.atom.smooth]

    @property
    def composite(self):
        """Whether all of the function is built in, and smooth but for psi."""
        return self.terms is not None and all([term.atom.smooth for term in self.coupled])


def cost_of(Term term):
    return term.cost


cdef column_norms(Term main, list terms):
    squares = main.column_squares()
    if isinstance(squares, float) or not 0 < squares.max() < np.inf:
        return None
    if main.atom.smooth:  # a ridge term gives even an empty column some curvature
        ridge = sum([term.atom.curvature for term in terms if term.direct and term.atom.quadratic])
        squares = squares + ridge / main.atom.curvature
    squares = np.where(squares > 0, squares, squares.mean()) / squares.max()
    return None if squares.min() > ALIKE else np.sqrt(np.maximum(squares, LEAST_SQUARE))
