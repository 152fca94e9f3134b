"""Well-conditioned regressions in awkward coordinates, as callables with known minima.

Each design is a pair: the columns as a user would have them, and well-conditioned columns with the
same span. The minimum comes from the second, by SciPy alone.
"""

import numpy as np
import scipy.optimize
from scipy.special import expit

import osga

ROWS = 80
ONES = np.ones(ROWS)


def timestamps(rng):
    seconds = np.sort(rng.integers(0, rng.choice([60, 3600, 10**7]), ROWS))
    other = rng.normal(size=(ROWS, rng.integers(4)))
    return np.c_[ONES, 1.7e9 + seconds, other], np.c_[ONES, seconds / seconds.max(), other]


def years(rng):
    offsets, powers = rng.integers(-20, 21, (ROWS, 1)), np.arange(rng.integers(3, 6))
    return (2000.0 + offsets) ** powers, (offsets / 20) ** powers


def twins(rng):
    plain = rng.integers(-99, 100, (ROWS, rng.integers(3, 9))) / 64
    return np.c_[plain[:, :-1], plain[:, 0] + plain[:, -1] / 2.0 ** rng.integers(12, 30)], plain


def dummies(rng):
    first, second = (np.eye(k)[rng.permutation(ROWS) % k] for k in (4, 3))
    other = rng.normal(size=ROWS)
    return np.c_[ONES, first, second, 1000 * other], np.c_[first, second[:, 1:], other]


def units(rng):
    plain = np.c_[ONES, 1 + rng.normal(size=(ROWS, rng.integers(2, 12)))]
    return plain * 2.0 ** rng.integers(-25, 26, plain.shape[1]), plain


DESIGNS = [timestamps, years, twins, dummies, units]


def squares(z, y):
    return (z - y) @ (z - y) / 2, z - y


def logistic(z, y):
    labels = y > np.median(y)
    return np.logaddexp(0, z).sum() - labels @ z, expit(z) - labels


def huber(z, y):
    slope = np.clip(z - y, -1, 1)
    return slope @ (z - y - slope / 2), slope


def absolute(z, y):
    return np.abs(z - y).sum(), np.sign(z - y)


def largest(z, y):
    k = np.abs(z - y).argmax()
    return abs(z[k] - y[k]), np.sign(z[k] - y[k]) * (np.arange(len(z)) == k)


LOSSES = [squares, logistic, huber, absolute, largest]


def fit(loss, A, y):
    def function(x):
        value, slope = loss(A @ x, y)
        return value, slope @ A

    return function


def least_loss(loss, A, y):
    m, n = A.shape
    if loss is absolute:
        return -scipy.optimize.linprog(-y, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun
    if loss is largest:
        rows = np.c_[np.r_[A, -A], -np.ones(2 * m)]
        return scipy.optimize.linprog(np.eye(n + 1)[n], rows, np.r_[y, -y], bounds=(None, None)).fun
    function = fit(loss, np.linalg.qr(A)[0], y)
    return scipy.optimize.minimize(function, np.zeros(n), jac=True, tol=1e-10).fun


def regression(design, loss, seed):
    """(function, start, domain, minimum). Every third domain is a box with 1e20 for infinity."""
    rng = np.random.default_rng([seed, DESIGNS.index(design), LOSSES.index(loss)])
    A, plain = design(rng)
    y = plain @ rng.normal(size=plain.shape[1]) + 2 * rng.normal(size=ROWS)
    domain = osga.Box(-1e20, 1e20) if seed % 3 == 2 else None
    return fit(loss, A, y), np.full(A.shape[1], seed % 2), domain, least_loss(loss, plain, y)


def disguised(seed):
    """The same for f(x) = scale * plain(T (x - shift)) + offset, from a start near or far."""
    rng = np.random.default_rng(seed)
    n, loss = rng.integers(2, 9), LOSSES[seed % len(LOSSES)]
    A = rng.normal(size=(ROWS, n))
    y = A @ rng.normal(size=n) + 2 * rng.normal(size=ROWS)
    plain, minimum = fit(loss, A, y), least_loss(loss, A, y)
    T = np.eye(n)
    T[0, 1] = rng.choice([0, 2.0**10, 2.0**24])
    T = T[rng.permutation(n)] * 2.0 ** rng.integers(-20, 21, n) ** rng.integers(2)
    shift = rng.choice([0, 1e3]) * np.linalg.solve(T, rng.normal(size=n))
    scale = 2.0 ** rng.choice([-60, 0, 60])
    offset = scale * minimum * rng.choice([0, -2, 100])

    def function(x):
        value, slope = plain(T @ (x - shift))
        return scale * value + offset, scale * slope @ T

    start = rng.choice([0, 1, 1e6]) * rng.normal(size=n)
    return function, start, None, scale * minimum + offset


def judge(result, minimum, tol):
    """A success may exceed the minimum by the tolerance, and by rounding in awkward columns."""
    slack = tol * abs(minimum) + min(result.atol, 1e-4 * abs(minimum))
    if result.lower_bound > minimum + 1e-7 * abs(minimum):
        return "wrong"
    if not result.success:
        return "failed"
    return "right" if result.fun <= minimum + 1.01 * slack else "wrong"
