"""Whole solves on every domain, against a conic solver."""

import cvxpy as cp
import numpy as np
import pytest
from domain_table import each, matrix, matrix_free
from scipy import sparse

import osga

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def check(result, least, *, proved):
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1.1e-6)
    assert result.history.lower_bound.max() <= least + 2e-8 * abs(least)
    if proved:
        assert result.gap <= 1.1e-6 * abs(least)


def minimum(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    return problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)


@each()
@pytest.mark.parametrize("smooth", [True, False], ids=["smooth callable", "kinked term"])
def test_every_domain(row, smooth, rng):
    A, b = rng.normal(size=(30, row.n)), 5 * rng.normal(size=30)
    domain, visited = row.make(1), []

    def squares(x):
        visited.append(x)
        residual = A @ x.ravel() - b
        return residual @ residual, 2 * residual @ A

    fun, model = (squares, cp.sum_squares) if smooth else (osga.LeastAbsolute(A, b), cp.norm1)
    result = osga.minimize(fun, rng.normal(size=row.shape), domain=domain)
    check(result, row.minimise(lambda x: model(A @ x - b))[0], proved=row.tight)
    assert all(domain.contains(x) for x in [result.x, *visited[::3]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, matrix_free])
def test_basis_pursuit(form, rng):
    A, x = rng.normal(size=(25, 60)), cp.Variable(60)
    b = A[:, :12] @ rng.normal(size=12)
    result = osga.minimize(osga.L1Norm(), domain=osga.Affine(form(A), b))
    check(result, minimum(cp.norm1(x), [A @ x == b]), proved=False)
    result = osga.minimize(osga.L1Norm(), domain=osga.Sublevel(osga.LeastSquares(form(A), b), 0.5))
    check(result, minimum(cp.norm1(x), [cp.norm(A @ x - b) <= 1]), proved=False)


@pytest.mark.parametrize("members", [[], [osga.NonNegative()]], ids=["alone", "in the orthant"])
def test_gap_closes_on_a_curved_set_known_by_cuts(members, rng):
    # A point just outside beats the minimum, and is off along the boundary by the root of that.
    A, axes, x = rng.normal(size=(80, 40)), 10 ** rng.uniform(-0.5, 0.5, 40), cp.Variable(40)
    b = A @ (1 + rng.normal(size=40))
    ellipsoid = osga.Sublevel(lambda z: (axes @ z**2, 2 * axes * z), 20)
    fun = osga.LeastSquares(A, b).value_and_subgradient
    result = osga.minimize(fun, np.zeros(40), domain=osga.Intersection(ellipsoid, *members))
    limits = [cp.norm(cp.multiply(axes**0.5, x)) <= 20**0.5, *[x >= 0 for _ in members]]
    check(result, minimum(cp.sum_squares(A @ x - b) / 2, limits), proved=False)


def test_group_constrained_least_squares(rng):
    A, b, x = rng.normal(size=(40, 60)), rng.normal(size=40), cp.Variable(60)
    labels = rng.choice(list("abcdefghij"), 60)
    size = sum(cp.norm(x[labels == label]) for label in np.unique(labels))
    result = osga.minimize(osga.LeastSquares(A, b), domain=osga.GroupBall(labels, 0.5))
    check(result, minimum(cp.sum_squares(A @ x - b) / 2, [size <= 0.5]), proved=True)
    assert (result.x == 0).any()


@pytest.mark.parametrize("bounded", [False, True])
def test_nearest_correlation_matrix(bounded, rng):
    given, X = rng.uniform(-1, 1, (12, 12)), cp.Variable((12, 12), PSD=True)
    diagonal = osga.Box(2 * np.eye(12) - 1, 1) if bounded else osga.Affine(np.eye(144)[::13], 1)
    domain = osga.Intersection(osga.PSDCone(), diagonal)
    result = osga.minimize(osga.LeastSquares(None, given), domain=domain)
    check(result, minimum(cp.sum_squares(X - given) / 2, [cp.diag(X) == 1]), proved=bounded)


def test_matrix_completion(rng):
    seen = sparse.identity(80, format="csr")[rng.random(80) < 0.6]
    b, x = seen @ (rng.normal(size=(10, 2)) @ rng.normal(size=(2, 8))).ravel(), cp.Variable(80)
    misfit = osga.LeastSquares(seen, b)
    result = osga.minimize(misfit, np.zeros((10, 8)), domain=osga.NuclearBall(8))
    least = minimum(cp.sum_squares(seen @ x - b) / 2, [cp.normNuc(matrix(x, (10, 8))) <= 8])
    check(result, least, proved=True)


@pytest.mark.parametrize("n", [30, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", ["objective", "term", "callable"])
def test_portfolio_with_sector_limits(n, form, rng):
    F, gains = np.vstack([rng.normal(size=(4, n)), np.eye(n)]), rng.random(n)
    sectors, x = np.arange(n) % 5 == np.arange(5)[:, None], cp.Variable(n)
    members = [osga.Simplex(), osga.Polyhedron(sectors, 0.15, 0.22)]
    limits = [x >= 0, cp.sum(x) == 1, sectors @ x >= 0.15, sectors @ x <= 0.22]
    risk = osga.Quadratic(F.T @ F)
    if form == "objective":
        objective = risk + osga.Linear(-gains)
        least = minimum(cp.sum_squares(F @ x) / 2 - gains @ x, limits)
    else:
        objective = osga.Linear(-gains)
        members.append(osga.Sublevel(risk if form == "term" else risk.value_and_subgradient, 0.08))
        least = minimum(-gains @ x, [*limits, cp.norm(F @ x) <= 0.4])
    result = osga.minimize(objective, domain=osga.Intersection(*members))
    check(result, least, proved=True)
    assert result.x.min() >= 0
