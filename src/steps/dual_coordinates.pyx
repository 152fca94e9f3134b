"""A kinked loss plus a ridge: coordinate descent on the dual, a quadratic between bounds."""

from libc.math cimport INFINITY

import numpy as np

cimport osga._core.vector as vec
from osga._core.block_penalty cimport BlockPenalty, gap_of
from osga._core.descent cimport Descent
from osga._core.hessian cimport Factored
from osga._core.matrix_lines cimport Lines
from osga._core.separable cimport Separable
from osga._core.step cimport Run, Step
from osga._core.term cimport Term

cdef double LEADING_PASSES = 1000  # after which the other steps get their turns too
cdef double PROXIMAL = 0.1  # the weight of the free unknowns in a row, beside that of the others
cdef double REPORT_PASSES = 20  # between two submitted points


cdef class DualCoordinates(Step):
    """For the pieces of `term` plus the quadratic psi. `read()` gives the rows of its matrix.

    The dual has an unknown for each row, and its vector y is -x = (A^T dual + slope) / curvature.
    An unknown without curvature, such as an intercept, is the multiplier of an equation of the
    dual. It gets a proximal term, whose centre follows it from sweep to sweep.
    """

    cdef Term term
    cdef Separable psi
    cdef object read
    cdef Descent descent
    cdef Py_ssize_t[::1] free
    cdef double[::1] centre, x
    cdef double bound_due

    def __init__(self, Run run, Term term, Separable psi, read):
        Step.__init__(self, run, "dual coordinates")
        self.term, self.psi, self.read, self.leads, self.share = term, psi, read, True, 1

    cdef int begin(self) except -1:
        cdef Lines rows = self.read()
        curvature, start = np.array(self.psi.curvature), np.asarray(self.best.x)
        free, squares = curvature == 0, np.broadcast_to(self.term.source.column_squares(), self.n)
        usual = np.sum(squares[~free] / curvature[~free])
        curvature[free] = np.maximum(squares[free], 1e-300) / (PROXIMAL * usual or 1)
        b, c, lower, upper = self.term.atom.pieces()
        dual = np.zeros(rows.count) + np.clip(0, lower, upper)
        y = np.array(self.psi.slope)
        if dual.any():
            y += self.term.operator.product(dual, True)
        y = y / curvature - start * free
        self.free, self.centre, self.x = np.flatnonzero(free), -start[free], np.empty(self.n)
        H = Factored(rows, rows.squares(1 / curvature, 1), 1 / curvature)
        pieces = BlockPenalty(Separable(rows.count, c, b, 0., 0., 0., 0., lower, upper))
        self.descent = Descent(H, pieces, dual, y, self.budget)
        # Where that needs no repair, a run that meets a limit gets a bound too.
        self.bound_due = INFINITY if free.any() else REPORT_PASSES * self.term.cost
        return self.budget.charge(4 * self.term.cost)

    cdef int advance(self) except -1 nogil:
        cdef double passes = REPORT_PASSES, target = self.best.tolerance() / 2
        cdef double stop, moved
        cdef Py_ssize_t k
        cdef bint done = False
        if self.descent is None:
            with gil:
                self.begin()
            passes, target = passes / 4, 0  # the first value says little about the last tolerance
        stop = self.budget.work + passes * self.term.cost
        while not done and self.budget.work < stop and self.budget.charge(self.term.cost / 1000):
            done = self.descent.advance(target)
            for k in range(self.free.shape[0]):
                moved = self.descent.y[self.free[k]] - self.centre[k]
                self.centre[k] += moved
                self.descent.y[self.free[k]] += moved
        vec.scale(-1, self.descent.y, self.x)
        if self.evaluator.value(self.x) == INFINITY:
            self.idle = True
        elif self.spent > self.bound_due or (done
                                             and gap_of(self.descent.gap) <= self.best.tolerance()):
            self.bound_due = max(self.bound_due, 2 * self.spent)
            with gil:
                self.certificate.submit_dual({self.term: np.array(self.descent.x)})
            self.idle = done and gap_of(self.descent.gap) == 0
        if self.idle or self.spent > LEADING_PASSES * self.term.cost:
            self.leads = False
        return 0
