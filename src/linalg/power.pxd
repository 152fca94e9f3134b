# out += M v, for a symmetric positive semidefinite M.
ctypedef int (*Product)(void* context, const double[::1] v, double[::1] out) except -1 nogil

# Estimate from below the largest eigenvalue of M diag(metric), where None stands for ones, or
# return 0 if a product vanishes or overflows. `u` holds the start, and ends as the eigenvector,
# with v = metric u and <u, v> = 1. It ends early once a step gains less than the factor `enough`.
cdef double power_method(Product product, void* context, const double[::1] metric, double[::1] u,
                         double[::1] v, int steps, double enough) except -1 nogil
