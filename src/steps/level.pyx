"""A level bundle method, for a function known only by values and subgradients.

It projects the best point onto the set where the cutting-plane model is some depth below the best
value (Lemarechal, Nemirovskii and Nesterov, 1995), in a metric fitted to the cuts. The depth grows
when the function follows the model, and shrinks when the step is that of too weak a proximal term
(de Oliveira and Solodov, 2016). The domain enters as cuts too, which cost no evaluation.

The depth stops at half the tolerance. From there on each step either finds a point that refutes
convergence, or a cut in the direction that the others leave open, until none is open. Where that
takes long, the audit lets it take turns with a descent that knows no tolerance.
"""

from libc.math cimport INFINITY, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.least_distance cimport INFEASIBLE, Outcome
from osga._core.problem cimport Problem
from osga._core.step cimport Run

# The depth doubles when one step gains this share of it, or several gain all of it.
cdef double SERIOUS = 0.5
# A cut that passes this many depths below the best point came from too far away (Kiwiel, 1990).
cdef double REMOTE = 100
# In a new metric the stride may grow by this factor. Too short a one costs more than too long.
cdef double HEADROOM = 16
# A descent starts this factor shallower than the tolerance, where the strides are still short.
cdef double FRESH_DESCENT = 16
cdef double FIRST_REACH = 10  # cuts that are this many depths steep still say much about the level
cdef double GROWTH = 4  # of a step that met no rise, and the inverse for one with no finite value
# A trial point is evaluated once projecting moves it by less than this share of the step, or else
# after this many cuts of the domain.
cdef double NEARLY_FEASIBLE = 0.1
cdef Py_ssize_t NORMALS = 10
# The step gives up if, without gaining the least depth, it meets this many enclosures that do not
# bear checking, or makes this many calls for each cut that the bundle holds.
cdef Py_ssize_t DOUBTS = 12, PATIENCE = 6
# After this much work the search for a trial point ends the turn, and goes on in the next.
cdef double LONGEST_SEARCH = 3e8, UNDECIDED = -2
cdef Py_ssize_t UNKNOWNS_PER_CALL = 200  # a turn makes one more call for so many unknowns


cdef class Level(Step):
    """It keeps `capacity` cuts, unless the evaluator has a bundle already."""

    def __init__(self, Run run, Py_ssize_t capacity):
        Step.__init__(self, run, "level bundle")
        self.bundle = self.evaluator.keep_tangents(capacity)
        self.direction, self.trial, self.member = run.lend(3)
        self.reach, self.f_progress = FIRST_REACH, INFINITY
        self.calls_per_turn = 1 + self.bundle.complete * self.n // UNKNOWNS_PER_CALL

    @staticmethod
    def applies(Problem problem):
        return problem.terms is None

    cdef int advance(self) except -1 nogil:
        cdef double share
        cdef Py_ssize_t _
        if self.depth == 0:
            self.depth, self.f_depth = self.first_depth(), self.best.f
        for _ in range(self.calls_per_turn):
            if self.f_progress - self.best.f > self.least_depth():
                self.f_progress, self.fruitless, self.doubts = self.best.f, 0, 0
            share = self.find_trial()
            if share == UNDECIDED:
                break
            self.fruitless += 1
            self.idle = share == 0 or self.fruitless > PATIENCE * self.bundle.capacity
            if self.idle:
                return 0
            self.try_point(share)
        return self.bundle.submit()

    cdef int hold(self) except -1:
        self.metric_before = self.bundle.metric
        if (self.metric_held is not None
                and self.f_released - self.best.f <= self.best.tolerance()):
            self.bundle.use_metric(self.metric_held)
        self.metric_held = None
        self.depth_before, self.longest_before = self.depth, self.longest
        if self.bundle.doubting:  # the tolerance has shaped those, so the descent starts afresh
            self.depth_before, self.longest_before = self.least_depth() / FRESH_DESCENT, 0
        self.bundle.doubting = True
        return 0

    cdef int release(self) except -1:
        self.metric_held, self.f_released = self.bundle.metric, self.best.f
        self.bundle.use_metric(self.metric_before)
        self.depth, self.longest = self.depth_before, self.longest_before
        self.bundle.doubting, self.reach, self.doubts = False, FIRST_REACH, 0
        return 0

    cdef void challenge(self) noexcept nogil:
        self.depth, self.longest, self.reach = self.least_depth(), 0, FIRST_REACH
        self.idle, self.fruitless, self.doubts = False, 0, 0

    cdef double least_depth(self) noexcept nogil:
        cdef double least = self.best.tolerance()
        if not self.bundle.doubting:
            least = min(least, self.best.rounding() + self.best.noise)
        return max(least, self.best.rounding(), 1e-300) / 2

    cdef double first_depth(self) except? -1 nogil:
        """The median of the cuts' errors tells on what scale the other steps are at work."""
        self.bundle.centre()
        with gil:
            return np.median([self.bundle.cuts[k].error for k in range(self.bundle.count)] or [0])

    cdef double find_trial(self) except? -1 nogil:
        """Put a feasible point in `member`. Return the share of `direction` that leads there, or
        0 if there is nothing more to try, or UNDECIDED."""
        cdef double share, moved, least = self.least_depth(), work = self.budget.work
        cdef Py_ssize_t normals = 0
        cdef Outcome outcome
        self.depth = min(max(self.depth, least), max(self.best.f - self.certificate.lower(), least))
        if self.bundle.update_metric(self.depth):
            self.longest, self.reach = 0, FIRST_REACH
        while self.budget.running and self.doubts < DOUBTS:
            if self.budget.work - work > LONGEST_SEARCH:
                return UNDECIDED
            outcome = self.bundle.project(self.depth)
            if outcome != INFEASIBLE and self.longest == 0:
                self.longest = HEADROOM * self.bundle.stride
            if self.depth > least and (outcome == INFEASIBLE or self.bundle.stride > self.longest):
                self.depth, self.f_depth = max(least, self.depth / 2), self.best.f
                if outcome == INFEASIBLE:
                    self.bundle.submit()
                    self.depth = max(least, min(self.depth, self.bundle.error))
                continue
            if outcome == INFEASIBLE:
                if self.bundle.enclose():
                    return 0
                self.doubts += 1
                self.longest, self.reach = 0, FIRST_REACH
                continue
            if not self.bundle.qp.length > 0:  # no tangent passes near the best point
                if self.best.has_subgradient:
                    self.bundle.add_tangent(self.best.x, self.best.f, self.best.subgradient)
                else:
                    self.evaluator.subgradient_at_best(self.trial)
                self.doubts += 1
                continue
            self.bundle.step(self.depth, self.direction)
            share = 1 if self.depth > least else min(1, self.reach / self.bundle.qp.length)
            vec.combine(1, self.best.x, share, self.direction, self.trial)
            if not vec.norm(self.trial) < INFINITY:
                return 0
            self.problem.domain.project(self.trial, self.member)
            if self.problem.proximal.free:
                return share
            vec.combine(1, self.trial, -1, self.member, self.bundle.work)
            moved = self.bundle.metric.norm(self.bundle.work) / self.depth
            if (moved == 0 or not self.bundle.add_normals(self.trial, self.member)
                    or moved <= NEARLY_FEASIBLE * share * self.bundle.qp.length
                    or normals == NORMALS):
                return share
            self.budget.charge(self.problem.domain.cost)
            normals += 1
        return 0

    cdef int try_point(self, double share) except -1 nogil:
        """Evaluate `member`, and adapt the depth and the limits on the step."""
        cdef double f_before = self.best.f, length = share * self.bundle.qp.length
        cdef double f = self.evaluator.evaluate(self.member, self.trial)
        if f == INFINITY:
            self.depth, self.reach = self.depth / GROWTH, length / GROWTH
            self.longest = self.bundle.stride / GROWTH
            self.idle = self.evaluator.refused > self.bundle.capacity
            return 0
        if f_before - f > SERIOUS * self.depth or self.f_depth - self.best.f > self.depth:
            self.longest = max(self.longest, 2 * self.bundle.stride)
            self.depth, self.f_depth = 2 * self.depth, self.best.f
            self.reach = max(self.reach, length)
            return 0
        cdef double error = self.best.f - f - vec.offset_dot(self.trial, self.best.x, self.member)
        cdef double excess = sqrt(max(error, 0) / (REMOTE * self.depth))
        if share < 1 and vec.dot(self.trial, self.direction) - error <= -SERIOUS * self.depth:
            self.reach = GROWTH * length  # the cut does not bar the whole step
        elif excess > 1:
            self.reach = length / min(excess, GROWTH)
            self.longest = min(self.longest, self.bundle.stride / min(excess, GROWTH))
        return 0
