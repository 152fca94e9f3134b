# The threshold pivot + offset. For a distant point the offset would be lost in the sum.
ctypedef struct Threshold:
    double pivot, offset

# The theta with sum(max(y - theta, 0)) = total, on |y| if `absolute`. It is negative where |y|
# sums to less than total. `work` holds n doubles and is not y.
cdef double simplex_threshold(const double* y, Py_ssize_t n, double total, bint absolute,
                              double* work) noexcept nogil

# out = max(y - theta, 0) for that theta, with the signs put back if `absolute`. Returns the sum of
# |out|, or NaN if y is not finite. `out` may be y.
cdef double shrink_to_total(const double* y, Py_ssize_t n, double total, bint absolute,
                            double* work, double* out) noexcept nogil

# The theta with sum(max(y - theta steps, 0)) = total, from any guess. `weight` becomes the sum of
# the steps of the entries that stay positive.
cdef double weighted_threshold(const double* y, const double* steps, Py_ssize_t n, double total,
                               bint absolute, double guess, double* weight) noexcept nogil

# The theta >= 0 with sum(max(|y| - theta, 0)) = total + growth theta, or 0 if there is none.
cdef double cone_threshold(const double* y, Py_ssize_t n, double total,
                           double growth) noexcept nogil

# out = max(y - theta steps, 0), or the same on |y| with the signs put back. Steps may be NULL, for
# ones. Returns the sum of |out|.
cdef double shrink(const double* y, const double* steps, Py_ssize_t n, Threshold theta,
                   bint absolute, double* out) noexcept nogil

# The largest entry of y or of |y|.
cdef double peak(const double* y, Py_ssize_t n, bint absolute) noexcept nogil
