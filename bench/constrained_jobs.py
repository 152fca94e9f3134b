"""Races with curved sets and matrices, under the rules of real_data.py."""

import numpy as np
import real_tables as tables
import scipy.optimize
from real_jobs import FEASIBLE, PLENTY, Job, stated

import osga


def conic(state):
    """Clarabel, on the model that `state` makes with CVXPY. It returns the variable too."""

    def clarabel(tol):
        import cvxpy as cp

        x, cost, rules = state(cp)
        settings = {"tol_gap_rel": tol, "tol_gap_abs": tol / 1000, "tol_feas": min(tol, 1e-9)}
        cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL", **settings)
        return x.value

    return {"Clarabel": clarabel}


def nearest_correlation(X):
    """Each pair of columns is correlated on the rows where both are seen, so C is indefinite."""
    seen = np.random.default_rng(0).random(X.shape) < 0.6
    C = (X * seen).T @ (X * seen) / np.maximum(seen.T @ (1.0 * seen), 1)
    np.fill_diagonal(C, 1)

    def dual(tol):
        """Malick (2004): L-BFGS on the multipliers of the diagonal."""
        last = {}

        def value_and_gradient(shift):
            values, vectors = np.linalg.eigh(C + np.diag(shift))
            last["root"] = root = vectors[:, values > 0] * np.sqrt(values[values > 0])
            return np.sum(values.clip(0) ** 2) / 2 - shift.sum(), np.sum(root**2, axis=1) - 1

        options = {"gtol": tol, "ftol": 0}
        scipy.optimize.minimize(value_and_gradient, 0 * C[0], (), "L-BFGS-B", True, options=options)
        root = last["root"] / np.linalg.norm(last["root"], axis=1, keepdims=True)
        return root @ root.T

    def value(x):
        miss = max(-np.linalg.eigvalsh(x)[0] / len(C), abs(x.diagonal() - 1).max())
        return np.sum((x - C) ** 2) / 2 if miss < FEASIBLE else np.inf

    def correlations():
        return osga.Intersection(osga.PSDCone(), osga.Box(2 * np.eye(len(C)) - 1, 1))

    solve = stated(lambda: osga.LeastSquares(None, C), correlations)
    return Job(value, solve, {"dual L-BFGS": dual})


def completion(M):
    seen = np.random.default_rng(0).random(M.shape) < 0.5
    weight = 0.2 * np.linalg.norm(M * seen, 2)

    def soft_impute(tol):
        """Mazumder, Hastie and Tibshirani (2010), with Nesterov's momentum."""
        now = before = np.zeros(M.shape)
        for k in range(PLENTY):
            filled = np.where(seen, M, now + k / (k + 3) * (now - before))
            left, values, right = np.linalg.svd(filled, full_matrices=False)
            before, now = now, left * (values - weight).clip(0) @ right
            if np.linalg.norm(now - before) <= tol * np.linalg.norm(now):
                break
        return now

    return Job(
        lambda x: np.sum((x - M)[seen] ** 2) / 2 + weight * np.linalg.norm(x, "nuc"),
        stated(lambda: osga.LeastSquares(None, M, weights=seen) + weight * osga.NuclearNorm()),
        {"soft-impute": soft_impute},
    )


def risk_limited(returns):
    """The most growth for no more risk than that of equal holdings."""
    growth, n = returns.mean(axis=0), returns.shape[1]
    swings = (returns - growth) / np.sqrt(len(returns))
    risk = np.linalg.norm(swings.mean(axis=1))

    def model(cp):
        x = cp.Variable(n, nonneg=True)
        return x, -growth @ x, [cp.sum(x) == 1, cp.norm(swings @ x) <= risk]

    def value(x):
        miss = max(-x.min(), abs(x.sum() - 1), np.linalg.norm(swings @ x) / risk - 1)
        return -growth @ x if miss < FEASIBLE else np.inf

    def allowed():
        return osga.Intersection(osga.Simplex(), osga.L2Ball(risk).of(swings))

    return Job(value, stated(lambda: osga.Linear(-growth), allowed), conic(model))


def least_variation(size):
    """The image of least total variation that is as near to a noisy one as the true image is."""
    from skimage import data, transform

    side = round(64 * np.sqrt(size))
    true = transform.resize(data.camera(), (side, side))
    seen = true + np.random.default_rng(0).normal(0, 0.05, true.shape)
    radius, step = np.linalg.norm(seen - true), np.eye(side, k=1) - np.eye(side)
    step[-1] = 0

    def model(cp):
        x = cp.Variable(true.shape, nonneg=True)
        both = cp.vstack([cp.vec(step @ x, "C"), cp.vec(x @ step.T, "C")])
        return x, cp.sum(cp.norm(both, axis=0)), [cp.norm(x - seen, "fro") <= radius]

    def value(x):
        miss = max(-x.min(), np.linalg.norm(x - seen) / radius - 1)
        return np.hypot(step @ x, x @ step.T).sum() if miss < FEASIBLE else np.inf

    def near():
        return osga.Intersection(osga.NonNegative(), osga.L2Ball(radius, seen))

    return Job(value, stated(lambda: osga.TotalVariation(true.shape), near), conic(model))


def some_genes(count):
    return tables.genes(1)[0][:, : round(count)]


JOBS = {
    "nearest correlation, genes": lambda size: nearest_correlation(some_genes(200 * size**0.5)),
    "completion, genes": lambda size: completion(some_genes(600 * size)),
    "risk-limited, industries": lambda size: risk_limited(tables.industry_growth(size)),
    "least variation, camera": least_variation,
}
