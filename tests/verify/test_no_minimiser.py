"""Unbounded problems and separable data are told, and nothing else is."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

import osga
from osga.estimators import Classifier, Regressor

SEEDS = range(6)
FORMS = [
    np.array,
    sparse.csr_array,
    lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
]


def drawn(seed):
    rng = np.random.default_rng(seed)
    return rng, FORMS[seed % 3], int(rng.choice([8, 20, 60]))


def wide_squares(rng, form, n):
    fit = osga.LeastSquares(form(rng.normal(size=(n // 2, n))), rng.normal(size=n // 2))
    return fit + osga.Linear(rng.normal(size=n)), None


def wide_deviations(rng, form, n):
    fit = osga.LeastAbsolute(form(rng.normal(size=(n // 2, n))), rng.normal(size=n // 2))
    return fit + osga.Linear(rng.normal(size=n)), None


def riskless_portfolio(rng, form, n):
    X = rng.normal(size=(n // 2, n)) * 0.05 + 0.01
    return osga.Quadratic(form(np.cov(X.T)), -X.mean(0)), osga.Hyperplane(np.ones(n), 1)


def flat_in_the_orthant(rng, form, n):
    D = np.diff(np.eye(n), axis=0) * rng.integers(1, 4, (n - 1, 1))
    return osga.Quadratic(form(D.T @ D), -rng.random(n)), osga.NonNegative()


def open_program(rng, form, n):
    d, A = rng.random(n) * (rng.random(n) < 0.7) + np.eye(n)[0], rng.normal(size=(n, n))
    A *= -np.sign(A @ d)[:, None]
    c = rng.normal(size=n)
    c -= (c @ d + 1) * d / (d @ d)
    return osga.Linear(c), osga.Intersection(osga.Polyhedron(form(A), None, 1), osga.NonNegative())


def weak_penalty(rng, form, n):
    return osga.L1Norm() + osga.L2Norm() + osga.Linear(3 * np.sign(rng.normal(size=n))), None


def open_maximum(rng, form, n):
    return osga.MaxAffine(form(rng.normal(size=(n // 2, n))), rng.normal(size=n // 2)), None


def along_a_cone(rng, form, n):
    return osga.Linear(np.r_[rng.normal(size=n - 1), 0.5]), osga.SecondOrderCone()


def above_a_graph(rng, form, n):
    graph = osga.Epigraph(osga.LeastAbsolute(form(rng.normal(size=(3, n - 1))), np.ones(3)))
    return osga.Linear(np.r_[rng.normal(size=n - 1), 1]), graph


def in_a_cylinder(rng, form, n):
    cylinder = osga.Sublevel(osga.LeastSquares(form(rng.normal(size=(3, n))), np.ones(3)), 1)
    return osga.Linear(rng.normal(size=n)), cylinder


def tilted_logistic(rng, form, n):
    A = rng.normal(size=(n // 2, n))
    return osga.Logistic(form(A), A[:, 0] > 0) + osga.Linear(rng.normal(size=n)), None


UNBOUNDED = [
    wide_squares, wide_deviations, riskless_portfolio, flat_in_the_orthant, open_program,
    weak_penalty, open_maximum, along_a_cone, above_a_graph, in_a_cylinder, tilted_logistic,
]  # fmt: skip


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("make", UNBOUNDED)
def test_an_unbounded_problem_is_told_by_a_ray(make, seed):
    f, domain = make(*drawn(seed))
    result = osga.minimize(f, domain=domain)
    assert (result.status, result.proved, result.lower_bound) == (7, False, -np.inf)
    assert "is unbounded below" in result.message
    assert (domain or osga.Unconstrained()).contains(result.x)


def sliced(cone, normal):
    return osga.Intersection(cone, osga.Hyperplane(normal, 1))


@pytest.mark.parametrize(
    ("f", "domain"),
    [
        (osga.Linear([1, 0]), osga.Epigraph(osga.SquaredL2Norm())),
        (osga.Linear([1, 1, 0]), osga.Epigraph(osga.LeastSquares([[1, 2], [0, 1]], [1, 1]))),
        (osga.Linear([1, 0]), osga.Sublevel(osga.Quadratic([[2, 0], [0, 0]], [0, -1]), 0)),
        (osga.Linear([-1, 0, 0]), sliced(osga.ExponentialCone(), [0, 1, 0])),
        (osga.Linear([1, 0, 0]), sliced(osga.SecondOrderCone(), [0, -1, 1])),
        (osga.Linear([1, 0]), osga.Epigraph(lambda x: (x @ x, 2 * x))),
    ],
)  # fmt: skip
def test_a_fall_without_a_ray_gets_no_bound(f, domain):
    result = osga.minimize(f, domain=domain, max_iter=300)
    assert (result.success, result.lower_bound) == (False, -np.inf)


def test_a_callable_is_unbounded_by_evidence_alone():
    result = osga.minimize(lambda x: (x.sum(), np.ones(2)), [0, 0])
    assert result.status == 7
    assert "evidence, not proof" in result.message


@pytest.mark.parametrize("big", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("form", FORMS[:2])
def test_a_big_coefficient_opens_no_ray(big, form):
    rows = osga.Polyhedron(
        form(np.array([[1, -big], [0, 1], [1, 0]])), [-np.inf, 0, 0], [0, 1, np.inf]
    )
    result = osga.minimize(osga.Linear([-1, 10]), domain=rows)
    assert result.proved
    assert result.fun == pytest.approx(10 - big, rel=2e-6)


@pytest.mark.parametrize(("rate", "periods"), [(1.2, 100), (2, 25), (1.05, 300), (10, 9)])
def test_growth_opens_no_ray(rate, periods):
    G = sparse.csr_array(np.eye(periods) - rate * np.eye(periods, k=-1))
    steps = osga.Polyhedron(G, None, np.eye(periods)[0])
    result = osga.minimize(osga.Linear(-np.eye(periods)[-1]), domain=steps)
    assert result.proved
    assert result.fun == pytest.approx(-(rate ** (periods - 1)), rel=2e-6)


@pytest.mark.parametrize("ridge", [1e-12, 1e-30])
def test_the_faintest_ridge_closes_a_ray(ridge):
    result = osga.minimize(osga.Linear([1, -1]) + ridge * osga.SquaredL2Norm())
    assert result.status != 7
    assert result.lower_bound <= -0.5 / ridge * (1 - 1e-9)


@pytest.mark.parametrize("seed", [*SEEDS, 49, 56, 215, 241, 243, 471, 490])
def test_a_hinge_is_never_unbounded_and_its_point_stays_near(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(24, 24)) * (rng.random((24, 24)) < 0.15)
    y, weights = np.where(rng.random(24) < 0.5, 1, -1), 10 ** rng.uniform(-1, 1, 24)
    cost, rows = np.r_[np.zeros(24), weights], -np.c_[y[:, None] * A, np.eye(24)]
    least = linprog(cost, rows, -np.ones(24), bounds=[(None, None)] * 24 + [(0, None)] * 24).fun
    result = osga.minimize(osga.Hinge(A, y, weights))
    assert result.success
    assert result.fun == pytest.approx(least, rel=2e-6, abs=1e-9)
    assert np.abs(result.x).max() < 1e10


def with_a_rare_level(seed, separated):
    """Features, an indicator and an intercept; and a uniform number for each row."""
    rng = np.random.default_rng(seed)
    m = int(rng.choice([150, 2000]))
    X, rare = rng.normal(size=(m, 4)) * 10 ** rng.uniform(-2, 2, 4), np.arange(m) < 8
    labels = rng.integers(0, 3, m)
    labels[rare] = 0 if separated else np.arange(8) % 3
    mixing = np.eye(5) + (seed % 2) * np.triu(rng.normal(size=(5, 5)), 1).T
    return np.c_[X, rare] @ mixing, labels


LOSSES = {
    "Logistic": lambda A, labels: osga.Logistic(A, labels > 0),
    "Multinomial": osga.Multinomial,
    "Poisson": osga.Poisson,
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("separated", [True, False])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_level_that_holds_one_class_is_told(loss, separated, seed):
    X, labels = with_a_rare_level(seed, separated)
    result = osga.minimize(LOSSES[loss](osga.Design(FORMS[seed % 3](X)), labels))
    assert ("No minimiser" in result.message) == separated
    assert result.success


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("loss", LOSSES)
def test_wholly_separable_data_have_status_7(loss, seed):
    rng, form, n = drawn(seed)
    A = np.c_[rng.normal(size=(200, n)), np.ones(200)]
    scores = A @ rng.normal(size=(n + 1, 3))
    labels = {"Logistic": scores[:, 0] > 0, "Multinomial": scores.argmax(1), "Poisson": 0 * A[:, 0]}
    result = osga.minimize(LOSSES[loss](form(A), labels[loss]))
    assert (result.status, result.success) == (7, False)
    assert "No minimiser" in result.message


@pytest.mark.parametrize("loss", LOSSES)
def test_a_penalty_or_a_bound_gives_separable_data_a_minimiser(loss):
    X, labels = with_a_rare_level(0, True)
    f = LOSSES[loss](osga.Design(X), labels)
    free = np.repeat([1, 1, 1, 1, 1, 0], 3 if loss == "Multinomial" else 1)
    for result in (
        osga.minimize(f + 1e-9 * osga.L1Norm(free)),
        osga.minimize(f + 1e-9 * osga.SquaredL2Norm(free)),
        osga.minimize(f, domain=osga.Box(-50, 50)),
    ):
        assert "No minimiser" not in result.message


@pytest.mark.parametrize("seed", range(12))
def test_a_singular_quadratic_beside_separable_classes_is_convex(seed):
    rng = np.random.default_rng(seed)
    R, A, y = rng.integers(-2, 3, (3, 8)) * 1.0, rng.normal(size=(4, 8)), rng.random(4) > 0.5
    result = osga.minimize(osga.Logistic(A, y) + osga.Quadratic(sparse.csr_array(R.T @ R)))
    assert result.status == 7


def fits(separated):
    X, labels = with_a_rare_level(0, separated)
    yield Classifier(alpha=0), X, labels > 0
    yield Classifier(alpha=0), X, labels
    yield Classifier(alpha=0, domain=osga.Box(None, 1e3)), sparse.csr_array(X), labels > 0
    yield Regressor("poisson"), X, labels
    if separated:
        yield Classifier(alpha=0), *load_iris(return_X_y=True)


def test_the_estimators_warn_of_separation_and_of_nothing_else():
    for model, X, y in fits(True):
        with pytest.warns(ConvergenceWarning, match="No minimiser"):
            model.fit(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for model, X, y in fits(False):
            model.fit(X, y)
