from osga._core.atom cimport Atom


# A proximal problem: minimise g(x) + sum(sigma scales x^2 / 2 - v x) for x from lower to upper.
# The arrays are indexed as v is. Null scales are ones, and null bounds are none.
cdef struct Pull:
    double sigma
    const double* scales
    const double* lower
    const double* upper


cdef class Penalty(Atom):
    # sum(kinks |z| + bends z^2 / 2) + the sum over groups of radii * their 2-norms
    cdef readonly list taken
    cdef Atom total
    cdef const double[::1] kinks, bends, radii
    cdef const Py_ssize_t[::1] order, starts
    cdef const unsigned char[::1] grouped  # whether a row is in a group of positive radius

    # Overwrite v with a subgradient y of g at the minimiser, which goes to x unless that is null.
    # Return g*(y).
    cdef double respond(self, Py_ssize_t start, Py_ssize_t count, double* v, const Pull* pull,
                        double* x) noexcept nogil
