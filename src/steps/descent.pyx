"""Block coordinate descent on a quadratic plus a BlockPenalty.

Sweeps in random order decide which blocks leave their kinks and bounds, and those that rest firmly
are left out for a while (Hsieh et al., 2008). Newton steps on the others, by conjugate gradients,
then remove the slow modes of correlated columns.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

cimport cython

import numpy as np

from osga._core.block_penalty cimport gap_of
from osga._core.cholesky cimport PANEL, TILE_SPEED
from osga._core.matrix_lines cimport Line, Weights, line_add, line_dot, prefetch_line
from osga._core.vector cimport short_axpy, short_dot

# Two sweeps that leave more than this share of the squared pulls call for a Newton step. The first
# one waits for so many more such calls in a row, as a plateau often passes.
cdef double SLOW_SWEEPS = 0.5
cdef int PATIENCE = 3
cdef double RECHECK = 1e-3  # all blocks are looked at again once the gap has fallen by this factor
cdef double OVERSHOOT = 1.5  # a block's step is kept if it met at most this much more curvature
# Conjugate gradients wait until less than this share of the blocks meets a kink or a bound in a
# sweep. They stop once it would cost this share of their gain to stop there.
cdef double CROSSINGS = 0.02, DAMAGE = 0.5
# They cut the residual by at most the first factor while blocks come and go, and then the second.
cdef double ROUGH = 0.1, FINE = 1e-3
# The preconditioner is shifted by a share of its diagonal, between these. The share grows by the
# third factor after a step that was too long, and falls after one that met nothing.
cdef double LEAST_SHIFT = 1e-11, MOST_SHIFT = 1e-2, DAMPING = 30
cdef int CG_STEPS = 100, RETREATS = 6
# So many blocks stay in the cache. More are shuffled in runs of the second number.
cdef Py_ssize_t CACHED = 8192, RUN = 16
# A block whose squared pull is this many times the mean is visited again, for at most this share of
# the sweep's work.
cdef double HOT = 4, REVISITED = 0.3
cdef int STALLED = 30  # sweeps without a smaller gap


@cython.final
cdef class Descent:
    """Minimises from `x`, where the quadratic has the vector `y`: see Hessian. Both move."""

    def __init__(self, Hessian H, BlockPenalty penalty, x, y, Budget budget):
        self.H, self.penalty, self.psi, self.budget = H, penalty, penalty.psi, budget
        self.x, self.y, self.face = x, y, None
        self.sizes = np.sqrt(np.add(H.diagonal, self.psi.curvature))
        self.g, self.step, self.before = np.empty((3, len(x)))
        self.order, self.stiffness = np.arange(penalty.count), np.ones(penalty.count)
        self.turns, self.hot = np.zeros((2, penalty.count), np.intp)
        self.active, self.random = penalty.count, 0x9E3779B97F4A7C15
        self.earlier_squares = self.last_squares = self.whole_gap = self.threshold = INFINITY
        self.stop = INFINITY

    def solve(self, double target, double most_work):
        """Return whether the gap came down to `target`, or stalled, within the work."""
        cdef double least = INFINITY
        cdef int quiet = 0
        cdef bint done = False
        self.stop = self.budget.work + most_work
        with nogil:
            while not done and self.budget.work <= self.stop and self.budget.running:
                done = self.advance(target) or quiet > STALLED
                quiet = 0 if gap_of(self.gap) < least else quiet + 1
                least = min(least, gap_of(self.gap))
        return done

    cdef bint advance(self, double target) except -1 nogil:
        cdef Py_ssize_t b
        cdef bint slow, whole = self.active == self.penalty.count
        sweep(self)
        cdef double gap = gap_of(self.gap), earlier = self.earlier_squares
        self.earlier_squares, self.last_squares = self.last_squares, self.squares
        self.threshold = self.gap.pull
        if whole:
            self.whole_gap = gap
        if gap <= max(target, RECHECK * self.whole_gap):
            self.active = self.penalty.count
            for b in range(self.active):
                self.order[b] = b
            return whole
        slow = self.squares > SLOW_SWEEPS * earlier and self.changes <= 2 + CROSSINGS * self.loose
        self.slow = (self.slow + 1) * slow
        if self.H.lines is None or self.slow > PATIENCE * (self.face is None):
            if self.face is None:
                with gil:
                    self.face = Face(self.H, self.penalty, self.x, self.y, self.budget)
            # The gap is linear in the residual where the dual is scaled, and otherwise quadratic.
            gap = max(target / (self.gap.pull * (self.gap.extent + self.gap.pull)),
                      sqrt(target / self.gap.absorbed))
            gather(self.face, &self.order[0], self.active)
            newton(self.face, max(gap / 2, ROUGH if self.changes > 1 else FINE), self.stop)
            self.earlier_squares = self.last_squares = INFINITY
        return False


cdef inline Py_ssize_t draw(Descent self, Py_ssize_t count) noexcept nogil:
    self.random ^= self.random << 13
    self.random ^= self.random >> 7
    self.random ^= self.random << 17
    return ((self.random >> 32) * <uint64_t>count) >> 32


cdef inline double look(Descent self, Py_ssize_t b, double* g) noexcept nogil:
    """Put the gradient of a block in its place in g. Return the work."""
    cdef Py_ssize_t j
    cdef double work = 0
    for j in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
        work += self.H.slopes(j, &self.y[0], g + j * self.H.width)
    return work


cdef int sweep(Descent self) except -1 nogil:
    """Many blocks are taken in runs of neighbours, which memory delivers far more quickly."""
    cdef Py_ssize_t k, last, other, turn, kept = 0
    cdef Py_ssize_t run = 1 if self.active <= CACHED else RUN
    cdef Py_ssize_t turns = (self.active + run - 1) // run
    cdef double work = 0, began = self.budget.work
    self.hot_square = HOT * self.last_squares / max(self.loose, 1)
    self.gap, self.squares, self.loose, self.changes = Gap(0, 0, 0), 0, 0, 0
    for turn in range(turns):
        other = draw(self, turn + 1) if self.H.lines is not None else turn
        self.turns[turn], self.turns[other] = self.turns[other], turn * run
    for turn in range(turns):
        last = min(self.turns[turn] + run, self.active)
        for k in range(self.turns[turn], last):
            other = k + 1 if k + 1 < last else self.turns[min(turn + 1, turns - 1)]
            if self.H.lines is not None and self.order[other] >= 0:
                prefetch_line(self.H.lines.line[self.penalty.starts[self.order[other]]])
            work += visit(self, k)
        if work > 1e6 or turn + 1 == turns:
            if not self.budget.charge(work):
                break
            work = 0
    for k in range(self.active):
        self.order[kept] = self.order[k]
        kept += self.order[k] >= 0
    self.active = kept
    return revisit(self, REVISITED * (self.budget.work - began))


cdef int revisit(Descent self, double most_work) except -1 nogil:
    """Go over the few blocks that were pulled far harder than the rest. Such are near duplicates,
    which pass their share back and forth and would keep all the others waiting."""
    cdef Py_ssize_t b, k, count = self.hot_count
    cdef double work = 0, squares = INFINITY
    cdef Gap unused = Gap(0, 0, 0)
    self.hot_count = 0
    while count > 1 and work < most_work and squares * self.loose > HOT * self.squares:
        squares = 0
        for k in range(count):
            b = self.hot[k]
            work += look(self, b, &self.g[0])
            squares += max(self.penalty.observe(b, &self.x[0], &self.g[0], &self.sizes[0], &unused),
                           0) ** 2
            work += move(self, b)
    return self.budget.charge(work)


cdef inline double visit(Descent self, Py_ssize_t k) noexcept nogil:
    """Move an active block, or strike it off. Return the work."""
    cdef Py_ssize_t b = self.order[k]
    cdef double work = look(self, b, &self.g[0])
    cdef double pull = self.penalty.observe(b, &self.x[0], &self.g[0], &self.sizes[0], &self.gap)
    if pull < -self.threshold:
        self.order[k] = -1
    if not pull > 0 or self.H.lines is None:
        return work
    self.loose, self.squares = self.loose + 1, self.squares + pull * pull
    if pull * pull > self.hot_square:
        self.hot[self.hot_count] = b
        self.hot_count += 1
    return work + move(self, b)


cdef inline double move(Descent self, Py_ssize_t b) noexcept nogil:
    return move_block(self, b) if self.penalty.grouped or self.H.width > 1 else move_one(self, b)


cdef inline double move_one(Descent self, Py_ssize_t j) noexcept nogil:
    cdef double to = self.psi.minimiser(j, self.x[j], self.g[j], self.H.diagonal[j])
    cdef double step = to - self.x[j]
    if not 0 < fabs(step) < INFINITY:
        return 0
    self.changes += self.psi.at_break(j, self.x[j]) or self.psi.at_break(j, to)
    self.x[j] = to
    return self.H.move(j, &step, &self.y[0])


cdef double move_block(Descent self, Py_ssize_t b) noexcept nogil:
    """A proximal gradient step. Its metric is the block's `stiffness` times the diagonal, or for a
    group its largest entry. A step that meets more curvature is taken back."""
    cdef Py_ssize_t i, j, width = self.H.width
    cdef Py_ssize_t top = self.penalty.starts[b], end = self.penalty.starts[b + 1]
    cdef Py_ssize_t first = top * width, last = end * width
    cdef double radius = self.penalty.radii[b], largest = 0, work = 0
    cdef double stiffness, shrunk, assumed, met, to, most = last - first
    cdef bint rested = self.penalty.length(b, &self.x[0]) == 0
    for i in range(first, last):
        largest, self.before[i] = max(largest, self.sizes[i] ** 2), self.x[i]
    while True:
        stiffness, assumed, met = self.stiffness[b], 0, 0
        for i in range(first, last):
            to = stiffness * (largest if radius > 0 else self.sizes[i] ** 2)
            to = self.psi.minimiser(i, self.before[i], self.g[i], to - self.psi.curvature[i])
            self.x[i] = to if fabs(to) < INFINITY else self.before[i]
        shrunk = 1
        if radius > 0:
            shrunk = max(1 - radius / (stiffness * largest * self.penalty.length(b, &self.x[0])), 0)
        for i in range(first, last):
            self.x[i] *= shrunk
            self.step[i] = self.x[i] - self.before[i]
            assumed += self.step[i] ** 2 * (largest if radius > 0 else self.sizes[i] ** 2)
            met += self.step[i] * (self.psi.curvature[i] * self.step[i] - self.g[i])
        for j in range(top, end):
            work += self.H.move(j, &self.step[j * width], &self.y[0])
        if stiffness >= most or not (end - top > 1 or self.H.coupled):
            break
        work += look(self, b, &self.g[0])
        met += short_dot(last - first, &self.step[first], &self.g[first])
        if not met > OVERSHOOT * stiffness * assumed:
            break
        self.stiffness[b] = min(met / assumed, most)
        for i in range(first, last):
            self.step[i] = -self.step[i]
        for j in range(top, end):
            work += self.H.move(j, &self.step[j * width], &self.y[0])
        work += look(self, b, &self.g[0])
    self.changes += rested != (self.penalty.length(b, &self.x[0]) == 0)
    return work + 20 * (last - first)


@cython.final
cdef class Face:
    def __init__(self, Hessian H, BlockPenalty penalty, x, y, Budget budget):
        self.H, self.penalty, self.x, self.y, self.budget = H, penalty, x, y, budget
        self.lines, self.blocks, self.firsts = np.empty((3, len(x) // H.width + 1), np.intp)
        (self.start, self.left, self.right, self.downhill, self.bends, self.inverse, self.normals,
         self.tensions, self.d, self.r, self.p, self.z, self.bent) = np.empty((13, len(x)))
        self.dy = np.empty(len(y))
        self.shift = LEAST_SHIFT if H.lines is None else MOST_SHIFT / DAMPING


cdef int gather(Face self, const Py_ssize_t* blocks, Py_ssize_t count) except -1 nogil:
    """Find the face among these blocks, and its gradient. A pinned unknown has `inverse` 0."""
    cdef Py_ssize_t a, b, i, j, k, loose, width = self.H.width
    cdef double length, tension, work = 0
    self.count = self.groups = 0
    for k in range(count):
        b, length, tension = blocks[k], 1, 0
        if self.penalty.radii[b] > 0:
            length = self.penalty.length(b, &self.x[0])
            if length == 0:
                continue
            tension = self.penalty.radii[b] / length
            self.blocks[self.groups], self.firsts[self.groups] = b, self.count * width
            self.tensions[self.groups] = tension
            self.groups += 1
        for j in range(self.penalty.starts[b], self.penalty.starts[b + 1]):
            a, loose = self.count * width, 0
            for i in range(j * width, (j + 1) * width):
                self.start[a] = self.left[a] = self.right[a] = self.x[i]
                self.bends[a] = self.penalty.psi.curvature[i] + tension
                self.normals[a], self.inverse[a] = self.x[i] / length, 0
                if (self.H.diagonal[i] + self.bends[a] > 0
                        and not self.penalty.psi.at_break(i, self.x[i])):
                    self.inverse[a], loose = 1 / (self.H.diagonal[i] + self.bends[a]), loose + 1
                    self.z[a] = self.penalty.psi.segment(i, self.x[i], 0, &self.left[a],
                                                         &self.right[a])
                    self.z[a] += self.penalty.psi.slope[i] + self.bends[a] * self.x[i]
                a += 1
            if loose or tension > 0 or self.H.lines is None:
                work += self.H.slopes(j, &self.y[0], &self.downhill[self.count * width])
                self.lines[self.count] = j
                self.count += 1
    self.size = self.count * width
    for a in range(self.size):
        self.downhill[a] = -(self.downhill[a] + self.z[a]) if self.inverse[a] else 0
    return self.budget.charge(work + 20 * self.size)


cdef inline Py_ssize_t group_size(Face self, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t b = self.blocks[k]
    return (self.penalty.starts[b + 1] - self.penalty.starts[b]) * self.H.width


cdef int factorise(Face self) except -1:
    """The guide on the face, with the penalty's curvature. Where responses share it, their groups
    count as ridge terms."""
    cdef Py_ssize_t a, b, k, first, width = self.H.width, count = self.count
    cdef const double* row
    self.factor = DenseFactor(count)
    cdef double[:, ::1] M = self.factor.matrix
    with nogil:
        for a in range(count):
            row = self.H.guide.line[self.lines[a]].values
            for b in range(a + 1):
                M[a, b] = row[self.lines[b]]
            for b in range(a * width, (a + 1) * width):
                M[a, a] += self.bends[b] / width
            M[a, a] *= 1 + self.shift
        for k in range(self.groups * (width == 1)):
            first = self.firsts[k]
            for a in range(first, first + group_size(self, k)):
                short_axpy(a + 1 - first, -self.tensions[k] * self.normals[a],
                           &self.normals[first], &M[a, first])
        for a in range(count * (width == 1)):
            M[a, a] = M[a, a] if self.inverse[a] else 0  # which drops it
        self.factor.factorise(self.budget)
    return 0


cdef void solve_shared(Face self) noexcept nogil:
    """Overwrite z with its solution for each response."""
    cdef Py_ssize_t a, c, width = self.H.width, count = self.factor.n
    cdef double* z = &self.z[0]
    cdef double* sums = &self.bent[0]
    cdef const double* row
    for a in range(count):
        row = &self.factor.matrix[a, 0]
        line_dot(Line(row, NULL, a), width, z, sums)
        for c in range(width):
            z[a * width + c] = (z[a * width + c] - sums[c]) / row[a]
    for a in range(count - 1, -1, -1):
        row = &self.factor.matrix[a, 0]
        for c in range(width):
            z[a * width + c] /= row[a]
            sums[c] = -z[a * width + c]
        line_add(Line(row, NULL, a), width, sums, Weights(NULL, NULL), z)


cdef double precondition(Face self) except? -1 nogil:
    """Make z from the residual r, and return their inner product."""
    cdef Py_ssize_t a, k, first, size
    cdef double own
    for a in range(self.size):
        self.z[a] = self.r[a] * self.inverse[a]
    if self.factor is not None:
        for a in range(self.size):
            self.z[a] = self.r[a] * (self.inverse[a] > 0)
        solve_shared(self)
        self.budget.charge(self.factor.n * self.size / 2.)
        for a in range(self.size):
            self.z[a] *= self.inverse[a] > 0
    # That has given each group its tension also along its own direction, where it has none.
    for k in range(self.groups * (self.factor is None or self.H.width > 1)):
        first, size, own = self.firsts[k], group_size(self, k), 0
        for a in range(first, first + size):
            if self.inverse[a]:
                own += self.normals[a] ** 2 * (1 / self.inverse[a] - self.tensions[k])
        if own > 0:
            short_axpy(size, (1 / own - 1 / (own + self.tensions[k]))
                       * short_dot(size, &self.normals[first], &self.r[first]),
                       &self.normals[first], &self.z[first])
    return short_dot(self.size, &self.r[0], &self.z[0])


cdef double curvature(Face self) except? -1 nogil:
    """That along p. `bent` becomes the Hessian times p, and `dy` the change of y."""
    cdef Py_ssize_t a, k, first, size
    cdef double work = self.H.times(self.count, &self.lines[0], &self.p[0], self.dy, &self.bent[0])
    self.budget.charge(work + 6 * self.size)
    self.spent += work
    for a in range(self.size):
        self.bent[a] += self.bends[a] * self.p[a]
    for k in range(self.groups):  # a length has no curvature along its own direction
        first, size = self.firsts[k], group_size(self, k)
        short_axpy(size, -self.tensions[k] * short_dot(size, &self.normals[first], &self.p[first]),
                   &self.normals[first], &self.bent[first])
    return short_dot(self.size, &self.p[0], &self.bent[0])


cdef double confine(Face self, double share) noexcept nogil:
    """Put in z the end of a share of the step d, with each unknown stopped at its kink or bound,
    and each group at 0 if it has passed that. Return about twice what that loses."""
    cdef Py_ssize_t a, k, first, size
    cdef double to, loss = 0
    for a in range(self.size):
        to = self.start[a] + share * self.d[a]
        self.z[a] = min(max(to, self.left[a]), self.right[a])
        if self.z[a] != to:
            loss += (self.z[a] - to) ** 2 / self.inverse[a]
    for k in range(self.groups):
        first, size = self.firsts[k], group_size(self, k)
        if short_dot(size, &self.normals[first], &self.z[first]) <= 0:
            for a in range(first, first + size):
                loss += self.z[a] ** 2 / self.inverse[a] if self.inverse[a] else 0
                self.z[a] = 0
    return loss


cdef double lengthening(Face self) noexcept nogil:
    """By how much the groups' terms at z = start + p exceed their expansion to second order."""
    cdef Py_ssize_t k, first, size
    cdef double old, new, along, across, total = 0
    for k in range(self.groups):
        first, size = self.firsts[k], group_size(self, k)
        old = self.penalty.radii[self.blocks[k]] / self.tensions[k]
        new = sqrt(short_dot(size, &self.z[first], &self.z[first]))
        along = short_dot(size, &self.normals[first], &self.p[first])
        across = short_dot(size, &self.p[first], &self.p[first]) - along * along
        if new > 0:
            total += self.tensions[k] * across * (old / (new + old + along) - 0.5)
    return total


cdef int newton(Face self, double reduction, double stop) except -1 nogil:
    """Conjugate gradients until the residual has fallen by this factor, or the work has reached
    `stop`. Then a search along their step."""
    cdef Py_ssize_t a, width = self.H.width
    cdef double alpha, size, enough = 0, last = INFINITY, gain = 0, share = 1
    cdef int _
    if self.size == 0:
        return 0
    if self.H.guide is not None:
        with gil:
            self.factor = None
            if self.H.lines is None or self.spent >= self.count ** 2 * (
                    self.count / (6. * TILE_SPEED) + PANEL):
                factorise(self)
    for a in range(self.size):
        self.r[a], self.d[a], self.p[a] = self.downhill[a], 0, 0
    for _ in range(CG_STEPS):
        size = precondition(self)
        enough = enough or reduction * reduction * size
        if not (size > enough and self.budget.running):
            break
        for a in range(self.size):
            self.p[a] = self.z[a] + size / last * self.p[a]
        alpha, last = size / curvature(self), size
        if not 0 < alpha < INFINITY:
            break
        short_axpy(self.size, alpha, &self.p[0], &self.d[0])
        short_axpy(self.size, -alpha, &self.bent[0], &self.r[0])
        gain += alpha * size
        if self.budget.work > stop or (self.H.lines is not None
                                       and confine(self, 1) > DAMAGE * gain):
            break
    for _ in range(RETREATS):
        confine(self, share)
        for a in range(self.size):
            self.p[a] = self.z[a] - self.start[a]
        if (curvature(self) / 2 + lengthening(self)
                < short_dot(self.size, &self.downhill[0], &self.p[0])):
            short_axpy(self.y.shape[0], 1, &self.dy[0], &self.y[0])
            for a in range(self.count):
                memcpy(&self.x[self.lines[a] * width], &self.z[a * width], width * sizeof(double))
            break
        share /= 3
    if self.factor is not None and self.H.lines is not None:
        self.shift = min(max(self.shift * (DAMPING if share < 1 else 1 / DAMPING), LEAST_SHIFT),
                         MOST_SHIFT)
        self.spent *= share == 1
    return 0
