"""The one model of a problem that every step reads."""

from libc.math cimport INFINITY

import numpy as np

from osga._core.part cimport Part
from osga._core.term cimport Term

from osga._core.part import part_of
from osga._core.term import QuadraticForm

# Columns whose squared norms are within this ratio gain too little from a metric to pay for it.
cdef double ALIKE = 0.1
cdef double LEAST_SQUARE = 1e-40  # keeps the metric and its square finite
cdef double ROUNDED = 1e-13  # the relative error of a direct projection


cdef class Problem:
    def __init__(self, Objective objective, Domain domain, constraints):
        self.n, self.objective, self.domain = objective.n, objective, domain
        self.terms, self.kept = objective.terms, {}
        terms = objective.built_in
        self.forms = [term for term in terms if isinstance(term, QuadraticForm)]
        maps = [term for term in terms if not term.direct]
        self.main = None if self.terms is None else max(maps, key=cost_of, default=None)
        self.column_norms = None if self.main is None else column_norms(self.main, terms)
        self.proximal = Proximal(domain, self.kinked, self.column_norms)
        self.coupled = [term for term in terms if term not in self.proximal.members]
        self.parts = {term: part_of(term) for term in self.terms or []}
        self.constraints, self.sets = constraints, constraints.sets
        self.addresses = np.array([<size_t><void*>part for part in self.sets], np.uintp)
        self.linear_sets = len(self.sets) - len(constraints.curved)
        self.provable = self.terms is not None and constraints.listed
        self.apart = self.provable and domain.accuracy > 0 and constraints.splittable
        self.hull = constraints.box() if self.apart else domain
        self.pass_cost = objective.cost + (sum([part.cost for part in self.sets]) if self.apart
                                           else domain.cost)
        if not (self.provable and constraints.polyhedral):  # only a projection gives points
            self.accuracy = max(ROUNDED, 10 * domain.accuracy)

    cdef bint holds(self, const double[::1] x, double scale, bint linear,
                    bint curved) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(0 if linear else self.linear_sets,
                       self.addresses.shape[0] if curved else self.linear_sets):
            if not (<Part><void*>self.addresses[k]).holds(x, self.accuracy, scale):
                return False
        return True

    @property
    def kinked(self):
        """The built-in terms that are not smooth."""
        return [term for term in self.objective.built_in if not term.atom.smooth]

    @property
    def remote(self):
        """Whether data lie on other machines, from which a dual, as long as they are, must come."""
        return any([term.source.remote for term in self.terms or []])

    @property
    def composite(self):
        """Whether all of the function is built in, and smooth but for psi."""
        return self.terms is not None and all([term.atom.smooth for term in self.coupled])


def cost_of(Term term):
    return term.cost


cdef column_norms(Term main, list terms):
    found = main.column_squares()
    if isinstance(found, float):
        return None
    cdef const double[:] squares = found
    cdef Py_ssize_t j, n = squares.shape[0]
    cdef double ridge = 0, least = INFINITY, most = 0, total = 0
    for j in range(n):
        least, most, total = min(least, squares[j]), max(most, squares[j]), total + squares[j]
    if not (0 < most < INFINITY and total == total) or least > ALIKE * most:
        return None
    if main.atom.smooth and main.atom.curvature > 0:  # a ridge term curves even an empty column
        ridge = sum([term.atom.curvature for term in terms if term.direct and term.atom.quadratic])
        ridge /= main.atom.curvature
    found = found + ridge
    found = np.where(found > 0, found, total / n + ridge) / (most + ridge)
    return None if found.min() > ALIKE else np.sqrt(np.maximum(found, LEAST_SQUARE))
