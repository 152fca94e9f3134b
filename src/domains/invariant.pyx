"""Sets that rotations leave alone, which constrain only norms, eigenvalues or singular values."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, sqrt

cimport osga._core.vector as vec
from osga._core.blas cimport View, gram
from osga._core.cholesky cimport cholesky
from osga._core.domain cimport Domain
from osga._core.eigen cimport Eigen
from osga._core.singular cimport Decomposition

import numpy as np

# A matrix whose values miss the set by this share of its norm is left as it is. A projection would
# do no better.
cdef double SLACK = 4 * DBL_EPSILON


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
    cdef int compose(self, const double[::1] y, double[::1] out) except -1 nogil:
        raise NotImplementedError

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
        return self.compose(y, out)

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

    cdef int compose(self, const double[::1] y, double[::1] out) except -1 nogil:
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
        return 0


cdef int check(bint converged) except -1 nogil:
    if not converged:
        with gil:
            raise RuntimeError("LAPACK could not decompose a matrix to project it")
    return 0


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


cdef class Symmetric(Invariant):
    """Symmetric matrices whose eigenvalues lie in `inner`: the orthant, or a simplex with the sum
    `trace`."""

    cdef Py_ssize_t order
    cdef double trace
    cdef Eigen eigen

    def __init__(self, Domain inner, double trace=NAN):
        super().__init__(inner.n * inner.n, inner)
        self.order, self.trace, self.eigen = inner.n, trace, Eigen(inner.n)
        self.cost = self.eigen.cost

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef double trace = 0
        cdef Py_ssize_t i
        for i in range(self.order):
            trace += y[i * (self.order + 1)]
        if isnan(self.trace) and self.semidefinite(y, -1):
            vec.fill(0, out)
        elif not fabs(trace - self.trace) > SLACK * trace and self.semidefinite(y, 1):
            symmetrise(&y[0], self.order, 0.5, &out[0])
        else:
            Invariant.project(self, y, out)
        return 0

    cdef bint semidefinite(self, const double[::1] y, double sign) noexcept nogil:
        """Whether sign y is so to rounding. A Cholesky factor costs a small part of the values."""
        cdef Py_ssize_t i, order = self.order
        cdef double* matrix = &self.eigen.matrix[0]
        for i in range(order):
            if not sign * y[i * (order + 1)] >= 0:
                return False
        symmetrise(&y[0], order, 0.5, matrix)
        cdef double size = vec.norm(self.eigen.matrix)
        if not 1e-300 < size < INFINITY:
            return False
        vec.scale(sign / size, self.eigen.matrix, self.eigen.matrix)
        for i in range(order):
            matrix[i * (order + 1)] += SLACK
        return cholesky(order, matrix, order)

    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        symmetrise(&y[0], self.order, 0.5, &self.eigen.matrix[0])
        check(self.eigen.find_values())
        vec.copy(self.eigen.values, self.old)
        return 0

    cdef int compose(self, const double[::1] y, double[::1] out) except -1 nogil:
        """Add up the values that are kept, or if they are many, add to y what the last gain."""
        cdef Py_ssize_t i, k, order = self.order, kept = 0, same = 0
        while kept < order and self.new[kept] > 0:
            kept += 1
        while same < order and self.new[same] == self.old[same]:
            same += 1
        # A gain larger than the result would leave its own rounding errors.
        cdef bint adding = order - same < kept and same > 0 and -self.old[order - 1] <= self.new[0]
        for k in range(same, order):
            adding &= self.new[k] >= self.old[k]
        cdef Py_ssize_t first = same if adding else 0, count = order - same if adding else kept
        if adding:
            symmetrise(&y[0], order, 0.5, &out[0])
        else:
            vec.fill(0, out)
        if count == 0:
            return 0
        check(self.eigen.find_vectors(first, count))
        cdef double* vectors = &self.eigen.vectors[0]
        cdef double root
        for k in range(count):
            root = sqrt(self.new[first + k] - (self.old[first + k] if adding else 0))
            for i in range(order):
                vectors[k * order + i] *= root
        gram(order, count, 1, View(vectors, order, True), 1, &out[0], NULL, 0)
        symmetrise(&out[0], order, 1, &out[0])
        for i in range(order):
            out[i * (order + 1)] = max(out[i * (order + 1)], 0.0)
        return 0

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


cdef class Singular(Invariant):
    """Matrices whose singular values lie in `inner`: a box if `capped`, else an l1 ball."""

    cdef double radius
    cdef bint capped
    cdef bint careful  # the estimates of the values have just proved too rough
    cdef Decomposition svd

    def __init__(self, Py_ssize_t rows, Py_ssize_t columns, Domain inner, double radius,
                 bint capped):
        super().__init__(rows * columns, inner)
        self.radius, self.capped, self.svd = radius, capped, Decomposition(rows, columns)
        self.cost = self.svd.cost

    cdef int project(self, const double[::1] y, double[::1] out) except -1 nogil:
        cdef double limit = self.radius * (1 + SLACK * sqrt(self.inner.n))  # each value may miss
        if not self.capped and self.svd.load(&y[0]) and self.svd.fits() and self.svd.total <= limit:
            vec.copy(y, out)
            return 0
        return Invariant.project(self, y, out)

    cdef int decompose(self, const double[::1] y, bint vectors) except -1 nogil:
        cdef bint exact = self.careful or (self.capped and not vectors)
        check(self.svd.load(&y[0])
              and (self.svd.factorise(vectors) if exact else self.svd.estimate()))
        vec.copy(self.svd.values, self.old)
        return 0

    cdef bint trusted(self) noexcept nogil:
        cdef double share = self.new[0] / self.old[0]
        self.careful = not self.svd.resolves(share if self.capped else 1 - share, self.capped)
        return not self.careful

    cdef int compose(self, const double[::1] y, double[::1] out) except -1 nogil:
        return check(self.svd.rebuild(&y[0], &self.old[0], &self.new[0], self.capped, &out[0]))
