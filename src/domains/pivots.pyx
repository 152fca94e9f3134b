"""A dense quadratic plus a kink and bounds on each unknown and on each of some rows.

With H = L L^T, the step L^T d is a projection, which ActiveSet finds. H gets a tiny shift, and the
step is repeated from the new residual: that is at once a proximal iteration for a singular H and
iterative refinement (Arnström, Bemporad and Axehill, 2022). Among many unknowns, those that a bound
or a kink holds stay out of the factor until something pulls at them.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.active_set cimport ActiveSet, Range
from osga._core.budget cimport Budget
from osga._core.cholesky cimport solve_lower, solve_upper
from osga._core.factor cimport DenseFactor
from osga._core.vector cimport short_axpy, short_dot

cdef extern from "active_set.h" nogil:
    int rows_times(Py_ssize_t, Py_ssize_t, const double*, const double*, double*)

# The shift, as a share of the diagonal. A round gains this factor, and loses eps over it.
cdef double SHIFT = 1e-10
# The roundings of the factor blur a normal, and a step, by about this share: eps / sqrt(SHIFT).
cdef double BLUR = 2e-11
cdef double FREE_STEP = 1e6  # with no curvature at all, a free step is this many typical lengths
cdef double EXACT = 4 * DBL_EPSILON  # of the numbers in a sum
# Where the rounds stop gaining, the residual and the rows' misses may be these shares. A ray leaves
# a residual of about SHIFT.
cdef double STATIONARY = 1e-13, FEASIBLE = 1e-10
cdef double NEGLIGIBLE = 1e-3  # the least share of the largest at which a residual's numbers count
cdef double REDUNDANT = 1e-8  # a dependent row that is missed by less is not yet a conflict
cdef double PRESSURE = 100  # a conflict's forces over the gradient, which then only breaks ties
cdef Py_ssize_t BATCH = 16  # unknowns that may always enter the factor from each side
cdef int SWEEPS = 10  # of coordinate descent, which guess the active set where there are no rows
cdef int MOST_ROUNDS = 60
cdef int PRUNINGS = 12  # after these choices of unknowns none is taken out, which rules out cycles


cdef struct Line:
    # An unknown or a row. Its function has the slope `below` from `floor` to `kink`, and `above`
    # from there to `ceiling`.
    double floor, ceiling, kink, below, above


cdef inline Range slopes_at(const Line* line, double z) noexcept nogil:
    return Range(-INFINITY if z <= line.floor else line.below if z <= line.kink else line.above,
                 INFINITY if z >= line.ceiling else line.above if z >= line.kink else line.below)


cdef inline Range places_of(const Line* line, double slope) noexcept nogil:
    return Range(
        line.floor if slope <= line.below else line.kink if slope <= line.above else line.ceiling,
        line.ceiling if slope >= line.above else line.kink if slope >= line.below else line.floor)


cdef inline double clip(double value, Range ends) noexcept nogil:
    return min(max(value, ends.least), ends.most)


def mirror(double[:, ::1] H):
    """Copy the lower triangle of a square matrix to the upper."""
    cdef Py_ssize_t i, j
    for i in range(H.shape[0]):
        for j in range(i):
            H[j, i] = H[i, j]


cdef class Pivots(ActiveSet):
    """`table` has a Line for each unknown and then for each row of A, and is overwritten. The
    Hessian is H + diag(curvature). `point` and `forces`, the slopes of the lines, hold the result.
    """

    cdef const double[:, ::1] H, A
    cdef double[:, ::1] table, packed  # the latter has the chosen columns of A
    cdef Line* lines
    cdef DenseFactor factor
    cdef Py_ssize_t unknowns, rows, choices
    cdef double work_left, stop  # before it gives up; and the budget's work by then
    cdef double extent, stride, steepest  # the largest entries of x, the step and `sizes`, scaled
    cdef readonly object point, forces
    cdef readonly double miss  # the worst of the rows, as a share of the numbers in it
    cdef const double[::1] curvature
    cdef Py_ssize_t[::1] chosen
    # For each unknown. `pulls` is the residual, and `sizes` that of the numbers in it.
    cdef double[::1] metric, pulls, sizes, step, normal
    # For each line: its value, force and rounding, its length in the metric and its change in this
    # round; and if it is active, its value there and its multiplier for a force of 1.
    cdef double[::1] z, y, noise, lengths, changes, targets, scales

    def __init__(self, const double[:, ::1] H, const double[::1] curvature, const double[:, ::1] A,
                 double[:, ::1] table, const double[::1] start, Budget budget, double most_work):
        cdef Py_ssize_t k, n = H.shape[0], m = A.shape[0]
        whole = np.zeros((12, n + m))
        cdef double[:, ::1] work = whole
        self.H, self.curvature, self.A, self.table, self.budget = H, curvature, A, table, budget
        self.unknowns, self.rows, self.work_left = n, m, most_work
        self.lines, self.point, self.forces = <Line*>&table[0, 0], whole[0, :n], whole[1]
        self.z, self.y, self.noise, self.lengths = work[0], work[1], work[2], work[3]
        self.changes, self.targets, self.scales = work[4], work[5], work[6]
        self.metric, self.pulls, self.sizes = work[7], work[8], work[9]
        self.step, self.normal = work[10], work[11]
        for k in range(n + m):
            self.lines[k].kink = clip(self.lines[k].kink, self.span(k))
        self.dependent = BLUR
        self.relax()
        self.begin(start)

    cdef inline Range span(self, Py_ssize_t k) noexcept nogil:
        return Range(self.lines[k].floor, self.lines[k].ceiling)

    cdef inline bint held(self, Py_ssize_t j) noexcept nogil:
        cdef Range slopes = slopes_at(&self.lines[j], self.z[j])
        return slopes.least < slopes.most

    cdef inline bint charge(self, double products) except -1 nogil:
        # These run from the cache, at twice the speed of a pass.
        return self.budget.charge(products / 2) and self.budget.work <= self.stop

    cdef void begin(self, const double[::1] start) noexcept nogil:
        """At the start, unless most of its unknowns would have to be taken out one by one."""
        cdef Py_ssize_t j, loose = 0
        for j in range(self.unknowns):
            self.z[j] = clip(start[j], self.span(j))
            loose += not self.held(j)
        if 2 * loose > self.unknowns:
            for j in range(self.unknowns):
                self.z[j] = clip(0, self.span(j))

    # The metric, of which the shift is a share

    cdef void find_metric(self, const double[::1] g) noexcept nogil:
        """The diagonal. An unknown without one counts in the rows about as much as the others."""
        cdef Py_ssize_t i, j, n = self.unknowns
        cdef double softness, usual = 0
        cdef double* borrowed = &self.step[0]
        for j in range(n):
            self.metric[j] = max(self.H[j, j] + self.curvature[j], 0.0)
            usual += self.metric[j] / n
        for i in range(self.rows):
            softness = self.softness(i) if usual > 0 else 1
            if softness > 0:
                for j in range(n):
                    borrowed[j] += self.A[i, j] * self.A[i, j] / softness
        for j in range(n):
            self.metric[j] = self.metric[j] or borrowed[j] or usual or 1
        self.find_lengths()
        if usual == 0:
            vec.scale(self.linear_scale(g), self.metric, self.metric)
            self.find_lengths()

    cdef double softness(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.unknowns):
            if self.metric[j] > 0:
                total += self.A[i, j] * self.A[i, j] / self.metric[j]
        return total

    cdef void find_lengths(self) noexcept nogil:
        cdef Py_ssize_t k, n = self.unknowns
        for k in range(n + self.rows):
            self.lengths[k] = sqrt(1 / self.metric[k] if k < n else self.softness(k - n)) or 1

    cdef double linear_scale(self, const double[::1] g) noexcept nogil:
        """A curvature, from the largest slope and the geometric mean of the breakpoints."""
        cdef Py_ssize_t k, count = 0
        cdef double end, slope, steepest = 0, logs = 0
        for k in range(self.unknowns + self.rows):
            slope = max(fabs(self.lines[k].below), fabs(self.lines[k].above))
            slope += fabs(g[k]) if k < self.unknowns else 0
            steepest = max(steepest, slope * self.lengths[k])
            end = fabs(self.lines[k].kink) or min(fabs(self.lines[k].floor) or INFINITY,
                                                  fabs(self.lines[k].ceiling) or INFINITY)
            if end < INFINITY:
                logs, count = logs + log(end / self.lengths[k]), count + 1
        return (steepest or 1) / exp(logs / max(count, 1)) / FREE_STEP / SHIFT

    # The unknowns in the factor

    cdef bint sweep(self, double[::1] g, double[::1] moved) except -1 nogil:
        cdef Py_ssize_t j, count = 0
        cdef double to, slope
        cdef Line* line
        for j in range(self.unknowns):
            line, slope = &self.lines[j], self.metric[j] * (self.z[j] - self.lines[j].kink) - g[j]
            to = line.kink + (slope - clip(slope, Range(line.below, line.above))) / self.metric[j]
            to = clip(to, self.span(j))
            if to != self.z[j]:
                self.move(j, to - self.z[j], g, moved)
                self.z[j], count = to, count + 1
        return self.charge(self.unknowns * (40. + count))

    cdef inline void move(self, Py_ssize_t j, double by, double[::1] g,
                          double[::1] moved) noexcept nogil:
        short_axpy(self.unknowns, by, &self.H[j, 0], &g[0])
        g[j] += self.curvature[j] * by
        moved[j] += by

    cdef choose(self, bint widen):
        """The loose unknowns, and as many that are pulled up hardest as down, since a row lets one
        rise only if another falls. With `widen`, none is taken out."""
        cdef Py_ssize_t j, n = self.unknowns
        cdef Range slopes
        cdef double wanted
        if n <= 4 * BATCH:
            return np.arange(n)
        room, kept = np.empty((2, n)), np.zeros(n, bool)
        cdef double[:, ::1] slack = room
        cdef unsigned char[::1] loose = kept.view(np.uint8)
        for j in range(n):
            slopes, wanted = slopes_at(&self.lines[j], self.z[j]), self.y[j] - self.pulls[j]
            slack[0, j] = (wanted - slopes.least) * self.lengths[j]
            slack[1, j] = (slopes.most - wanted) * self.lengths[j]
            loose[j] = not self.held(j)
        if self.choices and (widen or self.choices > PRUNINGS):
            kept[self.chosen] = True
        room[:, kept] = INFINITY
        for side in room:
            nearest = np.argsort(side)[:max(np.count_nonzero(kept) // 4, BATCH)]
            kept[nearest[side[nearest] < INFINITY]] = True
        return np.flatnonzero(kept) if kept.any() else np.arange(1)

    cdef bint refactor(self, bint widen) except -1 nogil:
        cdef Py_ssize_t i, j, k
        with gil:
            self.chosen = self.choose(widen)
            k = self.chosen.shape[0]
            self.allocate(k, k)
            self.factor, self.packed = DenseFactor(k), np.empty((self.rows + 1, k))
        self.choices += 1
        for i in range(k):
            for j in range(i + 1):
                self.factor.matrix[i, j] = self.H[self.chosen[i], self.chosen[j]]
            j = self.chosen[i]
            self.factor.matrix[i, i] += self.curvature[j] + SHIFT * self.metric[j]
        for i in range(self.rows):
            for j in range(k):
                self.packed[i, j] = self.A[i, self.chosen[j]]
        return (self.budget.work + self.factor.cost <= self.stop
                and self.factor.factorise(self.budget) and not self.factor.dropped)

    # One round. A line's name is its place among the chosen unknowns and then the rows.

    cdef inline Py_ssize_t line_of(self, Py_ssize_t name) noexcept nogil:
        return self.chosen[name] if name < self.n else name - self.n + self.unknowns

    cdef void rest(self, Py_ssize_t name, bint at_most) noexcept nogil:
        cdef Py_ssize_t k = self.line_of(name)
        cdef Range slopes = slopes_at(&self.lines[k], self.targets[k])
        self.y[k] = slopes.most if at_most == (self.scales[k] > 0) else slopes.least
        self.scales[k] = 0

    cdef Py_ssize_t worst(self, double* excess) noexcept nogil:
        """Find the step, and name the line that it takes farthest from where its force belongs."""
        cdef Py_ssize_t name, k, found = -1, n = self.n
        cdef double to, miss, longest = 0
        cdef double* changes = &self.changes[0]
        for name in range(n):
            changes[name] = self.x[name]
        solve_upper(n, &self.factor.matrix[0, 0], n, changes)
        rows_times(self.rows, n, &self.packed[0, 0], changes, changes + n)
        for name in range(n):
            longest = max(longest, fabs(changes[name]) / self.lengths[self.chosen[name]])
        self.stride, excess[0] = longest, 0
        for name in range(n + self.rows):
            k = self.line_of(name)
            if self.scales[k] == 0:
                to = clip(self.z[k] + changes[name], places_of(&self.lines[k], self.y[k]))
                miss = self.z[k] + changes[name] - to
                if fabs(miss) - self.noise[k] > max(fabs(excess[0]),
                                                    BLUR * longest) * self.lengths[k]:
                    found, excess[0], self.targets[k] = name, miss / self.lengths[k], to
        return found

    cdef bint enter(self, Py_ssize_t name, double sign) except -1 nogil:
        cdef Py_ssize_t j, k = self.line_of(name), n = self.n, first = name if name < n else 0
        cdef Range slopes = slopes_at(&self.lines[k], self.targets[k])
        for j in range(n):
            self.normal[j] = j == name if name < n else self.packed[name - n, j]
        solve_lower(n - first, &self.factor.matrix[first, first], n, &self.normal[first])
        cdef double scale = sign * (vec.norm(self.normal[:n]) or 1)
        vec.scale(1 / scale, self.normal[:n], self.normal[:n])
        self.scales[k] = scale
        return self.add(self.normal[:n], (self.targets[k] - self.z[k]) / scale, name,
                        scale * self.y[k], Range(min(scale * slopes.least, scale * slopes.most),
                                                 max(scale * slopes.least, scale * slopes.most)))

    cdef Py_ssize_t pivot(self) except -2 nogil:
        """Find the step in `changes`. Return the number of pivots, or -1 if there is no step."""
        cdef Py_ssize_t i, k, name, pivots = 0, n = self.n
        cdef double excess, scale
        for i in range(n):
            self.x[i] = -self.pulls[self.chosen[i]]
        solve_lower(n, &self.factor.matrix[0, 0], n, &self.x[0])
        for i in range(self.count):
            k = self.line_of(self.names[i])
            self.offsets[i] = (self.targets[k] - self.z[k]) / self.scales[k]
        self.resume()
        while True:
            if not self.charge(n * (n + self.rows + 4. * self.count) + 20 * (n + self.rows) + 500):
                return -1
            name = self.worst(&excess)
            if name < 0:
                return pivots
            pivots += 1
            if not self.enter(name, 1 if excess > 0 else -1):
                k = self.line_of(name)
                scale, self.scales[k], self.noise[k] = self.scales[k], 0, INFINITY
                if not fabs(excess) <= REDUNDANT * max(self.extent, self.stride):
                    self.press(k, scale)
                    return -1

    cdef void press(self, Py_ssize_t missed, double scale) noexcept nogil:
        """Give the lines in conflict forces that pull at whatever could resolve it."""
        cdef Py_ssize_t i, k
        cdef double pressure = PRESSURE * (self.steepest or 1) * fabs(scale) / self.lengths[missed]
        self.relax()
        self.y[missed] = pressure / scale
        for i in range(self.count):
            k = self.line_of(self.names[i])
            self.y[k] = -pressure * self.shares[i] / self.scales[k]

    cdef void relax(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.unknowns + self.rows):
            self.y[k] = clip(0, Range(self.lines[k].below, self.lines[k].above))

    cdef void take_step(self, double[::1] g, double[::1] moved) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double to, by
        for i in range(self.count):
            k = self.line_of(self.names[i])
            self.y[k] = clip(self.multipliers[i] / self.scales[k],
                             slopes_at(&self.lines[k], self.targets[k]))
        for i in range(self.n):
            k, by = self.chosen[i], self.changes[i]
            to = self.z[k] + by
            if fabs(to) <= EXACT * (self.stride + BLUR * self.steepest) * self.lengths[k]:
                to = 0  # which rounding alone would never reach
            to = clip(to, places_of(&self.lines[k], self.y[k]))
            to = self.targets[k] if self.scales[k] else to
            self.move(k, by if to == self.z[k] + by and not self.scales[k] else to - self.z[k], g,
                      moved)
            self.z[k] = to

    # The residuals

    cdef double find_residuals(self, const double[::1] g, bint* outside) noexcept nogil:
        """Return the worst entry of the residual over the numbers in it, and say whether an unknown
        outside the factor is pulled."""
        cdef Py_ssize_t i, j, k, place = 0, n = self.unknowns
        cdef double size, share, worst = 0, spread = 0
        cdef bint inside
        self.extent, self.miss, outside[0] = 0, 0, False
        for j in range(n):
            self.step[j] = sqrt(fabs(self.H[j, j]))
            spread += self.step[j] * fabs(self.z[j])
            self.extent = max(self.extent, fabs(self.z[j]) / self.lengths[j])
        for j in range(n):
            self.pulls[j], self.noise[j] = g[j], EXACT * fabs(self.z[j])
            self.sizes[j] = fabs(g[j]) + self.step[j] * spread + self.curvature[j] * fabs(self.z[j])
        for i in range(self.rows):
            k, size = n + i, EXACT * self.extent * self.lengths[n + i]
            for j in range(n):
                size += fabs(self.A[i, j] * self.z[j])
            self.z[k], self.noise[k] = short_dot(n, &self.A[i, 0], &self.z[0]), EXACT * size
            share = self.z[k] - clip(self.z[k], places_of(&self.lines[k], self.y[k]))
            if not fabs(share) <= self.miss * size:
                self.miss = fabs(share) / size
            if self.y[k]:
                for j in range(n):
                    self.pulls[j] += self.y[k] * self.A[i, j]
                    self.sizes[j] += fabs(self.y[k] * self.A[i, j])
        self.steepest = 0
        for j in range(n):
            self.steepest = max(self.steepest, self.sizes[j] * self.lengths[j])
        for j in range(n):
            inside = place < self.n and self.chosen[place] == j
            place += inside
            if not inside:
                self.y[j] = clip(-self.pulls[j], slopes_at(&self.lines[j], self.z[j]))
            self.pulls[j] += self.y[j]
            size = self.sizes[j] + NEGLIGIBLE * self.steepest / self.lengths[j]
            share = self.pulls[j] and fabs(self.pulls[j]) / size
            outside[0] |= share > EXACT and not inside
            worst = worst if share <= worst else share
        return worst

    cdef bint iterate(self, double[::1] g, double[::1] moved) except -1 nogil:
        cdef Py_ssize_t pivots = 0
        cdef double worst, error, last = INFINITY
        cdef bint outside
        if not self.choices:
            self.find_metric(g)
            for _ in range(SWEEPS if self.rows == 0 and self.unknowns > 4 * BATCH else 0):
                if not self.sweep(g, moved):
                    return False
        self.find_residuals(g, &outside)
        for _ in range(MOST_ROUNDS):
            if outside or pivots < 0 or not self.choices:
                vec.fill(0, self.scales)
                if not self.refactor(pivots < 0):
                    return False
                if pivots < 0:
                    self.relax()
                    self.find_residuals(g, &outside)
                last = INFINITY
            pivots = self.pivot()
            if not self.charge(self.unknowns * (self.n + 8. * self.rows + 50)):
                return False
            if pivots >= 0:
                self.take_step(g, moved)
            elif self.n == self.unknowns:
                return False
            worst = self.find_residuals(g, &outside)
            error = worst + self.miss
            if pivots >= 0 and not outside and (error <= 2 * EXACT or not error < last / 2):
                if worst <= STATIONARY and self.miss <= FEASIBLE:
                    return True
                if pivots == 0:
                    return False
            last = error
        return False

    def solve(self, double[::1] g, double[::1] moved):
        """Go on from `point`, where the quadratic has the gradient g, and say whether a minimiser
        was found. The steps are added to `moved`, with what is too short to change the point."""
        cdef bint done
        self.stop = self.budget.work + self.work_left
        with nogil:
            done = self.iterate(g, moved)
        self.work_left = self.stop - self.budget.work
        return done

    def finish(self, const double[::1] g, const double[:] kinks):
        """Make the rows' forces 0 where they are only rounding, which nothing may cancel. Return
        the forces on the unknowns: those of their kinks, and those of their bounds."""
        cdef Py_ssize_t j
        cdef Line* line
        cdef bint outside
        for j in range(self.unknowns, self.unknowns + self.rows):
            if fabs(self.y[j]) * self.lengths[j] <= EXACT * self.steepest:
                self.y[j] = 0 if self.lines[j].below <= 0 <= self.lines[j].above else self.y[j]
        self.n = 0  # outside the factor, an unknown takes up all that it can
        self.find_residuals(g, &outside)
        both = np.empty((2, self.unknowns))
        cdef double[:, ::1] out = both
        for j in range(self.unknowns):
            line = &self.lines[j]
            out[0, j] = clip(self.y[j], Range(line.below if self.z[j] <= kinks[j] else line.above,
                                              line.above if self.z[j] >= kinks[j] else line.below))
            out[1, j] = self.y[j] - out[0, j]
        return both
