"""The interface of a function to minimise, and sums of terms and functions."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY

import numpy as np

cimport osga._core.vector as vec
from osga._core.term cimport Term


cdef class Objective:
    def __init__(self, Py_ssize_t n):
        self.n, self.built_in = n, []
        self.known_lower_bound = -INFINITY
        self.roundoff = DBL_EPSILON

    cdef double value(self, const double[::1] x) except? -1 nogil:
        raise NotImplementedError

    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        raise NotImplementedError

    cdef int add_hessian(self, const double[::1] v, double[::1] out) except -1 nogil:
        raise NotImplementedError

    def evaluate(self, const double[::1] x, double[::1] g=None):
        """Return f(x), and put a subgradient in g if that is given."""
        cdef double f
        if x.shape[0] != self.n or (g is not None and g.shape[0] != self.n):
            raise ValueError(f"x and g must have length {self.n}")
        with nogil:
            f = self.value(x) if g is None else self.value_and_subgradient(x, g)
        return f


cdef class Terms(Objective):
    """A sum of Terms. Those with one operator are evaluated together."""

    cdef list merged
    cdef size_t[::1] each_term, each_merged  # addresses, which can be read without the GIL

    def __init__(self, Py_ssize_t n, list terms, bint trusted=True, double roundoff=DBL_EPSILON):
        cdef Term term
        Objective.__init__(self, n)
        self.terms, self.trusted, self.roundoff = terms, trusted, roundoff
        self.built_in = terms
        self.smooth = self.quadratic = True
        self.known_lower_bound = 0
        shared = {}
        for term in terms:
            self.smooth &= term.atom.smooth
            self.quadratic &= term.atom.quadratic
            self.known_lower_bound += term.atom.known_lower_bound
            self.calls_python |= term.operator.calls_python
            key = term if term.direct else term.operator
            shared[key] = shared[key].joined(term) if key in shared else term
        self.merged = list(shared.values())
        # A remote term's cost includes the round trip, which joining it to another does not save.
        self.cost = n + max([sum([term.cost for term in self.merged])] + [t.cost for t in terms])
        self.each_term = np.array([<size_t><void*>term for term in terms], np.uintp)
        self.each_merged = np.array([<size_t><void*>term for term in self.merged], np.uintp)

    cdef double add_up(self, const double* x, double* out) except? -1 nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.each_merged.shape[0]):
            total += (<Term><void*>self.each_merged[k]).evaluate(x, out)
        return total

    cdef double value(self, const double[::1] x) except? -1 nogil:
        return self.add_up(&x[0], NULL)

    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        vec.fill(0, g)
        return self.add_up(&x[0], &g[0])

    cdef int add_hessian(self, const double[::1] v, double[::1] out) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.each_term.shape[0]):
            (<Term><void*>self.each_term[k]).add_hessian(&v[0], &out[0])
        return 0


cdef class Sum(Objective):
    """first + weight * second, for parts that are not both sums of Terms."""

    cdef Objective first, second
    cdef double weight
    cdef double[::1] other

    def __init__(self, Objective first, double weight, Objective second):
        Objective.__init__(self, first.n)
        self.first, self.weight, self.second = first, weight, second
        self.built_in = first.built_in
        self.cost = first.cost + second.cost
        self.calls_python = first.calls_python or second.calls_python
        self.smooth = first.smooth and second.smooth
        self.trusted = first.trusted and second.trusted
        self.paired = first.paired or second.paired
        self.known_lower_bound = first.known_lower_bound + weight * second.known_lower_bound
        self.other = np.empty(self.n)
        hints = [part.smooth_hint for part in (first, second) if part.terms is None]
        self.smooth_hint = False if False in hints else None if None in hints else True

    cdef double value(self, const double[::1] x) except? -1 nogil:
        return self.first.value(x) + self.weight * self.second.value(x)

    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double total = self.first.value_and_subgradient(x, g)
        total += self.weight * self.second.value_and_subgradient(x, self.other)
        vec.combine(1, g, self.weight, self.other, g)
        self.roundoff = max(self.first.roundoff, self.second.roundoff)
        self.slope_roundoff = max(self.first.slope_roundoff, self.second.slope_roundoff)
        return total
