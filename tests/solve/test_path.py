"""Paths, against scikit-learn's and against CVXPY."""

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn import datasets
from sklearn.linear_model import lasso_path

import osga
from osga._solve.session import Session

X, y = datasets.load_diabetes(return_X_y=True)
X, y = 20 * X[:60], y[:60] / 50
A, LABELS = np.c_[X, np.ones(60)], np.sign(y - np.median(y) - 0.5)
BUT_LAST, D = np.r_[np.ones(10), 0], np.diff(np.eye(10), axis=0)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("positive", [False, True])
def test_the_lasso(form, positive):
    domain, b = osga.NonNegative() if positive else None, y.mean() - y
    found = osga.path(osga.LeastSquares(form(X), b), osga.L1Norm(), domain=domain, tol=1e-9)
    largest = np.max(X.T @ b if positive else abs(X.T @ b))
    assert_allclose(found.weights, largest * np.geomspace(1, 0.01, 100))
    expected = lasso_path(
        X, b, alphas=found.weights / 60, positive=positive, tol=1e-13, max_iter=10**5
    )[1].T
    least = ((expected @ X.T - b) ** 2).sum(axis=1) / 2 + found.weights * abs(expected).sum(axis=1)
    assert found.success.all()
    assert_allclose(found.fun, least, rtol=2e-9)
    assert (found.fun - found.gap <= least * (1 + 1e-12)).all()
    assert_allclose(found.x, expected, atol=1e-3)
    assert not found.x[0].any()


def squares(x):
    return cp.sum_squares(X @ x - y) / 2


# The loss, the penalty and the domain, and the same for CVXPY.
KINDS = {
    "intercept": (
        (osga.Logistic(A, LABELS) / 60, 3 * osga.L1Norm(BUT_LAST), None),
        lambda x: (cp.sum(cp.logistic(-cp.multiply(LABELS, A @ x))) / 60, 3 * cp.norm1(x[:10]), []),
    ),
    "groups": (
        (
            osga.LeastSquares(X, y),
            osga.GroupNorm([0] * 4 + [1] * 5 + [2], [2, 1, 0]),
            osga.Box(-0.2, 0),
        ),
        lambda x: (squares(x), 2 * cp.norm(x[:4]) + cp.norm(x[4:9]), [x <= 0, x >= -0.2]),
    ),
    "elastic net": (
        (osga.LeastSquares(X, y), osga.L1Norm() + osga.SquaredL2Norm(), None),
        lambda x: (squares(x), cp.norm1(x) + cp.sum_squares(x), []),
    ),
    "quantile": (
        (osga.Quantile(A, y, 0.5), osga.L1Norm(BUT_LAST), None),
        lambda x: (cp.norm1(A @ x - y) / 2, cp.norm1(x[:10]), []),
    ),
    "differences": (
        (osga.LeastSquares(X, y), osga.TotalVariation(10), None),
        lambda x: (squares(x), cp.norm1(D @ x), []),
    ),
    "zero sum": (
        (osga.LeastSquares(X, y), osga.L1Norm(), osga.Hyperplane(np.ones(10), 0)),
        lambda x: (squares(x), cp.norm1(x), [cp.sum(x) == 0]),
    ),
}


@pytest.mark.parametrize(("ours", "theirs"), KINDS.values(), ids=KINDS)
def test_the_first_weight_is_the_least_at_which_the_penalty_is_0(ours, theirs):
    found = osga.path(*ours[:2], domain=ours[2])
    loss, penalty, rules = theirs(cp.Variable(found.x.shape[1]))

    def minimum(weight):
        return cp.Problem(cp.Minimize(loss + weight * penalty), rules).solve(cp.CLARABEL)

    flat = minimum(3 * found.weights[0])
    assert minimum(0.97 * found.weights[0]) < flat * (1 - 1e-7)
    assert found.success.all()
    assert_allclose(found.fun[[0, 40, 99]], [flat, *map(minimum, found.weights[[40, 99]])], 5e-6)


def test_given_weights_keep_their_order_and_x_its_shape():
    B, weights = np.c_[y, y[::-1]], [2, 0, 50]
    found = osga.path(osga.LeastSquares(X, B), osga.SquaredL2Norm(), weights, tol=1e-12)
    assert found.weights.tolist() == weights
    expected = [np.linalg.solve(X.T @ X + 2 * w * np.eye(10), X.T @ B) for w in weights]
    assert_allclose(found.x, expected, atol=1e-4)


def test_the_progress_bar_and_the_plot(capsys):
    matplotlib.use("Agg")
    found = osga.path(osga.LeastSquares(None, [4, 0, -2]), osga.L1Norm(), [1, 3], progress=True)
    assert "2/2" in capsys.readouterr().err
    lines = found.plot().lines
    assert_allclose([line.get_ydata() for line in lines], [[3, 1], [-1, 0]], atol=1e-2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"penalty": osga.SquaredL2Norm()}, "it is smooth; give weights"),
        ({"penalty": osga.L1Norm(BUT_LAST[1:]) + osga.SquaredL2Norm()}, "smooth in some"),
        ({"domain": osga.Box(1, 2)}, "holds no such point"),
        ({"domain": osga.Simplex()}, "no weight at which the penalty is 0"),
        ({"loss": osga.LeastSquares(X, 0 * y)}, "0 at every weight"),
        ({"loss": osga.LeastAbsolute(X, 0 * y)}, "0 at every weight"),
        ({"weights": [1, -1]}, "weights must not be negative"),
        ({"weights": [[1, 2]]}, "weights must be a list"),
        ({"loss": np.sum}, "loss must be an osga.Objective"),
        ({"loss": osga.L2Norm()}, "knows the size of x"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        osga.path(**{"loss": osga.LeastSquares(X, y), "penalty": osga.L1Norm()} | settings)


@pytest.mark.parametrize("penalty", [osga.L1Norm(), osga.GroupNorm(np.arange(400) % 100)], ids=repr)
@pytest.mark.parametrize("loss", [osga.LeastSquares, osga.Logistic])
def test_most_weights_are_solved_before_the_data_are_read_again(loss, penalty, monkeypatch):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 400))
    f = loss(X, np.sign(X[:, :8].sum(1) + rng.normal(size=60)))
    results, solve = [], Session.solve
    with monkeypatch.context() as patch:
        patch.setattr(Session, "solve", lambda *given: results.append(solve(*given)) or results[-1])
        found = osga.path(f, penalty)
    assert found.success.all() and np.mean([result.nfev <= 2 for result in results]) > 0.8
    for k in 30, 99:
        alone = osga.minimize(f + found.weights[k] * penalty, tol=1e-9)
        assert found.fun[k] == pytest.approx(alone.fun, rel=2e-6)
