"""The negative log partial likelihood of Cox (1972), with the ties of Breslow or of Efron (1977).

The rows are sorted by time. Each time with events is a stage, whose rows are those events and then
the rows censored before the next. Its risk set is its own rows and the next risk set, so the loss
is a chain of log-sum-exps, and its gradient a flow down that chain: a stage takes the inflow from
the one before, adds 1 for each event, and shares that out in proportion to exp(z). What a row gets
is its expected number of events, and its dual y is that less the number seen.

So y is in the conjugate's domain if no row gets less than 0, no inflow is negative, and the first
is 0. The inflow of a stage is the sum of y over its risk set. The conjugate is the negative entropy
of the sharing.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, log1p

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom, fill_rows

cdef extern from "survival.h" nogil:
    void exponentiate(Py_ssize_t, double*)

cdef enum:
    NEWTON_STEPS = 60  # far more than they take, also in the proximal map from a poor start
    GRADIENT_STEPS = 20  # the Hessian is its diagonal part less a few large directions
    MENDINGS = 3  # each leaves only the rounding of the last

cdef double LAST_STEP = 1e-8  # Newton's method has converged to rounding after a step this short
cdef double FORCING = 1e-3  # conjugate gradients cut the residual of a Newton step by this
cdef double ARMIJO = 0.01  # a step must gain this share of what its slope promises
cdef double SUM_ERROR = 8 * DBL_EPSILON  # within this share of its summands, a sum counts as 0


# Two numbers of a stage: one for its events, and one for the rest of its risk set.
cdef struct Split:
    double events, rest

cdef struct Stage:
    Py_ssize_t start, middle, stop  # its events end in the middle
    double inflow
    Split flow, risk, mean  # `risk` is the sum of exp(z), up to a factor
    double bend  # the derivative of the events' flow by the logarithm of their risk
    double later  # the next risk set's risk, or its mean

# Sums over a stage's events of log(D), of 1 / D with and without the factor c, and of c / D^2.
# D is risk.rest + c risk.events, and c is 1, or in Efron's rule falls from 1 to 1 / events.
cdef struct Hazard:
    double logarithm
    Split rate
    double square

cdef struct Sum:
    double value, error


cdef inline Sum plus(Sum total, double x) noexcept nogil:
    """Knuth's exact sum, since the rounding of a long running sum would pass for a flow."""
    cdef double value = total.value + x, taken = value - total.value
    return Sum(value, total.error + ((total.value - (value - taken)) + (x - taken)))


cdef inline double entropy(double part, double whole) noexcept nogil:
    return part * log(part / whole) if 0 < part < whole and part / whole > 0 else 0


cdef inline double ratio(double part, double whole) noexcept nogil:
    return part / whole if whole > 0 else 0


cdef class Cox(Atom):
    """weight times the loss. Stage k has the rows order[starts[k]:starts[k + 1]], and the first
    `counts[k]` of them are its events. Work arrays are in that order, and for a weight of 1."""

    cdef const Py_ssize_t[::1] order
    cdef Stage* stages
    cdef unsigned char[::1] memory
    cdef Py_ssize_t count, first  # of the stages; the first row that is ever at risk
    cdef bint efron
    cdef double weight
    cdef double[::1] seen, y, v
    cdef double[::1] z, trial, target, residual, step, direction  # of the proximal map

    def __init__(self, order, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] counts,
                 bint efron, double weight):
        self.order, self.efron, self.weight = order, efron, weight
        self.count, self.first = counts.shape[0], starts[0]
        self.memory = np.zeros((self.count + 1) * sizeof(Stage), np.uint8)  # the last is empty
        self.stages = <Stage*>&self.memory[0]
        (self.seen, self.y, self.v, self.z, self.trial, self.target, self.residual, self.step,
         self.direction) = np.zeros((9, len(order)))
        cdef Py_ssize_t k
        for k in range(self.count):
            self.stages[k].start, self.stages[k].stop = starts[k], starts[k + 1]
            self.stages[k].middle = starts[k] + counts[k]
            fill_rows(counts[k], 1, &self.seen[starts[k]])
        self.whole = self.smooth = self.has_prox = self.has_conjugate = True
        self.curvature, self.known_lower_bound, self.cost = INFINITY, 0, 30

    cdef void gather(self, const double* rows, double divisor, double[::1] out) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(out.shape[0]):
            out[j] = rows[self.order[j]] / divisor

    cdef void scatter(self, const double[::1] values, double factor, double* rows) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(values.shape[0]):
            rows[self.order[j]] = factor * values[j]

    cdef inline Hazard hazard(self, Stage* stage, bint with_logarithm) noexcept nogil:
        cdef Py_ssize_t i, events = stage.middle - stage.start
        cdef Py_ssize_t terms = events if self.efron else 1
        cdef double c, inverse, repeats = events // terms
        cdef Hazard total = Hazard(0, Split(0, 0), 0)
        for i in range(terms):
            c = 1 if i == 0 else <double>(terms - i) / terms
            inverse = 1 / (stage.risk.rest + c * stage.risk.events)
            total.rate.events += repeats * c * inverse
            total.rate.rest += repeats * inverse
            total.square += repeats * c * inverse * inverse
            if with_logarithm:  # a tiny loss is exact, since the event's risk is then 1
                total.logarithm += repeats * log1p((c * stage.risk.events - 1) + stage.risk.rest)
        return total

    cdef double value(self, const double[::1] z) noexcept nogil:
        """The loss. It leaves in y and the stages what `flow` needs."""
        cdef double top = -INFINITY, before, total = 0, later = 0
        cdef Stage* stage
        cdef Py_ssize_t j, k
        for j in range(z.shape[0]):
            total += 0 * z[j]  # a NaN must show, even in a row that is never at risk
        # Each risk set is measured from its own largest z, so that no risk set underflows.
        for k in range(self.count - 1, -1, -1):
            stage, before = self.stages + k, top
            for j in range(stage.start, stage.stop):
                top = max(z[j], top)
            for j in range(stage.start, stage.stop):
                self.y[j] = z[j] - top
                total -= self.y[j] if j < stage.middle else 0
            stage.later = 1 if top == before else exp(before - top)
        exponentiate(self.y.shape[0] - self.first, &self.y[0] + self.first)
        for k in range(self.count - 1, -1, -1):
            stage = self.stages + k
            stage.later *= later
            stage.risk = Split(0, stage.later)
            for j in range(stage.start, stage.middle):
                stage.risk.events += self.y[j]
            for j in range(stage.middle, stage.stop):
                stage.risk.rest += self.y[j]
            later = stage.risk.events + stage.risk.rest
            total += self.hazard(stage, True).logarithm
        return total

    cdef void flow(self) noexcept nogil:
        """After `value`, put the gradient in y."""
        cdef double carried, inflow = 0
        cdef Split rate
        cdef Stage* stage
        cdef Py_ssize_t j, k
        for k in range(self.count):
            stage = self.stages + k
            rate = self.hazard(stage, False).rate
            carried = inflow / (stage.risk.events + stage.risk.rest)
            if stage.middle - stage.start == 1:  # the same, without cancellation
                self.y[stage.start] = self.y[stage.start] * carried - stage.risk.rest * rate.rest
            else:
                for j in range(stage.start, stage.middle):
                    self.y[j] = self.y[j] * (carried + rate.events) - 1
            for j in range(stage.middle, stage.stop):
                self.y[j] *= carried + rate.rest
            inflow = stage.later * (carried + rate.rest)
        self.mend()

    cdef double trace(self) noexcept nogil:
        """Find the flows of y, raising it where they are too low. Return by how much it missed."""
        cdef Sum total = Sum(0, 0)
        cdef double missed = 0
        cdef Stage* stage
        cdef Py_ssize_t j, k
        for j in range(self.first):
            missed, self.y[j] = INFINITY if self.y[j] != 0 else missed, 0
        for k in range(self.count - 1, -1, -1):
            stage = self.stages + k
            for j in range(stage.middle, stage.stop):
                if not self.y[j] >= 0:
                    missed, self.y[j] = INFINITY, 0
                total = plus(total, self.y[j])
            stage.flow = Split(0, total.value + total.error)
            for j in range(stage.start, stage.middle):
                self.y[j] = max(self.y[j], -1)
                total = plus(total, self.y[j])
                stage.flow.events += 1 + self.y[j]
            stage.inflow = total.value + total.error
            if stage.inflow < (0 if k else -0.5):  # `mend` spreads a small lack at the start
                for j in range(stage.start, stage.middle):
                    self.y[j] -= stage.inflow / (stage.middle - stage.start)
                missed -= stage.inflow
                stage.flow.events -= stage.inflow
                total, stage.inflow = Sum(0, 0), 0
        return missed + fabs(self.stages[0].inflow)

    cdef double rounding(self) noexcept nogil:
        cdef double size = 0
        cdef Py_ssize_t j
        for j in range(self.first, self.y.shape[0]):
            size += fabs(self.y[j])
        return SUM_ERROR * size

    cdef void mend(self) noexcept nogil:
        """Move y into the domain: take the first inflow back from wherever it went."""
        cdef double share, surplus
        cdef Stage* stage
        cdef Py_ssize_t j, k
        cdef int _
        for _ in range(MENDINGS):
            self.trace()
            surplus = self.stages[0].inflow
            for k in range(self.count):
                stage = self.stages + k
                share = min(surplus / (stage.flow.events + stage.flow.rest), 1)
                for j in range(stage.start, stage.stop):
                    self.y[j] -= share * (self.y[j] + self.seen[j])
                surplus = share * self.stages[k + 1].inflow
            if not fabs(self.stages[0].inflow) > LAST_STEP * self.rounding() / SUM_ERROR:
                break

    cdef double share_out(self, Stage* stage, bint with_value) noexcept nogil:
        """After `trace`, find the risks, with a sum of 1, that split the stage's flow as it is.
        Return what that split adds to the conjugate."""
        cdef Split flow = stage.flow, risk, got
        cdef double total = flow.events + flow.rest, change, inflow = max(stage.inflow, 0)
        cdef bint tied = self.efron and stage.middle - stage.start > 1
        cdef Hazard hazard
        cdef int _
        risk = stage.risk = Split(flow.events / total, flow.rest / total)
        stage.bend = total * risk.events * risk.rest
        # The events' flow is concave in their odds, and Breslow's odds are below the root.
        for _ in range(NEWTON_STEPS if tied and stage.bend > 0 else 0):
            hazard = self.hazard(stage, False)
            got.events = risk.events * (inflow + hazard.rate.events)
            got.rest = risk.rest * (inflow + hazard.rate.rest)
            stage.bend = risk.events * risk.rest * (inflow + hazard.square)
            change = (flow.events * got.rest - flow.rest * got.events) / total / stage.bend
            if not LAST_STEP * LAST_STEP < change < INFINITY:
                break
            risk.rest /= 1 + change * risk.events
            risk.events *= (1 + change) / (1 + change * risk.events)
            stage.risk = risk
            if change < LAST_STEP:
                break
        if not with_value:
            return 0
        total = -self.hazard(stage, True).logarithm if tied else 0
        if risk.events > 0 and risk.rest > 0:
            total += flow.events * (log1p(-risk.rest) if risk.rest < 0.5 else log(risk.events))
            total += flow.rest * log(risk.rest)
        return total

    cdef void prepare_hessian(self) noexcept nogil:
        cdef Py_ssize_t k
        self.trace()
        for k in range(self.count):
            self.share_out(self.stages + k, False)

    cdef void centre(self) noexcept nogil:
        """Turn a change v of z into the relative change of what each row gets."""
        cdef double later = 0, more = 0, moved
        cdef Split sums, shift
        cdef Stage* stage
        cdef Py_ssize_t j, k
        for k in range(self.count - 1, -1, -1):
            stage = self.stages + k
            stage.later, sums = later, Split(0, self.stages[k + 1].inflow * later)
            for j in range(stage.start, stage.middle):
                sums.events += (1 + self.y[j]) * self.v[j]
            for j in range(stage.middle, stage.stop):
                sums.rest += self.y[j] * self.v[j]
            stage.mean.events = ratio(sums.events, stage.flow.events)
            stage.mean.rest = ratio(sums.rest, stage.flow.rest)
            later = stage.risk.events * stage.mean.events + stage.risk.rest * stage.mean.rest
        for k in range(self.count):
            stage = self.stages + k
            moved = stage.bend * (stage.mean.events - stage.mean.rest)
            shift.events = ratio(stage.risk.events * more + moved, stage.flow.events)
            shift.rest = ratio(stage.risk.rest * more - moved, stage.flow.rest)
            for j in range(stage.start, stage.middle):
                self.v[j] = (self.v[j] - stage.mean.events) + shift.events
            for j in range(stage.middle, stage.stop):
                self.v[j] = (self.v[j] - stage.mean.rest) + shift.rest
            more = self.stages[k + 1].inflow * ((stage.later - stage.mean.rest) + shift.rest)

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        self.gather(z, 1, self.v)
        cdef double total = self.value(self.v)
        if slope:
            self.flow()
            self.scatter(self.y, self.weight, z)
        return self.weight * total

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef double total = 0
        cdef Stage* stage
        cdef Py_ssize_t j, k
        self.gather(y, self.weight, self.y)
        self.trace()
        for k in range(self.count):
            stage = self.stages + k
            total += self.share_out(stage, True)
            total += entropy(self.stages[k + 1].inflow, stage.flow.rest)
            for j in range(stage.start, stage.middle):
                total += entropy(1 + self.y[j], stage.flow.events)
            for j in range(stage.middle, stage.stop):
                total += entropy(self.y[j], stage.flow.rest)
        return self.weight * total

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.gather(y, self.weight, self.y)
        self.mend()
        self.scatter(self.y, self.weight, y)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        # Only the floor of an event's dual is not a cone.
        cdef double depth = self.weight
        cdef Py_ssize_t j
        for j in range(count):
            depth = max(depth, -y[j])
        self.gather(y, depth, self.y)
        cdef double rounding = self.rounding()
        return self.weight / depth if self.trace() <= rounding < INFINITY else 0

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        # These are what the rows get. With `balance` they act as the Hessian.
        cdef Py_ssize_t j
        for j in range(count):
            y[self.order[j]] = max(y[self.order[j]] + self.weight * self.seen[j], 0)

    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil:
        self.gather(weights, self.weight, self.y)
        vec.short_axpy(count, -1, &self.seen[0], &self.y[0])
        self.prepare_hessian()
        self.gather(v, 1, self.v)
        self.centre()
        self.scatter(self.v, 1, v)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        # The gradient at the minimiser of loss(z) + pull |z|^2 / 2 - <target, z>, which Newton's
        # method seeks from the last one.
        cdef double pull = sigma / self.weight, loss = self.value(self.z), new, length, fall, linear
        cdef Py_ssize_t j
        cdef int _
        self.gather(v, self.weight, self.target)
        for _ in range(NEWTON_STEPS):
            self.flow()
            for j in range(count):
                self.residual[j] = self.target[j] - pull * self.z[j] - self.y[j]
            fall, length = self.newton_step(pull), 1
            if not vec.max_norm(self.step) > LAST_STEP:
                break
            linear = pull * vec.dot(self.z, self.step) - vec.dot(self.target, self.step)
            while True:
                for j in range(count):
                    self.trial[j] = self.z[j] + length * self.step[j]
                new = self.value(self.trial)
                if not (new - loss + length * (linear + length * pull / 2
                                               * vec.dot(self.step, self.step))
                        > SUM_ERROR * (fabs(loss) + count) - ARMIJO * length * fall):
                    break
                length /= 2
            if not fabs(new) < INFINITY:
                break
            loss = new
            vec.copy(self.trial, self.z)
        for j in range(count):  # the last step is too short for a search to judge
            self.trial[j] = self.z[j] + (self.step[j] if fabs(self.step[j]) <= LAST_STEP else 0)
        self.value(self.trial)
        self.flow()
        self.scatter(self.y, self.weight, v)

    cdef double newton_step(self, double pull) noexcept nogil:
        """Solve (Hessian + pull) step = residual by conjugate gradients. Return the fall that the
        slope promises."""
        cdef double size, length, first = 0, last = INFINITY, fall = 0
        cdef Py_ssize_t j, n = self.y.shape[0]
        cdef int _
        self.prepare_hessian()
        vec.fill(0, self.step)
        vec.fill(0, self.direction)
        for _ in range(GRADIENT_STEPS):
            for j in range(n):
                self.v[j] = self.residual[j] / (self.y[j] + self.seen[j] + pull)
            size = vec.dot(self.v, self.residual)
            first = first or size
            if not size > FORCING * FORCING * first:
                break
            for j in range(n):
                self.v[j] = self.direction[j] = self.v[j] + size / last * self.direction[j]
            self.centre()
            for j in range(n):
                self.v[j] = (self.y[j] + self.seen[j]) * self.v[j] + pull * self.direction[j]
            length, last = size / vec.dot(self.v, self.direction), size
            if not 0 < length < INFINITY:
                break
            vec.short_axpy(n, length, &self.direction[0], &self.step[0])
            vec.short_axpy(n, -length, &self.v[0], &self.residual[0])
            fall += length * size
        return fall
