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
    # A step that never projects is expected to finish, so others' dear projections can wait.
    cdef public bint defers_projections
    cdef public bint provable  # a dual point can be had, so no estimate is made
    cdef public dict kept  # what steps keep of the operators for the session's next problem
    cdef readonly double pass_cost  # the work of one evaluation and one projection
