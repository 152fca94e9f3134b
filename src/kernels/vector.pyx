"""Vector arithmetic."""

from libc.math cimport isinf, isnan, sqrt

from osga._core.threads cimport Task, parallel, parts_for

cdef extern from "vector.h" nogil:
    ctypedef struct Operands:
        double a, b
        const double* x
        const double* y
        const double* z
        double* out

    double fill_task(void*, Py_ssize_t, Py_ssize_t, int)
    double scale_task(void*, Py_ssize_t, Py_ssize_t, int)
    double combine_task(void*, Py_ssize_t, Py_ssize_t, int)
    double blend_task(void*, Py_ssize_t, Py_ssize_t, int)
    double multiply_task(void*, Py_ssize_t, Py_ssize_t, int)
    double dot_task(void*, Py_ssize_t, Py_ssize_t, int)
    double absolute_dot_task(void*, Py_ssize_t, Py_ssize_t, int)
    double offset_dot_task(void*, Py_ssize_t, Py_ssize_t, int)
    double distance_task(void*, Py_ssize_t, Py_ssize_t, int)
    double largest_magnitude(Py_ssize_t, const double*)
    double serial_dot(Py_ssize_t, const double*, const double*)
    void serial_axpy(Py_ssize_t, double, const double*, double*)
    int vector_level()


def instruction_set():
    """The name of the vector instructions in use."""
    return ("portable", "avx2", "avx512")[vector_level()]


cdef double short_dot(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    return serial_dot(n, x, y)


cdef void short_axpy(Py_ssize_t n, double a, const double* x, double* y) noexcept nogil:
    serial_axpy(n, a, x, y)


cdef inline double run(Task task, Py_ssize_t n, double a, const double* x, double b,
                       const double* y, const double* z, double* out) noexcept nogil:
    cdef Operands operands = Operands(a, b, x, y, z, out)
    return parallel(task, &operands, n, 8, parts_for(n))


cdef void fill(double a, double[::1] out) noexcept nogil:
    run(fill_task, out.shape[0], a, NULL, 0, NULL, NULL, &out[0])


cdef void copy(const double[::1] x, double[::1] out) noexcept nogil:
    if &x[0] != &out[0]:
        scale(1, x, out)


cdef void scale(double a, const double[::1] x, double[::1] out) noexcept nogil:
    run(scale_task, x.shape[0], a, &x[0], 0, NULL, NULL, &out[0])


cdef void combine(double a, const double[::1] x, double b, const double[::1] y,
                  double[::1] out) noexcept nogil:
    run(combine_task, x.shape[0], a, &x[0], b, &y[0], NULL, &out[0])


cdef void blend(const double[::1] x, double a, const double[::1] y, double[::1] out) noexcept nogil:
    run(blend_task, x.shape[0], a, &x[0], 0, &y[0], NULL, &out[0])


cdef void multiply(double a, const double[::1] x, const double[::1] y,
                   double[::1] out) noexcept nogil:
    run(multiply_task, x.shape[0], a, &x[0], 0, &y[0], NULL, &out[0])


cdef double dot(const double[::1] x, const double[::1] y) noexcept nogil:
    return run(dot_task, x.shape[0], 0, &x[0], 0, &y[0], NULL, NULL)


cdef double absolute_dot(const double[::1] x, const double[::1] y) noexcept nogil:
    return run(absolute_dot_task, x.shape[0], 0, &x[0], 0, &y[0], NULL, NULL)


cdef double offset_dot(const double[::1] h, const double[::1] x,
                       const double[::1] y) noexcept nogil:
    return run(offset_dot_task, h.shape[0], 0, &h[0], 0, &x[0], &y[0], NULL)


cdef double squared_distance(const double[::1] x, const double[::1] y) noexcept nogil:
    return run(distance_task, x.shape[0], 0, &x[0], 0, &y[0], NULL, NULL)


cdef double norm(const double[::1] x) noexcept nogil:
    cdef double top, squares = dot(x, x)
    cdef Py_ssize_t i
    if 1e-280 < squares < 1e300 or isnan(squares):
        return sqrt(squares)
    top = max_norm(x)
    if top == 0 or isinf(top):
        return top
    squares = 0
    for i in range(x.shape[0]):
        squares += (x[i] / top) ** 2
    return top * sqrt(squares)


cdef double max_norm(const double[::1] x) noexcept nogil:
    return largest_magnitude(x.shape[0], &x[0])
