"""The problems on which the default method races specialised solvers.

`size` multiplies the amount of data. A peer is told the value to reach, and stops as soon as it
can. osga is told only the tolerance.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pdhg
import scipy.optimize
import scipy.sparse.linalg
from ridge import ridge
from samples import squares
from skimage import data, transform

import osga


@dataclass
class Race:
    objective: Callable  # builds it, which is timed
    x0: np.ndarray
    domain: osga.Domain
    relative: float  # the accuracy to reach
    peers: dict  # name: (race, the value to reach) -> a call that returns x
    absolute: float = 0.0

    def solve(self, tighter=1):
        settings = {"tol": self.relative / tighter, "atol": self.absolute / tighter or None}
        return osga.minimize(self.objective(), self.x0, domain=self.domain, **settings)

    def target(self):
        result = self.solve(tighter=30)
        assert result.success
        return result.fun * (1 + self.relative) + self.absolute


def least_effort(peer, first, last):
    """A peer that takes a number of iterations, with the least that will do, to about 13%."""
    efforts = np.geomspace(first, last, round(8 * np.log(last / first))).astype(int)

    def tuned(race, target):
        value = race.objective()
        least = bisect_left(
            efforts[:-1], True, key=lambda k: value(race.domain.project(peer(k))) <= target
        )
        return partial(peer, efforts[least])

    return tuned


def until_target(peer):
    """A peer that takes a callback, which stops it."""

    def tuned(race, target):
        def stop(intermediate_result):
            if intermediate_result.fun <= target:
                raise StopIteration

        return partial(peer, stop)

    return tuned


def as_it_is(peer):
    return lambda race, target: peer


def ridge_race(size=1):
    A, y = ridge(round(5000 * size**0.5))

    def lsqr(iterations):
        return scipy.sparse.linalg.lsqr(A, y, 2.2258e-5, 0, 0, 0, iterations)[0]

    peers = {"lsqr": least_effort(lsqr, 100, 400)}
    return Race(partial(osga.LeastSquares, A, y), y, osga.L2Ball(10), 0, peers, absolute=1e-8)


def sparse_recovery(size=1):
    rng, m = np.random.default_rng(0), round(2000 * size**0.5)
    A, truth = rng.normal(size=(m, 5 * m)) / np.sqrt(m), np.zeros(5 * m)
    truth[rng.choice(5 * m, m // 10, replace=False)] = rng.normal(size=m // 10)
    b, radius = A @ truth + 0.01 * rng.normal(size=m), 0.95 * np.abs(truth).sum()

    def spgl1(iterations):
        from spgl1 import spg_lasso

        return spg_lasso(A, b, radius, iter_lim=iterations, opt_tol=1e-12)[0]

    peers = {"spgl1": least_effort(spgl1, 15, 500)}
    return Race(partial(osga.LeastSquares, A, b), 0 * truth, osga.L1Ball(radius), 1e-6, peers)


def non_negative(size=1):
    rng, n = np.random.default_rng(0), round(2000 * size**0.5)
    A = rng.random((2 * n, n))
    b = A @ np.maximum(rng.normal(size=n), 0) + rng.normal(size=2 * n)

    def lbfgsb(stop):
        return scipy.optimize.minimize(
            squares(A, b), np.zeros(n), jac=True, method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0), callback=stop, options={"ftol": 0, "gtol": 0},
        ).x  # fmt: skip

    peers = {
        "L-BFGS-B": until_target(lbfgsb),
        "nnls": as_it_is(lambda: scipy.optimize.nnls(A, b)[0]),
    }
    return Race(partial(osga.LeastSquares, A, b), np.zeros(n), osga.NonNegative(), 1e-6, peers)


def least_absolute(size=1):
    rng, m, n = np.random.default_rng(0), round(5000 * size), 200
    A = rng.normal(size=(m, n))
    b = A @ rng.normal(size=n) + rng.standard_t(2, m)

    def highs():
        dual = scipy.optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1),
                                      method="highs-ipm", options={"presolve": False})  # fmt: skip
        return -dual.eqlin.marginals

    def clarabel():
        import cvxpy as cp

        x = cp.Variable(n)
        problem = cp.Problem(cp.Minimize(cp.norm1(A @ x - b)))
        problem.solve("CLARABEL", tol_gap_rel=1e-6, tol_feas=1e-6)
        return x.value

    peers = {"HiGHS": as_it_is(highs), "Clarabel": as_it_is(clarabel)}
    return Race(partial(osga.LeastAbsolute, A, b), np.zeros(n), osga.Unconstrained(), 1e-6, peers)


def blurred(kernel, side):
    image = transform.resize(data.camera(), (side, side))
    return pdhg.fft_blur(kernel, image.shape)(image)


def deblurring(kernel, y, loss, weight, accuracy, tau, balance):
    """`tau` and `balance` are the best for PDHG on a coarse grid."""

    def objective():
        blur = osga.Convolution(kernel, y.shape, "wrap")
        return loss(blur, y) + weight * osga.TotalVariation(y.shape)

    def admm(stop):
        noise = "gaussian" if loss is osga.LeastSquares else "impulse"
        return osga.baselines.admm(y, kernel, weight, noise, max_iter=10_000, callback=stop).x

    settings = kernel, y, weight, loss is osga.LeastSquares, tau, balance
    peers = {
        "ADMM": until_target(admm),
        "PDHG in NumPy": least_effort(partial(pdhg.in_numpy, *settings), 150, 400),
        "PDHG in pyproximal": least_effort(partial(pdhg.in_pyproximal, *settings), 150, 400),
    }
    return Race(objective, y, osga.NonNegative(), accuracy, peers)


def gaussian_deblurring(size=1):
    kernel = np.full((9, 9), 1 / 81)
    y = blurred(kernel, round(256 * size**0.5))
    y += 1e-3 * np.random.default_rng(0).normal(size=y.shape)
    return deblurring(kernel, y, osga.LeastSquares, 1e-4, 1e-3, 22, 0.25)


def impulse_deblurring(size=1):
    line = np.exp(-(np.arange(-3, 4) ** 2) / 50)
    kernel, rng = np.outer(line, line) / line.sum() ** 2, np.random.default_rng(0)
    y = blurred(kernel, round(512 * size**0.5))
    hit = rng.random(y.shape) < 0.5
    y[hit] = rng.integers(0, 2, hit.sum())
    return deblurring(kernel, y, osga.LeastAbsolute, 0.1, 1e-4, 0.05, 0.35)
