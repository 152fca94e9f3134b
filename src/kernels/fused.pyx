"""Passes over a few vectors that also form sums: see sweep.h."""

from osga._core.threads cimport parallel, parts_for


cdef Sums sweep(Task task, Py_ssize_t n, double a, double b, double c, const double* x,
                const double* y, const double* z, const double* w, double* out) noexcept nogil:
    cdef Sweep job
    cdef Sums total = Sums(0, 0, 0, 0)
    cdef int part, parts = parts_for(n)
    job.a, job.b, job.c, job.x, job.y, job.z, job.w, job.out = a, b, c, x, y, z, w, out
    parallel(task, &job, n, 8, parts)
    for part in range(parts):
        total.s0 += job.sums[part][0]
        total.s1 += job.sums[part][1]
        total.s2 += job.sums[part][2]
        total.s3 += job.sums[part][3]
    return total
