"""A set known only by a projection written in Python."""

from libc.math cimport NAN, isfinite

cimport osga._core.vector as vec
from osga._core.domain cimport Domain

import numpy as np


cdef class Custom(Domain):
    """`function` maps a flat array that it may keep to a checked flat array."""

    cdef object function

    def __init__(self, Py_ssize_t n, function):
        super().__init__(n)
        self.function = function
        self.calls_python = True
        self.cost = 10000 + 20 * n  # a few NumPy calls

    cdef int call(self, const double[::1] y, double[::1] out) except -1 with gil:
        cdef double[::1] given
        point = np.empty(self.n)
        given = point
        vec.copy(y, given)
        cdef const double[::1] result = self.function(point)
        vec.copy(result, out)
        return 0

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        self.budget.insist(0)  # the function may be slow, whatever `cost` guesses
        if isfinite(vec.norm(y)):
            return self.call(y, out)
        vec.fill(NAN, out)  # an overflow here is not the function's fault
        return 0

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        # The set may have bounds outside which the objective is undefined.
        return self.project(x, x)
