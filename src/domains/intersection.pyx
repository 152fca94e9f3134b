"""Projection onto an intersection, by a quasi-Newton method on the dual."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, isfinite, sqrt

cimport osga._core.vector as vec
from osga._core.domain cimport Domain
from osga._core.fused cimport clip
from osga._core.iterative cimport Iterative
from osga._core.operator cimport Operator

import numpy as np

from osga._core.budget import Conflict, Unfinished

cdef enum Outcome:
    UNFINISHED, CONVERGED

# Evaluations of the dual for one stage.
cdef int PATIENCE = 20000
# The most that a stage reaches, in lengths of x; and the most at which it is still accurate.
cdef double FARTHEST = 1e10, NEAR = 1e3
cdef str EMPTY = "its constraints have no point in common"


cdef class Constraint:
    """A x in `member`, where factor |A| <= 1 and None is the identity."""

    cdef Domain member
    cdef Operator A
    cdef double factor
    # Its part of the dual vector.
    cdef Py_ssize_t start, stop
    # The last point that `member` projected, and the result.
    cdef double[::1] given, nearest

    def __init__(self, Domain member, Operator A, double factor, Py_ssize_t start):
        self.member, self.A, self.factor, self.start = member, A, factor, start
        self.stop = self.start + member.n
        self.given, self.nearest = np.empty((2, member.n))

    cdef int add_adjoint(self, const double[::1] dual, double[::1] out) except -1 nogil:
        if self.A is None:
            vec.combine(1, out, 1, dual[self.start:self.stop], out)
        else:
            vec.scale(self.factor, dual[self.start:self.stop], self.given)
            self.A.add_adjoint(self.given, out)
        return 0

    cdef int residual(self, const double[::1] x, const double[::1] dual, double step,
                      double[::1] out) except -1 nogil:
        # factor (A x - P(A x + dual / (factor step)))
        cdef double[::1] image = out[self.start:self.stop]
        if self.A is None:
            vec.copy(x, image)
        else:
            self.A.apply(x, image)
        vec.combine(1, image, 1 / (self.factor * step), dual[self.start:self.stop], self.given)
        self.member.project(self.given, self.nearest)
        vec.combine(1, image, -1, self.nearest, image)
        if self.A is not None:
            vec.scale(self.factor, image, image)
        return 0

    cdef void release(self, double step, const double[::1] residual,
                      double[::1] direction) noexcept nogil:
        # Where a bound is slack, the plain step is Newton's: it takes the multiplier to 0.
        cdef Py_ssize_t i
        if self.member.separable:
            for i in range(self.member.n):
                if self.given[i] == self.nearest[i]:
                    direction[self.start + i] = step * residual[self.start + i]

    cdef double add_cut(self, double scale, Domain omitted, const double[::1] center,
                        double[::1] normal, double[::1] work, double[::1] more) except? -1 nogil:
        cdef double offset = 0
        if self.A is not None:
            self.A.apply(center, work[self.start:self.stop])
            vec.fill(0, more[self.start:self.stop])
            offset = self.member.add_cut(self.given, self.nearest, scale * self.factor ** 2,
                                         work[self.start:self.stop], more[self.start:self.stop])
            self.A.add_adjoint(more[self.start:self.stop], normal)
        elif self.member is not omitted:
            offset = self.member.add_cut(self.given, self.nearest, scale, center, normal)
        return offset


cdef class Start:
    """Where the last solve of one kind ended."""

    cdef double[::1] anchor, dual
    # The distance from which `dual` was found, or 0.
    cdef double reach
    # How far the anchor last moved.
    cdef double moved

    def __init__(self, Py_ssize_t n, Py_ssize_t m):
        self.anchor, self.dual = np.zeros(n), np.zeros(m)


cdef class Intersection(Iterative):
    """The points of `main` that satisfy each of `others`, a list of (member, A, factor).

    x = P_main(y - A' dual) is always in `main`. The dual step, dual += step residual, is a form of
    Dykstra's method. L-BFGS speeds it up, with a line search on the forward-backward envelope
    (Stella, Themelis and Patrinos, "Newton-type alternating minimization algorithm", 2019).
    """

    cdef Domain main
    cdef list others
    cdef size_t[::1] each  # their addresses, which can be read without the GIL
    cdef double step
    cdef Start projecting, bounding
    # x, what `main` projected to get it, and the point of this stage.
    cdef double[::1] x, pulled, target
    cdef double[::1] residual, trial, trial_residual, direction
    # The last steps, the falls of the residual along them, and L-BFGS's scalars.
    cdef double[:, ::1] moves, falls
    cdef double[::1] curvatures, weights
    cdef Py_ssize_t pairs
    cdef double gain
    # In the last solve.
    cdef int evaluations

    def __init__(self, Domain main, list others, Domain bounded, Domain exact):
        members = [main] + [member for member, _, _ in others]
        accuracy = max([1e-10] + [100 * member.accuracy for member in members])
        super().__init__(main.n, accuracy, bounded, exact)
        cdef Py_ssize_t m = 0
        self.main, self.others = main, []
        for member, A, factor in others:
            self.others.append(Constraint(member, A, factor, m))
            m += member.n
            self.calls_python |= A is not None and A.calls_python
        self.each = np.array([<size_t><void*>other for other in self.others], np.uintp)
        self.calls_python |= any([member.calls_python for member in members])
        self.step = 0.95 / len(others)

        # Each pair that L-BFGS keeps costs 4 m a step, which should not dwarf the rest.
        work = sum([member.cost for member in members])
        work += sum([2 * A.cost for _, A, _ in others if A is not None])
        cdef Py_ssize_t memory = int(clip(min(4e5 + work / 4, 4e6) / m, 4, 20))
        self.cost = 20 * (work + 4.0 * memory * m)
        self.projecting, self.bounding = Start(self.n, m), Start(self.n, m)
        self.x, self.pulled, self.target = np.empty((3, self.n))
        self.residual, self.trial, self.trial_residual, self.direction = np.empty((4, m))
        self.moves, self.falls = np.empty((2, memory, m))
        self.curvatures, self.weights = np.empty((2, memory))

    def attach(self, budget):
        cdef Constraint other
        super().attach(budget)
        self.main.attach(budget)
        for other in self.others:
            other.member.attach(budget)

    cdef double evaluate(self, const double[::1] dual, double[::1] residual) except? -1 nogil:
        # Set x and the residual. The envelope returned is at most half the squared distance.
        cdef Py_ssize_t k
        self.poll(self.cost / 20)
        self.evaluations += 1
        vec.fill(0, self.pulled)
        for k in range(self.each.shape[0]):
            (<Constraint><void*>self.each[k]).add_adjoint(dual, self.pulled)
        vec.combine(1, self.target, -1, self.pulled, self.pulled)
        self.main.project(self.pulled, self.x)
        for k in range(self.each.shape[0]):
            (<Constraint><void*>self.each[k]).residual(self.x, dual, self.step, residual)
        return (vec.squared_distance(self.x, self.target) / 2 + vec.dot(dual, residual)
                + self.step * vec.dot(residual, residual) / 2)

    cdef void release(self, double step) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.each.shape[0]):
            (<Constraint><void*>self.each[k]).release(step, self.residual, self.direction)

    cdef void choose_direction(self) noexcept nogil:
        cdef Py_ssize_t k, slot, memory = self.moves.shape[0], first = max(self.pairs - memory, 0)
        cdef double back
        vec.copy(self.residual, self.direction)
        self.release(0)
        for k in range(self.pairs - 1, first - 1, -1):
            slot = k % memory
            self.weights[slot] = vec.dot(self.moves[slot], self.direction) / self.curvatures[slot]
            vec.combine(1, self.direction, -self.weights[slot], self.falls[slot], self.direction)
        vec.scale(self.gain, self.direction, self.direction)
        for k in range(first, self.pairs):
            slot = k % memory
            back = vec.dot(self.falls[slot], self.direction) / self.curvatures[slot]
            vec.combine(1, self.direction, self.weights[slot] - back, self.moves[slot],
                        self.direction)
        self.release(self.step)

    cdef void accept(self, double[::1] dual) noexcept nogil:
        cdef Py_ssize_t slot = self.pairs % self.moves.shape[0]
        cdef double[::1] move = self.moves[slot], fall = self.falls[slot]
        vec.combine(1, self.trial, -1, dual, move)
        vec.combine(1, self.residual, -1, self.trial_residual, fall)
        self.curvatures[slot] = vec.dot(move, fall)
        if self.curvatures[slot] > 1e-3 * vec.absolute_dot(move, self.residual):
            self.gain = max(self.curvatures[slot] / vec.dot(fall, fall), self.step)
            self.pairs += 1
        else:  # the dual is flat while x stays at a corner
            self.gain = max(4 * vec.norm(move) / vec.norm(self.residual), self.step)
            self.pairs = 0
        vec.copy(self.trial, dual)
        vec.copy(self.trial_residual, self.residual)

    cdef bint separated(self) except -1 nogil:
        # Whether the cuts of the other members exclude all of the bounded one.
        vec.fill(0, self.normal)
        cdef double offset = self.add_cuts(1, self.bounded, self.x, self.normal)
        cdef double least = self.bounded.linear_lower_bound(self.normal, self.x, 0, self.pulled)
        cdef void* last = <void*>self.each[self.each.shape[0] - 1]
        cdef double reach = vec.norm(self.normal) + vec.norm((<Constraint>last).given)
        return least - offset > 1e-8 * reach * (vec.norm(self.x) + vec.norm(self.residual))

    cdef int solve(self, double[::1] dual, double tolerance, int patience) except -1 nogil:
        # Project `target`, starting from `dual` or from 0, whichever is better.
        cdef double value, better, size, miss, share, noise, far
        cdef double length = vec.norm(self.target)
        cdef int inspection = 30, enough = 0
        self.evaluations = 0
        vec.fill(0, self.trial)
        value = self.evaluate(self.trial, self.residual)
        miss = vec.norm(self.residual)
        far = 1e5 * (length + vec.norm(self.x) + miss)
        if miss <= tolerance * vec.norm(self.x):
            vec.fill(0, dual)
        elif vec.max_norm(dual) > 0:
            better = self.evaluate(dual, self.trial_residual)
            if better > value:
                value = better
                vec.copy(self.trial_residual, self.residual)
            else:
                vec.fill(0, dual)
                self.evaluate(dual, self.residual)
        self.pairs, self.gain = 0, self.step

        while True:
            size, miss = vec.norm(self.x), vec.norm(self.residual)
            if miss <= tolerance * size + 8 * DBL_EPSILON * length:
                # A point just outside can beat the true minimum and so keep the gap open. Spend
                # a little more on coming closer than was promised.
                enough = enough or self.evaluations * 3 // 2 + 5
                if (tolerance > self.accuracy or self.evaluations >= enough
                        or miss <= 1e-3 * tolerance * size + 8 * DBL_EPSILON * length):
                    return CONVERGED
            noise = 16 * DBL_EPSILON * (length + size + vec.norm(dual)) ** 2
            # The members' cuts add up to <target - x, z - x> <= -<dual, residual>, nearly.
            if vec.dot(dual, self.residual) > noise + far * (length + size + miss):
                raise Conflict(EMPTY)
            if self.has_support and self.evaluations > inspection:
                inspection *= 2
                if self.separated():
                    raise Conflict(EMPTY)
            if self.evaluations > patience or not isfinite(value):
                return UNFINISHED
            self.choose_direction()
            share = 1
            while True:  # share = 0 is the plain step, which always ascends
                vec.combine(share, self.direction, (1 - share) * self.step, self.residual,
                            self.trial)
                vec.combine(1, dual, 1, self.trial, self.trial)
                better = self.evaluate(self.trial, self.trial_residual)
                if share == 0 or better > value + noise + 1e-4 * self.step * miss * miss:
                    break
                # Where rounding hides the ascent, the slope at the end of the step shows it.
                if better >= value - noise and (
                        vec.offset_dot(self.trial_residual, self.trial, dual)
                        >= -0.8 * vec.offset_dot(self.residual, self.trial, dual)):
                    break
                share = share / 3 if share * vec.norm(self.direction) > 0.1 * miss else 0
                if not isfinite(better):
                    share = 0
            value = better
            self.accept(dual)

    cdef int stage(self, const double[::1] y, Start start, double reach,
                   double tolerance) except -1 nogil:
        # Project the point `reach` from the anchor towards y, and move the anchor there. If the
        # anchor is already the answer, it stays, and the dual is in proportion to `reach`.
        cdef double distance = sqrt(vec.squared_distance(y, start.anchor))
        cdef int outcome
        if reach < distance:
            vec.blend(start.anchor, reach / distance, y, self.target)
        else:
            vec.copy(y, self.target)
            reach = distance
        vec.scale(reach / start.reach if start.reach > 0 else 0, start.dual, start.dual)
        outcome = self.solve(start.dual, tolerance, PATIENCE)
        start.moved = sqrt(vec.squared_distance(self.x, start.anchor))
        vec.copy(self.x, start.anchor)
        start.reach = sqrt(vec.squared_distance(self.target, self.x))
        return outcome

    cdef int approach(self, const double[::1] y, Start start) except -1 nogil:
        # From far away the dual is all but piecewise linear, so reach out to y in stages.
        cdef double distance, size, tolerance, reach = 0, moved = INFINITY, last = INFINITY
        cdef double goal = max(self.accuracy, self.leeway)
        cdef int _stage
        if start.reach == 0:
            vec.copy(y, self.target)
            vec.fill(0, start.dual)
            if self.solve(start.dual, goal, 100):
                vec.copy(self.x, start.anchor)
                start.reach = sqrt(vec.squared_distance(y, self.x))
                return CONVERGED
            vec.copy(self.x, start.anchor)
        for _stage in range(200):
            distance = sqrt(vec.squared_distance(y, start.anchor))
            size = vec.norm(start.anchor)
            # Repeating a stage also converges, and on a curved set it is the cheaper way.
            if self.evaluations < 50 or moved > last / 2:
                reach *= 20
            reach = max(reach, 10 * size if size > 0 else 1e-6 * distance)
            if not reach < distance or reach >= FARTHEST * size > 0:
                return self.stage(y, start, reach, goal)
            tolerance = clip(1e-3 * moved / size, goal, 1e-5) if size > 0 else 1e-5
            if not self.stage(y, start, reach, tolerance):
                break
            last, moved = moved, start.moved
            # The anchor is the projection of a point moved / reach of the distance from y.
            if tolerance == goal and moved <= 10 * goal * reach:
                return CONVERGED
        return UNFINISHED

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef int outcome
        cdef double size, floor = 1e-32 * vec.norm(y)
        if not vec.norm(y) < 1e150:
            vec.fill(NAN, out)
            return 0
        outcome = self.approach(y, self.projecting)
        # The rounding of a distant target would stay in x, so end with a near one.
        size = vec.norm(self.x)
        while outcome and vec.norm(self.target) > 4 * NEAR * max(size, floor):
            outcome = self.stage(y, self.projecting, NEAR * max(size, floor), self.accuracy)
            size = vec.norm(self.x)
        if not outcome:
            self.projecting.reach = 0
            raise Unfinished("the projection did not converge: the set may be empty, or its "
                             "constraints may only touch")
        self.error = min(vec.norm(self.residual) / (size or INFINITY), self.accuracy)
        self.magnification = self.step
        if self.projecting.reach > 0:
            self.magnification *= sqrt(vec.squared_distance(y, self.x)) / self.projecting.reach
        return self.exact.project(self.x, out)

    cdef double add_cuts(self, double scale, Domain omitted, const double[::1] center,
                         double[::1] normal) except? -1 nogil:
        cdef double offset = 0
        cdef Py_ssize_t k
        for k in range(self.each.shape[0]):
            offset += (<Constraint><void*>self.each[k]).add_cut(
                scale * self.step, omitted, center, normal, self.trial, self.direction)
        if self.main is not omitted:
            offset += self.main.add_cut(self.pulled, self.x, scale, center, normal)
        return offset

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        return self.add_cuts(scale, None, center, normal)

    def normals(self, y, x, double scale):
        cdef Constraint other
        # The last stage may have been nearer than y, and its multipliers smaller in proportion.
        scale *= self.magnification / self.step
        found = self.main.normals(self.pulled, self.x, scale)
        for other in self.others:
            if other.A is None:
                found |= other.member.normals(other.given, other.nearest, scale * self.step)
        return found

    cdef double probe(self, const double[::1] h, const double[::1] center, double t,
                      double tolerance, double[::1] x) except? -1 nogil:
        # `bounded` does better with its own share of h than its cut would.
        vec.copy(x, self.bounding.anchor)
        vec.combine(1, x, -t, h, self.point)
        if not self.stage(self.point, self.bounding, INFINITY, tolerance):
            return NAN
        vec.copy(self.x, x)
        vec.copy(h, self.normal)
        cdef double offset = self.add_cuts(1 / t, self.bounded, center, self.normal)
        return self.bounded.linear_lower_bound(self.normal, center, 0, self.point) - offset
