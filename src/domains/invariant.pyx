"""Sets that rotations leave alone, which constrain only norms, eigenvalues or singular values."""

from libc.math cimport NAN, isfinite, sqrt
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgesdd, dsyevd

cimport osga._core.vector as vec
from osga._core.domain cimport Domain

import numpy as np


cdef class Invariant(Domain):
    """The points whose values lie in `inner`. Projection keeps the rest of the decomposition."""

    cdef Domain inner
    # The values of the point, those of its projection, and those of the center.
    cdef double[::1] old, new, middle

    def __init__(self, Py_ssize_t n, Domain inner):
        super().__init__(n)
        self.inner, self.has_support = inner, inner.has_support
        self.old, self.new, self.middle = np.empty((3, inner.n))

    # Set `old`, and with `vectors` whatever `compose` needs.
    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        raise NotImplementedError

    # out = y, with the values `new` in place of `old`.
    cdef void compose(self, const double[::1] y, double[::1] out) noexcept nogil:
        pass

    # Whether the decomposition was accurate enough for `new`. If not, the next one will be.
    cdef bint trusted(self) noexcept nogil:
        return True

    # Whether every rotation leaves `center` alone. If so, set `middle`.
    cdef bint fixes(self, const double[::1] center) noexcept nogil:
        vec.fill(0, self.middle)
        return vec.max_norm(center) == 0

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        if not isfinite(vec.norm(y)):  # LAPACK might not return
            vec.fill(NAN, out)
            return 0
        while True:
            self.decompose(y, True)
            self.inner.project(self.old, self.new)
            if self.trusted():
                break
        self.compose(y, out)
        return 0

    cdef double support(self, const double[::1] h, const double[::1] center,
                        double[::1] work) except? -1 nogil:
        if not isfinite(vec.norm(h)):
            return NAN
        vec.scale(-1, h, work)
        self.decompose(work, False)
        vec.scale(-1, self.old, self.old)
        vec.fill(0, self.middle)
        return (self.inner.linear_lower_bound(self.old, self.middle, 0, self.new)
                - vec.dot(h, center))

    cdef double subproblem(self, double gamma, const double[::1] h, double q0,
                           const double[::1] center, double[::1] u) except? -1 nogil:
        # The whole path shares the decomposition of -h, so the subproblem is that of the values.
        cdef double e
        if not (self.fixes(center) and isfinite(vec.norm(h))):
            return Domain.subproblem(self, gamma, h, q0, center, u)
        vec.scale(-1, h, u)
        while True:
            self.decompose(u, True)
            vec.scale(-1, self.old, self.old)
            e = self.inner.subproblem(gamma, self.old, q0, self.middle, self.new)
            if not e > 0:
                self.project(center, u)
                return e
            vec.combine(1, self.middle, -1 / e, self.old, self.old)
            if self.trusted():
                break
        vec.combine(1, center, 1 / e, u, u)
        self.compose(u, u)
        return e


cdef class Grouped(Invariant):
    """The values are the 2-norms of groups. An entry beyond `labels` is a value as it stands."""

    cdef const Py_ssize_t[::1] labels

    def __init__(self, Py_ssize_t n, Domain inner, const Py_ssize_t[::1] labels):
        super().__init__(n, inner)
        self.labels = labels
        self.cost = 6 * n + inner.cost

    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        cdef Py_ssize_t i, group, current = 0, grouped = self.labels.shape[0]
        cdef const Py_ssize_t* labels = &self.labels[0]
        cdef double* norms = &self.old[0]
        cdef double top = max(vec.max_norm(y[:grouped]), 1e-300), scale = 1 / top, run = 0
        vec.fill(0, self.old)
        for i in range(grouped):
            group = labels[i]
            if group != current:  # neighbours in one group add up in a register
                norms[current] += run
                current, run = group, 0
            run += (scale * y[i]) * (scale * y[i])
        norms[current] += run
        for i in range(self.inner.n):
            norms[i] = top * sqrt(norms[i])
        if grouped < self.n:
            norms[self.inner.n - 1] = y[grouped]
        return 0

    cdef void compose(self, const double[::1] y, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i, grouped = self.labels.shape[0]
        cdef const Py_ssize_t* labels = &self.labels[0]
        cdef double* factors = &self.old[0]
        cdef const double* new = &self.new[0]
        for i in range(self.inner.n):
            factors[i] = new[i] / factors[i] if factors[i] > 0 else 0
        for i in range(grouped):
            out[i] = factors[labels[i]] * y[i] + 0.0  # not -0
        if grouped < self.n:
            out[grouped] = new[self.inner.n - 1]


cdef int check(int info) except -1 nogil:
    if info:
        with gil:
            raise RuntimeError(f"LAPACK could not decompose a matrix to project it (info={info})")
    return 0


def workspace(Py_ssize_t rows, Py_ssize_t columns, bint singular):
    """The length of LAPACK's work array. It must fit a C int for every shape that is allowed."""
    cdef Py_ssize_t order = min(rows, columns)
    # The least that dgesdd or dsyevd takes, and room for blocks of 64 columns. Those are as long
    # as both sides together, but a matrix twice as long as it is wide is made square first.
    least = order * (4 * order + 7) + max(rows, columns) if singular else 2 * order * (order + 3)
    return least + 64 * min(rows + columns, 3 * order)


cdef class Spectral(Invariant):
    """A set of matrices. LAPACK sees their transposes, which have the same values."""

    cdef int order
    cdef double[::1] vectors, work
    cdef int[::1] integers

    def __init__(self, Py_ssize_t n, Domain inner, Py_ssize_t room):
        super().__init__(n, inner)
        self.order = inner.n
        self.cost = 10.0 * n * inner.n
        self.vectors, self.work = np.empty(inner.n * inner.n), np.empty(room)
        self.integers = np.empty(8 * inner.n + 3, dtype=np.intc)

    # Replace the lower triangle in `vectors` by its eigenvectors, with `old` ascending.
    cdef int diagonalise(self, bint vectors) except -1 nogil:
        cdef int info, room = self.work.shape[0], integers = self.integers.shape[0]
        dsyevd("V" if vectors else "N", "L", &self.order, &self.vectors[0], &self.order,
               &self.old[0], &self.work[0], &room, &self.integers[0], &integers, &info)
        return check(info)

    # The first of the ascending values that stays positive.
    cdef int first_kept(self) noexcept nogil:
        cdef int first = 0
        while first < self.order and self.new[first] == 0:
            first += 1
        return first

    cdef bint unchanged(self) noexcept nogil:
        cdef int k
        for k in range(self.order):
            if self.new[k] != self.old[k]:
                return False
        return True


cdef void symmetrise(const double* y, Py_ssize_t order, double own, double* out) noexcept nogil:
    # Both (i, j) and (j, i), for j >= i, become own y[i, j] + (1 - own) y[j, i].
    cdef Py_ssize_t i, j
    cdef double value
    for i in range(order):
        for j in range(i, order):
            value = y[i * order + j]
            if own != 1:
                value = own * value + (1 - own) * y[j * order + i]
            out[i * order + j] = out[j * order + i] = value


cdef class Symmetric(Spectral):
    """Symmetric matrices whose eigenvalues lie in `inner`, which has no negative entries."""

    def __init__(self, Domain inner):
        super().__init__(inner.n * inner.n, inner, workspace(inner.n, inner.n, False))

    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        symmetrise(&y[0], self.order, 0.5, &self.vectors[0])
        return self.diagonalise(vectors)

    cdef void compose(self, const double[::1] y, double[::1] out) noexcept nogil:
        cdef Py_ssize_t i, k, order = self.order
        cdef int first = self.first_kept(), rank = self.order - first
        cdef double one = 1, zero = 0, root
        if self.unchanged():
            symmetrise(&y[0], order, 0.5, &out[0])
        elif rank == 0:
            vec.fill(0, out)
        else:
            for k in range(first, order):
                root = sqrt(self.new[k])
                for i in range(order):
                    self.vectors[k * order + i] *= root
            dsyrk("L", "N", &self.order, &rank, &one, &self.vectors[first * order], &self.order,
                  &zero, &out[0], &self.order)
            symmetrise(&out[0], order, 1, &out[0])

    cdef bint fixes(self, const double[::1] center) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            if center[i] != (0 if i % (self.order + 1) else center[0]):
                return False
        vec.fill(center[0], self.middle)
        return True

    cdef int restore_feasibility(self, double[::1] x) except -1 nogil:
        symmetrise(&x[0], self.order, 0.5, &x[0])
        return Domain.restore_feasibility(self, x)


cdef class Singular(Spectral):
    """Matrices whose singular values lie in `inner`: a box if `capped`, else an l1 ball.

    The eigenvectors of the Gram matrix cost less than half of an SVD, but blur the small values.
    They serve until a projection depends on those.
    """

    # As LAPACK sees the matrix.
    cdef int height, width
    cdef bint capped, careful
    # A copy of the matrix, and the factor on its longer side.
    cdef double[::1] copy, long

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Domain inner, bint capped):
        super().__init__(rows * columns, inner, workspace(rows, columns, True))
        self.height, self.width, self.capped = columns, rows, capped
        self.copy, self.long = np.empty((2, self.n))

    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        cdef bint tall = self.height >= self.width
        cdef int k, info, room = self.work.shape[0]
        cdef double one = 1, zero = 0, top = max(vec.max_norm(y), 1e-300)
        vec.scale(1 / top, y, self.copy)
        if self.careful or (self.capped and not vectors):
            dgesdd("S" if vectors else "N", &self.height, &self.width, &self.copy[0], &self.height,
                   &self.old[0], &self.long[0] if tall else &self.vectors[0], &self.height,
                   &self.vectors[0] if tall else &self.long[0], &self.order, &self.work[0], &room,
                   &self.integers[0], &info)
            check(info)
        else:
            dsyrk("L", "T" if tall else "N", &self.order, &self.height if tall else &self.width,
                  &one, &self.copy[0], &self.height, &zero, &self.vectors[0], &self.order)
            self.diagonalise(vectors)
            for k in range(self.order):
                self.old[k] = sqrt(max(self.old[k], 0.0))
        vec.scale(top, self.old, self.old)
        return 0

    cdef bint trusted(self) noexcept nogil:
        # The Gram matrix gives a value s to a relative error of eps (top / s)^2.
        if self.careful:
            return True
        cdef double top = self.old[self.order - 1], image = self.new[self.order - 1]
        cdef double kink = image if self.capped else top - image
        self.careful = max(kink, self.old[0]) < top / 32
        return not self.careful

    cdef void compose(self, const double[::1] y, double[::1] out) noexcept nogil:
        if self.unchanged():
            vec.copy(y, out)
        elif vec.max_norm(self.new) == 0:
            vec.fill(0, out)
        elif self.careful:
            self.compose_svd(out)
        else:
            self.compose_gram(<double*>&y[0], out)

    cdef void compose_svd(self, double[::1] out) noexcept nogil:
        cdef bint tall = self.height >= self.width
        cdef double* left = &self.long[0] if tall else &self.vectors[0]
        cdef double one = 1, zero = 0
        cdef int rank = self.order
        while self.new[rank - 1] == 0:
            rank -= 1
        scale_columns(left, self.height, rank, &self.new[0])
        dgemm("N", "N", &self.height, &self.width, &rank, &one, left, &self.height,
              &self.vectors[0] if tall else &self.long[0], &self.order, &zero, &out[0],
              &self.height)

    cdef void compose_gram(self, double* y, double[::1] out) noexcept nogil:
        # Y V diag(new / old) V', or its mirror image for a wide matrix.
        cdef bint tall = self.height >= self.width
        cdef int k, first = self.first_kept(), rank = self.order - first
        cdef int length = self.height if tall else self.width
        cdef double one = 1, zero = 0
        cdef double* kept = &self.vectors[<Py_ssize_t>first * self.order]
        cdef double* image = &self.long[0]
        if self.capped:  # a value that the Gram matrix rounds to 0 is still there
            first, rank, kept = 0, self.order, &self.vectors[0]
        for k in range(first, self.order):
            self.new[k] = self.new[k] / self.old[k] if self.old[k] > 0 else 1
        dgemm("N" if tall else "T", "N", &length, &rank, &self.order, &one, y, &self.height, kept,
              &self.order, &zero, image, &length)
        scale_columns(image, length, rank, &self.new[first])
        dgemm("N", "T", &self.height, &self.width, &rank, &one, image if tall else kept,
              &self.height, kept if tall else image, &self.width, &zero, &out[0], &self.height)


cdef void scale_columns(double* matrix, Py_ssize_t height, Py_ssize_t width,
                        const double* factors) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range(width):
        for i in range(height):
            matrix[k * height + i] *= factors[k]
