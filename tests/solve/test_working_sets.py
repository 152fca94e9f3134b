"""The steps that work on a few columns or rows, against the conditions for a minimum."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

import osga

pytestmark = pytest.mark.usefixtures("no_pivots")
FORMS = [np.asarray, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
each_form = pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)


def correlated(m, n, seed=0):
    rng = np.random.default_rng(seed)
    A = (rng.normal(size=(m, n)) + 2 * rng.normal(size=(m, 1))) * (rng.random((m, n)) < 0.3)
    A[:, 1], A[:, 2] = A[:, 0], 0
    return A, A[:, :20] @ rng.normal(size=20) / 4 + rng.normal(size=m)


# The term for targets b, and its derivative at z.
LOSSES = {
    "squares": (osga.LeastSquares, lambda z, b: z - b),
    "Huber": (lambda A, b: osga.Huber(A, b, 1), lambda z, b: np.clip(z - b, -1, 1)),
    "logistic": (lambda A, b: osga.Logistic(A, b > 0), lambda z, b: expit(z) - (b > 0)),
    "Poisson": (lambda A, b: osga.Poisson(A, abs(b)), lambda z, b: np.exp(z) - abs(b)),
}


@each_form
@pytest.mark.parametrize("shape", [(80, 1500), (600, 30)], ids=str)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_sparse_fit_with_a_free_intercept(loss, shape, form):
    (A, b), (make, slope) = correlated(*shape), LOSSES[loss]
    weight = np.abs(A.T @ slope(0, b)).max() / 15
    penalty = weight * osga.L1Norm(np.r_[np.ones(shape[1]), 0])
    result = osga.minimize(make(osga.Design(form(A)), b) + penalty, tol=1e-10)
    assert result.proved and result.work["working set"] > 0.5
    w, y = result.x[:-1], slope(A @ result.x[:-1] + result.x[-1], b)
    assert 0 < np.count_nonzero(w) < min(shape)
    assert_allclose((A.T @ y)[w != 0], -weight * np.sign(w[w != 0]), rtol=1e-3)
    assert np.abs(A.T @ y).max() <= weight * (1 + 1e-3) and abs(y.sum()) <= 1e-3 * weight


@each_form
@pytest.mark.parametrize("shape", [(100, 140), (400, 250)], ids=str)
def test_least_squares_without_negative_entries(shape, form):
    A, b = correlated(*shape)
    result = osga.minimize(osga.LeastSquares(form(abs(A)), b + 3), domain=osga.NonNegative())
    assert result.proved and result.work["working set"] > 0.5
    assert result.fun == pytest.approx(nnls(abs(A), b + 3)[1] ** 2 / 2, rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["hinge", "quantile"])
def test_dual_coordinates_on_a_kinked_loss_with_a_ridge(loss, intercept, monkeypatch):
    monkeypatch.setattr("osga._solve.plan.SecondOrder.applies", lambda problem: False)
    A, b = correlated(200, 300)
    X, x = scipy.sparse.csr_array(np.c_[A, np.ones(200)]), cp.Variable(301)
    ridge = np.r_[np.ones(300), not intercept]
    if loss == "hinge":
        f, twin = osga.Hinge(X, b > 0), cp.pos(1 - cp.multiply(np.sign(b), X @ x))
    else:
        f, twin = osga.Quantile(X, b, 0.3), cp.maximum(0.3 * (b - X @ x), 0.7 * (X @ x - b))
    result = osga.minimize(f + 5 * osga.SquaredL2Norm(ridge))
    least = cp.Problem(cp.Minimize(cp.sum(twin) + 5 * ridge @ cp.square(x))).solve(cp.CLARABEL)
    assert result.proved and result.work["dual coordinates"] > 0.5
    assert result.fun == pytest.approx(least, rel=2e-6)


def test_dual_coordinates_that_meet_a_limit_leave_a_bound(monkeypatch):
    A, b = correlated(600, 300)
    f = osga.Hinge(scipy.sparse.csr_array(A), b > 0) + osga.SquaredL2Norm()
    least = osga.minimize(f).fun
    monkeypatch.setattr("osga._solve.plan.SecondOrder.applies", lambda problem: False)
    result = osga.minimize(f, max_iter=6)
    assert result.status == 1 and least / 2 < result.lower_bound <= least


@each_form
@pytest.mark.parametrize("weight", [0, 2])
def test_newton_steps_for_several_classes_in_raw_units(weight, form):
    A, b = correlated(300, 20)
    A, labels = (A + 3) * np.logspace(-1, 2, 20), np.digitize(b, [-1, 0, 1])
    penalised = np.r_[np.ones(80), np.zeros(4)]
    penalty = osga.SquaredL2Norm(penalised) / 2 + weight * osga.L1Norm(penalised)
    result = osga.minimize(osga.Multinomial(osga.Design(form(A)), labels) + penalty, tol=1e-10)
    assert result.proved and result.nfev < 100
    w, y = result.x[:-1], softmax(A @ result.x[:-1] + result.x[-1], 1) - np.eye(4)[labels]
    slope = A.T @ y + w
    assert_allclose(slope[w != 0], -weight * np.sign(w[w != 0]), atol=1e-2)
    assert np.abs(slope).max() <= weight + 1e-2 and np.abs(y.sum(0)).max() <= 1e-3


def test_a_dense_solution_is_left_to_the_first_order_steps():
    rng = np.random.default_rng(0)
    A = rng.random((3000, 1500))
    b = A @ np.maximum(rng.normal(size=1500), 0) + rng.normal(size=3000)
    result = osga.minimize(osga.LeastSquares(A, b), domain=osga.NonNegative())
    assert result.proved and result.work["working set"] < 0.5
    dual = result.duals[0]
    assert (A.T @ dual).min() >= -1e-9
    assert -dual @ (b + dual / 2) == pytest.approx(result.fun, rel=1e-6)


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(cp.CLARABEL)


def solved_by_working_set(result, minimum):
    assert result.proved and result.work["working set"] > 0.8
    assert result.fun == pytest.approx(minimum, rel=2e-6)


@each_form
@pytest.mark.parametrize("extra", ["plain", "sparse", "ridge", "positive"])
@pytest.mark.parametrize("loss", ["squares", "logistic"])
def test_scattered_groups_of_any_size_with_a_free_intercept(loss, extra, form):
    A, b = correlated(50, 240)
    labels = np.r_[np.random.default_rng(1).integers(40, size=240), 40]
    held, x = np.r_[np.ones(240), 0], cp.Variable(241)
    f = LOSSES[loss][0](osga.Design(form(A)), b) + 4 * osga.GroupNorm(labels, held[-41:])
    z, domain, constraints = A @ x[:-1] + x[-1], None, []
    twin = cp.sum_squares(z - b) / 2
    if loss == "logistic":
        twin = cp.sum(cp.logistic(-cp.multiply(np.sign(b), z)))
    twin += 4 * sum(cp.norm(x[labels == k]) for k in np.unique(labels[:-1]))
    if extra == "sparse":
        f, twin = f + osga.L1Norm(held), twin + cp.norm1(x[:-1])
    elif extra == "ridge":
        f, twin = f + osga.SquaredL2Norm(held), twin + cp.sum_squares(x[:-1])
    elif extra == "positive":
        domain, constraints = osga.Box(np.where(held, 0, -np.inf), None), [x[:-1] >= 0]
    solved_by_working_set(osga.minimize(f, domain=domain), least(twin, *constraints))


@each_form
@pytest.mark.parametrize(("rows", "width"), [(20, 3), (200, 12)])
@pytest.mark.parametrize("penalty", ["rows", "entries"])
def test_several_responses(penalty, rows, width, form):
    A, _ = correlated(rows, 150)
    B = A[:, :width] + np.random.default_rng(2).normal(size=(rows, width))
    weight = np.abs(A.T @ B).max() / 10
    norm = osga.GroupNorm(np.arange(150).repeat(width)) if penalty == "rows" else osga.L1Norm()
    result = osga.minimize(osga.LeastSquares(form(A), B) + weight * norm, tol=1e-10)
    assert result.proved and result.work["working set"] > 0.8
    X, G = result.x, A.T @ (A @ result.x - B)
    if penalty == "entries":
        X, G = X.reshape(-1, 1), G.reshape(-1, 1)
    lengths = np.linalg.norm(X, axis=1)
    on = lengths > 0
    assert 0 < on.sum() < on.size and np.linalg.norm(G, axis=1).max() <= weight * (1 + 1e-4)
    assert_allclose(G[on], -weight * X[on] / lengths[on, None], atol=1e-3 * weight)


@each_form
@pytest.mark.parametrize("penalty", ["ridge", "rows"])
def test_several_classes_with_more_columns_than_rows(penalty, form):
    A, b = correlated(40, 200)
    labels, X = np.digitize(b, [-1, 1]), cp.Variable((201, 3))
    Z = np.c_[A, np.ones(40)] @ X
    twin = cp.sum(cp.log_sum_exp(Z, axis=1)) - cp.sum(cp.multiply(np.eye(3)[labels], Z))
    f, held = osga.Multinomial(osga.Design(form(A)), labels), np.r_[np.ones(200), 0]
    if penalty == "ridge":
        f, twin = f + osga.SquaredL2Norm(held.repeat(3)), twin + cp.sum_squares(X[:-1])
    else:
        f += osga.GroupNorm(np.arange(201).repeat(3), held)
        twin += cp.sum(cp.norm(X[:-1], axis=1))
    solved_by_working_set(osga.minimize(f, np.ones((201, 3))), least(twin))


@pytest.mark.parametrize(("shape", "weight"), [((300, 150), 1), ((30, 150), 0.01)], ids=str)
def test_the_root_lasso_also_where_it_fits_exactly(shape, weight):
    (A, b), x = correlated(*shape), cp.Variable(150)
    result = osga.minimize(osga.ResidualNorm(A, b) + weight * osga.L1Norm())
    assert result.proved and (weight < 1 or result.work["working set"] > 0.8)
    minimum = least(cp.norm(A @ x - b) + weight * cp.norm1(x))
    assert result.fun == pytest.approx(minimum, rel=2e-6)


@pytest.mark.parametrize("kind", ["intercept", "no intercept", "uneven", "simplex", "kinks"])
def test_a_kernel_matrix(kind):
    A, b = correlated(150, 30)
    y, x = np.sign(b), cp.Variable(150)
    P = np.exp(-cdist(A, A, "sqeuclidean") / 100) * np.outer(y, y)
    f = 3 * osga.Quadratic(np.asfortranarray(P), -np.ones(150))
    twin = 3 * (cp.quad_form(x, cp.psd_wrap(P)) / 2 - cp.sum(x))
    domain, constraints = osga.Box(0, 2), [x >= 0, x <= 2]
    if kind in ("intercept", "uneven"):
        normal, level = (y, 0) if kind == "intercept" else (b, 5)
        domain = osga.Intersection(domain, osga.Hyperplane(normal, level))
        constraints.append(normal @ x == level)
    elif kind == "simplex":
        domain, constraints = osga.Simplex(40), [x >= 0, cp.sum(x) == 40]
    elif kind == "kinks":
        f, twin, domain, constraints = f + 2 * osga.L1Norm(), twin + 2 * cp.norm1(x), None, []
    solved_by_working_set(osga.minimize(f, domain=domain), least(twin, *constraints))


@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.csc_array])
def test_columns_are_read_in_place(form, monkeypatch):
    A, b = correlated(300, 3000)
    f = osga.LeastSquares(form(A), b) + np.abs(A.T @ b).max() / 3 * osga.L1Norm()
    monkeypatch.delattr("osga._model.operators.base.Sparse.transposed")
    monkeypatch.setattr("osga._model.operators.base.Dense.copy_columns", None)
    assert osga.minimize(f).work["working set"] > 0.8


def test_sparse_bounds_with_a_direction_along_which_nothing_changes():
    A, b = correlated(150, 150)
    f = osga.Multinomial(osga.Design(scipy.sparse.csr_array(A)), np.digitize(b, [-1, 1]))
    f += osga.SquaredL2Norm(np.r_[np.ones(450), np.zeros(3)])
    result = osga.minimize(f, domain=osga.NonNegative())
    assert result.proved and np.abs(result.x).max() < 1e3


@pytest.mark.parametrize("zeros", [np.zeros, scipy.sparse.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize("constant", [-1e3, 7.0])
@pytest.mark.parametrize("step", ["working set", "dual coordinates"])
def test_a_constant_term_changes_only_the_value(step, constant, zeros, monkeypatch):
    monkeypatch.setattr("osga._solve.plan.SecondOrder.applies", lambda problem: False)
    A, b = correlated(200, 300)
    if step == "working set":
        f = osga.LeastSquares(A, b) + 30 * osga.L1Norm()
    else:
        f = osga.Hinge(A, b > 0) + 5 * osga.SquaredL2Norm()
    result = osga.minimize(f + osga.Linear([1.0]).of(zeros((1, 300)), [-constant]))
    shift = osga.Linear([1.0]).of(zeros((1, 300)), [-constant])(np.zeros(300))
    assert result.proved and result.work[step] > 0.5 and abs(shift) == abs(constant)
    assert result.fun == pytest.approx(osga.minimize(f, tol=1e-9).fun + shift, rel=2e-6)
