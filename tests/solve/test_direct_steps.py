"""The steps that end in one turn: the active set on a dense program, and the chain."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from samples import differences

import osga


def capped_budget(n, rng):
    """The set, and the same as constraints on a CVXPY variable."""
    sectors = np.eye(4)[:, np.arange(n) % 4]
    rows = np.r_[sectors, [sectors[0] + sectors[1]], rng.normal(size=(1, n))]
    lower, upper = np.r_[np.full(4, 0.1), 0.2, -np.inf], np.r_[np.full(4, 0.3), 0.6, 0]
    domain = osga.Intersection(
        osga.Simplex(), osga.Box(0, 8 / n), osga.Polyhedron(rows, lower, upper)
    )
    return domain, lambda x: [
        cp.sum(x) == 1, x >= 0, x <= 8 / n, rows[:5] @ x >= lower[:5], rows @ x <= upper,
    ]  # fmt: skip


def equalities(n, rng):
    C = rng.normal(size=(3, n))
    C = np.r_[C, [C[0] - C[1]]]
    d = C @ rng.random(n) / n
    return osga.Intersection(osga.Affine(C, d), osga.NonNegative()), lambda x: [C @ x == d, x >= 0]


SETS = {
    "capped budget": capped_budget,
    "dependent equalities": equalities,
    "simplex": lambda n, rng: (osga.Simplex(), lambda x: [cp.sum(x) == 1, x >= 0]),
    "sum of zero": lambda n, rng: (osga.Hyperplane(np.ones(n), 0), lambda x: [cp.sum(x) == 0]),
}


def least(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), constraints).solve(
        cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-12, tol_feas=1e-10
    )


@pytest.mark.parametrize("shape", [(40, 20), (130, 200)], ids=str)
@pytest.mark.parametrize("form", ["covariance", "weighted squares"])
@pytest.mark.parametrize("name", SETS)
def test_a_dense_program_with_rows(name, form, shape):
    rng, (m, n) = np.random.default_rng(0), shape
    A = (rng.normal(size=shape) + rng.normal(size=(m, 1))) * 10 ** rng.uniform(-1, 1, n)
    b, weights, x = 3 * rng.normal(size=m), rng.random(m), cp.Variable(n)
    domain, constraints = SETS[name](n, rng)
    if form == "covariance":
        f = osga.Quadratic(A.T @ A, -A.T @ b)
        twin = cp.sum_squares(A @ x) / 2 - b @ A @ x
    else:
        f, twin = osga.LeastSquares(A, b, weights=weights), weights @ cp.square(A @ x - b) / 2
    result = osga.minimize(f + 20 * osga.L1Norm(), domain=domain)
    assert result.proved and result.nit == 1 and "active set" in result.work
    minimum = least(twin + 20 * cp.norm1(x), constraints(x))
    assert result.fun == pytest.approx(minimum, rel=1e-7)
    assert result.lower_bound <= minimum + 1e-9 * abs(minimum)
    x.value = result.x
    assert max(each.violation().max() for each in constraints(x)) <= 1e-10
    assert np.count_nonzero(result.x) < n


def test_the_multipliers_of_a_dense_program_cancel_its_gradient():
    rng = np.random.default_rng(0)
    R, q, C = rng.normal(size=(50, 30)), 9 * rng.normal(size=30), rng.normal(size=(12, 30))
    domain = osga.Intersection(osga.Polyhedron(C, -1, 0.5), osga.Box(-0.2, None))
    result = osga.minimize(osga.Quadratic(R.T @ R, q), domain=domain)
    rows, bounds = result.multipliers
    assert result.nit == 1 and 0 < np.count_nonzero(rows) < 12
    assert_allclose(R.T @ R @ result.x + q + C.T @ rows + bounds, 0, atol=1e-9)
    assert_allclose((C @ result.x)[rows != 0], np.where(rows > 0, 0.5, -1)[rows != 0])


@pytest.mark.parametrize("seed", range(10))
def test_a_dense_program_whose_minimisers_are_many_and_whose_rows_are_idle(seed):
    rng = np.random.default_rng(seed)
    r, C, x = rng.normal(size=90), rng.normal(size=(2, 90)), rng.random(90)
    units = 10 ** rng.uniform(-4, 4, 90)
    f = osga.Quadratic(np.outer(r * units, r * units), -(r @ x) * r * units)
    floor = np.where(rng.random(90) < 0.7, 0, -np.inf)
    rows = osga.Polyhedron(C * units, C @ x, C @ x)
    result = osga.minimize(f, domain=osga.Intersection(rows, osga.Box(floor, None)))
    assert result.proved and result.fun == pytest.approx(-((r @ x) ** 2) / 2, rel=1e-6)


def test_too_many_pivots_leave_the_program_to_the_next_step(monkeypatch):
    rng = np.random.default_rng(0)
    R, (domain, _) = rng.normal(size=(80, 60)), capped_budget(60, rng)
    usual = osga.minimize(f := osga.Quadratic(R.T @ R, rng.normal(size=60)), domain=domain)
    monkeypatch.setattr("osga._solve.active_set.FREE_WORK", 0)
    monkeypatch.setattr("osga._solve.active_set.FACTORISATIONS", 0.01)
    starved = osga.minimize(f, domain=domain)
    assert "interior point" in starved.work.keys() - usual.work.keys()
    assert starved.proved and starved.fun == pytest.approx(usual.fun, rel=2e-6)


def test_a_large_fit_on_a_simplex_is_left_to_the_first_order_steps():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(2400, 1200)), rng.normal(size=2400)
    result = osga.minimize(osga.LeastSquares(A, b), domain=osga.Simplex())
    assert result.proved and not result.work.keys() & {"active set", "interior point"}
    slope = A.T @ (A @ result.x - b)
    assert slope @ result.x - slope.min() <= 1e-3 * result.fun


def test_a_sparse_form_that_is_indefinite_gets_no_success():
    P = scipy.sparse.csr_array([[1.0, 2], [2, 1]])
    domain = osga.Intersection(osga.Polyhedron([[1, 1], [1, 2]], -1, 1), osga.Box(-3, 3))
    assert osga.minimize(osga.Quadratic(P, [1e-3, 1e-3]), domain=domain).status == 8


def test_a_dense_program_that_is_empty_or_unbounded():
    f, C = osga.Quadratic(np.diag([1.0, 1, 0]), [0, 0, -1]), [[1, 1, 0], [-1, -1, 0]]
    with pytest.raises(ValueError, match="empty"):
        osga.minimize(f, domain=osga.Polyhedron(C, None, [1, -1.001]))
    assert osga.minimize(f, domain=osga.Polyhedron(C, None, 1)).status == 7


@pytest.mark.parametrize("n", [2, 3, 400])
@pytest.mark.parametrize("weight", [1e-3, 2, 1e4])
@pytest.mark.parametrize("kind", ["plain", "variation", "weighted", "lopsided", "fused", "bounded"])
def test_a_chain(kind, weight, n):
    rng, D, x = np.random.default_rng(n), differences(n), cp.Variable(n)
    y, weights = rng.normal(size=n).cumsum() / 3, 10 ** rng.uniform(-1, 1, n)
    f, twin, domain, constraints = osga.LeastSquares(None, y), cp.sum_squares(x - y) / 2, None, []
    kinks, their_twin = osga.L1Norm(D), cp.norm1(D @ x)
    if kind == "variation":
        kinks = osga.TotalVariation((n,))
    elif kind == "weighted":
        D = scipy.sparse.diags(rng.normal(size=n - 1)) @ D
        f, twin = osga.LeastSquares(None, y, weights=weights), weights @ cp.square(x - y) / 2
        kinks, their_twin = osga.L1Norm(D), cp.norm1(D @ x)
    elif kind == "lopsided":
        kinks = osga.Quantile(D, np.zeros(n - 1), 0.9)
        their_twin = cp.sum(cp.maximum(-0.9 * (D @ x), 0.1 * (D @ x)))
    elif kind == "fused":
        f, twin = f + 0.3 * osga.L1Norm(), twin + 0.3 * cp.norm1(x)
    elif kind == "bounded":
        domain, constraints = osga.Box(-0.1, 1), [x >= -0.1, x <= 1]
    result = osga.minimize(f + weight * kinks, domain=domain)
    assert result.proved and result.nit <= 1 and result.work.keys() <= {"chain"}
    assert result.fun == pytest.approx(least(twin + weight * their_twin, constraints), rel=1e-6)


def test_a_chain_has_exact_plateaus():
    y = np.repeat([0.0, 5, 2], 50) + np.random.default_rng(0).normal(0, 1e-2, 150)
    x = osga.minimize(osga.LeastSquares(None, y) + 10 * osga.L1Norm(differences(150))).x
    assert_array_equal(np.flatnonzero(np.diff(x)), [49, 99])


@pytest.mark.parametrize("change", ["sum", "skip", "offset", "bounds"])
def test_what_only_resembles_a_chain(change):
    rng, D, x = np.random.default_rng(0), differences(30).toarray(), cp.Variable(30)
    y, b, lower = rng.normal(size=30), np.zeros(29), np.full(30, -9.0)
    if change == "sum":
        D[7] = abs(D[7])
    elif change == "skip":
        D[7, 8:10] = 0, 1
    elif change == "offset":
        b[7] = 1
    else:
        lower[7] = 3
    f = osga.LeastSquares(None, y) + osga.LeastAbsolute(scipy.sparse.csr_array(D), b)
    result = osga.minimize(f, domain=osga.Box(lower, None))
    assert result.proved and "chain" not in result.work
    twin = cp.sum_squares(x - y) / 2 + cp.norm1(D @ x - b)
    assert result.fun == pytest.approx(least(twin, [x >= lower]), rel=2e-6)
