# Vectorised and threaded loops over vectors of one length. `out` may be any of the inputs.

# For pieces of rows, inside a task: one thread, and no views.
cdef double short_dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil
cdef void short_axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil

cdef void fill(double a, double[::1] out) noexcept nogil
cdef void copy(const double[::1] x, double[::1] out) noexcept nogil
# a x
cdef void scale(double a, const double[::1] x, double[::1] out) noexcept nogil
# a x + b y
cdef void combine(double a, const double[::1] x, double b, const double[::1] y,
                  double[::1] out) noexcept nogil
# x + a (y - x)
cdef void blend(const double[::1] x, double a, const double[::1] y, double[::1] out) noexcept nogil
# a x y, entry by entry
cdef void multiply(double a, const double[::1] x, const double[::1] y,
                   double[::1] out) noexcept nogil

cdef double dot(const double[::1] x, const double[::1] y) noexcept nogil
# <|x|, |y|>, the scale of the rounding error in <x, y>
cdef double absolute_dot(const double[::1] x, const double[::1] y) noexcept nogil
# <h, x - y>
cdef double offset_dot(const double[::1] h, const double[::1] x, const double[::1] y) noexcept nogil
cdef double squared_distance(const double[::1] x, const double[::1] y) noexcept nogil
# The 2-norm, free of overflow and underflow.
cdef double norm(const double[::1] x) noexcept nogil
cdef double max_norm(const double[::1] x) noexcept nogil
