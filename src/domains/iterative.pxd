from osga._core.domain cimport Domain


cdef class Iterative(Domain):
    # A set whose projection is found by iteration. Its bounds rest on `add_cut` alone.
    cdef double[::1] point, normal
    # A set with a support function that holds this one, or None.
    cdef Domain bounded
    # A set that holds this one and projects each result last, so that its bounds hold exactly.
    cdef Domain exact
    # Work in all, and in `support` beyond its allowance.
    cdef double spent, overspent
    # The multipliers of the last projection, over those that its parts hold.
    cdef double magnification
    # An error above `accuracy` that the next projection may make.
    cdef double leeway
    # The relative error that the last one left, where that is measured.
    cdef double error

    # Count one step of `work` multiply-adds. This raises Unfinished once time is up.
    cdef int poll(self, double work) except -1 nogil

    # Replace x by P(x - t h), found to `tolerance`, and return the bound on <h, z - center> that
    # the multipliers prove. Return NaN if the projection did not converge.
    cdef double probe(self, const double[::1] h, const double[::1] center, double t,
                      double tolerance, double[::1] x) except? -1 nogil
