from osga._core.domain cimport Domain
from osga._core.penalty cimport Penalty
from osga._core.term cimport Term


cdef class Proximal:
    # psi, the part of the problem that is handled by its proximal map: the domain, and perhaps some
    # terms without an operator.
    cdef Domain domain
    cdef readonly Term term
    cdef readonly list members  # the problem's terms whose sum is `term`
    cdef readonly bint free  # the domain is the whole space
    cdef readonly bint separable
    # The step along each coordinate is t * metric. None stands for ones.
    cdef const double[::1] metric, inverse_metric  # the second is 1 / metric
    # The atom of `term` in the form that shrinks within the bounds, or None if that is not needed.
    cdef Penalty penalty
    cdef const double[::1] lower, upper

    # p = argmin psi(z) + sum((z - w)^2 / (2 t metric)). `p` may be `w`.
    cdef int prox(self, const double[::1] w, double t, double[::1] p) except -1 nogil

    # The term's value at x. Its subgradient is taken off g, unless that is None.
    cdef double remove(self, const double[::1] x, double[::1] g) except? -1 nogil

    # For p = prox(w, t): add to h the slope of a minorant of the term that touches it at p, and
    # return that minorant's value at 0.
    cdef double add_minorant(self, const double[::1] w, double t, const double[::1] p,
                             double[::1] h) except? -1 nogil

    # Spend a few passes on a better metric, starting from any slope. Return 0 if it is unchanged.
    cdef double refine(self, const double[::1] slope) except -1 nogil

    # out = a metric v, and out = a v / metric
    cdef void to_step(self, double a, const double[::1] v, double[::1] out) noexcept nogil
    cdef void to_slope(self, double a, const double[::1] v, double[::1] out) noexcept nogil
