"""Restarted, reflected Halpern iterations of the primal-dual hybrid gradient method.

For psi(x) + sum g_i(A_i x), one plain step is

    y_i' = prox of sigma_i g_i* at y_i + sigma_i A_i x
    x'   = prox of tau psi at x - tau sum A_i^T (2 y_i' - y_i)

(Chambolle and Pock, 2011), with the dual half first so that it is one sweep of each operator. The
iteration and its restarts follow Lu and Yang (2024). Each y' gives the minorant
sum <A_i^T y_i', z> - g_i*(y_i').

Halpern's pull towards an anchor cuts across a path that spirals, but halves the pace on a straight
one. So after a run that was nearly straight, the next has no anchor and is over-relaxed.

The steps that minimise the method's error bound have sigma_i |A_i| = |y_i - y_i*| / |x - x*|, and
1 / tau = sum sigma_i |A_i|^2. The distances are guessed from those covered between restarts.

A bound needs sum A_i^T y_i to be a slope that psi absorbs, and it misses one by (x - x') / tau. So
where the caller has a repair that removes a small miss exactly, the solve ends with a ramp: tau
grows by a fixed factor at each step, slowly enough for y to stay nearly optimal. That spoils x, so
the iteration goes on from where the ramp began.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, ceil, exp, fabs, isfinite, log, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.indicator cimport Indicator
from osga._core.proximal cimport Proximal
from osga._core.operator cimport PIECE, store
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step
from osga._core.term cimport Term
from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_axpy

from osga._core.scaling import RowScaling

# Longer dual steps bring the value down sooner. Once it has settled, the gap is waiting for a flat
# minorant, which longer primal steps bring sooner.
cdef double FALLING_BIAS = 1.5, SETTLED_BIAS = 0.3
# Submitting costs about two steps, and stopping late half a batch, so a batch is the root of this
# times the steps so far. It is kept long enough to repay that, and short enough for callbacks.
cdef double BATCH_SCALE = 3, LEAST_BATCH = 4, MOST_BATCH = 50
cdef double RELAXATION = 1.9  # of a straight run. The iteration converges below 2.
cdef double STEP_SAFETY = 0.998  # and while tau sum sigma_i |A_i|^2 is below 1
cdef double STRAIGHT = 0.75  # a run was straight if it got this share of its path from the anchor
# Restart, as Lu and Yang do, once the residual has fallen to the first share, or to the second and
# then rises, or once the run is the third share of all steps.
cdef double SUFFICIENT_DECAY = 0.2, NECESSARY_DECAY = 0.8, LONGEST_RUN = 0.25
# A residual that grows so much shows that a norm was underestimated. Each is then raised.
cdef double DIVERGING = 100, NORM_RAISE = 1.1
# One run's distances are a noisy guess: the steps follow this power of it, within this factor.
cdef double DAMPING = 0.6, MOST_CHANGE = 1e4
cdef double LEAST_FORCE = 1e-3  # of the strongest, so that a term that stood still can move again
cdef double LONE_GROWTH = 4  # of tau at a restart, where psi is all there is and any step is safe
# The repair of a point may take this share of the work so far. The steps then get this many times
# what it took.
cdef double REPAIR_SHARE = 0.5, REPAIR_BACK_OFF = 2

# The error of the value falls about as this power of the steps, which makes it known from the fall
# over this last share of them. A ramp begins once it is this share of the tolerance.
cdef double ERROR_POWER = 4, LOOK_BACK = 0.15, RIPE = 0.5
# A ramp multiplies tau by RAMP_JUMP at once, and by RAMP_RISE in this share of the steps so far, or
# in LEAST_RAMP. A miss is first worth looking at halfway. It gives up after twice that length.
cdef double RAMP_JUMP = 30, RAMP_RISE = 1e4, RAMP_LENGTH = 0.25, LEAST_RAMP = 40
# The repaired term's dual keeps clear of the edge of its domain, at this share of the tolerance.
cdef double MARGIN = 0.15, MOST_MARGIN = 0.05
# In tolerances: a gap that the value is unlikely to close later, and a cost not worth more steps.
cdef double HOPELESS = 2.5, NEGLIGIBLE = 0.05


cdef struct Descent:
    Block* primal
    double tau, lower, upper  # with tau = 0, the step has already been taken


cdef inline const double* weights_from(Block* block, Py_ssize_t start) noexcept nogil:
    return block.weights + start if block.weights else block.weights


cdef inline void dual_rows(Block* block, Py_ssize_t start, Py_ssize_t count,
                           double* z) noexcept nogil:
    ascend(count, block.now + start, block.sigma, weights_from(block, start), z)
    (<Atom>block.atom).dual_prox(start, count, z, block.sigma, weights_from(block, start))


cdef inline void shrink_rows(Block* block, Py_ssize_t count, double* z) noexcept nogil:
    if block.shrink != 1:
        short_axpy(count, block.shrink - 1, z, z)


cdef double step_rows(void* context, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Block* block = <Block*>context
    dual_rows(block, start, count, z)
    cdef double moved = reflect(count, block.pace[0], weights_from(block, start), z,
                                block.now + start, block.anchor + start, False)
    shrink_rows(block, count, z)
    return moved


cdef double bound_rows(void* context, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    dual_rows(<Block*>context, start, count, z)
    shrink_rows(<Block*>context, count, z)
    store((<Block*>context).kept, start, count, z)
    return (<Atom>(<Block*>context).atom).conjugate(start, count, z)


cdef double first_rows(void* context, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef Block* block = <Block*>context
    (<Atom>block.atom).evaluate(start, count, z, True)
    cdef Py_ssize_t i
    for i in range(count):
        block.now[start + i] = block.anchor[start + i] = z[i]
    return 0


cdef double primal_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    cdef Descent* job = <Descent*>context
    cdef Block* block = job.primal
    cdef Py_ssize_t count
    cdef double moved = 0
    while start < stop:
        count = min(<Py_ssize_t>PIECE, stop - start)
        if job.tau > 0:
            descend(count, block.now + start, job.tau, weights_from(block, start), job.lower,
                    job.upper, block.next + start)
        moved += reflect(count, block.pace[0], weights_from(block, start), block.next + start,
                         block.now + start, block.anchor + start, True)
        start += count
    return moved


cdef class PrimalDual(Step):
    """`repair` is None, or as osga._solve.flow_repair.FlowRepair."""

    def __init__(self, Run run, Proximal proximal, list terms, repair=None):
        cdef Term term
        Step.__init__(self, run, "primal-dual")
        self.proximal, self.terms, self.count, self.arrays = proximal, terms, len(terms), []
        self.repair, self.course, self.pairs = repair, [], []
        self.batch_scale, self.least_ramp = BATCH_SCALE, LEAST_RAMP
        self.x_next, self.h, self.forward = run.lend(3)
        self.scales = RowScaling(proximal, run.budget, *run.lend(2))
        self.storage = np.zeros((self.count + 1) * sizeof(Block), np.uint8)
        self.blocks = <Block*>&self.storage[0]
        for k, term in enumerate(terms):
            self.allocate(&self.blocks[k], term.rows)
            self.blocks[k].term, self.blocks[k].atom = <void*>term, <void*>term.atom
            self.blocks[k].is_set = isinstance(term.atom, Indicator)
            self.blocks[k].norm = term.norm_bound if proximal.metric is None else 0
            if proximal.metric is not None and term.direct and term.atom.separable:
                self.blocks[k].weights, self.blocks[k].norm = &proximal.inverse_metric[0], 1
        self.x = self.allocate(&self.primal, self.n)
        self.primal.next = &self.x_next[0]
        if proximal.metric is not None:
            self.primal.weights = &proximal.metric[0]

    cdef double[::1] allocate(self, Block* block, Py_ssize_t size):
        cdef double[::1] now = np.empty(size), anchor = np.empty(size)
        self.pairs.append([now, anchor, <size_t>block])
        block.now, block.anchor, block.pace = &now[0], &anchor[0], &self.pace
        block.shrink = 1
        return now

    @staticmethod
    def applies(Problem problem):
        return problem.terms is not None and all([t.atom.has_prox for t in problem.terms])

    cdef int advance(self) except -1 nogil:
        """Take several steps, and submit the last; or take a ramp."""
        if not self.started:
            self.begin()
        if self.ramping:
            with gil:
                return self.ramp()
        cdef Py_ssize_t k, batch
        batch = <Py_ssize_t>min(max(sqrt(self.batch_scale * self.steps), LEAST_BATCH), MOST_BATCH)
        batch = <Py_ssize_t>min(batch, self.budget.max_eval - self.budget.nfev - 2)
        vec.fill(0, self.x_next)
        for k in range(max(batch, 1)):
            if not self.budget.spend():
                break
            self.step(k >= batch - 1)
        if not (self.offered or self.member is None):
            return 0
        if self.repair is not None:
            with gil:
                # It waits for the next turn, so that a callback can stop the solve before it.
                self.ramping = self.ripe()
                if self.ramping and self.retired:
                    self.ramp()
        elif self.bounded and self.certificate.wants_dual():
            with gil:
                self.certificate.submit_dual(self.duals)
                self.bounded = False
        return 0

    cdef int offer(self, const double[::1] x) except -1 nogil:
        """Submit x, or where sets are among the terms, a member near it if that is due."""
        cdef double work = self.budget.work
        self.offered = work >= self.repair_due or self.retired
        if self.member is None:
            self.evaluator.value(x)
        elif self.offered:
            with gil:
                found = self.member(np.asarray(x), max(REPAIR_SHARE * self.spent, 20 * self.cost))
                self.offered = found is not None
                if self.offered:
                    self.evaluator.value(found)
            self.repair_due = self.budget.work + REPAIR_BACK_OFF * (self.budget.work - work)
        return 0

    cdef bint ripe(self) except -1:
        """Whether the best value seems close enough to the minimum for a proof."""
        cdef double steps, f, tolerance = self.best.tolerance()
        self.course.append((self.steps, self.best.f))
        while len(self.course) > 2 and self.course[1][0] <= (1 - LOOK_BACK) * self.steps:
            del self.course[0]
        steps, f = self.course[0]
        if not 0 < steps < self.steps or self.best.closed():
            return False
        if self.steps < self.ramp_due and not self.retired:
            return False
        f = (f - self.best.f) / ((self.steps / steps) ** ERROR_POWER - 1)
        return self.retired or max(f, self.shortfall) <= RIPE * tolerance

    cdef int ramp(self) except -1:
        """Seek a bound, and then restart from the present point."""
        cdef Py_ssize_t taken = 0
        cdef double length = max(RAMP_LENGTH * self.steps, self.least_ramp)
        cdef double rate = log(RAMP_RISE) / length, stretch = ceil(length / 2), fall = -1
        cdef double tau = self.tau
        cdef Term term = self.repair.term
        cdef double margin = MARGIN * self.best.tolerance()
        margin /= max(term.evaluate(&self.best.x[0], NULL), margin / MOST_MARGIN) or 1
        self.blocks[<Py_ssize_t>self.terms.index(term)].shrink = 1 - margin
        for pair in self.pairs:
            vec.copy(pair[0], pair[1])
        self.pace.restart = False
        self.lengthen(RAMP_JUMP)
        while taken < 2 * length:
            with nogil:
                vec.fill(0, self.x_next)
                for _ in range(<Py_ssize_t>stretch):
                    if not (self.budget.charge(0) and self.budget.spend()):
                        break
                    self.lengthen(exp(rate))
                    self.step(False)
            taken += <Py_ssize_t>stretch
            fall = self.inspect() if self.budget.spend() else -1
            if not fall > 1:
                break
            stretch = ceil(min(max(log(fall) / rate, length / 8), length / 2))
        self.tau, self.ramp_due = tau, self.steps + taken
        try:
            if fall == 0:
                self.x = None
                for pair in self.pairs:  # the prover needs the memory
                    pair[0] = None
                self.certificate.submit_dual(self.duals)
        finally:
            self.resume()
        return 0

    cdef int resume(self) except -1:
        """Restart from the anchors, unless the gap is closed."""
        cdef double[::1] now
        cdef Block* block
        self.ramping, self.age, self.path = False, 0, 0
        self.set_steps()
        if self.best.closed():
            self.idle = self.retired = True
            return 0
        for pair in self.pairs:
            pair[0] = now = np.array(pair[1])
            block = <Block*><size_t>pair[2]
            block.now, block.shrink = &now[0], 1
            if block == &self.primal:
                self.x = now
        return 0

    cdef void lengthen(self, double factor) noexcept nogil:
        cdef Py_ssize_t k
        self.tau *= factor
        for k in range(self.count):
            self.blocks[k].sigma /= factor

    cdef double inspect(self) except? -2:
        """Repair the dual point. Return the factor by which the miss has yet to fall, 0 if the
        ramp has done what it can, or -1 if there is nothing to gain."""
        cdef double size = 0, level = self.dual_point(&size), tolerance = self.best.tolerance()
        slope = np.array(self.h)  # which the minorant changes
        cdef double aim = level + self.find_miss(level, size)
        if self.best.f - self.certificate.lower() <= tolerance:
            self.bounded = False
            return 0
        if not self.best.f - aim <= HOPELESS * tolerance:
            return -1
        cdef double cost = self.repair.repair(self.duals, slope, np.asarray(self.forward))
        cdef double room = tolerance - (self.best.f - aim) - NEGLIGIBLE * tolerance
        self.bounded = False
        if cost <= max(room, NEGLIGIBLE * tolerance):
            return 0
        return min(cost, aim - self.certificate.lower()) / (max(room, 0) + MARGIN * tolerance) + 1

    cdef double find_miss(self, double level, double size) except? -1:
        self.proximal.to_step(-self.tau, self.h, self.forward)
        vec.combine(1, self.x, 1, self.forward, self.forward)
        self.proximal.prox(self.forward, self.tau, self.x_next)
        cdef double own = vec.dot(self.h, self.x_next) + self.proximal.remove(self.x_next, None)
        self.submit_minorant(level, size)
        vec.combine(1, self.x, -1, self.x_next, self.forward)
        self.proximal.to_slope(1 / self.tau, self.forward, self.forward)
        return own

    cdef double dual_point(self, double* size) except? -1 nogil:
        """Keep the next y, and put sum A^T y in `h`. Return -sum g*(y), and add its `size`."""
        cdef Py_ssize_t k
        cdef double conjugate, level = 0
        if not self.bounded:
            with gil:
                self.keep_duals()
        vec.fill(0, self.h)
        for k in range(self.count):
            conjugate = (<Term>self.blocks[k].term).total(&self.x[0], bound_rows, &self.blocks[k],
                                                          &self.h[0])
            level -= conjugate
            size[0] += fabs(conjugate)
        return level

    cdef int submit_minorant(self, double level, double size) except -1 nogil:
        """That of `dual_point`, plus psi's where its map took `forward` to `x_next`."""
        cdef double own = self.proximal.add_minorant(self.forward, self.tau, self.x_next, self.h)
        level += own + vec.dot(self.h, self.best.x)
        size += fabs(own) + vec.absolute_dot(self.h, self.best.x)
        self.shortfall = self.best.f - level
        return self.certificate.submit_minorant(level, self.h, self.best.x, 0, 2 * size, False)

    cdef int step(self, bint submit) except -1 nogil:
        """`x_next` is 0 before and after."""
        cdef Block* block
        cdef Py_ssize_t k
        cdef double level = 0, size = 0, residual = 0
        cdef bint bounding = submit and self.budget.spend()
        if bounding:
            level = self.dual_point(&size)

        cdef bint anchored = not (self.straight or self.ramping)
        self.pace.stride = 2 if anchored else RELAXATION
        self.pace.pull = 1. / (self.age + 2) if anchored else 0
        for k in range(self.count):
            block = &self.blocks[k]
            block.moved = (<Term>block.term).sweep(&self.x[0], step_rows, block, self.primal.next)
            residual += block.moved / block.sigma
            if block.is_set:
                (<Indicator>block.atom).check()
        residual += self.descend(submit, bounding, level, size)
        if not self.ramping:
            self.steps += 1
            self.review(sqrt(residual))
        return 0

    cdef double descend(self, bint submit, bint bounding, double level,
                        double size) except? -1 nogil:
        cdef Descent descent = Descent(&self.primal, self.tau, self.lower, self.upper)
        if submit or not self.uniform:
            descent.tau = 0
            self.proximal.to_step(-self.tau, self.x_next, self.x_next)
            vec.combine(1, self.x, 1, self.x_next, self.x_next)
            if bounding and self.proximal.term is not None:
                vec.copy(self.x_next, self.forward)
            self.proximal.prox(self.x_next, self.tau, self.x_next)
        if submit:
            self.offer(self.x_next)
        if bounding:
            self.submit_minorant(level, size)

        self.primal.moved = parallel(primal_task, &descent, self.n, 8,
                                     parts_for(self.n))
        return self.primal.moved / self.tau

    cdef int keep_duals(self) except -1:
        """A certificate may hold on to the last ones."""
        cdef double[::1] kept
        self.duals = self.certificate.duals = None
        self.duals = self.certificate.duals = {}
        for k, term in enumerate(self.terms):
            kept = self.duals[term] = np.empty(term.rows)
            self.blocks[k].kept = &kept[0]
        self.bounded = True
        return 0

    cdef void review(self, double residual) noexcept nogil:
        """Decide whether the next step is a restart."""
        cdef Py_ssize_t k
        if self.pace.restart:  # `residual` is the distance from the last anchor
            self.straight = residual > STRAIGHT * self.path
            self.rebalance()
            self.pace.restart, self.age, self.path = False, 0, 0
            return
        if self.age == 0:
            self.first_residual = residual
        self.age += 1
        self.path += residual * (self.pace.stride if self.straight else 1)
        if not isfinite(residual) or residual == 0:
            self.idle = self.retired = True
        elif residual > DIVERGING * self.first_residual:
            for k in range(self.count):
                self.blocks[k].norm *= NORM_RAISE
            self.pace.restart = True
        elif self.age > 1:
            self.pace.restart = (residual <= SUFFICIENT_DECAY * self.first_residual
                                 or self.last_residual < residual
                                 <= NECESSARY_DECAY * self.first_residual
                                 or self.age >= LONGEST_RUN * self.steps)
        self.last_residual = residual

    cdef void rebalance(self) noexcept nogil:
        cdef Block* block
        cdef Py_ssize_t k
        cdef double wanted, strongest = 0, rough = 0
        cdef double fall = (self.f_restart - self.best.f) * self.steps / self.age
        cdef double bias = SETTLED_BIAS if fall < self.best.tolerance() else FALLING_BIAS
        self.f_restart = self.best.f
        for k in range(self.count):
            block = &self.blocks[k]
            if self.primal.moved > 0:
                wanted = bias * block.norm * sqrt(block.moved) / sqrt(self.primal.moved)
                wanted = min(max(wanted / block.force, 1 / MOST_CHANGE), MOST_CHANGE)
                block.force *= wanted ** DAMPING
            strongest = max(strongest, block.force)
            if not (<Atom>block.atom).smooth:
                rough = max(rough, block.force)
        for k in range(self.count):
            block = &self.blocks[k]
            # A smooth term damps its own swings, and need not do so faster than the restarts come.
            if (<Atom>block.atom).smooth and rough > 0:
                wanted = (<Atom>block.atom).curvature * block.norm ** 2 / (2 * self.age + 2)
                block.force = min(block.force, max(wanted, rough))
            block.force = max(block.force, LEAST_FORCE * strongest)
        if not self.count:
            self.tau *= LONE_GROWTH
        self.set_steps()

    cdef void set_steps(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.count):
            self.blocks[k].sigma = self.blocks[k].force / self.blocks[k].norm ** 2
            total += self.blocks[k].force
        if self.count:
            self.tau = STEP_SAFETY / total

    cdef int begin(self) except -1 nogil:
        """Start at the best point, with the terms' subgradients there."""
        cdef Block* block
        cdef Py_ssize_t i, k
        self.started = True
        self.tau, self.f_restart = 1, INFINITY
        self.find_interval()
        if self.evaluator.subgradient_at_best(self.h):
            self.proximal.to_step(1, self.h, self.x_next)
            if vec.norm(self.x_next) > 0:
                self.tau = self.best.initial_radius / vec.norm(self.x_next)
        for i in range(self.n):
            self.x[i] = self.primal.anchor[i] = self.best.x[i]
        for k in range(self.count):
            block = &self.blocks[k]
            (<Term>block.term).sweep(&self.x[0], first_rows, block, NULL)
            block.force = 1 / (self.tau * self.count)
            if block.norm == 0:
                with gil:
                    self.measure(block)
        self.set_steps()
        return 0

    cdef int find_interval(self) except -1 nogil:
        """See whether psi is so simple that the primal half of a step needs only one pass."""
        cdef Py_ssize_t i
        self.uniform = self.proximal.separable and self.proximal.term is None
        if self.uniform:
            vec.fill(-DBL_MAX, self.x_next)
            vec.fill(DBL_MAX, self.h)
            self.problem.hull.project(self.x_next, self.x_next)
            self.problem.hull.project(self.h, self.h)
            self.lower, self.upper = self.x_next[0], self.h[0]
            for i in range(self.n):
                self.uniform &= self.x_next[i] == self.lower and self.h[i] == self.upper
        return 0

    cdef int measure(self, Block* block) except -1:
        """Give short rows longer dual steps, and find the norm that results."""
        cdef Term term = <Term>block.term
        cdef const double[::1] weights = None
        if term.atom.separable:
            weights = self.scales.row_weights(term)
        if weights is not None:
            self.arrays.append(weights)
            block.weights = &weights[0]
        block.norm = self.scales.operator_norm(term, weights)
        return 0
