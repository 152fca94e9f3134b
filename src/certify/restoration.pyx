"""Duals for any parts whose slopes cancel, by steps of the method of multipliers.

With y_i(x) the proximal map of sigma_i h_i* at y_i + sigma_i A_i x, the sum of A_i^T y_i(x) is the
gradient of a smooth convex function of x. Each y_i(x) is in its conjugate's domain, so where that
gradient vanishes they give a bound, which is no worse than that of the y_i (Rockafellar, 1976).
Newton's method finds the place, with a differenced Hessian, since a set may offer only a
projection. Stiff steps bring the duals near the best, and a soft one leaves the least rounding.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.budget cimport Budget
from osga._core.cholesky cimport cholesky, solve_lower, solve_upper

cdef Py_ssize_t DENSE_SIZE = 200  # up to here the Hessian is formed, and beyond it only applied
cdef Py_ssize_t NEWTON_STEPS = 60, FUTILE_STEPS = 6, MOST_PRODUCTS = 200, MOST_TRIALS = 40
# A difference is this share of the way over which a dual changes, and at least this share of x.
cdef double DIFFERENCE = 1e-6, LEAST_DIFFERENCE = 1e-10
cdef double MOST_DAMPING = 1e-2, LEAST_DAMPING = 1e-12  # of the largest curvature there can be
cdef double SHORT_STEP = 1e-3  # of Newton's. After a shorter one, a step goes straight down.


cdef class Restoration:
    """`duals` has the first dual of each part. `force` and `length` are rough sizes of the slopes
    and of x. With `slope`, the parts must cancel that
    fixed slope, and x stays near its start: the duals are then those of a projection."""

    cdef readonly dict duals
    cdef readonly object x
    cdef readonly double residual  # what the last step left of the gradient, over `force`
    cdef list parts, sigmas, units
    cdef object slope, centre, ceiling
    cdef double force, length, cost, pull, difference, stop
    cdef Budget budget

    def __init__(self, dict duals, x, double force, double length, Budget budget, slope=None):
        self.duals, self.parts, self.x, self.centre = dict(duals), list(duals), np.array(x), x
        self.force, self.length, self.budget, self.slope = force, length, budget, slope
        self.cost = sum([part.cost for part in duals])
        self.pull = 0 if slope is None else force / length
        self.units = [np.sum(np.broadcast_to(part.squares(), len(x))) / min(len(x), part.size) or 1
                      for part in self.parts]

    cdef tuple respond(self, x):
        g = np.zeros(len(x)) if self.slope is None else self.slope + self.pull * (x - self.centre)
        found = {}
        for part, sigma in zip(self.parts, self.sigmas):
            found[part] = part.respond(x, self.duals[part], sigma)
            part.add_adjoint(found[part], g)
        if not self.budget.charge(self.cost):
            self.stop = -INFINITY
        return g, found

    cdef bint going(self):
        return self.budget.work < self.stop

    cdef curvature(self, g, v):
        """The Hessian times v, in the variables in which the largest has a unit diagonal."""
        move = v * self.ceiling
        cdef double t = self.difference / vec.norm(move)
        return (self.respond(self.x + t * move)[0] - g) * (self.ceiling / t)

    cdef solve_dense(self, g, rhs, double damping):
        cdef Py_ssize_t j, n = len(g)
        cdef double[:, ::1] factor
        cdef double[::1] d = rhs
        H = np.eye(n)
        for j in range(n):
            if not self.going():
                return np.zeros(n)
            H[j] = self.curvature(g, H[j])
        while damping < 1 / DBL_EPSILON:
            factor = (H + H.T) / 2 + damping * np.eye(n)
            if cholesky(n, &factor[0, 0], n):
                solve_lower(n, &factor[0, 0], n, &d[0])
                solve_upper(n, &factor[0, 0], n, &d[0])
                break
            damping *= 10
        return rhs

    cdef solve_by_products(self, g, rhs, double damping):
        cdef double bend, size = vec.dot(rhs, rhs), first = size, last = INFINITY
        d, p = np.zeros(len(g)), np.zeros(len(g))
        for _ in range(MOST_PRODUCTS):
            p = rhs + size / last * p
            q = self.curvature(g, p) + damping * p
            bend = vec.dot(p, q)
            if not (bend > 0 and self.going()):
                break
            d, rhs, last = d + size / bend * p, rhs - size / bend * q, size
            size = vec.dot(rhs, rhs)
            if size <= DIFFERENCE * first:
                break
        return d if d.any() else rhs

    cdef tuple search(self, g, d):
        """Step to near the minimum along d, by the Illinois method on the derivative."""
        cdef double first = vec.dot(g, d), low = 0, high = INFINITY, at_low = first, at_high = 0
        cdef double slope, alpha = 1
        cdef int trial, side = 0
        for trial in range(MOST_TRIALS):
            x = self.x + alpha * d
            g, found = self.respond(x)
            slope = vec.dot(g, d)
            if fabs(slope) <= -0.1 * first or high - low <= DIFFERENCE * low or not self.going():
                break
            if slope < 0:
                at_high /= 2 if side < 0 else 1
                low, at_low, side = alpha, slope, -1
            else:
                at_low /= 2 if side > 0 else 1
                high, at_high, side = alpha, slope, 1
            alpha = low + (high - low) * at_low / (at_low - at_high)
            if high == INFINITY:
                alpha = 4 * low
            elif trial % 3 == 2 or not low < alpha < high:
                alpha = sqrt(max(low, 1e-4 * high) * high)
        return x, g, found, alpha

    def step(self, double stiffness, double goal, double most_work):
        """Move x until the slopes cancel to `goal` times `force`, and take the duals there. A dual
        changes by `force` over `length / stiffness`. Return False if the work ran out first."""
        cdef double alpha = 0, size, least, damping = MOST_DAMPING / max(stiffness, 1)
        cdef Py_ssize_t futile = 0, n = len(self.x)
        self.stop = self.budget.work + most_work
        self.sigmas = [stiffness * self.force / self.length / unit for unit in self.units]
        ceiling = self.pull + np.zeros(n)
        for part, sigma in zip(self.parts, self.sigmas):
            ceiling += sigma * part.squares()
        self.ceiling = 1 / np.sqrt(np.where(ceiling > 0, ceiling, ceiling.max() or 1))
        g, found = self.respond(self.x)
        least, kept = vec.norm(g), (self.x, found)
        for _ in range(NEWTON_STEPS):
            if least <= goal * self.force or futile >= FUTILE_STEPS or not self.going():
                break
            self.difference = max(DIFFERENCE * self.length / max(stiffness, 1),
                                  LEAST_DIFFERENCE * vec.norm(self.x))
            if alpha < SHORT_STEP:  # x may be on a kink, where differences mislead
                d = -g * self.ceiling
            elif n <= DENSE_SIZE and self.slope is None:
                d = self.solve_dense(g, -g * self.ceiling, damping)
            else:
                d = self.solve_by_products(g, -g * self.ceiling, damping)
            if not vec.dot(g, d * self.ceiling) < 0:
                break
            steepest = alpha < SHORT_STEP
            self.x, g, found, alpha = self.search(g, d * self.ceiling)
            alpha = 1 if steepest else alpha
            size = vec.norm(g)
            if not isfinite(size):
                break
            damping = min(max(damping * (0.1 if alpha > 0.5 else 4), LEAST_DAMPING), MOST_DAMPING)
            # Far from the end the gradient may rise for a while, but not at its rounding error.
            futile += not size < least / 2 and least < sqrt(DBL_EPSILON) * self.force
            if size < least:
                least, kept = size, (self.x, found)
        self.residual = least / self.force
        if isfinite(least):
            self.x, self.duals = kept
        return self.going() and isfinite(least)
