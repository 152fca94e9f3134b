"""The pivots on degenerate and badly scaled programs, and with several right sides."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import osga
from osga._solve.prover import Prover


@pytest.fixture
def unrepaired(monkeypatch):
    """The first duals must be accepted as they are."""
    monkeypatch.setattr(Prover, "prove", lambda *given: pytest.fail("the duals were refused"))


def least(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return problem.solve(cp.CLARABEL, tol_gap_rel=1e-9, tol_gap_abs=1e-9, tol_feas=1e-9)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", ["definite", "singular", "squares", "linear", "quantile"])
def test_a_small_program_is_proved_by_its_first_duals(kind, seed, unrepaired):
    """Many rows and bounds meet in one point, some are equations, and the units differ."""
    rng = np.random.default_rng(seed)
    n, m = [3, 10, 25][seed % 3], rng.integers(1, 20)
    units, inside, x = 10 ** rng.uniform(-2, 2, n), rng.normal(size=n), cp.Variable(n)
    C = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6)
    lower, upper = inside + [[-1], [1]] * rng.choice([0, 1, 5], (2, n))
    low, high = C @ inside + [[-1], [1]] * rng.choice([0, 1, 5], (2, m))
    R = rng.normal(size=(n // 2 if kind == "singular" else 2 * n, n))
    q, b, scaled = rng.normal(size=n), 5 * rng.normal(size=len(R)), R * units
    quadratic = osga.Quadratic(scaled.T @ scaled, q * units), cp.sum_squares(R @ x) / 2 + q @ x
    f, twin = {
        "squares": (osga.LeastSquares(scaled, b), cp.sum_squares(R @ x - b) / 2),
        "linear": (osga.Linear(q * units), q @ x),
        "quantile": (osga.Quantile(scaled, b, 0.8), cp.norm1(b - R @ x) / 2 + 0.3 * sum(b - R @ x)),
    }.get(kind, quadratic)
    if seed % 2:
        f, twin = f + osga.L1Norm(), twin + cp.norm1(x / units)
    box = osga.Box(lower / units, upper / units)
    result = osga.minimize(f, domain=osga.Intersection(box, osga.Polyhedron(C * units, low, high)))
    assert result.proved and result.nit <= 1
    minimum = least(twin, [lower <= x, x <= upper, low <= C @ x, C @ x <= high])
    assert result.fun == pytest.approx(minimum, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_a_tiny_fit_has_the_zeros_of_lawson_and_hanson(seed, unrepaired):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(30, 8)), rng.normal(size=30)
    x = osga.minimize(osga.LeastSquares(A, b), domain=osga.NonNegative()).x
    assert_allclose(x, scipy.optimize.nnls(A, b)[0], rtol=1e-11)


def test_zeros_that_only_the_rows_imply_are_exact(unrepaired):
    D = np.diff(np.eye(5), axis=0)
    f = osga.LeastSquares(None, [0.3, -0.1, 0.2, 0.1, -0.4]) + 0.3 * osga.L1Norm()
    result = osga.minimize(f + 2 * osga.L1Norm(D), domain=osga.Halfspace(np.ones(5), 9))
    assert result.proved
    assert_array_equal(result.x, 0)


@pytest.mark.parametrize("kind", ["simplex", "uneven", "tied", "weighted"])
def test_several_right_sides(kind):
    rng, x = np.random.default_rng(0), cp.Variable((5, 40))
    E, Y, weights = rng.random((12, 5)), rng.random((12, 40)), np.ones((12, 40))
    domain, constraints = osga.Simplex(axis=0), [x >= 0, cp.sum(x, axis=0) == 1]
    if kind == "weighted":
        weights = rng.random((12, 40))
    elif kind != "simplex":  # some sides have several rows, and others none
        owners = rng.integers(40, size=(50, 1))
        C = rng.random((50, 200)) * (np.arange(200) % 40 == owners)
        C[7, :2] += kind == "tied"
        rows = osga.Polyhedron(scipy.sparse.csr_array(C), 0.1, 0.3)
        domain, heights = osga.Intersection(osga.Box(-1, 1), rows), C @ cp.vec(x, order="C")
        constraints = [cp.abs(x) <= 1, heights >= 0.1, heights <= 0.3]
    fit = osga.LeastSquares(E, Y, weights=weights if kind == "weighted" else None)
    result = osga.minimize(fit + 0.1 * osga.L1Norm(), domain=domain)
    twin = cp.sum(cp.multiply(weights, cp.square(E @ x - Y))) / 2 + 0.1 * cp.sum(cp.abs(x))
    assert result.proved and result.fun == pytest.approx(least(twin, constraints), rel=2e-6)
    assert (result.nit == 1 and "active set" in result.work) == (kind in ("simplex", "uneven"))


def test_the_pivots_heed_the_deadline():
    rng = np.random.default_rng(0)
    fit = osga.LeastSquares(rng.random((60, 40)), rng.random((60, 4000)))
    result = osga.minimize(fit, domain=osga.Simplex(axis=0), max_time=0.05)
    assert result.status == 3 and result.history.time[-1] < 1
