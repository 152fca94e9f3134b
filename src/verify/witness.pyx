"""What a dual point, a ray and a Farkas vector show. These checks keep no state.

For duals y_i of the parts h_i(A_i x), and r = sum A_i^T y_i, Fenchel's inequality gives

    f(z) >= <r, z> - sum h_i*(y_i)    for every z.

So if r vanishes, the sum of the conjugates gives a bound. In floating point an entry of r vanishes
only to the rounding of its own sum, and what it could then hide is charged to the bound.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

import numpy as np

cimport osga._core.vector as vec
from osga._core.part cimport Part, roundings
from osga._core.separable cimport spread

from osga._core.part import TermPart

# Multipliers that cancel each other widen the rounding of r, but only to this share of the largest
# slope among the terms. Beyond it they would hide the function itself.
cdef double MOST_HIDDEN = 1e-4


cdef class Adjoint:
    """The sum of A^T y over some parts. It is computed here and cannot be changed, so a search may
    read it and a check may rely on it. A dual of None is the term's subgradient at x."""

    cdef readonly object r
    cdef dict kept
    cdef list sizes

    def __init__(self, Py_ssize_t n, dict duals, x=None):
        self.r, self.kept, self.sizes = np.zeros(n), {}, [None, None]
        for part, y in duals.items():
            if y is None:
                y = part.subgradient(x, self.r)
            else:
                part.add_adjoint(fitting(y, part), self.r)
            self.kept[part] = y if y.base is None else y.copy()
            self.kept[part].setflags(False)
        self.r.setflags(False)

    @property
    def duals(self):
        return dict(self.kept)

    def errors(self, bint exact):
        """One rounding error of each entry of r, from the terms and from the sets."""
        if self.sizes[exact] is None:
            self.sizes[exact] = errors_of(self.kept, exact)
        return self.sizes[exact]


cdef fitting(y, Part part):
    if y.shape != (part.size,):
        raise ValueError(f"a dual has shape {y.shape}, but its part has {part.size} rows")
    return y


cdef tuple errors_of(dict duals, bint exact):
    cdef Part part
    of_terms = of_sets = 0.0
    for part, y in duals.items():
        if isinstance(part, TermPart):
            of_terms = of_terms + part.precision * part.magnitudes(y, exact)
        else:
            of_sets = of_sets + part.precision * part.magnitudes(y, exact)
    return of_terms, of_sets


cdef class Dual:
    """The duals `share` times those of `adjoint`, and `rest`. A part without one has the dual 0.

    `value` is minus the sum of the conjugates, and `size` that of the numbers in it. It is a lower
    bound for data within rounding of the user's, or -inf. `charge` is how much rounding could add
    to it at x, and `drift` how much more on the way `travel` from there. `excess` is r, if that
    does not vanish. No pass is spent on a smaller charge than `room`.
    """

    cdef readonly dict duals
    cdef readonly double value, size, charge, drift
    cdef readonly object excess, errors

    def __init__(self, list parts, Adjoint adjoint, double share, dict rest, x, travel=None,
                 double room=0):
        cdef Part part
        self.value, self.duals = -INFINITY, dict(rest)
        r = share * adjoint.r
        for part, y in rest.items():
            part.add_adjoint(fitting(y, part), r)
        for part, y in adjoint.kept.items():
            self.duals[part] = part.scaled(y, share)
        whole = len(self.duals) == len(rest) + len(adjoint.kept) and share >= 0
        if whole and set(parts).issuperset(self.duals):
            if self._vanishes(r, adjoint, share, rest, x, travel, room):
                self._add_conjugates(parts)

    def force(self, Part part):
        """At least the length of one part's slope."""
        return np.linalg.norm(part.magnitudes(self.duals[part], False)) if part in self.duals else 0

    cdef bint _vanishes(self, double[::1] r, Adjoint adjoint, double share, dict rest, x, travel,
                        double room) except -1:
        cdef double count = roundings(max([1] + [part.size for part in adjoint.kept]))
        cdef Py_ssize_t j, n = r.shape[0]
        cdef double hidden, top = 0
        cdef bint plain = True, vanishes = True
        cdef const double[:] moving = adjoint.r, point = x, of_terms, of_sets, terms, sets
        cdef const double[:] way = spread(0.0 if travel is None else np.asarray(travel), n)
        if point.shape[0] != n:
            raise ValueError(f"x has {point.shape[0]} entries, but the duals are for {n}")
        of_terms, of_sets = [spread(each, n) for each in errors_of(rest, True)]
        # The sum itself is no larger than what was added up in it, which often spares the pass.
        for j in range(n):
            r[j] = fabs(r[j])
            plain &= r[j] <= 4 * (of_terms[j] + share * DBL_EPSILON * fabs(moving[j]))
        for exact in range(not plain, 2):
            terms, sets = [spread(each, n) for each in adjoint.errors(exact)]
            self.charge = self.drift = 0
            for j in range(n):
                hidden = r[j] + (share * terms[j] + of_terms[j]) + (share * sets[j] + of_sets[j])
                self.charge += hidden * fabs(point[j])
                self.drift += hidden * fabs(way[j])
            if self.charge + self.drift <= room:
                break
        if plain:
            return True
        allowances = np.empty(n)
        cdef double[::1] errors = allowances
        for j in range(n):
            errors[j] = share * terms[j] + of_terms[j]
            top = max(top, errors[j])
        top = MOST_HIDDEN / count / DBL_EPSILON * top if top > 0 else INFINITY
        for j in range(n):
            errors[j] += min(share * sets[j] + of_sets[j], top)
            vanishes &= r[j] <= count * errors[j]
        if not vanishes:
            self.excess, self.errors = np.array(r), allowances
            self.excess[self.excess <= count * allowances] = 0
        return vanishes

    def _add_conjugates(self, list parts):
        cdef Part part
        cdef double value, size, total = 0
        for part in parts:
            if part in self.duals:
                value, size = part.conjugate(self.duals[part])
            else:  # the conjugate at 0 is minus the least value
                value = -part.term.atom.known_lower_bound if isinstance(part, TermPart) else 0
                size = fabs(value)
            total, self.size = total - value, self.size + size
            self.charge += 2 * part.precision * size
        if isfinite(total + self.charge + self.drift):
            self.value = total


def ray_slope(list parts, x, d):
    """The slope of the sum of the parts at the end of the ray d from x, its rounding error, and
    whether that sum is strictly convex along it. The slope is infinite if the ray leaves a set."""
    cdef double slope = 0, error = 0, top = vec.max_norm(d)
    cdef bint bends = False
    if not (d.shape == x.shape and 0 < top < INFINITY and isfinite(vec.norm(d))):
        return INFINITY, 0.0, False
    d = np.ldexp(d, -np.frexp(top)[1])
    for part in parts:
        own, rounding, strict = part.recession(x, d)
        slope, error, bends = slope + own, error + rounding, bends or strict
        if not slope < INFINITY:
            break
    return slope, error, bends
