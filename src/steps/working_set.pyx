"""A smooth loss plus a BlockPenalty: proximal Newton steps on a growing set of blocks.

The gradient ranks all blocks by how hard they are pulled from their kinks and bounds. The problem
is then solved on the best few (Massias, Gramfort and Salmon, 2018).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

import numpy as np

cimport osga._core.vector as vec
from osga._core.block_penalty cimport BlockPenalty, gap_of
from osga._core.budget cimport Budget
from osga._core.term cimport Term

from osga._core.block_penalty import unknowns_of
from osga._core.dual import TermDual
from osga._core.hessian import Factored, diagonal_of

# Beside the blocks that are pulled, as many again are taken of those that nearly are, or this
# share of the support. That usually saves a round.
cdef double SPARE = 0.25
cdef double SETTLED = 0.125  # a set that grows by less than this share may well be the last
cdef double INNER_GAIN = 0.05  # while blocks are still being added, the set's gap falls by this
cdef double NEAR = 100  # tolerances from the end, a model is solved exactly: it may be the last
cdef double SHORT = 1e-4  # a step that gains this share of the value is solved to rounding
cdef double EXACT_FIT = 1e-4  # a 2-norm below this share of the value is on its way to its kink
cdef double FLATTEST = 1e-6  # the least curvature of a row in the model, as a share of the mean
# A step must gain the first share of what its slope promises. One that gains the second, which is
# more than a quadratic does, is tried at greater lengths, up to about the third number.
cdef double ARMIJO = 0.01, LONGER = 0.55, LONGEST = 2
cdef Py_ssize_t FEW_FREE = 64  # the most free unknowns whose slopes are cancelled here
cdef double ROUND = 2e6  # the work of a round whatever its size
cdef double ROUND_PASSES = 50  # after which a round ends, so that its point is submitted
cdef int INNER_STEPS = 30


cdef class WorkingSet:
    """For `term` and its `columns`, which the penalty takes in this `order`, or in their own if
    that is None. At least `fewest` blocks are added at a time."""

    cdef Term term
    cdef BlockPenalty penalty
    cdef public Budget budget
    cdef object loss, order, places
    cdef readonly object columns, blocks  # those that make up the chosen columns
    cdef object x, g, sizes, pulls  # in the penalty's order. g is the gradient of the loss.
    cdef object earlier  # the minimiser before, on a path
    cdef readonly object dual  # of the last model, if that was solved to the tolerance
    cdef readonly Py_ssize_t support, wanted  # blocks that are not 0; others that are pulled
    cdef readonly bint complete  # the set is likely to be the last
    cdef double f, tolerance  # the value at x, and the gap to aim at there
    cdef double gain, effort  # what the last step left, and the work of the last round's steps
    cdef Py_ssize_t fewest
    cdef bint coupled, kinked, smooth

    def __init__(self, Term term, columns, order, Py_ssize_t fewest):
        self.columns, self.order, self.fewest, self.blocks = columns, order, fewest, columns.chosen
        self.places = slice(None) if order is None else unknowns_of(order, columns.width)
        self.sizes = np.sqrt(term.source.column_squares()) + np.zeros(term.operator.columns)
        self.sizes, self.coupled = self.sizes[self.places], columns.coupled

    def pose(self, Term term, BlockPenalty penalty, bint kinked, bint bounded, Budget budget):
        """Take up the next problem with the same loss and blocks."""
        self.term, self.loss = term, TermDual(term)
        self.penalty, self.kinked, self.smooth = penalty, kinked, not (kinked or bounded)
        self.budget, self.pulls, self.gain, self.effort = budget, None, INFINITY, 0

    def adopt(self, x, double f, g, double tolerance):
        """Go on from x, where the function has the value f and the loss the gradient g."""
        self.x, self.g, self.pulls = np.array(x[self.places]), g[self.places], None
        self.f, self.tolerance = f, tolerance

    def point(self):
        x = np.empty(self.x.size)
        x[self.places] = self.x
        return x

    cdef object outer_pulls(self):
        """Those of the blocks, with -inf for the chosen that rest and 0 for the other chosen."""
        if self.pulls is None:
            self.pulls = self.penalty.pulls(self.x, self.g, self.sizes)[0]
            self.pulls[self.blocks] = np.where(self.pulls[self.blocks] < 0, -INFINITY, 0)
        return self.pulls

    def outside(self):
        """About what the blocks outside the set add to the gap."""
        if self.columns.whole:
            return 0.0
        return max(self.outer_pulls().max(), 0) * vec.absolute_dot(self.sizes, self.x)

    def survey(self):
        """Count the blocks, and find whether the next set is complete."""
        self.complete = self.columns.whole
        if self.complete:
            return
        pulls, moved = self.outer_pulls(), self.penalty.moved(self.x)
        chosen = pulls[self.blocks]
        pulls[moved] = INFINITY  # the set alone must give Ax
        pulls[self.blocks] = np.where(moved[self.blocks], 0, chosen)
        self.support, self.wanted = np.count_nonzero(moved), np.count_nonzero(pulls > 0)
        # After many new blocks another round is likely, unless solving is cheaper than finding out.
        self.complete = self.wanted <= max(self.fewest, self.support) and (
            self.wanted <= SETTLED * self.support or self.effort < self.term.cost + ROUND)

    def grow(self):
        """After `survey`, add the blocks that are pulled hardest. Return False if they do not fit,
        or if the set is still empty."""
        cdef Py_ssize_t support = self.support, wanted = self.wanted
        cdef Py_ssize_t most = max(self.fewest, support)
        if wanted == 0:
            return self.blocks.size > 0
        pulls, self.pulls = self.pulls, None
        restless, pulls[self.blocks] = pulls[self.blocks] == 0, -INFINITY
        # Spare blocks may add as much to the Gram matrix as the first ones cost.
        spare = min(max(wanted, int(SPARE * support)), self.fewest ** 2 // (2 * (support + wanted)))
        taken = min(wanted + spare, most, pulls.size)
        new = np.argpartition(pulls, -taken)[-taken:]
        new = np.sort(new[pulls[new] > -INFINITY])
        # Blocks at rest would only make the Gram matrix of many new ones dearer.
        if self.blocks.size > (2 * support + most if self.complete else 2 * support):
            counts = np.diff(self.penalty.starts)[self.blocks]
            self.columns.keep(np.flatnonzero(np.repeat(restless, counts)))
            self.blocks = self.blocks[restless]
        lines = self.penalty.lines_of(new)
        if not self.columns.add(lines if self.order is None else self.order[lines], self.budget):
            return False
        self.blocks = np.concatenate([self.blocks, new])
        return True

    def follow(self, start, double stride):
        """Go on from the last penalty's minimiser, whose gradient shows the blocks that the new one
        pulls, without a pass over the data. The new minimiser should be about `stride` times as far
        on as that was from the one before. Return the point, or None if the set was not at `start`.
        """
        if self.g is None or not np.array_equal(start[self.places], self.x):
            return None
        self.survey()
        if not self.grow():
            return None
        guess, earlier, self.earlier, self.gain = None, self.earlier, self.x.copy(), 0
        if stride and earlier is not None and not self.term.atom.quadratic:
            guess = self.x + stride * (self.x - earlier)
            guess = np.where(guess * self.x > 0, guess, 0)
            np.clip(guess, self.penalty.psi.floor, self.penalty.psi.ceiling, out=guess)
        self.solve(1, guess)
        self.g = None
        return self.point()

    def solve(self, double strictness, start=None):
        """Take proximal Newton steps on the set: a few if it is still growing, and otherwise until
        the model promises less than the tolerance. Return False if they do not get there."""
        cdef BlockPenalty penalty = self.penalty
        cdef double target, tolerance, noise, left, first = 0, f = self.f, began = self.budget.work
        cdef double stop = began + ROUND_PASSES * self.term.cost + 5 * ROUND
        cdef bint last, ended = False
        columns, budget, places, self.dual = self.columns, self.budget, slice(None), None
        if not columns.whole:
            penalty, places = self.penalty.taking(self.blocks)
        x, sizes = (self.x if start is None else start)[places], self.sizes[places]
        # A tilt spares a dear repair, but may leave no minimiser, so it is tried only at first.
        if self.complete and columns.sparse and strictness == 1 and not (self.kinked
                                                                         or columns.whole):
            penalty = penalty.tilted(x, sizes, self.tolerance / 2)
        cdef Point at = self.point_at(x, columns.product(x, budget))
        if not at.value < INFINITY:
            return False
        g = self.g[places] if start is None else columns.product(at.y, budget, True)
        for _ in range(INNER_STEPS):
            if not (fresh := self.curvatures(at))[0] < INFINITY:
                break
            target = self.tolerance_at(f) / 4 / strictness
            last = self.complete and (self.term.atom.quadratic or self.gain < NEAR * target)
            if not last:
                target = max(target, INNER_GAIN * gap_of(penalty.pulls(at.x, g, sizes)[1]))
            new, weights, rest = columns.minimise(at.x, at.y, g, fresh, penalty, target,
                                                  last and not self.kinked, budget)
            dz = columns.product(new - at.x + rest, budget)
            noise = 16 * DBL_EPSILON * (fabs(at.value) + vec.absolute_dot(at.y, at.z))
            after = self.search(penalty, at, new, g, dz, noise)
            if ended := not (after.change <= noise and self.budget.running):
                break
            # The model's dual point differs from the loss's gradient by a term of second order.
            if self.coupled:
                self.loss.balance(weights, dz)
            model = at.y + weights * dz
            left = self.distance(model, after, np.maximum(weights, fresh))
            left -= (after.length != 1) * after.change
            at, f, self.gain = after, f + after.change, left
            first, tolerance = first or -at.change, self.tolerance_at(f)
            # Without a kink to scale into, A^T y must be exact, which takes a short last step.
            if (target <= tolerance / 2 and left <= tolerance / 2 + noise
                    and (self.kinked or -at.change <= SHORT * fabs(f) + noise)):
                self.dual = self.admissible(penalty, at.x, model, sizes, tolerance)
            ended = self.dual is not None or (not self.complete and left <= INNER_GAIN * first)
            if ended := ended or self.budget.work > stop:
                break
            g = columns.product(at.y, budget, True)
        self.x[places], self.effort = at.x, self.budget.work - began
        return ended

    cdef double tolerance_at(self, double f) noexcept:
        return self.tolerance * min(fabs(f) / (fabs(self.f) or 1), 1)

    cdef Point point_at(self, x, z):
        cdef Point point = Point()
        point.x, point.z = x, z
        point.value, point.y = self.loss.at(z)
        return point

    cdef object curvatures(self, Point at):
        """Those of the rows. A length has those of the parabola that touches it from above."""
        weights = self.loss.leeway(at.y)
        if not self.term.atom.smooth:
            return weights ** 2 * (1 / at.value if at.value > EXACT_FIT * self.f else INFINITY)
        own = diagonal_of(weights, self.columns.width, self.coupled)
        return np.maximum(weights, FLATTEST * own.sum() / own.size, out=weights)

    cdef double distance(self, y, Point at, weights) except? -1:
        """About what the loss adds to the gap, if it has the dual y at this point."""
        if self.term.atom.quadratic:
            return 0
        miss = y - at.y
        cdef double gap = vec.dot(miss, miss / weights)
        if not self.term.atom.smooth:
            gap += at.value * fabs(vec.norm(y) / vec.norm(at.y) - 1)
        return gap

    cdef Point search(self, BlockPenalty penalty, Point at, new, g, dz, double noise):
        """Along the step to `new`, which changes Ax by dz."""
        step = new - at.x
        cdef double slope = vec.dot(g, step) + penalty.change(at.x, new), length = 1
        cdef Point trial, best = None
        while True:
            trial = self.point_at(new, at.z + (dz if length == 1 else length * dz))
            trial.length, trial.change = length, trial.value - at.value + penalty.change(at.x, new)
            if best is not None and not trial.change < best.change:
                return best
            if self.smooth and 1 <= length < LONGEST and trial.change < LONGER * slope - noise:
                best, length = trial, 1.5 * length
            elif trial.change <= ARMIJO * length * slope + noise or length < DBL_EPSILON:
                return trial
            else:
                length /= 2 if trial.change < -1e3 * length * slope else 10
            new = np.clip(at.x + length * step, penalty.psi.floor, penalty.psi.ceiling)

    cdef object admissible(self, BlockPenalty penalty, x, y, sizes, double tolerance):
        """An old model may carry y out of its domain, and descent may have been cut short. Return
        None if y is too poor for either reason."""
        cdef bint doubtful = self.loss.admissible_share(y) < 1
        self.loss.confine(y)
        self.cancel_free(penalty, y)
        if not (doubtful or self.columns.unfinished):
            return y
        g = self.columns.product(y, self.budget, True)
        return y if gap_of(penalty.pulls(x, g, sizes)[1]) <= 3 * tolerance else None

    cdef int cancel_free(self, BlockPenalty penalty, y) except -1:
        """Nothing absorbs the slope of a free unknown, so move y until that vanishes."""
        cdef Py_ssize_t width = penalty.width
        free = penalty.free_lines()
        if 0 < free.size * width <= FEW_FREE and (lines := self.columns.few(free)) is not None:
            H = Factored(lines, None, self.loss.leeway(y), width, self.coupled)
            H.cancel(y, np.add(penalty.psi.slope, penalty.psi.lower)[unknowns_of(free, width)])
            self.budget.charge((free.size * width + 3) * 2 * lines.cost(width))
        return 0


cdef class Point:
    """Of the chosen columns: z = Ax, and the loss has this value and the gradient y there. A step
    of this length led to it, and changed the whole function by `change`."""

    cdef readonly object x, z, y
    cdef readonly double value, length, change
