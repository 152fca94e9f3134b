"""Sets as atoms, so that an engine can take each like any other term."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport fill_rows
from osga._core.domain cimport Domain
from osga._core.operator cimport PIECE

cdef int MOST_TRIALS = 100, USUAL_TRIALS = 8  # in the search for a multiplier
cdef double WIDEST_SEARCH = 1e30  # the factor by which that may differ from its first guess
cdef double MOST_MARGIN = 0.5  # of a set's size
cdef double FIRST_GROWTH = 1.001  # of the bracket about the last multiplier


cdef class Indicator(Atom):
    def __cinit__(self):
        self.has_prox, self.known_lower_bound = True, 0

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        fill_rows(count * slope, 0, z)
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        pass

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        return 1

    cdef bint tighten(self, const double[::1] z, double factor) except -1:
        return False

    cdef int check(self) except -1 nogil:
        if self.failure is not None:
            with gil:
                failure, self.failure = self.failure, None
                raise failure
        return 0

    def dual_of_part(self, y):
        """The verifier's form of the dual that `dual_prox` gave last, or of one near it."""
        return y


cdef class Intervals(Indicator):
    """lower <= z <= upper"""

    cdef readonly const double[::1] lower, upper

    def __init__(self, lower, upper):
        self.lower, self.upper, self.separable = lower, upper, True

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        cdef double step
        for i in range(count):
            step = sigma * scales[i] if scales else sigma
            v[i] = (max(v[i] - step * self.upper[start + i], 0)
                    + min(v[i] - step * self.lower[start + i], 0))

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(count):
            if y[i] != 0:
                total += y[i] * (self.upper[start + i] if y[i] > 0 else self.lower[start + i])
        return total

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 1e-300, NULL)


cdef class Projected(Indicator):
    """z - offset lies in a set that has a projection. If the set has an interior that is known,
    `inward` is 0 for a ball about 0, and for a cone a direction into that interior."""

    cdef Domain domain
    cdef const double[::1] offset, first_offset
    cdef double[::1] given, nearest
    cdef object inward

    def __init__(self, Domain domain, offset, inward=None):
        self.domain, self.whole, self.cost = domain, True, 4 + domain.cost / domain.n
        self.offset = np.zeros(domain.n) if offset is None else offset
        self.given, self.nearest = np.zeros((2, domain.n))
        self.inward, self.first_offset = inward, self.offset

    cdef bint tighten(self, const double[::1] z, double factor) except -1:
        self.margin, self.offset = 0, self.first_offset
        if self.inward is None or factor == 0:
            return False
        vec.combine(1, z, -1, self.offset, self.given)
        self.domain.project(self.given, self.nearest)
        vec.combine(1, self.given, -1, self.nearest, self.given)
        if np.ndim(self.inward):  # move by the mean depth of what misses the cone
            depth = -vec.dot(self.given, self.inward)
            depth = vec.dot(self.given, self.given) / depth if depth > 0 else 0
            self.offset = self.first_offset + factor * depth * self.inward
            return depth > 0
        miss = vec.norm(self.given) / (vec.norm(self.nearest) or INFINITY)
        self.margin = factor * min(miss, MOST_MARGIN)
        return self.margin > 0

    cdef void project(self) noexcept:
        try:
            with nogil:
                self.domain.project(self.given, self.nearest)
        except BaseException as error:
            self.failure = error
            vec.fill(NAN, self.nearest)

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.given[i] = (v[i] / sigma - self.offset[i]) / (1 - self.margin)
        with gil:
            self.project()
        for i in range(count):
            v[i] = sigma * (1 - self.margin) * (self.given[i] - self.nearest[i])

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return vec.short_dot(count, y, &self.nearest[0]) + vec.short_dot(count, y, &self.offset[0])


cdef struct Member:
    void* atom
    Py_ssize_t start, rows, piece


cdef class Below(Indicator):
    """The sum of some atoms is at most `level`. `members` has each with the number of its rows.

    The projection is the proximal map of a multiple of that sum, whose value falls as the
    multiplier rises. The dual is the multiplier times the atoms' own.
    """

    cdef list atoms
    cdef unsigned char[::1] storage
    cdef Member* members
    cdef Py_ssize_t count
    cdef double level, multiplier, guess
    cdef double[::1] duals, nearest

    def __init__(self, list members, double level):
        cdef Py_ssize_t rows, start = 0
        cdef Atom atom
        self.atoms, self.count, self.level, self.whole = members, len(members), level, True
        self.storage = np.zeros(self.count * sizeof(Member), np.uint8)
        self.members, work = <Member*>&self.storage[0], 0
        for k, (atom, rows) in enumerate(members):
            self.members[k] = Member(<void*>atom, start, rows,
                                     rows if atom.whole else atom.piece or PIECE)
            start, work = start + rows, work + rows * (atom.cost + 4)
        self.duals, self.nearest = np.zeros((2, start))
        self.cost = USUAL_TRIALS * work / start

    cdef bint tighten(self, const double[::1] z, double factor) except -1:
        cdef double floor = sum([atom.known_lower_bound for atom, _ in self.atoms])
        cdef double depth = self.level - floor if isfinite(floor) else fabs(self.level)
        self.margin = 0
        if factor > 0:
            self.margin = factor * max(min(self.excess(&z[0], 1, 0), MOST_MARGIN * depth), 0)
        return self.margin > 0

    cdef double excess(self, const double* v, double sigma, double multiplier) noexcept nogil:
        """That of the sum over the level, at the proximal point. Keep that and the atoms' duals."""
        cdef Py_ssize_t i, k, start, count
        cdef double total = self.margin - self.level
        cdef double* y
        cdef double* z
        cdef const double* given
        cdef Member member
        for k in range(self.count):
            member, start = self.members[k], 0
            while start < member.rows:
                count = min(member.piece, member.rows - start)
                i = member.start + start
                given, y, z = v + i, &self.duals[i], &self.nearest[i]
                for i in range(count):
                    y[i] = given[i] / (multiplier or sigma)
                if multiplier == 0:
                    memcpy(z, y, count * sizeof(double))
                    total += (<Atom>member.atom).evaluate(start, count, z, False)
                else:
                    (<Atom>member.atom).dual_prox(start, count, y, sigma / multiplier, NULL)
                    for i in range(count):
                        z[i] = (given[i] - multiplier * y[i]) / sigma
                    total += (vec.short_dot(count, y, z)
                              - (<Atom>member.atom).conjugate(start, count, y))
                start += count
        return total

    cdef double search(self, const double* v, double sigma, double first,
                       double growth) noexcept nogil:
        """Bracket the multiplier, and close in by the Illinois method."""
        cdef double low = 0, high = INFINITY, at_low = 0, at_high = 0, value, multiplier = first
        cdef int trial, side = 0
        for trial in range(MOST_TRIALS):
            value = self.excess(v, sigma, multiplier)
            if value > 0:
                at_high /= 2 if side > 0 else 1
                low, at_low, side = multiplier, value, 1
            else:
                at_low /= 2 if side < 0 else 1
                high, at_high, side = multiplier, value, -1
            if (value == 0 or high - low <= 4 * DBL_EPSILON * low or not isfinite(value)
                    or low > WIDEST_SEARCH * first or high * WIDEST_SEARCH < first
                    or trial == MOST_TRIALS - 1):
                break
            if low == 0 or high == INFINITY:
                multiplier, growth = multiplier * growth ** side, min(growth ** 8, 1e4)
            elif high > 4 * low or (trial > USUAL_TRIALS and trial % 2):
                multiplier = sqrt(low) * sqrt(high)
            else:
                value = low + (high - low) * at_low / (at_low - at_high)
                if fabs(value - multiplier) <= DBL_EPSILON * multiplier:
                    break
                multiplier = value
        return multiplier

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t i
        if self.excess(v, sigma, 0) <= 0:
            self.multiplier = 0
        elif self.guess > 0:
            self.multiplier = self.guess = self.search(v, sigma, self.guess, FIRST_GROWTH)
        else:
            self.multiplier = self.guess = self.search(
                v, sigma, sigma * (vec.norm(self.nearest) or 1), 4)
        if not isfinite(self.guess):
            self.guess = 0
        for i in range(count):
            v[i] = self.multiplier * self.duals[i] if self.multiplier else 0

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return vec.short_dot(count, y, &self.nearest[0])

    def dual_of_part(self, y):
        """The multiplier, and the atoms' duals."""
        if not self.multiplier:
            return np.zeros(1 + len(y))
        kept = np.asarray(self.duals)
        cdef double multiple = vec.dot(y, kept) / vec.dot(kept, kept) if kept.any() else NAN
        if vec.norm(y - multiple * kept) <= 4 * DBL_EPSILON * vec.norm(y):
            return np.concatenate([[multiple], kept])
        return np.concatenate([[self.multiplier], y / self.multiplier])
