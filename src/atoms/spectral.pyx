"""The sum of the singular values of a matrix."""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite
from libc.string cimport memcmp, memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dgesdd, dgesvd

import numpy as np

from osga._core.atom cimport Atom, fill_rows
from osga._core.vector cimport norm


cdef class Nuclear(Atom):
    """weight * the sum of the singular values of z. LAPACK sees the transpose, of shape (m, n)."""

    cdef int m, n, rank
    cdef double weight
    cdef double[::1] copy, values, left, right, work, kept
    # A step asks about one point several times, so the last decomposition is remembered.
    cdef double[::1] last
    cdef bint has_values, has_vectors
    cdef int[::1] indices

    def __init__(self, int rows, int columns, double weight):
        self.m, self.n, self.rank, self.weight = columns, rows, min(rows, columns), weight
        self.whole = self.has_prox = self.has_conjugate = True
        self.cost, self.known_lower_bound = 50 + 20 * self.rank, 0
        rank = int(min(rows, columns))
        self.copy, self.last = np.empty((2, <Py_ssize_t>rows * columns))
        self.values, self.kept = np.empty((2, rank))
        self.left, self.right = np.empty(rank * columns), np.empty(rank * rows)
        # LAPACK's least work space, and room for blocks of 64 columns.
        self.work = np.empty(4 * rank * rank + 7 * rank + 64 * (rows + columns))
        self.indices = np.empty(8 * rank, np.intc)

    cdef bint decompose(self, const double* z, bint vectors) noexcept nogil:
        """Return whether it succeeded."""
        cdef int failure, size = self.work.shape[0]
        cdef char job = b"S" if vectors else b"N"
        cdef size_t length = self.copy.shape[0] * sizeof(double)
        if (self.has_vectors if vectors else self.has_values) and not memcmp(&self.last[0], z,
                                                                             length):
            return True
        self.has_values = self.has_vectors = False
        memcpy(&self.last[0], z, length)
        memcpy(&self.copy[0], z, length)
        if not isfinite(norm(self.copy)):  # LAPACK might not return
            return False
        dgesdd(&job, &self.m, &self.n, &self.copy[0], &self.m, &self.values[0], &self.left[0],
               &self.m, &self.right[0], &self.rank, &self.work[0], &size, &self.indices[0],
               &failure)
        if failure:  # the slower method converges where this one does not
            memcpy(&self.copy[0], z, length)
            dgesvd(&job, &job, &self.m, &self.n, &self.copy[0], &self.m, &self.values[0],
                   &self.left[0], &self.m, &self.right[0], &self.rank, &self.work[0], &size,
                   &failure)
        self.has_values, self.has_vectors = not failure, vectors and not failure
        return not failure

    cdef void compose(self, double* z) noexcept nogil:
        """Overwrite z with the matrix that has its singular vectors and the values `kept`."""
        cdef double one = 1, zero = 0
        cdef Py_ssize_t i, k
        for k in range(self.rank):
            for i in range(self.m):
                self.copy[k * self.m + i] = self.left[k * self.m + i] * self.kept[k]
        dgemm("N", "N", &self.m, &self.n, &self.rank, &one, &self.copy[0], &self.m, &self.right[0],
              &self.rank, &zero, z, &self.m)

    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil:
        cdef double total = 0, noise
        cdef Py_ssize_t k
        if not self.decompose(z, slope):
            return NAN
        noise = DBL_EPSILON * self.values[0]  # such a value has arbitrary vectors
        for k in range(self.rank):
            total += self.values[k]
            self.kept[k] = self.weight if self.values[k] > noise else 0
        if slope:
            self.compose(z)
        return self.weight * total

    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil:
        cdef Py_ssize_t k
        if not self.decompose(v, True):
            fill_rows(count, NAN, v)
        elif self.values[0] > self.weight:
            for k in range(self.rank):
                self.kept[k] = min(self.values[k], self.weight)
            self.compose(v)

    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil:
        return 0

    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        self.dual_prox(start, count, y, 0, NULL)

    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil:
        return min(self.weight / self.values[0], 1) if self.decompose(y, False) else 0

    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil:
        fill_rows(count, self.weight, y)
