from osga._core.threads cimport Task

cdef extern from "sweep.h" nogil:
    ctypedef struct Sweep:
        double a, b, c
        const double* x
        const double* y
        const double* z
        const double* w
        double* out
        double sums[64][4]

    double clip(double v, double lower, double upper)

ctypedef struct Sums:
    double s0, s1, s2, s3

# Run a task defined by SWEEP over n entries, on as many threads as pay.
cdef Sums sweep(Task task, Py_ssize_t n, double a, double b, double c, const double* x,
                const double* y, const double* z, const double* w, double* out) noexcept nogil
