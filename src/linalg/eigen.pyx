"""Some of the eigenvectors of a symmetric matrix, at a cost that falls with their number.

LAPACK makes the matrix tridiagonal and finds the values. Each vector then comes from a twisted
factorisation (Fernando, 1997; Parlett and Dhillon, 1997). Their residuals and angles are checked,
and where close values spoil them, LAPACK's divide and conquer finds all vectors instead.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, frexp, ldexp, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_lapack cimport dstedc, dsterf, dsytrd

import numpy as np

cimport osga._core.vector as vec
from osga._core.blas cimport View, gram, hold_blas, multiply, release_blas
from osga._core.cholesky cimport TILE_SPEED, aligned
from osga._core.threads cimport parallel, parts_within

cdef extern from "eigen.h" nogil:
    enum: LANES
    void reflect_back(Py_ssize_t, const double*, const double*, double*)

cdef enum:
    SHIFTS = 8  # factorisations at a time, so that their divisions need not wait for each other
    BLOCK = 16  # columns that dsytrd takes at a time; more only add work

cdef double LEAST_PIVOT = 1e-60  # far below rounding, and its inverse is far from overflow
cdef double RESIDUAL = 32 * DBL_EPSILON  # the largest that a vector may leave, beside the matrix
cdef double SKEW = 1e-8  # one step removes this much of it: what is left is about its square


def workspace(Py_ssize_t order):
    """The length of `work`: two matrices, and some vectors."""
    return order * (2 * order + 4 * SHIFTS) + 8


cdef class Eigen:
    def __init__(self, Py_ssize_t order, Py_ssize_t least_work=0):
        self.order, self.cost = order, (order / 2. + 200) * order * order
        self.matrix, self.vectors = np.zeros((2, order * order))
        self.values, self.diagonal, self.beside, self.roots, self.taus = np.zeros((5, order))
        self.work = np.empty(max(workspace(order), least_work))
        self.integers = np.empty(8 * order + 3, np.intc)

    cdef bint find_values(self) noexcept nogil:
        cdef int power, failure, n = self.order, room = BLOCK * n
        frexp(max(vec.max_norm(self.matrix), 1e-300), &power)
        cdef double unit = -ldexp(0.5, power)  # negative, since LAPACK's values rise
        vec.scale(1 / unit, self.matrix, self.matrix)
        hold_blas()
        dsytrd("L", &n, &self.matrix[0], &n, &self.diagonal[0], &self.beside[0], &self.taus[0],
               &self.work[0], &room, &failure)
        release_blas()
        vec.copy(self.diagonal, self.roots)
        vec.copy(self.beside, self.values)
        dsterf(&n, &self.roots[0], &self.values[0], &failure)
        vec.scale(unit, self.roots, self.values)
        return not failure

    cdef bint find_vectors(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t n = self.order, panels = (count + LANES - 1) // LANES
        cdef double* rough = &self.work[self.work.shape[0] - n * count]
        if not (self.twist(&self.roots[first], count, rough) and self.orthonormalise(count, rough)
                or self.divide_and_conquer(first, count)):
            return False
        cdef int parts = parts_within(<double>n * n * count / TILE_SPEED, panels)
        parallel(reflection_task, <void*>self, count, LANES, parts)
        return True

    cdef bint twist(self, const double* roots, Py_ssize_t count, double* out) noexcept nogil:
        """Find the tridiagonal matrix's unit vectors. Return whether their residuals are small.

        A second round with the Rayleigh quotients takes out the rounding errors of dsterf.
        """
        cdef Py_ssize_t j, first = 0, n = self.order
        cdef double shifts[SHIFTS]
        cdef double residual, size = max(fabs(self.roots[0]), fabs(self.roots[n - 1]))
        cdef Twists twists = Twists(&self.work[0], &self.work[SHIFTS * n],
                                    &self.work[2 * SHIFTS * n])
        cdef bint last
        while first < count:
            for j in range(SHIFTS):
                shifts[j] = roots[min(first + j, count - 1)]
            for last in range(2):
                factorise(n, &self.diagonal[0], &self.beside[0], shifts, twists)
                for j in range(min(<Py_ssize_t>SHIFTS, count - first)):
                    residual = solve(n, twists, j, out + (first + j) * n, &shifts[j])
                    if not residual <= RESIDUAL * size * (1 if last else n):
                        return False
            first += SHIFTS
        return True

    cdef bint orthonormalise(self, Py_ssize_t count, double* rough) noexcept nogil:
        """Set vectors = Z (3 I - Z^T Z) / 2, if the rough vectors Z are that close.

        It mixes two vectors by their residuals over their gap, so the residuals stay small.
        """
        cdef Py_ssize_t i, j, n = self.order
        cdef double* mixing = &self.work[0]
        cdef double skew = 0
        gram(count, n, -0.5, View(rough, n, False), 0, mixing, NULL, 0)
        for j in range(count):
            mixing[j * count + j] += 1.5
            for i in range(j + 1, count):
                mixing[i * count + j] = mixing[j * count + i]
                skew += 8 * mixing[j * count + i] ** 2
        if not sqrt(skew) <= SKEW:
            return False
        multiply(n, count, count, View(rough, n, False), View(mixing, count, False), 0,
                 View(&self.vectors[0], n, False))
        return True

    cdef bint divide_and_conquer(self, Py_ssize_t first, Py_ssize_t count) noexcept nogil:
        cdef int failure, n = self.order, room = self.work.shape[0] - 2 * n
        cdef int integers = self.integers.shape[0]
        vec.copy(self.diagonal, self.work[:n])
        vec.copy(self.beside, self.work[n:2 * n])
        hold_blas()
        dstedc("I", &n, &self.work[0], &self.work[n], &self.vectors[0], &n, &self.work[2 * n],
               &room, &self.integers[0], &integers, &failure)
        release_blas()
        memmove(&self.vectors[0], &self.vectors[first * n], count * n * sizeof(double))
        return not failure


cdef struct Twists:
    # For each row, an entry for each shift: the multipliers of the elimination from the top and of
    # that from the bottom, and the pivot that is left if the two meet in this row.
    double* down
    double* up
    double* pivots


cdef inline double nonzero(double pivot) noexcept nogil:
    return pivot if fabs(pivot) > LEAST_PIVOT else LEAST_PIVOT


cdef void factorise(Py_ssize_t n, const double* diagonal, const double* beside,
                    const double* shifts, Twists t) noexcept nogil:
    cdef double fill[SHIFTS]  # what the rows already eliminated take from the next pivot
    cdef Py_ssize_t i, j, k
    for j in range(SHIFTS):
        t.pivots[j], fill[j] = diagonal[0] - shifts[j], 0
    for i in range(n - 1):
        for j in range(SHIFTS):
            k = i * SHIFTS + j
            t.down[k] = beside[i] / nonzero(t.pivots[k])
            t.pivots[k + SHIFTS] = (diagonal[i + 1] - shifts[j]) - t.down[k] * beside[i]
    for i in range(n - 2, -1, -1):
        for j in range(SHIFTS):
            k = i * SHIFTS + j
            t.up[k] = beside[i] / nonzero((diagonal[i + 1] - shifts[j]) - fill[j])
            fill[j] = t.up[k] * beside[i]
            t.pivots[k] -= fill[j]


cdef double solve(Py_ssize_t n, Twists t, Py_ssize_t j, double* z, double* shift) noexcept nogil:
    """Put the unit vector for shift j in z, and its Rayleigh quotient in `shift`. Return the norm
    of its residual."""
    cdef Py_ssize_t i, row = 0
    cdef double length, entry, pivot = t.pivots[j]
    for i in range(1, n):
        if fabs(t.pivots[i * SHIFTS + j]) < fabs(pivot):
            row, pivot = i, t.pivots[i * SHIFTS + j]
    z[row] = entry = 1
    for i in range(row - 1, -1, -1):
        entry *= -t.down[i * SHIFTS + j]
        z[i] = entry
    entry = 1
    for i in range(row, n - 1):
        entry *= -t.up[i * SHIFTS + j]
        z[i + 1] = entry
    length = sqrt(vec.short_dot(n, z, z))
    entry = 1 / length
    for i in range(n):
        z[i] *= entry
    shift[0] += pivot / length ** 2
    return fabs(pivot) / length + (length - length)  # NaN after an overflow


cdef double reflection_task(void* owner, Py_ssize_t start, Py_ssize_t stop,
                            int part) noexcept nogil:
    cdef Py_ssize_t i, j, count, n = (<Eigen>owner).order
    cdef double* panel = aligned(&(<Eigen>owner).work[0]) + part * n * LANES
    cdef double* vectors = &(<Eigen>owner).vectors[0]
    while start < stop:
        count = min(<Py_ssize_t>LANES, stop - start)
        for i in range(n):
            for j in range(LANES):
                panel[i * LANES + j] = vectors[(start + j) * n + i] if j < count else 0
        reflect_back(n, &(<Eigen>owner).matrix[0], &(<Eigen>owner).taus[0], panel)
        for j in range(count):
            for i in range(n):
                vectors[(start + j) * n + i] = panel[i * LANES + j]
        start += LANES
    return 0
