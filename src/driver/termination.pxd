from osga._core.budget cimport Status
from osga._core.incumbent cimport Criteria


ctypedef struct Statistics:
    double f, lower, gap  # the gap is an estimate that has withstood refutation
    double tolerance
    Py_ssize_t nit, refused
    bint stalled, trusts_mu, out_of_evaluations, out_of_time


# Why the solve ends, or RUNNING.
cpdef Status verdict(Criteria criteria, Statistics now) noexcept nogil
