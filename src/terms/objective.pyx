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


cdef Term joined(list terms):
    """The sum of terms with one operator. Joined by halves, they nest only log(count) deep."""
    half = (len(terms) + 1) // 2
    return terms[0] if len(terms) == 1 else joined(terms[:half]).joined(joined(terms[half:]))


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
            shared.setdefault(key, []).append(term)
        self.merged = [joined(each) for each in shared.values()]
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
    """Terms, and a list of (weight, function) for the functions that are not built in."""

    cdef Terms first
    cdef list functions
    cdef size_t[::1] addresses
    cdef double[::1] weights, other

    def __init__(self, Terms first, list functions):
        cdef Objective f
        Objective.__init__(self, first.n)
        self.first, self.functions, self.built_in = first, functions, first.built_in
        self.cost, self.calls_python = first.cost, True
        self.known_lower_bound = -INFINITY
        hints = set()
        for _, f in functions:
            self.cost += f.cost
            self.paired |= f.paired
            hints.add(f.smooth_hint)
        self.smooth_hint = False if False in hints else None if None in hints else True
        self.addresses = np.array([<size_t><void*>f for _, f in functions], np.uintp)
        self.weights, self.other = np.array([weight for weight, _ in functions]), np.empty(self.n)

    cdef double value(self, const double[::1] x) except? -1 nogil:
        cdef double total = self.first.value(x)
        cdef Py_ssize_t k
        for k in range(self.weights.shape[0]):
            total += self.weights[k] * (<Objective><void*>self.addresses[k]).value(x)
        return total

    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double total = self.first.value_and_subgradient(x, g)
        cdef Py_ssize_t k
        cdef void* f
        self.roundoff = self.first.roundoff
        for k in range(self.weights.shape[0]):
            f = <void*>self.addresses[k]
            total += self.weights[k] * (<Objective>f).value_and_subgradient(x, self.other)
            vec.combine(1, g, self.weights[k], self.other, g)
            self.roundoff = max(self.roundoff, (<Objective>f).roundoff)
            self.slope_roundoff = max(self.slope_roundoff, (<Objective>f).slope_roundoff)
        return total
