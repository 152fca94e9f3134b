"""The power method."""

from libc.math cimport INFINITY, sqrt

import numpy as np

cimport osga._core.vector as vec

# The first steps may gain little only because the start has little of the eigenvector in it.
cdef int LEAST_STEPS = 5


cdef bint normalise(const double[::1] metric, double[::1] u, double[::1] v) noexcept nogil:
    """Set v = metric u, and scale both so that <u, v> = 1. Return whether that can be done."""
    cdef double stretch, length = vec.norm(u)
    if not 0 < length < INFINITY:
        return False
    vec.scale(1 / length, u, u)
    if metric is None:
        vec.copy(u, v)
        return True
    vec.multiply(1, metric, u, v)
    stretch = sqrt(vec.dot(u, v))
    vec.scale(1 / stretch, u, u)
    vec.scale(1 / stretch, v, v)
    return 0 < stretch < INFINITY


cdef double power_method(Product product, void* context, const double[::1] metric, double[::1] u,
                         double[::1] v, int steps, double enough) except -1 nogil:
    cdef double before, estimate = 0
    cdef int step
    if not normalise(metric, u, v):
        return 0
    for step in range(1, steps + 1):
        vec.fill(0, u)
        product(context, v, u)
        before, estimate = estimate, vec.dot(u, v)
        if not (0 < estimate < INFINITY and normalise(metric, u, v)):
            return 0
        if step >= LEAST_STEPS and estimate < enough * before:
            break
    return estimate


cdef int call(void* function, const double[::1] v, double[::1] out) except -1 nogil:
    with gil:
        np.add(out, (<object>function)(np.asarray(v)), out=np.asarray(out))
    return 0


def largest_eigenvalue(product, start, int steps):
    """`power_method`, for a Python function that returns M v."""
    return power_method(call, <void*>product, None, np.array(start), np.empty(len(start)), steps, 0)
