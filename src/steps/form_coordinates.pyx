"""Coordinate descent on a dense quadratic form between bounds, such as the dual of a kernel SVM.

With an equation, two unknowns move at a time and keep it: the one that is cheapest to raise, and
the partner that gains most with it (Fan, Chen and Lin, 2005). Pivots then settle those that end
between their bounds.
"""

from libc.math cimport INFINITY, fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.block_penalty cimport BlockPenalty, gap_of
from osga._core.descent cimport Descent
from osga._core.hessian cimport Hessian
from osga._core.matrix_lines cimport Lines
from osga._core.separable cimport Separable
from osga._core.step cimport Run, Step
from osga._core.term cimport Term
from osga._core.vector cimport short_axpy

from osga._core.factor import dense_cost
from osga._core.gram_model import GramModel

cdef extern from "pairs.h" nogil:
    ctypedef struct Market:
        Py_ssize_t n
        const double* y
        const double* slopes
        const double* inverse
        const double* bends
        const double* rise
        const double* fall
        double* prices

    Py_ssize_t cheapest(Market)
    Py_ssize_t best_partner(Market, Py_ssize_t, const double*)
    double pair_bend(Market, Py_ssize_t, const double*, Py_ssize_t)

cdef double REPORT_PASSES = 20  # between two submitted points
# The other steps get their turns too after the work of so many passes and so many factorisations.
cdef double LEADING_PASSES = 200, LEADING_FACTORS = 5
cdef double OVERHEAD = 2e4  # the work of a pass that does not grow with the problem
cdef double PATIENCE = 3  # pivots take about this many times the work of their set-up
cdef double EXCHANGE = 4  # the work of one, for each unknown
cdef Py_ssize_t EXCHANGES = 100  # between two looks at the gap
cdef int MOST_FAILURES = 3


cdef class FormCoordinates(Step):
    """For `form` plus psi, which has no kink if there is an equation with this `normal`.

    The function is divided by the form's weight, so that y = P x is the form's gradient. Each
    unknown has a share normal x of the equation, and the slope in that share is its price.
    """

    cdef Term form
    cdef Separable psi
    cdef Lines rows
    cdef Descent descent
    cdef const double[::1] normal, diagonal
    cdef double[::1] x, y, slopes, prices  # the slopes are those of psi
    cdef double[::1] inverse, bends, rise, fall  # 1 / normal; each share's curvature and room
    cdef Market market
    cdef double f, multiplier, leading_work
    cdef double rent  # the work of the exchanges since the last pivots
    cdef int failures

    def __init__(self, Run run, Term form, Separable psi, Lines rows, normal):
        Step.__init__(self, run, "working set")
        self.form, self.psi, self.rows, self.normal = form, psi, rows, normal
        self.diagonal = np.array(form.source.diagonal(), float)
        self.f, self.leads, self.share = INFINITY, True, 0.5
        self.leading_work = (LEADING_PASSES * (form.cost + OVERHEAD)
                             + LEADING_FACTORS * dense_cost(self.n))

    cdef int begin(self) except -1:
        cdef Py_ssize_t j
        self.x = x = np.array(self.best.x)
        self.y = y = self.form.operator.product(x) if x.any() else np.zeros(self.n)
        if self.normal is None:
            H = Hessian(self.rows, self.diagonal)
            H.guide = self.rows
            self.descent = Descent(H, BlockPenalty(self.psi), x, y, self.budget)
            return self.budget.charge(self.form.cost)
        self.inverse = np.reciprocal(self.normal)
        self.bends = np.add(self.diagonal, self.psi.curvature) / np.square(self.normal)
        self.slopes, self.prices, self.rise, self.fall = np.empty((4, self.n))
        self.market = Market(self.n, &self.y[0], &self.slopes[0], &self.inverse[0], &self.bends[0],
                             &self.rise[0], &self.fall[0], &self.prices[0])
        for j in range(self.n):
            self.find_room(j)
        return self.budget.charge(self.form.cost)

    cdef int advance(self) except -1 nogil:
        cdef double weight = self.form.atom.curvature, before = self.best.f, gap = INFINITY, target
        cdef double stop = self.budget.work + REPORT_PASSES * (self.form.cost + OVERHEAD)
        if self.best.f < self.f - self.best.tolerance():  # at the start, or after another step
            with gil:
                self.begin()
        while self.budget.work < stop and self.budget.running:
            # The tolerance is relative to a value that is still falling.
            target = max(self.best.tolerance(), self.best.criteria.tol * weight * self.height())
            target /= 2 * weight * 30. ** self.failures
            if self.normal is None:
                gap = gap_of(self.descent.gap) if self.descent.advance(target) else INFINITY
            else:
                gap = self.survey()
            if gap <= target:
                break
            if self.normal is not None:
                self.budget.charge(OVERHEAD)
                self.exchange()
                with gil:
                    self.pivot()
        self.f = self.evaluator.value(self.x)
        if gap <= target and self.f < INFINITY:
            with gil:
                duals = {self.form: weight * np.asarray(self.x)}
                if self.normal is not None:
                    duals["rows"] = [np.array([weight * self.multiplier])]
                self.certificate.submit_dual(duals, self.failures > 0)
        self.failures += gap <= target or not self.f < before
        self.idle = self.retired = self.failures >= MOST_FAILURES
        self.leads = not self.idle and self.spent < self.leading_work
        return 0

    cdef double height(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double f = 0
        for j in range(self.n):
            f += self.x[j] * (self.y[j] / 2 + self.psi.slope[j]
                              + self.psi.curvature[j] * self.x[j] / 2)
            f += self.psi.piece(j, self.x[j])
        return fabs(f)

    cdef inline void find_room(self, Py_ssize_t j) noexcept nogil:
        cdef double up = self.normal[j] * (self.psi.ceiling[j] - self.x[j])
        cdef double down = self.normal[j] * (self.psi.floor[j] - self.x[j])
        self.rise[j], self.fall[j] = max(up, down), -min(up, down)
        self.slopes[j] = self.psi.smooth_slope(j, self.x[j], 0)

    cdef double survey(self) except -1 nogil:
        """Find the multiplier, and return the gap."""
        cdef Py_ssize_t j, loose = 0, first = cheapest(self.market)
        cdef double total = 0, extent = 0, gap = 0, excess
        for j in range(self.n):
            extent += fabs(self.normal[j] * self.x[j])
            if self.rise[j] > 0 and self.fall[j] > 0:
                total, loose = total + self.prices[j], loose + 1
        if loose:
            self.multiplier = -total / loose
        else:
            self.multiplier = -(self.prices[first] if first >= 0 else vec.max_norm(self.prices))
        for j in range(self.n):
            excess = self.prices[j] + self.multiplier
            if excess != 0:
                gap += fabs(excess) * min(self.fall[j] if excess > 0 else self.rise[j],
                                          extent or INFINITY)
        self.budget.charge(10 * self.n)
        return gap

    cdef void move(self, Py_ssize_t j, double amount) noexcept nogil:
        """Change the share of unknown j. One that uses up its room lands on its bound."""
        cdef double to = self.x[j] + amount * self.inverse[j]
        if amount >= self.rise[j] or -amount >= self.fall[j]:
            to = INFINITY * amount * self.inverse[j]
        to = min(max(to, self.psi.floor[j]), self.psi.ceiling[j])
        short_axpy(self.n, to - self.x[j], self.rows.line[j].values, &self.y[0])
        self.x[j] = to
        self.find_room(j)

    cdef int exchange(self) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double step
        cdef const double* row
        cdef int _
        for _ in range(EXCHANGES):
            i = cheapest(self.market)
            if i < 0:
                break
            row = self.rows.line[i].values
            j = best_partner(self.market, i, row)
            if j < 0:
                break
            step = (self.prices[j] - self.prices[i]) / pair_bend(self.market, i, row, j)
            step = min(step, self.rise[i], self.fall[j])
            if not (0 < step < INFINITY and self.budget.charge(EXCHANGE * self.n)):
                break
            self.move(i, step)
            self.move(j, -step)
            self.rent += EXCHANGE * self.n
        return 0

    cdef int pivot(self) except -1:
        """Once exchanges have cost as much, minimise over the unknowns between their bounds. The
        one with most room keeps the equation, and the step is cut short if that runs out."""
        room = np.minimum(self.rise, self.fall)
        loose = np.flatnonzero(room > 0)
        cdef double price = dense_cost(loose.size) + loose.size * (self.n + 10 * loose.size)
        if loose.size < 3 or self.rent < PATIENCE * price:
            return 0
        cdef Py_ssize_t k, keeper = np.argmax(room)
        loose, self.rent, P = loose[loose != keeper], 0, self.form.source.array
        normal, x, y = np.asarray(self.normal), np.asarray(self.x), np.asarray(self.y)
        ratios = normal[loose] / normal[keeper]
        bend = self.bends[keeper] * normal[keeper] ** 2
        cross = np.outer(ratios, P[keeper, loose] - bend / 2 * ratios)
        H, new = P[np.ix_(loose, loose)] - cross - cross.T, x[loose]
        g = y[loose] - (y[keeper] + self.slopes[keeper]) * ratios
        GramModel(H, self.psi.taking(loose), new, g, self.budget).pivot(0, PATIENCE * price)
        cdef double[::1] amounts = (new - x[loose]) * normal[loose]
        cdef double share, total = np.sum(amounts)
        share = min((self.fall[keeper] if total > 0 else self.rise[keeper]) / fabs(total), 1)
        for k in range(amounts.shape[0]):
            self.move(loose[k], share * amounts[k])
        self.move(keeper, -share * total)
        return self.budget.charge(loose.size * (self.n + 10 * loose.size))
