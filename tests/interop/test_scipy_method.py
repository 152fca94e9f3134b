import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import osga

random = np.random.default_rng(0)
A, b, C = random.normal(size=(20, 5)), 3 * random.normal(size=20), random.normal(size=(3, 5))
ONES = np.ones(5)


def pair(x, A=A, b=b):
    return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)


def solve(fun=pair, jac=True, **settings):
    return scipy.optimize.minimize(fun, ONES, jac=jac, method=osga.scipy_method, **settings)


def reference(rules):
    x = cp.Variable(5)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2), rules(x)).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    "call",
    [
        {"args": (A, -b)},
        {"fun": lambda x, b: pair(x, A, b)[0], "jac": lambda x, b: pair(x, A, b)[1], "args": -b},
        {"fun": osga.LeastSquares(A, -b)},
        {"fun": osga.LeastSquares(A, -b), "jac": None},
    ],
    ids=["jac=True", "jac function", "built-in with jac=True", "built-in"],
)
def test_forms_of_the_function(call):
    result = solve(tol=1e-10, **call)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.success
    assert_allclose(result.x, np.linalg.lstsq(A, -b, rcond=None)[0], atol=1e-4)


SETS = {
    "Bounds": (
        {"bounds": Bounds(0, [1, 1, 0, np.inf, 1])},
        lambda x: [x >= 0, x[:2] <= 1, x[2] <= 0, x[4] <= 1],
    ),
    "scalar Bounds": ({"bounds": Bounds(-0.1, 0.1, True)}, lambda x: [cp.abs(x) <= 0.1]),
    "pairs": (
        {"bounds": [(1, None), (None, -1), (None, None), (2, 2), (-np.inf, np.inf)]},
        lambda x: [x[0] >= 1, x[1] <= -1, x[3] == 2],
    ),
    "one pair": ({"bounds": [(0.5, None)]}, lambda x: [x >= 0.5]),
    "array of pairs": ({"bounds": np.tile([1, 2], (5, 1))}, lambda x: [x >= 1, x <= 2]),
    "equalities": ({"constraints": LinearConstraint(C, 1, 1)}, lambda x: [C @ x == 1]),
    "one row": ({"constraints": LinearConstraint(ONES, 4)}, lambda x: [cp.sum(x) >= 4]),
    "zero row": ({"constraints": LinearConstraint(0 * ONES, -1, 1)}, lambda x: []),
    "none": ({"constraints": None, "bounds": None}, lambda x: []),
    "dense and sparse": (
        {
            "constraints": [
                LinearConstraint(scipy.sparse.csr_array(C), [1, -np.inf, 2], [np.inf, -1, 2]),
                LinearConstraint(ONES, -1, 1),
            ],
            "bounds": Bounds(-4, 4),
        },
        lambda x: [
            C[0] @ x >= 1,
            C[1] @ x <= -1,
            C[2] @ x == 2,
            cp.abs(cp.sum(x)) <= 1,
            cp.abs(x) <= 4,
        ],
    ),
    "capped simplex": (
        {"constraints": LinearConstraint(-2 * ONES, -4, -4), "bounds": Bounds(0.1, 0.6)},
        lambda x: [cp.sum(x) == 2, x >= 0.1, x <= 0.6],
    ),
    "fixed sum": (
        {"constraints": LinearConstraint(ONES, 1, 1), "bounds": Bounds(-0.2, np.inf)},
        lambda x: [cp.sum(x) == 1, x >= -0.2],
    ),
    "domain": (
        {"bounds": Bounds(0, np.inf), "options": {"domain": osga.L2Ball(0.2)}},
        lambda x: [x >= 0, cp.norm(x) <= 0.2],
    ),
}


@pytest.mark.parametrize(("settings", "rules"), SETS.values(), ids=SETS)
def test_bounds_and_constraints(settings, rules):
    result = solve(**settings)
    assert result.success
    assert result.fun == pytest.approx(reference(rules), rel=2e-6)
    assert all(np.max(rule.violation()) < 1e-7 for rule in rules(cp.Constant(result.x)))


def test_a_simplex_gives_a_proved_gap():
    result = solve(constraints=LinearConstraint(ONES, 1, 1), bounds=[(0, None)] * 5)
    assert result.gap <= 1e-6 * result.fun


def test_both_forms_of_callback():
    points, results = [], []
    result = solve(callback=points.append)
    solve(callback=lambda *, intermediate_result: results.append(intermediate_result))
    assert len(points) == result.nit
    assert_array_equal(points, [each.x for each in results])
    assert [each.fun for each in results] == [pair(x)[0] for x in points]


def test_a_callback_may_stop_the_run():
    def stop(xk):
        raise StopIteration

    result = solve(callback=stop)
    assert (result.success, result.nit) == (False, 1)


def test_limits_and_tolerance():
    calls = []
    result = solve(lambda x: calls.append(x) or pair(x), options={"maxfun": 3})
    assert (len(calls), result.nfev, result.success) == (3, 3, False)
    assert solve(options={"maxiter": 2}).nit == 2
    assert solve(options={"maxiter": None, "maxfun": np.inf}).success
    loose, tight = (solve(tol=tol, bounds=Bounds(-9, 9)) for tol in (0.1, 1e-8))
    assert loose.nit < tight.nit
    assert tight.gap <= 1.1e-8 * tight.fun


def test_disp(capsys):
    solve()
    assert capsys.readouterr().out == ""
    result = solve(options={"disp": True})
    printed = capsys.readouterr().out
    assert result.message in printed
    assert f"Iterations: {result.nit}" in printed


@pytest.mark.parametrize(
    ("settings", "kind", "cause"),
    [
        ({"hess": lambda x: A.T @ A}, ValueError, "Hessian"),
        ({"hessp": lambda x, p: p}, ValueError, "Hessian"),
        ({"fun": np.sum, "jac": None}, TypeError, "Finite differences"),
        ({"fun": np.sum, "jac": "2-point"}, TypeError, "Finite differences"),
        ({"options": {"gtol": 1e-5}}, ValueError, "no option 'gtol'.*maxiter"),
        ({"options": {"maxfun": 0}}, ValueError, "maxfun must be at least 1"),
        ({"options": {"domain": (0, 1)}}, TypeError, "domain must be"),
        ({"constraints": {"type": "eq", "fun": np.sum}}, TypeError, "LinearConstraint.*dict"),
        ({"constraints": [NonlinearConstraint(np.sum, 0, 1)]}, TypeError, "NonlinearConstraint"),
        ({"constraints": LinearConstraint(C, 0, 1, True)}, ValueError, "keep_feasible"),
        ({"constraints": LinearConstraint(C.T, 0, 1)}, ValueError, "3 columns, but x0 has 5"),
        ({"bounds": [(0, 1)] * 4}, ValueError, "bounds has 4 entries, but x0 has 5"),
        ({"bounds": (0, 1)}, TypeError, "pair for each variable"),
        ({"bounds": [(0, np.nan)] * 5}, ValueError, "bounds contains NaN"),
        ({"bounds": [(1, 0)] * 5}, ValueError, "lower"),
        ({"callback": 3}, TypeError, "callback must be callable"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, kind, cause):
    with pytest.raises(kind, match=cause):
        solve(**settings)
