"""Singular values, by the cheapest of three ways that is accurate enough.

Let X be the matrix or its transpose, whichever is tall.

1. The eigenvectors V of X^T X give X V diag(w) V^T at a fraction of the cost of an SVD. But they
   blur the small values, and so serve only where those are left alone or dropped.
2. A proximal point or a projection has the V of the matrix it came from. Then the columns of X V
   are orthogonal, and their norms are the values. Both facts are checked.
3. LAPACK's SVD does the rest.
"""

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport NAN, fabs, isfinite, isnan, sqrt
from libc.string cimport memcmp, memcpy, memmove, memset
from scipy.linalg.cython_lapack cimport dgesdd, dgesvd

import numpy as np

cimport osga._core.vector as vec
from osga._core.blas cimport gram, hold_blas, multiply, release_blas, transpose

# Shares of the largest value. A rebuilt matrix is off by at most about 1000 eps of its own norm:
cdef double LEAST_CHANGED = 1. / 32  # as the Gram matrix blurs a value by eps over its square,
cdef double LEAST_CAP = 1. / 1024  # and as taking away the excess leaves eps.
cdef double BLUR = 1e-6  # an estimate is surely closer than this to its value
cdef double LEAST_FITTED = 1e-3  # below this, the Gram matrix's vectors would not pass as a basis
cdef double LONG = 2  # a matrix nearer to square is seldom conditioned well enough for all values
cdef double SAFE = 1e100  # squares of norms up to this, or down to its inverse, keep their digits
# Columns of X V whose cosines are this small give the values' sum to rounding: for X V = Q D and
# Q^T Q = I + E, it lies between tr D and tr D (I + E)^(1/2), which differ by less than |E|^2 tr D.
cdef double SKEW = 1e-8
cdef double NOISE = 32 * DBL_EPSILON  # the share of X that rounding may have put outside the basis


def workspace(Py_ssize_t rows, Py_ssize_t columns):
    """The length of the work array of LAPACK's SVD, which it counts in a C int."""
    order, length = sorted([rows, columns])
    # The least that it takes, and room for blocks of 64 columns. Those are as long as both sides
    # together, but a matrix twice as long as it is wide is made square first.
    return order * (4 * order + 7) + length + 64 * min(order + length, 3 * order)


cdef class Decomposition:
    def __init__(self, Py_ssize_t rows, Py_ssize_t columns):
        room = workspace(rows, columns)
        if max(room, rows * columns) > INT_MAX:
            raise ValueError(f"a matrix of shape {(rows, columns)} is too large for singular values"
                             f": LAPACK takes at most {INT_MAX} entries, and as many to work in")
        self.order, self.length = min(rows, columns), max(rows, columns)
        self.by_rows = columns >= rows
        self.eigen = Eigen(self.order, room)
        # Some passes and products over the long side; and the eigenvectors.
        self.cost = (30 + self.order / 2.) * rows * columns + self.eigen.cost
        self.values, self.weights = np.zeros((2, self.order))
        self.matrix, self.image, self.scratch = [np.zeros(rows * columns) for _ in range(3)]
        self.basis, self.small = np.empty((2, self.order * self.order))

    cdef View tall(self, const double* z) noexcept nogil:
        return View(<double*>z, self.length if self.by_rows else self.order, not self.by_rows)

    cdef bint load(self, const double* z) noexcept nogil:
        cdef size_t length = self.matrix.shape[0] * sizeof(double)
        if memcmp(&self.matrix[0], z, length):
            memcpy(&self.matrix[0], z, length)
            self.known, self.size, self.total = NOTHING, vec.norm(self.matrix), NAN
            self.own_basis = self.fitted = False
        if self.size == 0:
            vec.fill(0, self.values)
            self.known, self.total = FACTORS, 0  # no vector has a weight
        return isfinite(self.size)  # or LAPACK might not return

    cdef bint estimate(self) noexcept nogil:
        cdef Py_ssize_t k
        if self.known != NOTHING:
            return True
        if not 1 / SAFE < self.size < SAFE:
            return self.factorise(False)
        vec.fill(0, self.eigen.matrix)
        gram(self.order, self.length, 1, self.tall(&self.matrix[0]), 0, &self.eigen.matrix[0],
             &self.scratch[0], self.scratch.shape[0])
        if not self.eigen.find_values():
            return self.factorise(False)
        for k in range(self.order):
            self.values[k] = sqrt(max(self.eigen.values[k], 0.0))
        self.known = ESTIMATES
        return True

    cdef bint resolves(self, double share, bint capped) noexcept nogil:
        cdef double top = self.values[0]
        cdef Py_ssize_t k = 0
        if self.known != ESTIMATES:
            return True
        while k < self.order and self.values[k] >= LEAST_CHANGED * top:
            k += 1
        if k == self.order:
            return share >= LEAST_CAP or not capped or share * top < self.values[k - 1]
        return self.values[k] / top + BLUR < share and (share >= LEAST_CAP or not capped)

    cdef bint find_basis(self, Py_ssize_t count) noexcept nogil:
        """Take the Gram matrix's first eigenvectors."""
        if self.own_basis and self.rank == count:
            return True
        if not self.eigen.find_vectors(0, count):
            return False
        memcpy(&self.basis[0], &self.eigen.vectors[0], count * self.order * sizeof(double))
        self.rank, self.own_basis = count, True
        return True

    cdef void copy_tall(self) noexcept nogil:
        """Put X into `scratch`, in Fortran order."""
        if self.by_rows:
            vec.copy(self.matrix, self.scratch)
        else:
            copy_transposed(self.length, self.order, &self.matrix[0], &self.scratch[0])

    cdef bint factorise(self, bint vectors) noexcept nogil:
        """The left vectors go to `image`."""
        cdef int failure, m = self.length, n = self.order, room = self.eigen.work.shape[0]
        cdef char job = b"S" if vectors else b"N"
        cdef double* copy = &self.scratch[0]
        if self.known >= (FACTORS if vectors else VALUES):
            return True
        self.fitted = False
        hold_blas()
        self.copy_tall()
        dgesdd(&job, &m, &n, copy, &m, &self.values[0], &self.image[0], &m, &self.small[0], &n,
               &self.eigen.work[0], &room, &self.eigen.integers[0], &failure)
        if failure:  # the slower method converges where this one does not
            self.copy_tall()
            dgesvd(&job, &job, &m, &n, copy, &m, &self.values[0], &self.image[0], &m,
                   &self.small[0], &n, &self.eigen.work[0], &room, &failure)
        release_blas()
        if failure:
            self.known = NOTHING
            return False
        self.known = FACTORS if vectors else VALUES
        if isnan(self.total):
            self.total = added(self.values)
        if vectors:
            copy_transposed(n, n, &self.small[0], &self.basis[0])
            self.rank = 0
        return True

    cdef View weighted_basis(self, Py_ssize_t count) noexcept nogil:
        """diag(weights) V^T, for the first vectors."""
        cdef Py_ssize_t i, k, n = self.order
        for k in range(count):
            for i in range(n):
                self.small[k * n + i] = self.weights[k] * self.basis[k * n + i]
        return View(&self.small[0], n, True)

    cdef void filter(self, Py_ssize_t count, double beta, double* out) noexcept nogil:
        """out = X V diag(weights) V^T + beta out, multiplied in the cheaper order."""
        cdef Py_ssize_t n = self.order, m = self.length
        cdef View X = self.tall(&self.matrix[0]), V = View(&self.basis[0], n, False), inner
        if n * (count + m) < 2 * count * m:
            inner = View(&self.image[0], n, False)
            multiply(n, n, count, V, self.weighted_basis(count), 0, inner)
            multiply(m, n, n, X, inner, beta, self.tall(out))
        else:
            inner = View(&self.image[0], m, False)
            multiply(m, count, n, X, V, 0, inner)
            multiply(m, n, count, inner, self.weighted_basis(count), beta, self.tall(out))

    cdef bint rebuild(self, const double* y, const double* old, const double* new, bint capped,
                      double* out) noexcept nogil:
        cdef Py_ssize_t k, count = 0, n = self.order, m = self.length
        cdef double change = 0
        self.fitted = False
        for k in range(n):
            change = max(change, fabs(new[k] - old[k]))
            if new[k] != (old[k] if capped else 0):
                count = k + 1
        if change <= 4 * DBL_EPSILON * new[0]:
            memmove(out, y, n * m * sizeof(double))
        elif new[0] == 0:
            memset(out, 0, n * m * sizeof(double))
        elif self.known == ESTIMATES and self.find_basis(count):
            capped &= count < n  # The other values stay. Only their vectors need not be known.
            for k in range(count):
                self.weights[k] = (new[k] - old[k] if capped else new[k]) / self.values[k]
            if capped:
                memmove(out, y, n * m * sizeof(double))
            self.filter(count, capped, out)
        elif self.factorise(True):
            self.rank, count = count, n if capped else count
            memcpy(&self.weights[0], new, count * sizeof(double))
            multiply(m, n, count, View(&self.image[0], m, False), self.weighted_basis(count), 0,
                     self.tall(out))
        else:
            return False
        return True

    cdef bint basis_leads(self) noexcept nogil:
        """Whether the first vector is one of X's. That rules out most matrices in two passes."""
        cdef Py_ssize_t n = self.order, m = self.length
        cdef View X = self.tall(&self.matrix[0]), image = View(&self.image[0], m, False)
        multiply(m, 1, n, X, View(&self.basis[0], n, False), 0, image)
        multiply(n, 1, m, transpose(X), image, 0, View(&self.weights[0], n, False))
        cdef double square = vec.dot(self.weights, self.basis[:n])
        vec.combine(1, self.weights, -square, self.basis[:n], self.weights)
        return vec.norm(self.weights) <= SKEW * square

    cdef bint fits(self) noexcept nogil:
        """It leaves X V in `image`, and in `small` what makes those columns orthonormal."""
        cdef Py_ssize_t i, j, n = self.order, m = self.length, rank = self.rank
        cdef View image = View(&self.image[0], m, False)
        cdef double* cosines = &self.small[0]
        cdef double* norms = &self.weights[0]
        cdef double cosine, outside = 0, skew = 0
        if self.fitted or rank == 0 or self.known == FACTORS:
            return self.fitted
        if not (1 / SAFE < self.size < SAFE and self.basis_leads()):
            return False
        multiply(m, rank, n, self.tall(&self.matrix[0]), View(&self.basis[0], n, False), 0, image)
        if rank < n:
            vec.scale(-1, self.matrix, self.scratch)
            multiply(m, n, rank, image, View(&self.basis[0], n, True), 1,
                     self.tall(&self.scratch[0]))
            outside = vec.norm(self.scratch)
            if outside > NOISE * self.size:
                return False
        gram(rank, m, 1, image, 0, cosines, &self.scratch[0], self.scratch.shape[0])
        for j in range(rank):
            norms[j] = sqrt(cosines[j * rank + j])
        for j in range(rank):
            cosines[j * rank + j] = 1 / norms[j]
            for i in range(j + 1, rank):  # D^-1 (I - E / 2)
                cosine = cosines[j * rank + i] / (norms[i] * norms[j])
                skew += 2 * cosine * cosine
                cosines[i * rank + j] = -cosine / (2 * norms[j])
                cosines[j * rank + i] = -cosine / (2 * norms[i])
        self.fitted = sqrt(skew) <= SKEW
        if self.fitted and isnan(self.total):  # what lies outside counts as much as it may
            self.total = added(self.weights[:rank]) + sqrt(n - rank) * outside
        return self.fitted

    cdef bint add_up(self) noexcept nogil:
        if not isnan(self.total) or self.fits():
            return True
        if self.length >= LONG * self.order and self.estimate() and self.resolves(0, False):
            self.total = added(self.values)
            return True
        return self.factorise(False)

    cdef bint polar(self, double weight, double* out) noexcept nogil:
        cdef Py_ssize_t k, count = 0, n = self.order, m = self.length
        cdef View right = View(&self.scratch[0], n, True)
        if not self.fits() and m >= LONG * n and self.estimate() and self.known == ESTIMATES:
            if self.values[n - 1] >= LEAST_FITTED * self.values[0] and self.find_basis(n):
                self.fits()
        if self.fitted:
            count = self.rank
            multiply(count, n, count, View(&self.small[0], count, False),
                     View(&self.basis[0], n, True), 0, right)
            vec.scale(weight, self.scratch[:count * n], self.scratch[:count * n])
        elif self.factorise(True):
            for k in range(n):
                self.weights[k] = weight
                count += self.values[k] > DBL_EPSILON * self.values[0]  # others have any vectors
            right = self.weighted_basis(count)
        else:
            return False
        multiply(m, n, count, View(&self.image[0], m, False), right, 0, self.tall(out))
        return True


cdef double added(const double[::1] values) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    for k in range(values.shape[0] - 1, -1, -1):
        total += values[k]
    return total


cdef void copy_transposed(Py_ssize_t rows, Py_ssize_t columns, const double* z,
                          double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(rows):
        for j in range(columns):
            out[j * rows + i] = z[i * columns + j]
