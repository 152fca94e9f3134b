"""The cutting-plane model, and the bounds that averages of its cuts give.

If an average of tangents and outward normals has no slope, its value bounds the minimum on any
domain, in any coordinates. In floating point the slope is never quite 0. It is accepted once each
entry is within the rounding error of the subgradients, as Oettli and Prager accept a residual.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.fused cimport Sums, sweep
from osga._core.least_distance cimport FAILED, INFEASIBLE
from osga._core.metric cimport add_rows, row_products
from osga._core.vector cimport short_axpy

from osga._core.metric import cancelling_factors

cdef extern from "bundle.h" nogil:
    double rise_sums(void*, Py_ssize_t, Py_ssize_t, int)
    double track_sizes(void*, Py_ssize_t, Py_ssize_t, int)

cdef enum:
    BATCH = 32  # new cuts that are whitened together, while they are in the cache
    TILE = 4  # old cuts that meet a whole batch while they are in the nearest cache

# The rounding error of a subgradient's entry, relative to the largest near the best value.
cdef double SLOPE_NOISE = 16 * DBL_EPSILON
cdef double TINY = 5e-324  # stands in for it where every slope is 0
# A fit of the metric keeps the share n / (n + NOISY_SIZE) of the last, because the covariance of
# about 2n slopes is noisy in many dimensions. Unexplored directions stretch by the inverse of that.
# A share above the second number would keep the metric behind the cuts, which arrive n to a fit.
cdef double NOISY_SIZE = 50, MOST_MEMORY = 0.25
cdef double DOUBTFUL_MEMORY = 0.03  # the share in the search for a hidden valley
# The stretching ends at this share of each coordinate's own scale. At the first value, rounding in
# the slopes does not yet push x along a flat valley. The second shows every slope above rounding.
cdef double FIRST_RIDGE = 1e-7, LAST_RIDGE = 1e-10
cdef double REMOTE_ROUNDING = 16  # rounding errors allowed for in a value from far away
cdef Py_ssize_t LEAST_FIT = 5  # new cuts between fits, beyond n
# A projection may pivot this often, and once more for each new cut and as this work allows.
# The next one carries on from there. With fewer, calls are wasted on points that old cuts bar.
cdef Py_ssize_t LEAST_PIVOTS = 12
cdef double PIVOTING_WORK = 5e5
cdef Py_ssize_t BLOCK = 2 ** 15  # entries of the slopes that NumPy takes at once
# To complete an enclosure it takes between these numbers of spare cuts for each that is missing.
# It takes some extra, and gives them all together this share of the slope and of the tolerance.
cdef Py_ssize_t FEWEST_SPARES = 6, MOST_SPARES = 10, EXTRA_SPARES = 40
cdef double SPARE_SHARE = 1e-2
cdef Py_ssize_t CORRECTIONS = 8  # of the multipliers, as long as each halves what is left
cdef double CACHED = 0.3  # what a multiply-add costs in a batch, beside one from memory


cdef class Bundle:
    def __init__(self, Certificate certificate, Py_ssize_t capacity):
        self.certificate, self.best = certificate, certificate.best
        self.budget, self.n, self.capacity = self.best.budget, certificate.problem.n, capacity
        self.complete, self.doubting = capacity > self.n + 1, True
        self.metric = Metric(self.budget, np.ones(self.n))
        self.qp = LeastDistance(self.budget, capacity, self.n)
        self.cuts = <Cut*>PyMem_Calloc(capacity, sizeof(Cut))
        if self.cuts == NULL:
            raise MemoryError
        self.slopes, self.points, self.rows = np.zeros((3, capacity, self.n))
        self.sizes, self.work = np.zeros((2, self.n))
        self.bounds = np.full(2 * self.n if self.complete else 0, -1, np.intp)
        self.floor, self.f_sized, self.ridge = -INFINITY, self.best.f, FIRST_RIDGE
        if self.best.has_subgradient:
            self.add_tangent(self.best.x, self.best.f, self.best.subgradient)

    def __dealloc__(self):
        PyMem_Free(self.cuts)

    cdef Py_ssize_t store(self, const double[::1] point, double value, bint tangent) noexcept nogil:
        """Take a free place, or that of the cut that has gone unused for longest."""
        cdef Py_ssize_t i, k = self.count
        if k < self.capacity:
            self.count += 1
        else:
            k = -1
            for i in range(self.count):
                if (i != self.best_row and self.qp.weights[i] == 0
                        and (k < 0 or self.cuts[i].used < self.cuts[k].used)):
                    k = i
            self.qp.release(k)
            if self.cuts[k].bound >= 0:
                self.bounds[self.cuts[k].bound] = -1
        self.added += 1
        self.cuts[k] = Cut(tangent, False, False, -1, self.added, value, 0, 0, 0, 0)
        vec.copy(point, self.points[k])
        return k

    cdef void add_tangent(self, const double[::1] x, double f, const double[::1] g) noexcept nogil:
        cdef Py_ssize_t k = self.store(x, f, True)
        # Slopes count less, the farther their values are above the best, beside its own size.
        cdef double near = fabs(self.best.f) + self.best.tolerance()
        cdef double fall = self.f_sized - self.best.f, excess = f - self.best.f
        cdef Sums sums = sweep(track_sizes, self.n, near / (near + fall) if fall > 0 else 1,
                               near / excess if excess > near else 1, 0, &g[0], &x[0], NULL, NULL,
                               &self.sizes[0])
        vec.copy(g, self.slopes[k])
        self.cuts[k].size, self.f_sized = fabs(f) + sums.s0, self.best.f
        if excess <= 0:
            self.best_row = k

    cdef Py_ssize_t add_normals(self, double[::1] y, const double[::1] p) except -1 nogil:
        cdef Py_ssize_t j, k, before = self.added
        cdef double distance, length
        if self.complete and self.certificate.problem.domain.separable:
            for j in range(self.n):
                if y[j] != p[j] and self.bounds[2 * j + (y[j] > p[j])] < 0:
                    k = self.store(p, 0, False)
                    vec.fill(0, self.slopes[k])
                    self.slopes[k, j] = 1 if y[j] > p[j] else -1
                    self.cuts[k].bound = 2 * j + (y[j] > p[j])
                    self.bounds[self.cuts[k].bound] = k
            return self.added - before
        vec.combine(1, y, -1, p, y)
        distance, length = vec.norm(y), vec.norm(p)
        if not distance > (SLOPE_NOISE + self.certificate.problem.domain.accuracy) * length:
            return 0
        # From as far out as the point is large, the direction of the normal has every digit.
        length = max(length, distance)
        vec.combine(1, p, length / distance, y, y)
        self.budget.work += self.certificate.problem.domain.cost
        self.certificate.problem.domain.project(y, self.work)
        k = self.store(self.work, 0, False)
        vec.fill(0, self.slopes[k])
        self.cuts[k].value = -self.certificate.problem.domain.add_cut(y, self.work, 1 / length,
                                                                      self.work, self.slopes[k])
        return 1

    cdef int centre(self) except -1 nogil:
        """Measure the cuts' errors at the best point."""
        cdef Py_ssize_t k
        cdef Cut* cut
        cdef Sums rise
        cdef double error, allowance, usual = 2 * (fabs(self.best.f) + self.best.magnitude)
        for k in range(self.count):
            cut = &self.cuts[k]
            if cut.centred and self.f_centred == self.best.f:
                continue
            self.budget.work += self.n
            rise = sweep(rise_sums, self.n, 0, 0, 0, &self.slopes[k, 0], &self.best.x[0],
                         &self.points[k, 0], NULL, NULL)
            error = (self.best.f if cut.tangent else 0) - cut.value - rise.s0
            allowance = 2 * DBL_EPSILON * rise.s1
            if cut.tangent:
                # The tolerance allows for most of the rounding in numbers of the best point's size.
                allowance = (self.best.roundoff * max(cut.size,
                                                      REMOTE_ROUNDING * (cut.size - usual))
                             + 2 * self.best.slope_roundoff * rise.s1)
                if error + allowance < 0:
                    self.certificate.best.accept_violation(-error - allowance, cut.size + rise.s1)
            # A cut that passes above the best point is wrong by at least that much.
            cut.error = fabs(error + allowance) if error + allowance < INFINITY else INFINITY
            cut.centred = True
        self.f_centred = self.best.f
        return 0

    cdef Py_ssize_t absorb(self) except -1 nogil:
        """Bring the Gram matrix up to date, and return the number of cuts that were not."""
        cdef Py_ssize_t batch[BATCH]
        cdef Py_ssize_t k, total = 0
        for k in range(self.count):
            if not self.cuts[k].whitened:
                batch[total % BATCH] = k
                total += 1
                if total % BATCH == 0:
                    self.absorb_batch(batch, BATCH)
        if total % BATCH:
            self.absorb_batch(batch, total % BATCH)
        return total

    cdef int absorb_batch(self, Py_ssize_t* batch, Py_ssize_t count) except -1 nogil:
        cdef double* rows[BATCH]
        cdef Py_ssize_t i, k, tile, first, height
        cdef bint wanted
        cdef double passes = 1 + CACHED * (count - 1)
        for i in range(count):
            if not self.budget.charge(self.n):
                return 0
            vec.copy(self.slopes[batch[i]], self.rows[batch[i]])
            rows[i] = &self.rows[batch[i], 0]
        self.budget.work += passes * self.metric.full * self.n * self.n / 2
        self.metric.whiten(rows, count)
        for i in range(count):
            k = batch[i]
            self.cuts[k].whitened, self.cuts[k].norm = True, vec.norm(self.rows[k])
            if 0 < 1 / self.cuts[k].norm < INFINITY:
                vec.scale(1 / self.cuts[k].norm, self.rows[k], self.rows[k])
            else:
                self.qp.release(k)
                self.cuts[k].norm = 0
                vec.fill(0, self.rows[k])
        for tile in range((self.count + TILE - 1) // TILE):
            first = tile * TILE
            height = min(TILE, self.count - first)
            wanted = False
            for k in range(first, first + height):
                wanted |= self.cuts[k].whitened
            if not wanted:
                continue
            if not self.budget.charge(passes * height * self.n):
                return 0
            for i in range(count):
                row_products(&self.rows[first, 0], self.n, height, self.n, rows[i],
                             &self.qp.gram[batch[i], first])
        for i in range(count):
            self.mirror(batch[i])
        return 0

    cdef void mirror(self, Py_ssize_t k) noexcept nogil:
        """Copy a new row of the Gram matrix into its column."""
        cdef Py_ssize_t j
        for j in range(self.count):
            if not self.cuts[j].whitened:
                continue
            self.qp.gram[j, k] = self.qp.gram[k, j]
            # The same piece of a maximum comes up again and again. Its twin is the first to go.
            if (j != k and self.qp.gram[k, j] > 1 - SLOPE_NOISE and self.cuts[j].used
                    and self.cuts[j].norm == self.cuts[k].norm):
                self.cuts[k if self.qp.weights[j] > 0 else j].used = 0

    cdef bint update_metric(self, double depth) except -1 nogil:
        if self.fitted and self.added - self.fitted < LEAST_FIT + min(self.n, self.capacity):
            return False
        self.centre()
        cdef double memory = min(self.n / (self.n + NOISY_SIZE), MOST_MEMORY)
        if self.doubting and depth <= self.best.tolerance():
            memory = DOUBTFUL_MEMORY
        with gil:
            # These weights give Dikin's ellipsoid, in which no cut changes by more than its slack.
            self.fit([depth / (self.cuts[k].error + depth) if self.cuts[k].tangent
                      else self.cuts[k].multiplier for k in range(self.count)],
                     memory, self.complete and self.count > self.n)
        return True

    def fit(self, weights, double memory, bint full):
        cdef Py_ssize_t k, height = 1 + BLOCK // self.n
        cdef double squares = 0
        slopes, weights = np.asarray(self.slopes)[:self.count], np.array(weights)
        with np.errstate(all="ignore"):
            sizes = np.zeros(self.n)
            for k in range(0, self.count, height):
                block = np.abs(slopes[k:k + height] * weights[k:k + height, None])
                np.maximum(sizes, block.max(axis=0), out=sizes)
                if not self.budget.charge(block.size):
                    return
            if not self.metric.full:
                self.use_metric(self.metric.scaled(sizes))
            if full and self.budget.running:
                with nogil:
                    self.absorb()
                for k in range(self.count):
                    squares += (weights[k] * self.cuts[k].norm) ** 2
                ridge = np.maximum(self.ridge * sizes, LAST_RIDGE * np.asarray(self.sizes))
                self.use_metric(self.metric.fitted(slopes, weights, memory * sqrt(squares / self.n),
                                                   ridge))
        self.fitted = self.added

    cdef int use_metric(self, Metric metric) except -1:
        cdef Py_ssize_t k
        if metric is not self.metric:
            self.metric = metric
            for k in range(self.count):
                self.cuts[k].whitened = False
            with nogil:
                self.absorb()
                self.qp.refactor()
        return 0

    cdef Outcome project(self, double depth) except FAILED nogil:
        cdef Py_ssize_t k, pivots = LEAST_PIVOTS
        cdef Cut* cut
        cdef double total = 0
        if not self.complete and 4 * self.qp.size > 3 * self.capacity:
            self.compress()
        pivots += self.absorb() + <Py_ssize_t>(PIVOTING_WORK / (self.count + 1) ** 2)
        if not self.complete:  # two places stay free for the best point and the next
            pivots = min(pivots, self.capacity - self.qp.size - 2)
        self.centre()
        for k in range(self.count):
            cut = &self.cuts[k]
            self.qp.bounds[k] = (cut.error / depth - cut.tangent) / cut.norm
            if not fabs(self.qp.bounds[k]) < INFINITY:
                self.qp.release(k)
        cdef Outcome outcome = self.qp.solve(self.count, pivots)
        for k in range(self.count):
            cut = &self.cuts[k]
            cut.multiplier = self.qp.ray[k] if outcome == INFEASIBLE else self.qp.weights[k]
            if cut.multiplier > 0:
                cut.multiplier /= cut.norm
                cut.used = self.added
                total += cut.tangent * cut.multiplier
        self.stride, self.error = total * depth, 0
        for k in range(self.count):
            if self.cuts[k].multiplier > 0:
                self.cuts[k].multiplier = self.cuts[k].multiplier / total if total > 0 else 0
                self.error += self.cuts[k].multiplier * self.cuts[k].error
        return outcome

    cdef void step(self, double depth, double[::1] d) noexcept nogil:
        self.budget.work += self.n * (self.qp.size + self.metric.full * self.n / 2.)
        vec.fill(0, d)
        add_rows(&self.rows[0, 0], self.n, self.count, self.n, &self.qp.weights[0], &d[0])
        vec.scale(-depth, d, d)
        self.metric.unwhiten(d)

    cdef void aggregate(self) noexcept nogil:
        """Put the average of the tangents' slopes in `work`."""
        cdef Py_ssize_t k
        self.budget.work += self.n * self.qp.size
        vec.fill(0, self.work)
        for k in range(self.count):
            if self.cuts[k].tangent and self.cuts[k].multiplier > 0:
                short_axpy(self.n, self.cuts[k].multiplier, &self.slopes[k, 0], &self.work[0])

    cdef int submit(self) except -1 nogil:
        # The normals only chose the weights: the tangents alone are valid whatever their error.
        cdef Py_ssize_t k
        cdef double error = 0, total = 0
        if self.f_centred != self.best.f:
            self.centre()
        for k in range(self.count):
            if self.cuts[k].tangent and self.cuts[k].multiplier > 0:
                error += self.cuts[k].multiplier * self.cuts[k].error
                total += self.cuts[k].multiplier
        if not fabs(total - 1) <= self.count * DBL_EPSILON:  # a cut has been overwritten
            return 0
        self.aggregate()
        return self.certificate.submit_minorant(self.best.f - error, self.work, self.best.x, 0,
                                                fabs(self.best.f) + error, True)

    cdef void compress(self) noexcept nogil:
        """Make room: the average of the tangents stands in for the lighter half of the cuts."""
        cdef Py_ssize_t i, k, lightest
        cdef double value = 0, total = 0
        self.aggregate()
        for k in range(self.count):
            if self.cuts[k].tangent and self.cuts[k].multiplier > 0:
                total += self.cuts[k].multiplier
                value += self.cuts[k].multiplier * (
                    self.cuts[k].value - self.best.roundoff * self.cuts[k].size
                    + vec.offset_dot(self.slopes[k], self.best.x, self.points[k]))
        while 2 * self.qp.size > self.capacity:
            lightest = self.qp.active[0]
            for i in range(self.qp.size):
                if self.qp.weights[self.qp.active[i]] < self.qp.weights[lightest]:
                    lightest = self.qp.active[i]
            self.qp.release(lightest)
        if total > 0:
            k = self.store(self.best.x, value / total, True)
            vec.scale(1 / total, self.work, self.slopes[k])
            self.cuts[k].size = fabs(value)

    cdef bint enclose(self) except -1 nogil:
        with gil:
            with np.errstate(all="ignore"):
                if self.repair():
                    return True
            self.ridge = max(DOUBTFUL_MEMORY * self.ridge, LAST_RIDGE)
            self.fit([sqrt(self.cuts[k].multiplier) if self.cuts[k].tangent
                      else self.cuts[k].multiplier for k in range(self.count)],
                     DOUBTFUL_MEMORY, self.complete)
        return False

    def repair(self):
        """Seek multipliers near the last solution's for which the slopes cancel."""
        multipliers, errors, norms = np.array(
            [(self.cuts[k].multiplier, self.cuts[k].error, self.cuts[k].norm)
             for k in range(self.count)]).T
        if not multipliers.any():
            return False
        if self.cancel(multipliers, errors, INFINITY):
            return True
        # What is left of the slope falls geometrically with each cut, so in many dimensions the
        # Gram matrix loses sight of it before there are n + 1. A little of many others closes it.
        missing = max(self.n + 1 - np.count_nonzero(multipliers), 1)
        costs = norms / (multipliers @ norms) + errors / self.best.tolerance()
        spare = np.flatnonzero((multipliers == 0) & (norms > 0) & (costs < INFINITY))
        if len(spare) < FEWEST_SPARES * missing:
            return False
        spare = spare[np.argsort(costs[spare], kind="stable")]
        spare = spare[:MOST_SPARES * missing + EXTRA_SPARES]
        multipliers[spare] = SPARE_SHARE / len(spare) / costs[spare]
        return self.cancel(multipliers, errors, self.best.tolerance())

    def cancel(self, multipliers, errors, double allowed):
        """Correct the multipliers in full precision, and say whether the slopes then cancel, with
        an average error that is `allowed`."""
        cdef double left, before = INFINITY
        tangent = np.array([self.cuts[k].tangent for k in range(self.count)], float)
        multipliers = multipliers.copy()
        for _ in range(CORRECTIONS):
            support = np.flatnonzero(multipliers > 0)
            if not (support.size and self.budget.charge(support.size * self.n)):
                break
            slopes, weights = np.asarray(self.slopes)[support], multipliers[support]
            rows = weights[:, None] * slopes / self.slope_noise(weights, slopes)
            weights *= np.maximum(cancelling_factors(rows, self.budget), 0)
            weights /= weights @ tangent[support]
            multipliers[support], error = weights, weights @ errors[support]
            left = np.max(np.abs(weights @ slopes) / self.slope_noise(weights, slopes))
            if left <= 1 and error <= allowed:
                self.floor = max(self.floor, self.best.f - error)
                for k in range(self.count):
                    self.cuts[k].multiplier = multipliers[k]
                self.submit()
                return True
            if not left < before / 2:
                break
            before = left
        return False

    def slope_noise(self, weights, slopes):
        """The rounding error in each entry of an average of slopes."""
        return np.maximum(SLOPE_NOISE * np.maximum(weights @ np.abs(slopes), self.sizes), TINY)
