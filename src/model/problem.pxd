from osga._core.domain cimport Domain
from osga._core.objective cimport Objective
from osga._core.proximal cimport Proximal


cdef class Problem:
    # Minimise sum g_i(A_i x) + psi(x) over the domain, as bound for one session.
    cdef readonly Py_ssize_t n
    cdef readonly Objective objective  # the whole function
    cdef readonly Domain domain
    cdef public double mu  # a known modulus of strong convexity
    cdef readonly list terms  # in the user's order; None unless all of the function is built in
    cdef readonly Proximal proximal  # psi and the domain
    cdef readonly list coupled  # the built-in terms that are not in psi
    cdef readonly object main  # the dearest term with an operator, or None
    # The norms of the columns of the data, scaled to at most 1. None if they are alike.
    cdef readonly object column_norms
    cdef readonly list forms  # the terms that are quadratic forms
    cdef readonly dict parts  # that of each of `terms`
    cdef readonly object constraints  # the domain's members: see osga._model.constraints
    cdef readonly list sets  # their parts
    cdef size_t[::1] addresses  # of those, which can be read without the GIL
    cdef Py_ssize_t linear_sets  # how many of the first are bounds and rows
    cdef double accuracy  # of the projection, where the steps have no other way to meet the rows
    # The function is built in and every set has a part, so only a dual point gives a bound.
    cdef readonly bint provable
    # Moreover its projection is iterative, so the steps take each set as a term of its own.
    cdef readonly bint apart
    cdef readonly Domain hull  # the domain, or if `apart`, its bounds
    cdef public dict kept  # what steps keep of the operators for the session's next problem
    cdef readonly double pass_cost  # the work of one evaluation and one projection

    # Whether x is in the `linear` sets and in the `curved` ones. See Part.holds.
    cdef bint holds(self, const double[::1] x, double scale, bint linear,
                    bint curved) except -1 nogil
