"""Well-conditioned regressions in everyday disguises, with minima known from the plain form.

Each design is a pair (U, A): U is well conditioned, and A = U T exactly, or to the rounding of the
user's own numbers. So the minimum over A's coefficients is that over U's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit

import osga


def timestamps(rng, m):
    seconds = np.sort(rng.integers(0, 10 ** rng.integers(2, 8), m)).astype(float)
    other = rng.normal(size=(m, rng.integers(3)))
    ones = np.ones(m)
    return np.c_[ones, seconds / seconds.max(), other], np.c_[ones, 1.7e9 + seconds, other]


def powers_of_the_year(rng, m):
    year, powers = rng.integers(1950, 2021, m).astype(float), np.arange(rng.integers(3, 6))
    return ((year[:, None] - 1985) / 35) ** powers, year[:, None] ** powers


def nearly_equal_columns(rng, m):
    U = np.round(rng.normal(size=(m, 4)) * 2**10) / 2**10
    return U, np.c_[U[:, :3], U[:, 0] + U[:, 3] * 2.0 ** -rng.integers(10, 30)]


def dependent_dummies(rng, m):
    levels, other = np.eye(4)[np.arange(m) % 4], rng.normal(size=(m, 2))
    return np.c_[levels, other], np.c_[levels, np.ones(m), other * 10.0 ** rng.integers(-3, 4, 2)]


def mixed_units(rng, m):
    U = np.c_[np.ones(m), rng.normal(size=(m, 5))]
    return U, U * 2.0 ** rng.integers(-25, 25, 6)


DESIGNS = [timestamps, powers_of_the_year, nearly_equal_columns, dependent_dummies, mixed_units]
LOSSES = ["LeastSquares", "LeastAbsolute", "Huber", "Quantile", "Logistic", "Poisson", "minimax"]


def _newton(U, value, slope, curvature):
    w = np.zeros(U.shape[1])
    for _ in range(200):
        z = U @ w
        H = U.T @ (curvature(z)[:, None] * U)
        step, alpha = np.linalg.solve(H, U.T @ slope(z)), 1.0
        while value(U @ (w - alpha * step)) > value(z) and alpha > 1e-9:
            alpha /= 2
        w = w - alpha * step
        if value(z) - value(U @ w) <= 0:
            break
    return value(U @ w)


def _quantile(U, b, lower, upper):
    return -linprog(-b, A_eq=U.T, b_eq=np.zeros(U.shape[1]), bounds=(lower, upper)).fun


def loss_and_minimum(name, U, rng):
    """A function from a matrix to the objective, and its minimum on the span of U."""
    m, signal = len(U), U @ rng.normal(size=U.shape[1])
    b, signal = signal + rng.standard_t(3, m), (signal - signal.mean()) / signal.std()
    if name == "LeastSquares":
        return lambda A: osga.LeastSquares(A, b), np.linalg.lstsq(U, b, rcond=None)[1][0] / 2
    if name == "LeastAbsolute":
        return lambda A: osga.LeastAbsolute(A, b), _quantile(U, b, -1, 1)
    if name == "Quantile":
        return lambda A: osga.Quantile(A, b, 0.8), _quantile(U, b, -0.2, 0.8)
    if name == "Huber":
        value = osga.Huber(None, b, 1)
        least = _newton(U, value, lambda z: (z - b).clip(-1, 1), lambda z: (abs(z - b) < 1) + 1e-6)
        return lambda A: osga.Huber(A, b, 1), least
    if name == "Logistic":
        y = rng.random(m) < expit(signal / 2)
        least = _newton(U, lambda z: np.sum(np.logaddexp(0, z) - y * z), lambda z: expit(z) - y,
                        lambda z: expit(z) * expit(-z))  # fmt: skip
        return lambda A: osga.Logistic(A, y), least
    if name == "Poisson":
        y = rng.poisson(np.exp(2 + signal / 2))
        least = _newton(U, lambda z: np.sum(np.exp(z) - y * z), lambda z: np.exp(z) - y, np.exp)
        return lambda A: osga.Poisson(A, y), least
    both = np.c_[np.r_[U, -U], -np.ones(2 * m)]
    least = linprog(np.eye(both.shape[1])[-1], both, np.r_[b, -b], bounds=(None, None)).fun
    return lambda A: osga.ResidualNorm(A, b, np.inf), least


@dataclass
class Case:
    name: str
    A: np.ndarray
    make: object  # from a matrix to the objective
    minimum: float
    settings: dict

    def solve(self, form=np.asarray, **settings):
        return osga.minimize(self.make(form(self.A)), **self.settings | settings)

    def verdict(self, result):
        """The value itself is uncertain by the rounding of A x, which cancels by many digits."""
        error = 4 * np.finfo(float).eps * np.abs(self.A) @ np.abs(result.x)
        noise = 8 * np.linalg.norm(error) * (1 + abs(self.minimum) / len(error))
        allowed = self.settings["tol"] * abs(self.minimum) + min(noise, 1e-6 * abs(self.minimum))
        if result.lower_bound > self.minimum + 1e-9 * abs(self.minimum):
            return "WRONG"
        if result.success:
            right = result.fun - self.minimum <= 1.01 * allowed
            return "WRONG" if not right else "proved" if result.proved else "estimated"
        return "failed"


def case(seed):
    rng = np.random.default_rng(seed)
    design, name = DESIGNS[seed % len(DESIGNS)], LOSSES[seed % len(LOSSES)]
    U, A = design(rng, rng.choice([60, 200]))
    make, minimum = loss_and_minimum(name, U, rng)
    scale = 2.0 ** rng.choice([0, 0, -30, 30])
    starts = [np.zeros(A.shape[1]), np.ones(A.shape[1]), 1e3 * rng.normal(size=A.shape[1])]
    x0 = starts[rng.integers(3)] / (1 if name != "Poisson" else 1e3 * np.abs(A).max(0))
    domain = [None, None, osga.Box(-1e20, 1e20), osga.L2Ball(1e20)][rng.integers(4)]
    settings = {"x0": x0, "domain": domain, "tol": rng.choice([1e-6, 1e-3])}
    label = f"{design.__name__}, {name}, {type(domain).__name__}"
    return Case(label, A, lambda A: scale * make(A), scale * minimum, settings)
