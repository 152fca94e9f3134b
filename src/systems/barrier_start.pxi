# The first iterate of the interior-point method. It is part of barrier.pyx.

# A start too far inside costs an iteration, and one too near costs many. So the sizes of the first
# slacks and duals are overestimated by these factors.
cdef double ROOM = 3, CAUTION = 10
cdef double VAST = 1e12  # a bound this far away stands for none
cdef double EQUALITY = 1e4  # the weight of an equality in the first fit, beside an inequality's
cdef double COLLAPSE = 1e-3  # the most by which that fit may shrink the guess at the size of x

cdef struct Mean:
    double squares
    Py_ssize_t count


cdef inline void note(Mean* mean, double value) noexcept nogil:
    mean.squares += value * value
    mean.count += value != 0


cdef inline double typical(Mean mean) noexcept nogil:
    """The root mean square of the values that are not 0."""
    return sqrt(mean.squares / mean.count) if mean.count and mean.squares < INFINITY else 0


cdef class Start:
    cdef Barrier method
    cdef Pieces* p
    cdef const double[::1] lower, upper
    cdef const unsigned char[::1] walls

    def __init__(self, Barrier method):
        self.method, self.p, program = method, &method.p, method.program
        self.lower, self.upper = program.lower, program.upper
        self.walls = program.walls.view(np.uint8)

    cdef inline double ends(self, Py_ssize_t k) noexcept nogil:
        """2 for a kink, 1 for an inequality, and 0 for an equality."""
        return self.p.has_lower[k] + self.p.has_upper[k]

    cdef inline double side(self, Py_ssize_t k) noexcept nogil:
        """The sign of z - b that breaks an inequality."""
        return self.p.has_lower[k] - self.p.has_upper[k]

    cdef inline double size(self, Py_ssize_t k) noexcept nogil:
        return self.method.row_sizes[self.method.row[k]]

    cdef Mean unknowns(self) noexcept nogil:
        cdef Mean mean = Mean(0, 0)
        cdef Py_ssize_t i
        for i in range(self.method.m, self.method.m + self.method.n):
            note(&mean, self.method.z[i] / self.method.row_sizes[i])
        return mean

    cdef double typical_unknown(self) noexcept nogil:
        return typical(self.unknowns())

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.method.count):
            self.p.y[k] = min(max(self.lower[k], 0), self.upper[k])
        if self.method.cones is not None:
            vec.fill(0, self.method.cones.dual)

    cdef void note_cones(self, Mean* lengths) noexcept nogil:
        """The room that a head leaves says nothing of the size of x."""
        cdef Py_ssize_t i, k, row
        cdef double miss
        for k in range(0 if self.method.cones is None else self.method.cones.count):
            for i in range(self.method.cones.starts[k], self.method.cones.starts[k + 1]):
                row = self.method.cones.members[i]
                miss = (self.method.z[row] - self.method.cones.b[i]) / self.method.row_sizes[row]
                note(lengths, miss if i > self.method.cones.starts[k] else min(miss, 0))

    cdef int weigh(self, bint has_data) except -1:
        """Guess the sizes of x and of the gradient, and give each piece its weight in the fit."""
        cdef Py_ssize_t i, k, slacks = 0, count = self.method.count
        cdef Mean slopes = Mean(0, 0), lengths = self.unknowns(), kinks = Mean(0, 0)
        cdef Pieces* p = self.p
        cdef double miss
        for i in range(self.method.n):
            note(&slopes, self.method.residual[i] * self.method.row_sizes[self.method.m + i])
        for k in range(count):
            miss = p.pull[k] = p.z[k] - p.b[k]
            if self.side(k) * miss < 0:
                p.pull[k], p.du[slacks] = 0, fabs(miss) / self.size(k)
                slacks += p.du[slacks] < VAST
            note(&lengths, p.pull[k] / self.size(k))
            if self.ends(k) == 2:
                note(&slopes, (self.upper[k] - self.lower[k]) / 2 * self.size(k))
                note(&kinks, miss / self.size(k))
        self.note_cones(&lengths)
        cdef double force = typical(slopes) or 1, length = typical(lengths)
        if slacks and not has_data:  # the bounds are then all that gives x a scale
            room = np.asarray(<double[:slacks]>p.du)
            length = max(length, np.partition(room, slacks // 2)[slacks // 2])
        self.method.force, self.method.length = force, length or 1
        cdef double spread = typical(kinks) or self.method.length
        for k in range(count):
            if self.ends(k) == 2:
                p.w[k] = (self.upper[k] - self.lower[k]) / (spread * self.size(k))
            else:
                p.w[k] = force / self.method.length / self.size(k) ** 2
                p.w[k] *= 1 if self.ends(k) else EQUALITY
            p.pull[k] *= p.w[k]
            p.below[k] = p.above[k] = 1
        if self.method.cones is not None:
            self.method.cones.prepare_fit(&self.method.z[0], &self.method.row_sizes[0],
                                          force, self.method.length, &self.method.weights[0])
        return 0

    cdef int centre(self, double share) except -1:
        """Put every piece on the central path, as nearly as its residual allows."""
        cdef Py_ssize_t k, row, kinks = 0, inequalities = 0, count = self.method.count
        cdef Pieces* p = self.p
        cdef double* misses = p.pull
        cdef double mu = 0, violated = 0, half, pull, near, room
        cdef Mean duals = Mean(0, 0)
        for k in range(count):
            row = self.method.row[k]
            misses[k] = self.method.z[row] - p.b[k]
            if row < self.method.m:
                misses[k] += self.method.primal_step * self.method.dz[row]
            p.y[k] += p.dy[k]
            if self.ends(k) == 2:
                mu, kinks = mu + fabs(misses[k]) * (self.upper[k] - self.lower[k]) / 2, kinks + 1
            else:
                violated = max(violated, self.side(k) * misses[k] / self.size(k))
                inequalities += self.ends(k) == 1
                note(&duals, p.y[k] * self.size(k))
        cdef bint conic = self.method.cones is not None
        if kinks < count or conic:
            self.method.length = ROOM * max(self.typical_unknown(), violated,
                                            COLLAPSE * self.method.length)
            self.method.force = CAUTION * max(typical(duals), self.method.force)
        mu /= 2 * max(kinks, 1)
        if inequalities or conic or not mu > 0:
            mu = max(mu, self.method.length * self.method.force)
        mu *= share * share
        if conic:
            self.method.stack.apply(&self.method.z[self.method.m], &self.method.z[0])
            self.method.cones.centre(&self.method.z[0], &self.method.row_sizes[0],
                                     self.method.length, mu)
        for k in range(count):
            if self.ends(k) == 2:
                half = (self.upper[k] - self.lower[k]) / 2
                if self.lower[k] < 0 < self.upper[k]:  # y = 0 then meets A^T y = 0 from the start
                    p.y[k], p.below[k], p.above[k] = 0, -self.lower[k], self.upper[k]
                    p.u[k] = max(-misses[k], 0) + mu / half
                    p.v[k] = max(misses[k], 0) + mu / half
                    continue
                # y solves miss = mu / (upper - y) - mu / (y - lower).
                pull = min(fabs(half * misses[k] / mu), 1e150)
                near = sqrt(1 + pull * pull)
                near = half * (1 + 1 / (near + pull)) / (near + 1)
                p.below[k] = 2 * half - near if misses[k] > 0 else near
                p.above[k] = near if misses[k] > 0 else 2 * half - near
                p.y[k] = self.lower[k] + p.below[k]
            elif self.ends(k) == 1:
                room = (DBL_EPSILON if self.walls[k] else share) * self.method.length * self.size(k)
                near = mu / (max(-self.side(k) * misses[k], 0) + room)
                p.y[k] = self.side(k) * near
                p.below[k], p.above[k] = (near, 1.0) if p.has_lower[k] else (1.0, near)
            p.u[k], p.v[k] = p.has_lower[k] * mu / p.below[k], p.has_upper[k] * mu / p.above[k]
        return 0
