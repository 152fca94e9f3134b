"""A sum of l1 norms, squared 2-norms and one group norm, with its exact proximal map in a box.

A group of length r acts on its entries as a further ridge term, of curvature radius / r. Given
that, the entries part, and each is thresholded, scaled and clipped. So one equation remains for
each group, in any diagonal metric.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, sqrt

import numpy as np

from osga._core.atom import Pair

cdef int NEWTON_STEPS = 200  # with halvings, enough to exhaust the digits of a number


cdef inline double clip(double v, double lower, double upper) noexcept nogil:
    """NaN passes through."""
    return lower if v < lower else upper if v > upper else v


cdef inline double excess(double v, double kink) noexcept nogil:
    return v - clip(v, -kink, kink)


cdef inline double inside(double x, const Pull* pull, Py_ssize_t i) noexcept nogil:
    return clip(x, pull.lower[i], pull.upper[i]) if pull.lower else x


cdef inline double unopposed(double force, const Pull* pull, Py_ssize_t i) noexcept nogil:
    """What a bound at 0 leaves of a force."""
    if pull.lower and (pull.lower[i] >= 0 if force < 0 else pull.upper[i] <= 0):
        return 0
    return force


cdef inline double stiffness(const Pull* pull, Py_ssize_t i) noexcept nogil:
    return pull.sigma * pull.scales[i] if pull.scales else pull.sigma


cdef double group_ridge(Penalty g, Py_ssize_t group, const double* v, const Pull* pull,
                        double* length) noexcept nogil:
    """radius / r at the minimiser, which is infinite if the group is 0. `length` becomes r."""
    cdef Py_ssize_t i, k, first = g.starts[group], last = g.starts[group + 1]
    cdef double force, unit, free, x, rate, squares = 0, distance = 0, stiffest = 0
    cdef double radius = g.radii[group], low, high = INFINITY, rho, change
    cdef int _
    length[0] = INFINITY
    if radius == 0:
        return 0
    unit = 1 / radius
    for k in range(first, last):
        i = g.order[k]
        force = unit * unopposed(excess(v[i], g.kinks[i]), pull, i)
        squares += force * force
        distance += (unit * inside(0, pull, i)) ** 2
        stiffest = max(stiffest, stiffness(pull, i) + g.bends[i])
    if squares <= 1 and distance == 0:
        return INFINITY
    if not squares + distance < INFINITY:  # the radius is lost beside them
        return 0

    # Newton's method finds rho = r / radius, at which x / rho has the length of the radius. The
    # inverse of that length is nearly linear in rho, and the start is exact in a uniform metric.
    low = sqrt(distance)
    rho = max(low, (sqrt(squares) - 1) / stiffest)
    if rho == 0:
        return INFINITY
    for _ in range(NEWTON_STEPS):
        squares = rate = 0
        for k in range(first, last):
            i = g.order[k]
            free = 1 / (1 + rho * (stiffness(pull, i) + g.bends[i]))
            force = rho * free * excess(v[i], g.kinks[i])
            x = inside(force, pull, i)
            free = 1 - free if x == force else 1
            x *= unit / rho
            squares, rate = squares + x * x, rate + free * x * x
        length[0] = sqrt(squares) * rho * radius
        low, high = (rho, high) if squares > 1 else (low, rho)
        if (not fabs(squares - 1) > (8 + sqrt(last - first)) * DBL_EPSILON
                or high - low <= 4 * DBL_EPSILON * low):
            break
        change = rho * (sqrt(squares) - 1) * (squares / rate)
        rho = rho + change if low < rho + change < high else min((low + high) / 2, 2 * rho)
    return radius * sqrt(squares) / length[0]


cdef inline double settle(Penalty g, Py_ssize_t row, Py_ssize_t i, double* v, const Pull* pull,
                          double ridge, double dual_ridge, double* out) noexcept nogil:
    """Find entry i of x and of y, and return its part of g*(y)."""
    cdef double kink = g.kinks[row], bend = g.bends[row], x = 0, force = excess(v[i], kink)
    if ridge == INFINITY:
        v[i] -= force - unopposed(force, pull, i)
    else:
        x = inside(force / (stiffness(pull, i) + bend + ridge), pull, i)
        v[i] = clip(v[i], -kink, kink) if x == 0 else copysign(kink, x) + (bend + dual_ridge) * x
    if out:
        out[i] = x
    return bend * x * x / 2


cdef double outside(Penalty g, Py_ssize_t group, const double* y, double t,
                    double* rate) noexcept nogil:
    """The length of what the kinks leave of a group of t y, and its derivative in t."""
    cdef Py_ssize_t i, k
    cdef double left, squares = 0, along = 0
    for k in range(g.starts[group], g.starts[group + 1]):
        i = g.order[k]
        left = excess(t * y[i], g.kinks[i])
        squares, along = squares + left * left, along + left * y[i]
    rate[0] = along / sqrt(squares)
    return sqrt(squares)


cdef class Penalty(Atom):
    """Takes those of `atoms` that it can, and lists their places in `taken`."""

    def __init__(self, list atoms, Py_ssize_t rows):
        cdef Atom atom
        kinks, bends = np.zeros((2, rows))
        self.taken, self.separable, self.radii = [], True, np.zeros(0)
        grouped = np.zeros(rows, bool)
        for place, atom in enumerate(atoms):
            groups = atom.groups()
            if self.separable and groups is not None and groups[3] is None:
                self.order, self.starts, self.radii = groups[:3]
                self.separable, self.whole = False, True
                self.taken.append(place)
                order, starts, radii = groups[:3]
                grouped[order] = np.repeat(radii > 0, np.diff(starts))
                leaders = np.empty(rows, np.intp)
                leaders[order] = np.repeat(order[starts[:len(radii)]], np.diff(starts))
        for place, atom in enumerate(atoms):
            pieces = atom.pieces()
            if pieces is None or np.any(pieces[0]) or np.any(pieces[2] != -pieces[3]):
                continue
            if atom.quadratic:
                bend = atom.derivatives(np.zeros(rows))[2]
                # The conjugate has a closed form only if a group has one curvature.
                if self.whole and (grouped & (bend != bend[leaders])).any():
                    continue
                bends += bend
            elif np.any(pieces[1]):
                continue
            else:
                kinks += pieces[3]
            self.taken.append(place)
        self.taken.sort()
        self.kinks, self.bends, self.grouped = kinks, bends, grouped.view(np.uint8)
        self.has_prox = self.has_conjugate = True
        self.known_lower_bound, self.smooth = 0, all([atoms[k].smooth for k in self.taken])
        self.curvature = bends.max() if self.smooth else INFINITY
        for place in self.taken:
            self.total = atoms[place] if self.total is None else Pair(self.total, atoms[place],
                                                                      rows)
            self.cost = self.total.cost

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        return self.total.evaluate(start, count, z, slope)

    cdef double respond(self, Py_ssize_t start, Py_ssize_t count, double* v, const Pull* pull,
                        double* x) noexcept nogil:
        cdef Py_ssize_t i, k, group
        cdef double ridge, dual_ridge, length, total = 0
        for i in range(count * self.separable):
            total += settle(self, start + i, i, v, pull, 0, 0, x)
        for group in range(self.radii.shape[0]):
            ridge = group_ridge(self, group, v, pull, &length)
            dual_ridge = self.radii[group] / length  # so that y is in the domain in any case
            for k in range(self.starts[group], self.starts[group + 1]):
                total += settle(self, self.order[k], self.order[k], v, pull, ridge, dual_ridge, x)
        return total

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Pull pull = Pull(sigma, scales, NULL, NULL)
        self.respond(start, count, v, &pull, NULL)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        cdef Py_ssize_t i, group
        cdef double bend, rate, total = 0
        for i in range(count):
            if self.bends[start + i] > 0 and not self.grouped[start + i]:
                total += excess(y[i], self.kinks[start + i]) ** 2 / self.bends[start + i]
        for group in range(self.radii.shape[0]):
            bend = self.bends[self.order[self.starts[group]]]
            if bend > 0 and self.radii[group] > 0:
                total += max(outside(self, group, y, 1, &rate) - self.radii[group], 0) ** 2 / bend
        return total / 2

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i, k, group
        cdef double length, rate, held
        for i in range(count):
            if self.bends[start + i] == 0 and not self.grouped[start + i]:
                y[i] = clip(y[i], -self.kinks[start + i], self.kinks[start + i])
        for group in range(self.radii.shape[0]):
            length = outside(self, group, y, 1, &rate) if limited(self, group) else 0
            if length > self.radii[group]:
                for k in range(self.starts[group], self.starts[group + 1]):
                    i = self.order[k]
                    held = clip(y[i], -self.kinks[i], self.kinks[i])
                    y[i] = held + (y[i] - held) * (self.radii[group] / length)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        cdef Py_ssize_t i, group
        cdef double over, rate, share = 1
        cdef int _
        for i in range(count):
            if self.bends[start + i] == 0 and not self.grouped[start + i]:
                if fabs(y[i]) * share > self.kinks[start + i]:
                    share = self.kinks[start + i] / fabs(y[i])
        for group in range(self.radii.shape[0]):
            # The length is convex in the share, so Newton's method falls to it from above.
            for _ in range(NEWTON_STEPS * limited(self, group)):
                over = outside(self, group, y, share, &rate) - self.radii[group]
                if not over / rate > DBL_EPSILON * share:
                    break
                share = max(share - over / rate, DBL_EPSILON * share)
        return share

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        cdef Py_ssize_t i, k, group
        for i in range(count):
            y[i] = self.kinks[start + i] + self.bends[start + i]
        for group in range(self.radii.shape[0]):
            for k in range(self.starts[group], self.starts[group + 1]):
                y[self.order[k]] += self.radii[group]


cdef inline bint limited(Penalty g, Py_ssize_t group) noexcept nogil:
    """Whether a group as a whole limits the domain of the conjugate."""
    return g.radii[group] > 0 and g.bends[g.order[g.starts[group]]] == 0
