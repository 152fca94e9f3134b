import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

import osga

random = np.random.default_rng(0)
A, b, C = random.normal(size=(20, 5)), 3 * random.normal(size=20), random.normal(size=(3, 5))
ONES = np.ones(5)


def pair(x, A=A, b=b):
    return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)


def solve(fun=pair, jac=True, **settings):
    return scipy.optimize.minimize(fun, ONES, jac=jac, method=osga.scipy_method, **settings)


def square(lower, upper, jac=lambda x: 2 * x):
    return NonlinearConstraint(lambda x: x @ x, lower, upper, jac)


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
    "arrays of one number among the bounds": (
        {
            "bounds": [
                (0, np.array([0.1])),
                ([-0.1], None),
                (np.zeros((1, 1)), np.float32(1)),
                (np.array(0.5), (2,)),
                np.array([[-1.0], [-0.5]]),
            ]
        },
        lambda x: [x >= [0, -0.1, 0, 0.5, -1], x[[0, 2, 3, 4]] <= [0.1, 1, 2, -0.5]],
    ),
    "dicts": (
        {
            "constraints": [
                {"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (0.3,)},
                {"type": "INEQ", "fun": lambda x: C @ x + 1},
            ],
            "bounds": [(-3, 3), (0.2, 0.2), (None, -0.1), (None, None), (None, None)],
        },
        lambda x: [cp.sum(x) == 0.3, C @ x >= -1, cp.abs(x[0]) <= 3, x[1] == 0.2, x[2] <= -0.1],
    ),
    "large offset": (
        {"constraints": {"type": "eq", "fun": lambda x: 1e6 * (1e-3 * x[0] + 0.7 * x[1] - 300)}},
        lambda x: [1e-3 * x[0] + 0.7 * x[1] == 300],
    ),
    "affine with a sparse jac": (
        {
            "constraints": NonlinearConstraint(
                C.dot, 1, [1, 2, 3], lambda x: scipy.sparse.coo_matrix(C)
            )
        },
        lambda x: [C @ x >= 1, C @ x <= [1, 2, 3]],
    ),
    "ball as a dict": (
        {"constraints": {"type": "ineq", "fun": lambda x: 0.1 - x @ x, "jac": lambda x: -2 * x}},
        lambda x: [cp.sum_squares(x) <= 0.1],
    ),
    "affine, convex and concave rows": (
        {
            "constraints": NonlinearConstraint(
                lambda x: [x.sum(), abs(x).sum(), np.log(x[0])],
                [0.5, -np.inf, -0.5],
                [0.5, 1.2, np.inf],
                lambda x: [ONES, np.sign(x), np.eye(5)[0] / x[0]],
            ),
            "bounds": [(1e-3, None)] + [(None, None)] * 4,
        },
        lambda x: [cp.sum(x) == 0.5, cp.norm1(x) <= 1.2, cp.log(x[0]) >= -0.5],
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


@pytest.mark.parametrize(
    "total", [LinearConstraint(ONES, 1, 1), {"type": "eq", "fun": lambda x: x.sum() - 1}]
)
def test_a_simplex_gives_a_proved_gap(total):
    result = solve(constraints=total, bounds=[(0, None)] * 5)
    assert result.gap <= 1e-6 * result.fun


def test_a_constraint_is_examined_only_within_the_bounds():
    points = []
    solve(
        constraints={"type": "eq", "fun": lambda x: points.append(x) or x[0] - x[1]},
        bounds=Bounds(0.1, [0.7, 2, 2, 0.1, np.inf]),
    )
    assert (np.min(points, axis=0) >= 0.1).all()
    assert (np.max(points, axis=0)[:4] <= [0.7, 2, 2, 0.1]).all()


def test_a_kink_that_only_the_solution_shows():
    """The second piece matters only in a corner of the box, where all of x is large."""
    corner = {"type": "ineq", "fun": lambda x: min(1, 9.5 - x.sum() / 50)}
    bend = {**corner, "jac": lambda x: -ONES / 50 * (x.sum() > 425)}
    calls = []

    def fun(x):
        calls.append(x)
        return -x.sum(), -ONES

    settings = {"fun": fun, "bounds": Bounds(0, 100)}
    result = solve(constraints=bend, **settings)
    assert result.success
    assert result.fun == pytest.approx(-475, rel=1e-6)
    assert result.nfev == len(calls)
    with pytest.raises(ValueError, match="not affine, so it needs a function as its jac"):
        solve(constraints=corner, **settings)
    for limit in range(1, result.nfev):
        calls.clear()
        short = solve(constraints=bend, options={"maxfun": limit}, **settings)
        assert len(calls) <= limit
        assert not short.success or short.fun == pytest.approx(-475, rel=1e-6)


def test_an_unknown_option_is_a_warning():
    with pytest.warns(OptimizeWarning, match="options: ftol, novel.*maxiter") as caught:
        result = solve(options={"ftol": 0.5, "novel": None})
    assert caught[0].filename == __file__
    assert result.fun == solve().fun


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
        ({"fun": np.sum, "jac": None}, TypeError, "Finite differences"),
        ({"fun": np.sum, "jac": "2-point"}, TypeError, "Finite differences"),
        ({"options": {"maxfun": 0}}, ValueError, "maxfun must be at least 1"),
        ({"options": {"domain": (0, 1)}}, TypeError, "domain must be"),
        ({"constraints": [np.sum]}, TypeError, r"constraints\[0] must be a dict"),
        ({"constraints": {"type": "le", "fun": np.sum}}, ValueError, "'eq' or 'ineq', not 'le'"),
        ({"constraints": {"type": "eq"}}, TypeError, "fun of .* must be callable"),
        ({"constraints": square(1, 1)}, ValueError, "equality that is not affine"),
        ({"constraints": square(1, 2)}, ValueError, "both sides"),
        ({"constraints": square(1, np.inf)}, ValueError, "must be concave"),
        ({"constraints": square(-np.inf, 1, lambda x: -x)}, ValueError, "jac is wrong"),
        ({"constraints": square(-np.inf, 1, "2-point")}, ValueError, "needs a function as its jac"),
        ({"constraints": square(-np.inf, 1, lambda x: C)}, ValueError, r"should have \(1, 5\)"),
        ({"constraints": square([0, 0], 1)}, ValueError, "lb or ub do not fit"),
        (
            {"constraints": NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)},
            ValueError,
            "keep",
        ),
        ({"bounds": [(0, [1, 2])] * 5}, ValueError, "must be one number"),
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


@pytest.mark.parametrize(
    "given",
    [{"hess": lambda x: A.T @ A}, {"hess": scipy.optimize.BFGS()}, {"hessp": lambda x, p: p}],
)
def test_a_hessian_is_only_a_warning(given):
    with pytest.warns(RuntimeWarning, match=rf"Hessian information \({''.join(given)}\)") as caught:
        result = solve(**given)
    assert caught[0].filename == __file__
    assert result.fun == solve().fun


def test_the_result_has_the_subgradient():
    calls = []
    forms = [
        {"fun": lambda x: calls.append(x) or pair(x)},
        {"fun": lambda x: pair(x)[0], "jac": lambda x: pair(x)[1]},
        {"fun": osga.LeastSquares(A, b)},
    ]
    results = [solve(bounds=Bounds(1, 2), **form) for form in forms]
    for result in results:
        assert_allclose(result.jac, pair(result.x)[1])
    assert results[0].nfev == len(calls)
    assert solve(options={"maxfev": 3}).nfev == 3


TARGET = np.array([3.0, -2, 4, 1, -3])
ROWS = np.array([[1.0, 2, 0, 0, 1], [0, 1, 3, 0, 0], [2, 0, 0, -1, 0]])
DISCS = NonlinearConstraint(
    lambda x: [x[:2] @ x[:2], -x[2:4] @ x[2:4], x[4], x @ x],
    [-np.inf, -4, -1, -np.inf],
    [1, np.inf, 1, 99],
    lambda x: (
        2 * x * [[1, 1, 0, 0, 0], [0, 0, -1, -1, 0], [0] * 5, [1] * 5]
        + np.diag([1], 4)[[1, 1, 0, 1]]
    ),
)


@pytest.mark.skipif(scipy.__version__.split(".") < ["1", "16"], reason="SLSQP has no multipliers")
@pytest.mark.filterwarnings("ignore:Equality and inequality")
@pytest.mark.parametrize("built_in", [False, True])
@pytest.mark.parametrize(
    ("bounds", "constraints"),
    [
        (Bounds(0, 1), []),
        (Bounds(0, np.inf), [{"type": "eq", "fun": lambda x: 6 - 3 * x.sum()}]),
        (None, [{"type": "ineq", "fun": lambda x: 2 * x[1] - x[0]}]),
        (None, [LinearConstraint(ROWS, [1, 2, 3], [1, 2, 3])]),
        (Bounds(-2, 9), [LinearConstraint(scipy.sparse.coo_array(ROWS), -1, [1, 2, np.inf])]),
        (
            None,
            [
                LinearConstraint(ROWS, [0, 1, -1], [1, 1, 2]),
                {"type": "ineq", "fun": lambda x: [x[4] + 0.5, 9 - x[0]]},
                {"type": "eq", "fun": lambda x: x[3] - 2},
            ],
        ),
        (None, [square(-np.inf, 4), {"type": "eq", "fun": lambda x: x[0] - 1}]),
        (None, [{"type": "ineq", "fun": lambda x: 4 - x @ x, "jac": lambda x: -2 * x}]),
        (Bounds(-9, [0.5, 9, 9, 9, 9]), [DISCS]),
    ],
)
def test_the_multipliers_are_those_of_slsqp(bounds, constraints, built_in):
    def distance(x):
        return (x - TARGET) @ (x - TARGET) / 2, x - TARGET

    problem = {"bounds": bounds, "constraints": constraints, "tol": 1e-10}
    right = scipy.optimize.minimize(distance, ONES, jac=True, method="SLSQP", **problem)
    found = solve(osga.LeastSquares(None, TARGET) if built_in else distance, **problem)
    assert found.multipliers.shape == right.multipliers.shape
    assert_allclose(found.multipliers, right.multipliers, atol=2e-3)


def test_inside_basinhopping():
    local = {"method": osga.scipy_method, "jac": True, "bounds": Bounds(0, 1)}
    found = scipy.optimize.basinhopping(pair, ONES, 2, minimizer_kwargs=local, seed=0)
    assert found.fun == pytest.approx(reference(lambda x: [x >= 0, x <= 1]), rel=1e-5)
