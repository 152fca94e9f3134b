"""The step that solves on a WorkingSet, and checks the other blocks with each point it submits."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

import numpy as np

from osga._core.step cimport Run, Step
from osga._core.term cimport Term

from osga._core.factor import gram_cost

# A solution that takes up this share of the set, and this share of all columns, is probably dense.
# If its Gram matrix costs this many passes, the first-order steps first get the last number.
cdef double FILLED = 0.7, DENSE = 0.125, DEAR_PASSES = 20, DENSE_PASSES = 300
cdef double LEADING_PASSES = 3000  # after which the other steps get their turns too
cdef double OVERHEAD = 2e5  # the work of a pass that does not grow with the problem
cdef double STRICTER = 30  # the factor by which each failure to give a proof tightens the aim
cdef int MOST_FAILURES = 3


cdef class Coordinates(Step):
    """The function is `term` plus the `direct` terms. If the set has `followed` a path to the
    start, the step only offers its dual, and leaves the rest to the steps in reserve."""

    cdef Term term
    cdef list direct
    cdef object set
    cdef double f
    cdef int failures
    cdef bint followed, may_be_dense

    def __init__(self, Run run, Term term, list direct, working_set, bint followed,
                 bint may_be_dense):
        Step.__init__(self, run, "working set")
        self.term, self.direct, self.set = term, direct, working_set
        self.followed, self.may_be_dense = followed, may_be_dense
        self.f, self.leads = INFINITY, True

    cdef int advance(self) except -1 nogil:
        with gil:
            self.idle = self.retired = not self.iterate() or self.failures >= MOST_FAILURES
        self.leads &= not self.idle and self.spent < LEADING_PASSES * (self.term.cost + OVERHEAD)
        return 0

    cdef bint iterate(self) except -1:
        """Return False if it can do no more."""
        cdef double before
        cdef double[::1] x, g = np.empty(self.n)
        if self.best.f < self.f - self.best.tolerance():  # at the start, or after another step
            if not self.evaluator.subgradient_at_best(g):
                return False
            self.adopt(self.best.x, self.best.f, g)
        if self.followed:
            if self.set.dual is not None:
                self.certificate.submit_dual({self.term: self.set.dual})
            return False
        self.set.survey()
        if self.waits():
            return True
        if not self.set.grow():
            self.certificate.submit_dual(None, not self.set.wanted)
            return False
        self.leads, before = True, self.f
        self.failures += not self.set.solve(STRICTER ** self.failures)
        x, g = self.set.point(), np.empty(self.n)
        with nogil:
            self.f = self.evaluator.evaluate(x, g)
        # A likelihood that falls to nothing has no minimiser, which it takes a ray to show.
        vanished = fabs(self.f) < DBL_EPSILON * fabs(self.best.f_start)
        if self.f == INFINITY or (vanished and self.problem.objective.smooth
                                  and not self.term.atom.quadratic):
            return False
        self.adopt(x, self.f, g)
        if self.set.dual is not None and self.set.outside() <= self.best.tolerance():
            self.certificate.submit_dual({self.term: self.set.dual}, self.failures > 1)
            self.failures += 1
        else:
            self.failures += before - self.f <= DBL_EPSILON * fabs(self.f)
        return True

    cdef int adopt(self, const double[::1] x, double f, const double[::1] g) except -1:
        """Go on from x, where the whole function has the subgradient g."""
        cdef Term each
        cdef double[::1] own = np.zeros(self.n)
        for each in self.direct:
            each.evaluate(&x[0], &own[0])
        self.f = f
        self.set.adopt(np.asarray(x), f, np.subtract(g, own), self.best.tolerance())
        return 0

    cdef bint waits(self) except -1:
        """Stand back, once, if the solution seems to be dense."""
        cdef double support = self.set.support, chosen = self.set.blocks.size
        if self.set.complete or not (self.may_be_dense and chosen):
            return False
        if (support <= max(FILLED * chosen, DENSE * self.n)
                or gram_cost(self.term.rows, min(2 * support, self.n))
                <= DEAR_PASSES * self.term.cost):
            return False
        self.leads = self.may_be_dense = False
        self.entry = self.budget.work + DENSE_PASSES * self.term.cost
        return True
