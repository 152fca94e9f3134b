from osga._core.budget cimport Budget


cdef enum Outcome:
    FAILED  # with an exception
    FOUND  # d = -sum(weights[i] a[i]) is the shortest solution
    UNFINISHED  # that d is no longer than the shortest, but may violate a row
    INFEASIBLE  # sum(ray[i] bounds[i]) < 0, and sum(ray[i] a[i]) is too small to resolve


cdef class LeastDistance:
    # The shortest d with <a[i], d> <= bounds[i], for unit vectors a[i] known by their Gram matrix.
    cdef Budget budget
    cdef double[:, ::1] gram
    cdef double[::1] bounds  # infinite for a row that is not in use
    cdef double[::1] weights, ray  # a row is active if its weight is positive
    cdef double[::1] slacks
    cdef double length, total  # of d, and of the weights
    cdef Py_ssize_t size  # the number of active rows
    cdef Py_ssize_t[::1] active, candidates
    cdef double[:, ::1] factor  # upper triangular U, where U^T U is the active rows' Gram matrix
    cdef double[::1] forward, target, column  # the first is -U^-T bounds

    # Solve for the first `count` rows, from the last solution. At most `pivots` rows enter.
    cdef Outcome solve(self, Py_ssize_t count, Py_ssize_t pivots) except FAILED nogil
    # Put a row out of use, so that it may be overwritten.
    cdef void release(self, Py_ssize_t row) noexcept nogil
    # Factorise again, after the Gram matrix has changed.
    cdef int refactor(self) except -1 nogil

    cdef void solve_forwards(self, double* v) noexcept nogil
    cdef void find_target(self, const double* v) noexcept nogil
    cdef double reduce(self, Py_ssize_t row) noexcept nogil
    cdef void append(self, Py_ssize_t row, double pivot) noexcept nogil
    cdef void remove(self, Py_ssize_t place) noexcept nogil
    cdef bint settle(self) except -1 nogil
    cdef bint enter(self, Py_ssize_t row, Py_ssize_t count) except -1 nogil
    cdef Py_ssize_t most_violated(self, Py_ssize_t count, Py_ssize_t* listed) noexcept nogil
