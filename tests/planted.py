"""Nonsmooth functions with about n kinks at the minimiser, as (function, domain, minimum).

The minima are planted through the optimality conditions, or come from SciPy's LP solver.
"""

import numpy as np
import scipy.optimize
import scipy.sparse

import osga


def max_affine(n, seed=0):
    """Of 3n pieces, n + 1 are active, and have 0 in the hull of their slopes."""
    rng = np.random.default_rng(seed)
    A, weights = rng.normal(size=(3 * n, n)), rng.uniform(0.5, 1.5, n + 1)
    A[: n + 1] -= weights @ A[: n + 1] / weights.sum()
    b = 1 - A @ rng.normal(size=n)
    b[n + 1 :] -= rng.random(2 * n - 1)

    def function(x):
        values = A @ x + b
        return values.max(), A[values.argmax()]

    return function, None, 1.0


def kinked_sum(A, left, rng):
    """The sum of max(z, left z) over z = Ax - b, plus the linear term that plants a minimiser."""
    (m, n), transposed = A.shape, A.T.tocsr() if scipy.sparse.issparse(A) else A.T
    residuals = np.r_[np.zeros(n), rng.laplace(size=m - n)]
    duals = np.r_[rng.uniform(left, 1, n), np.where(residuals[n:] > 0, 1, left)]
    best = rng.normal(size=n)
    b, tilt = A @ best - residuals, transposed @ duals

    def function(x):
        z = A @ x - b
        slopes = np.where(z > 0, 1.0, left)
        return slopes @ z - tilt @ (x - best), transposed @ slopes - tilt

    return function, None, duals @ residuals


def absolute_values(n, seed=0):
    rng = np.random.default_rng(seed)
    return kinked_sum(rng.normal(size=(3 * n, n)), -1.0, rng)


def hinges(n, seed=0):
    rng = np.random.default_rng(seed)
    return kinked_sum(rng.normal(size=(3 * n, n)), 0.0, rng)


def sparse_absolute_values(n, seed=0):
    rng, m = np.random.default_rng(seed), 3 * n
    entries = rng.normal(size=10 * m), rng.integers(n, size=10 * m), 10 * np.arange(m + 1)
    return kinked_sum(scipy.sparse.csr_array(entries, shape=(m, n)), -1.0, rng)


def set_cover(n, seed=0):
    """The Lagrangian dual of covering n items with 5n sets of 8, negated."""
    rng, m = np.random.default_rng(seed), 5 * n
    entries = np.ones(8 * m), rng.integers(n, size=8 * m), 8 * np.arange(m + 1)
    sets, costs = scipy.sparse.csr_array(entries, shape=(m, n)), rng.integers(1, 100, m)
    items = sets.T.tocsr()

    def function(prices):
        reduced = costs - sets @ prices
        return -prices.sum() - reduced @ (reduced < 0), items @ (reduced < 0) - 1

    relaxed = scipy.optimize.linprog(costs, -items, -np.ones(n), bounds=(0, 1))
    return function, osga.NonNegative(), -relaxed.fun


ALL = [max_affine, absolute_values, hinges, set_cover]
