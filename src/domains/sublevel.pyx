"""Projection onto sets given by convex functions, by a proximal bundle method."""

from libc.math cimport INFINITY, NAN, fabs

cimport osga._core.vector as vec
from osga._core.budget cimport Budget
from osga._core.iterative cimport Iterative
from osga._core.objective cimport Objective
from osga._core.polyhedron cimport Cuts

import numpy as np

from osga._core.budget import Conflict, Unfinished

# The result is the projection of a point that is this near to y, as a share of the distance.
cdef double ANGLE = 2e-8
cdef int PATIENCE = 20000
# Beyond this, a value or a slope is too near to overflow to compute with.
cdef double HUGE = 1e250


cdef class Limit:
    """f(x) <= level, or f(x[:-1]) <= x[-1] if f takes one entry fewer."""

    cdef Objective f
    cdef double level
    # 1 / |g| at the first cut, which puts functions of different units on one scale.
    cdef double weight
    # The subgradient at `point`, and the last point where f was finite.
    cdef double[::1] g, point, finite

    def __init__(self, Py_ssize_t n, Objective f, double level):
        self.f, self.level = f, level
        self.g, self.point, self.finite = np.zeros((3, n))

    cdef double evaluate(self) except? -1 nogil:
        # Return the excess at `point`, or infinity if it gives no tangent.
        cdef Py_ssize_t n = self.f.n
        cdef double excess = self.f.value_and_subgradient(self.point[:n], self.g[:n])
        if n < self.point.shape[0]:
            self.level, self.g[n] = self.point[n], -1
        excess -= self.level
        return excess if excess <= 0 or excess + vec.norm(self.g) < HUGE else INFINITY

    cdef double tangent(self, const double[::1] x, Budget budget) except? -1 nogil:
        # Return the excess at x. Where f overflows or is undefined, return that of a tangent which
        # cuts x off, from the way back to a point where it was finite.
        cdef double excess, near = 0, far = 1
        cdef int _halving
        vec.copy(x, self.point)
        excess = self.evaluate()
        if excess < INFINITY:
            vec.copy(x, self.finite)
            return excess
        for _halving in range(200):
            budget.insist(self.f.cost)
            vec.blend(self.finite, (near + far) / 2, x, self.point)
            excess = self.evaluate() + vec.offset_dot(self.g, x, self.point)
            if not excess < INFINITY:
                far = (near + far) / 2
            elif excess > 0:
                return excess
            else:
                near = (near + far) / 2
        raise ValueError("the constraint's fun returned NaN or infinity, and no tangent from where "
                         "it is finite excludes that point; start from a point inside the set")

    cdef double cut(self, const double[::1] x, double slack, Cuts cuts, double most,
                    double[::1] steepest) except? -1 nogil:
        # Store the cut if x is more than `slack` outside. Return the larger of its weighted excess
        # and `most`. If that is its own, put its subgradient in `steepest`.
        cdef double excess = self.tangent(x, cuts.budget), slope = vec.norm(self.g), rounding
        if excess <= 0:
            return most
        if slope == 0:
            raise Conflict("the minimum of its fun is above level")
        # A cut made far away must not bite into the set by its rounding.
        rounding = 4 * self.f.roundoff * (vec.absolute_dot(self.g, x) + excess + fabs(self.level))
        if excess <= 2 * rounding + slope * slack:
            return most
        if self.weight == 0:
            self.weight = 1 / slope
        vec.scale(self.weight, self.g, self.g)
        cuts.store(self.g, vec.dot(self.g, x) - self.weight * (excess - rounding))
        if self.weight * excess > most:
            vec.copy(self.g, steepest)
        return max(self.weight * excess, most)


cdef class Sublevel(Iterative):
    """The points of `model` within `limits`, a list of (f, level).

    `model` is `cuts`, or an intersection with them. Each subgradient gives a cut that holds the set
    for good. Projecting y onto the model alone zigzags where the set is curved, so the point
    projected lies between y and an anchor, the best point so far.
    """

    cdef list limits
    cdef size_t[::1] each  # their addresses, which can be read without the GIL
    cdef Cuts cuts
    cdef Iterative model
    cdef double[::1] x, g, trial
    # The anchor begins as the last result. A step looks `reach` from it, if that is not 0.
    cdef double[::1] anchor
    cdef double reach
    # The multiplier of the largest excess in the last step.
    cdef double multiplier
    # How far outside its result was, as a share of its length.
    cdef double outside
    # What counts as inside. It starts near rounding, as a curved set needs, and yields to
    # `accuracy` where many cuts meet: a corner is dear to resolve, and has no such need.
    cdef double slack

    def __init__(self, list limits, Cuts cuts, Iterative model):
        super().__init__(model.n, max(1e-10, 10 * model.accuracy), model.bounded, model.exact)
        self.cuts, self.model = cuts, model
        self.x, self.g, self.trial, self.anchor = np.empty((4, self.n))
        self.limits = [Limit(self.n, f, level) for f, level in limits]
        self.each = np.array([<size_t><void*>limit for limit in self.limits], np.uintp)
        self.calls_python = model.calls_python or any([f.calls_python for f, _ in limits])
        self.cost = 20 * (model.cost + sum([f.cost for f, _ in limits]))

    def attach(self, budget):
        super().attach(budget)
        self.model.attach(budget)

    cdef double excess(self, const double[::1] x, double floor) except? -1 nogil:
        cdef double most = 0, slack = (self.slack + 3 * self.model.error) * (vec.norm(x) + floor)
        cdef Py_ssize_t k
        for k in range(self.each.shape[0]):
            most = (<Limit><void*>self.each[k]).cut(x, slack, self.cuts, most, self.g)
        return most

    cdef double step(self, const double[::1] y, double floor) except? -1 nogil:
        # The model need not be projected onto much more exactly than it describes the set.
        cdef double excess
        while True:
            self.poll(self.cost / 20)
            self.model.leeway = min(1e-3 * self.outside, 1e-5)
            self.model.project(y, self.x)
            self.multiplier = self.model.magnification * self.cuts.multiplier()
            excess = self.excess(self.x, floor)
            self.outside = excess / vec.norm(self.g) / (vec.norm(self.x) + floor) if excess else 0
            if self.outside < self.accuracy:
                self.slack = min((1 + self.cuts.active.count / 200.0) * self.slack, self.accuracy)
            if excess or self.model.leeway <= self.model.accuracy:
                return excess

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef double excess, floor = 1e-16 * vec.norm(y)
        if not floor < 1e134:
            vec.fill(NAN, out)
            return 0
        self.slack = 2 * self.cuts.accuracy
        excess = self.step(y, floor)
        if excess > 0:
            self.descend(y, excess, floor)
        vec.copy(self.x, self.anchor)
        vec.copy(self.x, out)
        return 0

    cdef int descend(self, const double[::1] y, double anchor_excess, double floor) except -1 nogil:
        # Minimise |x - y|^2 / 2 + penalty excess(x), with the penalty a little over the multiplier.
        cdef double distance, share, excess, penalty, predicted, moved, error
        cdef int _step
        if self.reach > 0 and vec.squared_distance(self.x, self.anchor) < (
                10 * anchor_excess / vec.norm(self.g)) ** 2:
            anchor_excess = self.excess(self.anchor, floor)
        else:
            vec.copy(self.x, self.anchor)
            self.reach = INFINITY
        for _step in range(PATIENCE):
            vec.combine(1, y, -1, self.anchor, self.trial)
            distance = vec.norm(self.trial)
            self.reach = max(self.reach, 1e-3 * min(distance, vec.norm(self.anchor)))
            share = self.reach / distance if self.reach < distance else 1
            vec.combine(1, self.anchor, share, self.trial, self.trial)
            excess = self.step(self.trial, floor)

            # x is the projection onto the model of a point (1 / share - 1) |x - anchor| from y.
            vec.combine(1, self.anchor, -1, self.x, self.trial)
            moved = vec.norm(self.trial)
            if excess == 0 and (1 - share) * moved <= ANGLE * share * distance:
                return 0
            penalty = 1.2 * self.multiplier / share
            predicted = (vec.offset_dot(self.trial, self.x, y) + moved * moved / 2
                         + penalty * anchor_excess)
            if excess == 0 or penalty * excess <= 0.9 * predicted:
                vec.copy(self.x, self.anchor)
                anchor_excess = excess
                if excess == 0 or penalty * excess <= 0.3 * predicted:
                    self.reach = max(self.reach, 3 * share * distance)
            else:
                # Kiwiel's test: shorten the step only if the new cut says little about the anchor.
                error = anchor_excess - excess - vec.dot(self.g, self.trial)
                if penalty * error > predicted:
                    self.reach = share * distance / 2
        raise Unfinished(f"the projection did not converge in {PATIENCE} calls of the "
                         "constraint's fun: the set may be very thin, or badly scaled")

    cdef double add_cut(self, const double[::1] y, const double[::1] x, double scale,
                        const double[::1] center, double[::1] normal) except? -1 nogil:
        return self.model.add_cut(y, x, scale, center, normal)

    cdef double probe(self, const double[::1] h, const double[::1] center, double t,
                      double tolerance, double[::1] x) except? -1 nogil:
        # The model's bound is valid, and closes once it has the cuts around the minimiser.
        vec.combine(1, x, -t, h, self.point)
        self.project(self.point, x)
        return self.model.support(h, center, self.point)
