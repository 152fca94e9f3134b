"""A lower bound from recent tangents.

At a kink no single tangent is flat, but an average of those from all sides is. The weights minimise
the length of (slope times a distance, shortfall at the best point), a least-distance problem that
non-negative least squares solves (Lawson and Hanson, chapter 23).
"""

from libc.math cimport INFINITY, fabs

import numpy as np
from scipy.optimize import nnls

cimport osga._core.vector as vec

cdef enum:
    INTERCEPT, NORMAL_INTERCEPT, SIZE, NUMBERS


cdef class Bundle:
    def __init__(self, Certificate certificate, Py_ssize_t capacity):
        self.certificate, self.best = certificate, certificate.best
        self.capacity, self.f_tried = capacity, INFINITY
        self.slopes, self.normals = [np.empty((capacity, len(self.best.x))) for _ in range(2)]
        self.numbers = np.empty((capacity, NUMBERS))

    cdef void add(self, const double[::1] x, double f, const double[::1] g,
                  const double[::1] g_normal) noexcept nogil:
        if self.capacity == 0:
            return
        cdef Py_ssize_t k = self.added % self.capacity
        vec.copy(g, self.slopes[k])
        vec.copy(g_normal, self.normals[k])
        self.numbers[k, INTERCEPT] = f - vec.dot(g, x)
        self.numbers[k, NORMAL_INTERCEPT] = f - vec.dot(g_normal, x)
        self.numbers[k, SIZE] = fabs(f) + vec.absolute_dot(g, x)
        self.added += 1

    cdef int certify(self, bint last) except -1 nogil:
        cdef Py_ssize_t fresh = self.added - self.tried
        if self.capacity == 0 or fresh < (2 if last else self.capacity // 2 + self.tried // 16):
            return 0
        # While the value still falls, the gap cannot close.
        cdef bint hopeful = self.f_tried - self.best.f < 100 * self.best.tolerance()
        self.tried, self.f_tried = self.added, self.best.f
        if last or hopeful or self.added >= self.due:
            self.due = 4 * self.added
            with gil:
                self._submit_average()
        return 0

    def _submit_average(self):
        count = min(self.added, self.capacity)
        best, numbers = np.asarray(self.best.x), np.asarray(self.numbers)[:count]
        normals = np.asarray(self.normals)[:count]
        with np.errstate(all="ignore"):
            # Rows are scaled so that each coordinate counts, however small its slopes.
            sizes = np.sqrt(np.square(normals).mean(axis=0))
            sizes[sizes == 0] = np.inf
            extent = np.maximum(np.abs(best), np.abs(best - self.best.start))
            distance = np.linalg.norm(np.where(sizes < np.inf, sizes * extent, 0))
            distance = max(distance, fabs(self.best.f) / np.sqrt(best.size))
            shortfall = self.best.f - numbers[:, NORMAL_INTERCEPT] - normals @ best
            system = np.vstack([(normals / sizes).T, np.maximum(shortfall, 0) / (distance or 1),
                                np.ones(count)])
            lengths = np.linalg.norm(system, axis=0)
            system /= lengths
        if not np.isfinite(system).all():
            return
        try:
            weights = nnls(system, np.arange(len(system)) == len(system) - 1, maxiter=10 * count)[0]
        except (RuntimeError, np.linalg.LinAlgError):  # no bound this time
            return
        weights /= lengths
        if not weights.sum() > 0:
            return
        weights /= weights.sum()
        # The normals only chose the weights: the plain tangents are valid whatever their error.
        h = weights @ np.asarray(self.slopes)[:count]
        cdef double level = weights @ numbers[:, INTERCEPT] + h @ best
        self.certificate.submit_minorant(level, h, self.best.x, 0, 2 * (weights @ numbers[:, SIZE]))
