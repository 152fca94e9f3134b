"""The interior-point step, and the linear systems behind it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from samples import differences
from scipy.optimize import linprog

import osga
from osga._core.budget import Budget
from osga._model import systems
from osga._model.operators.base import as_operator

pytestmark = pytest.mark.usefixtures("no_pivots")


def scattered(m, n, per_row, rng):
    places = np.repeat(np.arange(m), per_row), rng.integers(n, size=m * per_row)
    return scipy.sparse.csr_array((rng.normal(size=m * per_row), places), (m, n))


SHAPES = {
    "Columns, dense": lambda rng: rng.normal(size=(300, 70)),
    "Rows, dense": lambda rng: rng.normal(size=(70, 900)),
    "Rows, banded": lambda rng: differences(900, 3),
    "Columns, banded": lambda rng: scipy.sparse.vstack([differences(900, k) for k in (1, 2)]),
    "Augmented, sparse": lambda rng: scattered(1500, 2000, 2, rng),
    "Augmented, short rows": lambda rng: scattered(2500, 2000, 2, rng),
    "ConjugateGradients, any": lambda rng: scattered(200, 100, 4, rng),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_kind_of_system_solves_the_same_equations(name):
    rng = np.random.default_rng(0)
    A = SHAPES[name](rng)
    (m, n), kind = A.shape, name.split(",")[0]
    equations = systems.Equations(n, [as_operator(A, "A")], [])
    if kind == "ConjugateGradients":
        system = equations.iterative(Budget())
        system.accuracy = 1e-13
    else:
        system = equations.direct(Budget(), firm=True).build()
    assert type(system).__name__ == kind
    for _ in range(2):
        weights, diagonal = 10 ** rng.uniform(-2, 2, m), 10 ** rng.uniform(-1, 1, n)
        rhs, shift = rng.normal(size=n), rng.normal(size=m)
        assert system.factorise(weights, diagonal)
        dx, dy = system.solution(rhs, shift)
        assert_allclose(dy, weights * (A @ dx) + shift, atol=1e-8)
        assert_allclose(diagonal * dx + A.T @ dy, rhs, atol=1e-8)


def test_a_factor_that_would_not_fit_is_left_to_the_other_steps(monkeypatch):
    rng = np.random.default_rng(0)
    f = osga.Huber(scattered(900, 300, 5, rng), rng.normal(size=900), 1) + osga.SquaredL2Norm()
    D = scattered(200, 300, 3, rng)
    usual = osga.minimize(f + osga.L1Norm(D))
    monkeypatch.setattr(systems, "MOST_ENTRIES", 100)
    starved = osga.minimize(f + osga.L1Norm(D))
    assert usual.work["interior point"] > 0.5 > starved.work.get("interior point", 0)
    assert starved.proved and starved.fun == pytest.approx(usual.fun, rel=2e-6)


def random_program(seed):
    """Feasible and bounded, with equalities, dependent rows, mixed units and free unknowns."""
    rng = np.random.default_rng(seed)
    n, m = [(12, 9), (60, 90), (300, 200)][seed % 3]
    A, root = scattered(m, n, 3, rng), scattered(rng.choice([1, n // 2, 2 * n]), n, 2, rng)
    A = scipy.sparse.vstack([A, A[[0]] + A[[1]]]).tocsr()
    x, y = rng.random(n) * (rng.random(n) < 0.6), rng.normal(size=m + 1) * (rng.random(m + 1) < 0.5)
    equal = rng.random(m + 1) < 0.2
    lower = np.where(equal | (y < 0), A @ x, A @ x - rng.choice([1, np.inf], m + 1))
    upper = np.where(equal | (y > 0), A @ x, A @ x + rng.choice([1, np.inf], m + 1))
    floor = np.where((x == 0) | (rng.random(n) < 0.8), 0, -np.inf)
    P = root.T @ root
    q = -P @ x - A.T @ y + (x == 0) * rng.random(n)  # so x is a minimiser
    U = scipy.sparse.diags(10 ** rng.uniform(-2, 2, n))
    return U @ P @ U, U @ q, A @ U, lower, upper, floor, x @ P @ x / 2 + q @ x


@pytest.mark.parametrize("seed", range(24))
def test_quadratic_programs_with_a_planted_minimiser(seed):
    P, q, A, lower, upper, floor, least = random_program(seed)
    domain = osga.Intersection(osga.Polyhedron(A, lower, upper), osga.Box(floor, None))
    result = osga.minimize(osga.Quadratic(P, q), domain=domain)
    assert result.success and result.proved
    assert result.fun == pytest.approx(least, rel=2e-6)
    assert result.lower_bound <= least + 1e-9 * abs(least)
    z, room = A @ result.x, 1e-9 * (1 + abs(A) @ np.abs(result.x))
    assert np.all((lower - room <= z) & (z <= upper + room)) and np.all(result.x >= floor)


@pytest.mark.parametrize("limit", [1, 2, 4, 8])
def test_every_stop_leaves_a_feasible_point(limit):
    P, q, A, lower, upper, floor, _ = random_program(2)
    domain = osga.Intersection(osga.Polyhedron(A, lower, upper), osga.Box(floor, None))
    result = osga.minimize(f := osga.Quadratic(P, q), domain=domain, max_iter=limit, tol=0)
    z, room = A @ result.x, 1e-9 * (1 + abs(A) @ np.abs(result.x))
    assert np.all((lower - room <= z) & (z <= upper + room))
    assert result.fun == pytest.approx(f(result.x))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_trend_filtering(order):
    prices = np.random.default_rng(order).normal(size=3000).cumsum()
    D, x = differences(3000, order), cp.Variable(3000)
    result = osga.minimize(osga.LeastSquares(None, prices) + 10**order * osga.L1Norm(D))
    twin = cp.Problem(cp.Minimize(cp.sum_squares(x - prices) / 2 + 10**order * cp.norm1(D @ x)))
    assert result.proved and result.nit < 60
    assert result.fun == pytest.approx(twin.solve(cp.CLARABEL), rel=2e-6)


@pytest.mark.parametrize("seed", range(6))
def test_an_empty_polyhedron_is_refused(seed):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(30, 20)), rng.random(30)
    A, upper = np.r_[A, [-y @ A]], np.r_[np.ones(30), -y.sum() - 10.0 ** (1 - seed)]
    with pytest.raises(ValueError, match="empty"):
        osga.minimize(osga.Linear(np.ones(20)), domain=osga.Polyhedron(A, None, upper))


@pytest.mark.parametrize("seed", range(12))
def test_linear_programs_bounded_or_not(seed):
    rng = np.random.default_rng(seed)
    A, c = rng.normal(size=(40, 20)), rng.normal(size=20)
    expected = linprog(c, A, np.ones(40), bounds=(None, None))
    result = osga.minimize(osga.Linear(c), domain=osga.Polyhedron(A, None, 1))
    assert result.nit < 100
    if expected.status == 3:
        assert (result.status, result.lower_bound) == (7, -np.inf)
    else:
        assert result.proved and result.fun == pytest.approx(expected.fun, rel=1e-6)
