from osga._core.budget cimport Budget

# These read `count` rows of n entries, which lie `pitch` apart in `table`.
# out[k] = <row k, x>
cdef void row_products(const double* table, Py_ssize_t pitch, Py_ssize_t count, Py_ssize_t n,
                       const double* x, double* out) noexcept nogil
# out += the sum of weights[k] row k. A row of weight 0 is not read.
cdef void add_rows(const double* table, Py_ssize_t pitch, Py_ssize_t count, Py_ssize_t n,
                   const double* weights, double* out) noexcept nogil

# U is the upper triangle of the first n rows and columns of `factor`.
# Overwrite each of `count` vectors v with U^-T v.
cdef void solve_transposed(const double[:, ::1] factor, Py_ssize_t n, double** vectors,
                           Py_ssize_t count) noexcept nogil
# Overwrite v with U^-1 v.
cdef void back_substitute(const double[:, ::1] factor, Py_ssize_t n, double* v) noexcept nogil


cdef class Metric:
    # The norm |R d| of a step, and so |R^-T g| of a slope. R is diagonal or upper triangular.
    # It never changes: a fit makes a new one.
    cdef Budget budget
    cdef Py_ssize_t n
    cdef bint full
    cdef double[::1] diagonal
    cdef double[:, ::1] factor

    # Overwrite each of `count` slopes g with R^-T g.
    cdef void whiten(self, double** slopes, Py_ssize_t count) noexcept nogil
    # Overwrite d with R^-1 d.
    cdef void unwhiten(self, double[::1] d) noexcept nogil
    cdef double norm(self, const double[::1] d) noexcept nogil
