"""The step that runs the splitting method, and hands in its points and duals when they are ripe."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.consensus cimport Consensus
from osga._core.step cimport Run, Step

# A batch ends once the residual has fallen by this factor, or after the root of this times all
# steps so far. But it takes at least the work of this many looks at its result.
cdef double FALL = 3, BATCH_SCALE = 4, LOOK = 1e5
cdef double ATTEMPT = 1e6  # the work of the calls in an attempt at a witness, whatever its size
# After a failed attempt, the iteration gets this many times its work. A repair may take this share
# of all work so far, or this many iterations.
cdef double BACK_OFF = 2, REPAIR_SHARE = 0.5, LEAST_REPAIR = 30
cdef double SETTLED = 0.3  # the Lagrangian has settled once it moves by this share of the tolerance
cdef double CONVERGED = 4 * DBL_EPSILON  # the residual over the state, at which nothing is left


cdef class Splitting(Step):
    """`plan` is an osga._solve.splitting_plan.SplittingPlan."""

    cdef object plan, previous
    cdef Consensus method
    cdef bint evened  # it has once been exhausted, and gone on with even penalties
    cdef double level, last_residual
    # The work before which no attempt is made, and at which one is made for its own sake.
    cdef double due, report_due

    def __init__(self, Run run, plan):
        Step.__init__(self, run, "splitting")
        self.plan, self.entry, self.share = plan, plan.entry, 1
        self.level = self.last_residual = INFINITY

    cdef bint begin(self) except -1:
        """Start at the best point, unless the plan finds that it is too early."""
        self.method = self.plan.method(self.budget.work < self.entry)
        self.entry = self.plan.entry
        if self.method is None:
            return False
        x, terms = np.array(self.best.x), self.problem.parts
        duals = {term: part.subgradient(x) for term, part in terms.items()}
        with np.errstate(all="ignore"):
            if not self.method.begin(x, duals, *self.plan.scales(x, duals, self.best.f)):
                self.idle = self.retired = True
        self.previous, self.report_due = x, 2 * self.budget.work + 20 * self.method.cost + ATTEMPT
        return not self.retired

    cdef int advance(self) except -1 nogil:
        cdef Py_ssize_t taken = 0
        cdef bint kept = False
        if self.method is None:
            with gil:
                if not self.begin():
                    return 0
        cdef double most = sqrt(BATCH_SCALE * self.method.steps + 1)
        cdef double least = LOOK / self.method.cost
        while not kept or taken < least or (
                taken < most and FALL * self.method.residual > self.last_residual):
            if not self.budget.spend():
                return 0
            kept, taken = self.method.advance(), taken + 1
            if kept and self.exhausted():
                break
        self.last_residual = self.method.residual
        with gil, np.errstate(all="ignore"):
            self.review()
        return 0

    cdef bint exhausted(self) noexcept nogil:
        return not (CONVERGED * vec.norm(self.method.state) < self.method.residual < INFINITY)

    cdef int review(self) except -1:
        cdef double level = self.method.lagrangian(), work = self.budget.work
        cdef double tolerance = min(self.best.tolerance(), self.best.criteria.tol * fabs(level)
                                    + self.best.absolute_tolerance())
        cdef bint last = self.exhausted(), reporting = work >= self.report_due
        cdef bint settled = fabs(level - self.level) <= SETTLED * tolerance
        self.level, self.idle, self.retired = level, last and self.evened, last and self.evened
        self.budget.charge(LOOK / 4)
        if not isfinite(level + self.method.residual):
            self.idle = self.retired = last
            return 0
        if not (last or reporting or (settled and work >= self.due)):
            return 0
        allowed = max(REPAIR_SHARE * self.spent, LEAST_REPAIR * self.method.cost, ATTEMPT)
        duals = self.plan.witness(*self.method.duals())
        if not self.best.f - level <= SETTLED * tolerance or last:
            self.submit_point(allowed if settled or last else allowed / 2)
        hopeful = last or (settled and self.best.f - level <= self.best.tolerance())
        self.certificate.duals = duals
        if (hopeful or reporting) and not self.best.closed():
            self.certificate.submit_dual(duals)
        if hopeful and not self.best.closed() and self.budget.running:
            if repaired := self.method.repaired_duals(allowed):
                self.certificate.submit_dual(self.plan.witness(*repaired), last)
        if (reporting or last) and not self.best.closed():
            self.look_ahead(last)
        self.budget.charge(ATTEMPT * hopeful)
        self.due = self.budget.work + BACK_OFF * (self.budget.work - work)
        if reporting:
            self.report_due = 2 * self.budget.work
        if last and not (self.evened or self.best.closed()):
            self.evened = True
            self.method.even_out()
        return 0

    cdef int submit_point(self, double most_work) except -1:
        if not self.problem.apart:
            x = self.problem.domain.projection(self.method.x)
            if self.evaluator.value(x) < INFINITY or not self.problem.constraints.splittable:
                return 0
        x = self.method.repaired_point(self.plan.holds, most_work)
        if x is not None:
            self.evaluator.value(x)
        return 0

    cdef int look_ahead(self, bint ending) except -1:
        """See whether the iterates are leaving along a ray."""
        x, previous = self.method.x, self.previous
        self.previous = x
        if self.certificate.lower() == -INFINITY:
            self.certificate.prover.rays.falling([x - previous], ending)
        return 0
