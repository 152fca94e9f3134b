"""The primal-dual step in a metric that fits the operators: the alternating direction method.

The bounds on x become one more term, with the identity as its operator, and the primal half is

    x' = x - M^-1 sum A_i^T (2 y_i' - y_i),  for an M that is at least sum sigma_i A_i^T A_i.

With equality this is ADMM (Chambolle and Pock, 2011), whose pace does not depend on the operators'
conditioning. M^-1 acts on a residual that falls to 0, so its precision does not limit that of x.
The penalties that minimise the error bound are sigma_i = |y_i - y_i*| / |A_i (x - x*)|.
"""

from libc.math cimport sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.operator cimport PIECE
from osga._core.primal_dual cimport Block, PrimalDual, reflect
from osga._core.proximal cimport Proximal
from osga._core.step cimport Run
from osga._core.term cimport Term
from osga._core.threads cimport parallel, parts_for

cdef extern from "admm.h" nogil:
    void push_back(Py_ssize_t, const double*, double, const double*, double, double, double*)
    void narrow(Py_ssize_t, const double*, double, double*, float*)
    double widen(Py_ssize_t, const double*, double, const float*, double*)

# Among kinks, larger penalties bring the value down sooner. Beside a smooth term they hold x back,
# which makes the next guess larger still. A smooth term's own ratio is its curvature, and is kept.
cdef double KINK_BIAS = 1.5, SMOOTH_BIAS = 0.7
# The plain step's first guess is too long in this metric, which lengthens the rough directions.
cdef double FIRST_FORCE = 8
# One run's distances are a noisy guess: the penalties follow this power of it, within this factor.
cdef double DAMPING = 0.8, MOST_CHANGE = 1e3
# A term that stood still keeps this share of the strongest force, which single precision resolves.
# Bounds that were not reached keep this share of the weakest, too little to slow the others.
cdef double LEAST_FORCE = 1e-5, IDLE_BOUNDS = 0.01
# A step costs twice as much as a plain one, and goes several times as far.
cdef double BATCH_SCALE = 1.5, LEAST_RAMP = 16


cdef struct Job:
    Block* primal
    Block* bounds
    float* single
    double factor, lower, upper
    bint finish  # also move the iterate


cdef double gather_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Step the dual of the bounds, and make the right side of the solve."""
    cdef Job* job = <Job*>context
    cdef Block* bounds = job.bounds
    cdef double z[PIECE]
    cdef double moved = 0
    cdef Py_ssize_t count
    while start < stop:
        count = min(<Py_ssize_t>PIECE, stop - start)
        push_back(count, bounds.now + start, bounds.sigma, job.primal.now + start, job.lower,
                  job.upper, z)
        moved += reflect(count, bounds.pace[0], NULL, z, bounds.now + start, bounds.anchor + start,
                         False)
        narrow(count, z, job.factor, job.primal.next + start, job.single + start)
        start += count
    return moved


cdef double move_task(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """Make x' from the solution, if there is one, and return |x' - x|^2 in the metric."""
    cdef Job* job = <Job*>context
    cdef Block* primal = job.primal
    cdef double moved = 0
    cdef Py_ssize_t count
    while start < stop:
        count = min(<Py_ssize_t>PIECE, stop - start)
        if job.single:
            moved += widen(count, primal.now + start, job.factor, job.single + start,
                           primal.next + start)
        if job.finish:
            reflect(count, primal.pace[0], NULL, primal.next + start, primal.now + start,
                    primal.anchor + start, True)
        start += count
    return moved


cdef double square_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                        double* z) noexcept nogil:
    return vec.short_dot(count, z, z)


cdef class Admm(PrimalDual):
    """psi must be one interval for all coordinates. `metric` is as in osga._solve.wave_metric."""

    cdef object metric
    cdef Block bounds
    cdef double[::1] images  # |A (x - anchor)|^2 at the last restart, for each term and the bounds
    cdef double unit  # the size of x, which keeps single precision from overflow and underflow
    cdef double bias
    cdef bint stale  # the metric has yet to learn the penalties

    def __init__(self, Run run, Proximal proximal, list terms, repair, metric):
        PrimalDual.__init__(self, run, proximal, terms, repair)
        self.name, self.metric, self.images = "ADMM", metric, np.zeros(self.count + 1)
        self.batch_scale, self.least_ramp = BATCH_SCALE, LEAST_RAMP
        vec.fill(0, self.allocate(&self.bounds, self.n))
        vec.fill(0, self.pairs[self.count + 1][1])
        self.bias = SMOOTH_BIAS if any([term.atom.smooth for term in terms]) else KINK_BIAS
        for k in range(self.count):
            self.blocks[k].norm = metric.norms[k]

    cdef int begin(self) except -1 nogil:
        PrimalDual.begin(self)
        self.unit = max(vec.max_norm(self.x), self.best.initial_radius)
        cdef Py_ssize_t k
        for k in range(self.count):
            self.blocks[k].force *= FIRST_FORCE
        self.bounds.force = self.blocks[0].force
        self.set_steps()
        return 0

    cdef void set_steps(self) noexcept nogil:
        PrimalDual.set_steps(self)
        self.bounds.sigma, self.stale = self.bounds.force, True
        self.straight = True  # in this metric the path does not spiral

    cdef void lengthen(self, double factor) noexcept nogil:
        PrimalDual.lengthen(self, factor)
        self.bounds.sigma /= factor

    cdef double descend(self, bint submit, bint bounding, double level,
                        double size) except? -1 nogil:
        cdef Job job = Job(&self.primal, &self.bounds, NULL, 0, self.lower, self.upper,
                           not (submit or self.pace.restart))
        cdef double moved
        with gil:
            moved = self.solve(&job)
        if self.pace.restart:
            moved = self.measure_run()
        if submit:
            self.problem.hull.project(self.x_next, self.forward)
            self.offer(self.forward)
        if bounding:
            self.submit_minorant(level, size)
        if not job.finish:
            job.single, job.finish = NULL, True
            parallel(move_task, &job, self.n, 8, parts_for(self.n))
        return max(moved, 0) + self.bounds.moved / self.bounds.sigma

    cdef double solve(self, Job* job) except? -1:
        cdef double moved
        if self.stale:
            self.metric.weigh([self.tau * self.blocks[k].sigma for k in range(self.count)],
                              self.tau * self.bounds.sigma)
            self.stale = False
        cdef float[::1] single = np.empty(self.n, np.float32)
        job.single, job.factor = &single[0], self.tau / self.unit
        with nogil:
            self.bounds.moved = parallel(gather_task, job, self.n, 8, parts_for(self.n))
        single = self.metric.solve(np.asarray(single))
        job.single, job.factor = &single[0], self.unit
        with nogil:
            moved = parallel(move_task, job, self.n, 8, parts_for(self.n))
        self.budget.charge(self.metric.cost)
        return moved

    cdef double measure_run(self) except? -1 nogil:
        """Fill `images`, and return the squared distance from the anchor in the metric."""
        cdef Py_ssize_t k
        for k in range(self.n):
            self.forward[k] = self.x_next[k] - self.primal.anchor[k]
        self.images[self.count] = vec.dot(self.forward, self.forward)
        cdef double total = self.bounds.sigma * self.images[self.count]
        for k in range(self.count):
            self.images[k] = (<Term>self.blocks[k].term).sweep(&self.forward[0], square_rows, NULL,
                                                               NULL)
            total += self.blocks[k].sigma * self.images[k]
        self.unit = vec.max_norm(self.x_next) or self.unit
        self.budget.charge(self.budget.pass_cost / 2)
        return total

    cdef void rebalance(self) noexcept nogil:
        cdef Block* block
        cdef Py_ssize_t k
        cdef double change, strongest = 0, weakest
        for k in range(self.count + 1):
            block = &self.blocks[k] if k < self.count else &self.bounds
            if self.images[k] > 0:
                change = sqrt(block.moved) / sqrt(self.images[k]) / block.sigma
                if k == self.count or not (<Atom>block.atom).smooth:
                    change *= self.bias
                block.force *= min(max(change, 1 / MOST_CHANGE), MOST_CHANGE) ** DAMPING
            strongest = max(strongest, block.force)
        weakest = strongest
        for k in range(self.count):
            self.blocks[k].force = max(self.blocks[k].force, LEAST_FORCE * strongest)
            weakest = min(weakest, self.blocks[k].force)
        self.bounds.force = max(self.bounds.force, IDLE_BOUNDS * weakest)
        self.set_steps()

    cdef double find_miss(self, double level, double size) except? -1:
        """The bounds absorb their own next dual z, whose support function is <z, clipped x>."""
        self.submit_minorant(level, size)
        push_back(self.n, self.bounds.now, self.bounds.sigma, &self.x[0], self.lower, self.upper,
                  &self.forward[0])
        vec.combine(1, self.x, 1 / self.bounds.sigma, self.pairs[self.count + 1][0], self.x_next)
        self.problem.hull.project(self.x_next, self.x_next)
        cdef double support = vec.dot(self.forward, self.x_next)
        vec.combine(1, self.h, 1, self.forward, self.forward)
        return vec.dot(self.forward, self.x) - support
