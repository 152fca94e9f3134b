"""Data that make rounding large: a result is right, or says that it is not finished."""

from math import perm

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import PoissonRegressor

import osga
from osga.estimators import Regressor

SEEDS = range(6)
FORMS = {
    "dense": np.array,
    "Fortran float32": lambda A: np.asfortranarray(A, np.float32),
    "CSR": sparse.csr_array,
    "matrix-free": lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
    "Design": lambda A: osga.Design(A[:, :-1]),
    "Dask": lambda A: pytest.importorskip("dask.array").from_array(A, (120, -1)),
}
LOSSES = {
    "LeastSquares": osga.LeastSquares,
    "LeastAbsolute": osga.LeastAbsolute,
    "Huber": lambda A, b, weights: osga.Huber(A, b, 1, weights),
    "Logistic": lambda A, b, weights: osga.Logistic(A, b > 1, weights),
    "Hinge": lambda A, b, weights: osga.Hinge(A, b > 1, weights),
    "Poisson": lambda A, b, weights: osga.Poisson(A, np.abs(b).round(), weights=weights),
    "Multinomial": lambda A, b, weights: osga.Multinomial(A, np.digitize(b, [0, 2]), weights),
}


def regression(m=200, n=5):
    rng = np.random.default_rng(0)
    A = np.c_[rng.normal(size=(m, n - 1)).astype(np.float32), np.ones(m)]
    return A, A @ np.ones(n) + 2 * rng.normal(size=m)


@pytest.mark.parametrize(("fill", "penalty"), [(1e20, 1), (-9.96921e36, 0)])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", LOSSES)
def test_rows_of_weight_zero_may_hold_a_fill_value(loss, form, fill, penalty):
    (A, b), kept = regression(), np.arange(200) >= 3
    clean = osga.minimize(LOSSES[loss](A[kept], b[kept], None) + penalty * osga.L1Norm(), tol=1e-9)
    A[:3, 1] = fill
    result = osga.minimize(LOSSES[loss](FORMS[form](A), b, kept) + penalty * osga.L1Norm())
    assert result.proved
    assert result.lower_bound <= clean.fun
    assert result.fun == pytest.approx(clean.fun, rel=2e-6)


@pytest.mark.parametrize("form", ["dense", "CSR", "Design"])
@pytest.mark.parametrize("loss", ["LeastSquares", "LeastAbsolute", "Logistic"])
def test_a_huge_row_that_counts_for_little_hides_no_column(loss, form):
    (A, b), weights = regression(), np.r_[1e-60, np.ones(199)]
    clean = osga.minimize(LOSSES[loss](A[1:], b[1:], None) + osga.L1Norm())
    A[0, 1] = 1e20
    result = osga.minimize(LOSSES[loss](FORMS[form](A), b, weights) + osga.L1Norm(), max_iter=100)
    assert result.lower_bound <= clean.fun
    assert not result.success or result.fun == pytest.approx(clean.fun, rel=2e-6)


@pytest.mark.parametrize("spread", [1e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10, 1e-8])
@pytest.mark.parametrize("loss", ["LeastSquares", "Logistic"])
def test_a_column_that_is_all_but_constant_stops_no_fit(loss, spread):
    A, b = regression(3000)

    def fit(last):
        f = LOSSES[loss](osga.Design(np.c_[A[:, :-1], last], standardize=True), b, None)
        return osga.minimize(f + osga.SquaredL2Norm([1] * 5 + [0]), max_iter=200)

    result, plain = fit(1 + spread * np.random.default_rng(1).normal(size=3000)), fit(np.ones(3000))
    assert result.lower_bound <= plain.fun
    assert result.fun <= plain.fun * (1 + 1e-5)
    assert result.success or spread > 1e-13


def snap_program(times, stops):
    """A polynomial of degree 9 for each leg, at rest at both ends, and smooth up to the snap."""
    powers, legs = np.arange(10), np.eye(len(times))

    def derivative(k, t):
        return np.array([perm(j, k) * t ** max(j - k, 0) for j in range(10)], float)

    snap, e = derivative(4, 1), np.maximum(powers[:, None] + powers - 7, 1)
    rows = [(np.kron(legs[0], derivative(k, 0)), 0) for k in range(1, 5)]
    for s, t in enumerate(times):
        rows += [(np.kron(legs[s], derivative(0, end * t)), stops[s + end]) for end in (0, 1)]
        after = np.eye(len(times), k=1)[s]
        for k in range(1, 5):
            rows.append((np.kron(legs[s], derivative(k, t)) - np.kron(after, derivative(k, 0)), 0))
    P = linalg.block_diag(*(np.outer(snap, snap) * t**e / e for t in times))
    return P, *map(np.array, zip(*rows, strict=True))


EQUATIONS = [
    osga.Affine,
    lambda A, b: osga.Affine(sparse.csr_array(A), b),
    lambda A, b: osga.Polyhedron(A, b, b),
]


@pytest.mark.parametrize("seconds", [0.01, 10, 100, 1000])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_path_of_least_snap_meets_its_waypoints_in_any_unit_of_time(seed, seconds):
    rng = np.random.default_rng(seed)
    legs = rng.integers(2, 7)
    times, stops = rng.uniform(1, 2.5, legs), rng.normal(size=legs + 1)
    P, A, b = snap_program(times, stops)
    whole = np.block([[P, A.T], [A, np.zeros((len(A), len(A)))]])
    x = np.linalg.solve(whole, np.r_[np.zeros(len(P)), b])[: len(P)]
    least = x @ P @ x / 2 / seconds**7
    P, A, b = snap_program(seconds * times, stops)
    result = osga.minimize(osga.Quadratic(P), domain=EQUATIONS[seed % 3](A, b))
    assert result.proved
    assert result.fun == pytest.approx(least, rel=1e-4)
    assert np.all(np.abs(A @ result.x - b) <= 1e-8 * (1 + np.abs(A) @ np.abs(result.x)))


@pytest.mark.parametrize("seed", [*SEEDS, 18, 109, 146, 179])
def test_a_point_far_out_on_a_flat_does_not_undercut_the_minimum(seed):
    rng, m, n = np.random.default_rng(seed), 60, 99
    A, i = np.zeros((m, n)), np.repeat(np.arange(m), 3)
    A[i, i * n // m // 3 * 3 + np.tile([0, 1, 2], m)] = rng.integers(-4, 5, 3 * m)
    b = -rng.integers(-2, 3, m) * (rng.random(m) < 0.5)
    y = np.where(b, -np.sign(b), rng.integers(-3, 4, m) / 4)  # an exact dual point for x = 0
    f = osga.LeastAbsolute(sparse.csr_array(A), b) + osga.Linear(-A.T @ y)
    result = osga.minimize(f, rng.normal(size=n) * (seed % 2))
    assert result.proved
    assert result.fun == pytest.approx(np.abs(b).sum(), rel=2e-6)


@pytest.mark.parametrize("seed", range(100, 100 + 5 * len(SEEDS)))
def test_an_exact_fit_with_flat_directions_earns_no_wider_tolerance(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(15, 24)) * (rng.random((15, 24)) < 0.15)
    f = osga.Quantile(A, A @ rng.normal(size=24), 0.9, 10 ** rng.uniform(-3, 3, 15))
    result = osga.minimize(f)
    assert result.success
    assert max(result.fun, result.atol) < 1e-7


@pytest.mark.parametrize("radius", [10, 25])
@pytest.mark.parametrize("n", [100, 200, 1000])
def test_the_ridge_problem_of_the_paper_succeeds_at_small_sizes(n, radius):
    A, z, _ = osga.problems.i_laplace(n)
    result = osga.minimize(osga.LeastSquares(A, z + 0.05), z + 0.05, domain=osga.L2Ball(radius))
    assert result.success and result.proved
    assert result.fun < 1e-13


@pytest.mark.parametrize("level", [1e3, 1e5, 1e8])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_large_counts_are_fitted_to_their_deviance(form, level):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 3))
    y = rng.poisson(level * np.exp(X @ [0.3, 0.6, -0.3] / np.sqrt(level)))
    model = Regressor("poisson").fit(form(X), y)
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(X, y)
    assert model.result_.proved
    assert_allclose(model.coef_, peer.coef_, atol=0.1 / np.sqrt(y.sum()))


@pytest.mark.parametrize(("order", "stiffness"), [(6, 0.5e14), (4, 1e15), (3, 1e18)])
def test_a_stiff_smoother_ends_with_a_valid_result(order, stiffness):
    t = np.linspace(0, 1, 400)
    y = np.sin(6 * t) + 0.05 * np.random.default_rng(0).normal(size=400)
    D = sparse.csr_array(np.diff(np.eye(400), order, axis=0))
    f = osga.LeastSquares(None, y) + stiffness * osga.SquaredL2Norm(D)
    result = osga.minimize(f, max_iter=50)
    assert result.lower_bound <= f(np.polynomial.Chebyshev.fit(t, y, order - 1)(t))
    assert result.fun == pytest.approx(f(result.x), rel=1e-6)
