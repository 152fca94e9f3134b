from osga._core.bundle cimport Bundle
from osga._core.step cimport Step


cdef class Osga(Step):
    cdef Bundle bundle  # None unless it works alone
    cdef double delta, alpha_max, kappa, kappa_prime
    cdef readonly double q0, eta
    cdef bint waiting  # the first subproblem is not yet solved
    cdef double alpha, gamma, size
    cdef const double[::1] center
    cdef double[::1] h, u
    cdef double[::1] x, g, h_bar, u_bar  # lent; g and h_bar are one vector
    cdef Py_ssize_t tightened, due  # counts of tangents
    cdef double f_tightened

    cdef int tighten(self) except -1 nogil
    cdef double linearise(self, const double[::1] x, double f, double[::1] g) noexcept nogil
    cdef double solve(self, double gamma, const double[::1] h, double[::1] u) except? -1 nogil
    cdef bint widen(self, double f_x) except -1 nogil
    cdef void adapt(self, double eta_bar) noexcept nogil
    cdef int submit(self) except -1 nogil
