"""Success on built-in terms is a proof, whatever the coordinates."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from regressions import case
from scipy.optimize import linprog
from scipy.sparse.linalg import LinearOperator

import osga

FORMS = {
    "dense": np.asarray,
    "Fortran": np.asfortranarray,
    "CSR": scipy.sparse.csr_array,
    "CSC": scipy.sparse.csc_array,
    "matrix-free": lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
}


def data(seed=0, m=60, n=8):
    rng = np.random.default_rng(seed)
    A = np.c_[rng.normal(size=(m, n - 1)), np.ones(m)]
    return A, A @ rng.normal(size=n) + rng.standard_t(3, m)


def is_proved(result, tol=1e-6):
    closed = result.gap <= tol * abs(result.fun) + result.atol
    assert result.proved == closed == ("proved" in result.message)
    assert result.gap == result.fun - result.lower_bound
    assert result.atol <= 1.01e-6 * abs(result.fun) + 1e-9, "rounding excuses too much"
    return result.success and closed


@pytest.mark.parametrize("first", range(0, 140, 35))
def test_disguised_regressions_are_proved_or_fail_honestly(first):
    cases = [case(seed) for seed in range(first, first + 35)]
    verdicts = [each.verdict(each.solve(max_iter=300)) for each in cases]
    assert set(verdicts) <= {"proved", "failed"}
    assert verdicts.count("proved") >= 0.95 * len(verdicts) - 1


@pytest.mark.parametrize("remainder", [1, 15, 17, 22, 10, 31])
def test_kinked_losses_on_nearly_dependent_columns_are_all_proved(remainder):
    cases = [case(seed) for seed in range(remainder, 420, 35)]
    assert {each.verdict(each.solve(max_iter=300)) for each in cases} == {"proved"}


@pytest.mark.parametrize("form", ["CSC", "matrix-free"])
def test_no_form_of_the_data_fakes_a_proof(form):
    cases = [case(seed) for seed in range(200, 235)]
    verdicts = [each.verdict(each.solve(FORMS[form], max_iter=200)) for each in cases]
    assert set(verdicts) <= {"proved", "failed"}
    assert verdicts.count("proved") >= 30


def test_the_method_of_the_paper_gets_the_same_verdict():
    cases = [case(seed) for seed in range(300, 335)]
    verdicts = [each.verdict(each.solve(method="osga", max_iter=300)) for each in cases]
    assert set(verdicts) == {"proved", "failed"}
    # The floor is 0 and the dual at the point is not exact, so this proof needs the separate solve.
    A, b = data()
    result = osga.minimize(osga.LeastAbsolute(A, b), method="osga", tol=1e-3)
    minimum = -linprog(b, A_eq=A.T, b_eq=np.zeros(A.shape[1]), bounds=(-1, 1)).fun
    assert is_proved(result, 1e-3) and result.lower_bound <= minimum <= result.fun


def exact(array):
    return np.vectorize(Fraction)(np.asarray(array, float))


# The function, and the conjugate of its g on its domain [lower, upper], less <y, b>.
LOSSES = {
    "squares": (osga.LeastSquares, lambda y: y @ y / 2, -np.inf, np.inf),
    "absolute": (osga.LeastAbsolute, lambda y: 0, -1, 1),
    "Huber": (lambda A, b: osga.Huber(A, b, 0.5), lambda y: y @ y / 2, -0.5, 0.5),
    "quantile": (lambda A, b: osga.Quantile(A, b, 0.75), lambda y: 0, -0.75, 0.25),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", ["plain", "lasso with an intercept", "not negative"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_duals_prove_the_bound_in_rational_arithmetic(loss, model, form):
    (A, b), (make, conjugate, lower, upper) = data(), LOSSES[loss]
    weights = np.r_[np.full(7, 9.0), 0] * (model == "lasso with an intercept")
    f = make(FORMS[form](A), b)
    result = osga.minimize(
        f + osga.L1Norm(weights) if weights.any() else f,
        domain=osga.NonNegative() if model == "not negative" else None,
    )
    assert is_proved(result)
    y = exact(result.duals[0])
    assert lower <= y.min() and y.max() <= upper
    r = (exact(A).T @ y).astype(float)
    outside = -r if model == "not negative" else np.abs(r) - weights
    assert np.all(outside <= 1e-13 * np.abs(A).T @ np.abs(result.duals[0]))
    bound = float(-conjugate(y) - y @ exact(b))
    assert result.lower_bound <= bound + 1e-13 * result.fun <= result.fun * (1 + 1e-12)


PENALTIES = {
    "L1Norm": (osga.L1Norm(), cp.norm1),
    "L2Norm": (osga.L2Norm(), cp.norm2),
    "LinfNorm": (osga.LinfNorm(), cp.norm_inf),
    "groups": (osga.GroupNorm(np.arange(8) // 4), lambda x: cp.norm2(x[:4]) + cp.norm2(x[4:])),
}


@pytest.mark.parametrize("form", ["dense", "matrix-free"])
@pytest.mark.parametrize("domain", [None, osga.NonNegative()])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_dual_of_a_maximum_is_never_scaled_out_of_its_simplex(penalty, domain, form):
    (A, b), (norm, twin), x = data(), PENALTIES[penalty], cp.Variable(8, nonneg=bool(domain))
    A = 30 * (A - 2)
    f = osga.MaxAffine(FORMS[form](A), b) + 0.1 * norm + 1e-2 * osga.SquaredL2Norm()
    whole = cp.max(A @ x - b) + 0.1 * twin(x) + 1e-2 * cp.sum_squares(x)
    least = cp.Problem(cp.Minimize(whole)).solve(cp.CLARABEL)
    result = osga.minimize(f, domain=domain)
    assert is_proved(result)
    assert result.lower_bound - 1e-7 * abs(least) <= least == pytest.approx(result.fun, rel=2e-6)


@pytest.mark.parametrize("seed", range(20))
def test_absolute_deviations_under_equalities_with_scaled_columns(seed):
    (A, b), rng = data(seed), np.random.default_rng(seed)
    C, d, units = rng.normal(size=(3, 8)), rng.normal(size=3), np.logspace(-3, 3, 8)
    dual = linprog(np.r_[b, d], A_eq=np.c_[A.T, C.T], b_eq=np.zeros(8),
                   bounds=[(-1, 1)] * 60 + [(None, None)] * 3)  # fmt: skip
    result = osga.minimize(osga.LeastAbsolute(A * units, b), domain=osga.Affine(C * units, d))
    assert is_proved(result)
    assert result.fun == pytest.approx(-dual.fun, rel=1e-6)
    assert_allclose(C @ (units * result.x), d, atol=1e-9)


@pytest.mark.parametrize("start", [1.0, 1e3, 1e9])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_absolute_tolerance_forgets_the_start(loss, start):
    f = LOSSES[loss][0](*data())
    near, far = osga.minimize(f), osga.minimize(f, np.full(8, start))
    assert is_proved(far)
    assert far.atol <= 1e-11 * far.fun
    assert far.fun == pytest.approx(near.fun, rel=2e-6)


@pytest.mark.parametrize("start", [0.0, 1.0, 1e4])
@pytest.mark.parametrize("solution", [0.0, 1.0])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_minimum_of_zero_is_a_success(loss, solution, start):
    A, x = data()[0], solution * np.arange(8.0)
    result = osga.minimize(LOSSES[loss][0](A, A @ x), np.full(8, start))
    assert is_proved(result)
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("form", ["dense", "CSR", "matrix-free"])
@pytest.mark.parametrize("domain", [None, osga.NonNegative()])
def test_separable_classes_have_no_minimiser(domain, form):
    A = data()[0]
    result = osga.minimize(osga.Logistic(FORMS[form](A), A.sum(1) > 0), domain=domain)
    assert not result.success
    assert "No minimiser exists" in result.message


def test_each_term_that_was_written_has_one_dual():
    (A, b), q = data(), np.arange(8.0)
    P = A[:8].T @ A[:8]
    f = 0 * osga.Huber(A[:5], b[:5], 1) + 2 * (osga.Quadratic(P, q) + osga.LeastSquares(A, b))
    result = osga.minimize(f + 30 * osga.L1Norm(), tol=1e-12)
    nothing, slope, residual, signs = result.duals
    x = result.x
    assert nothing.tolist() == [0] * 5
    assert_allclose(slope, 2 * (P @ x + q), atol=1e-4)
    assert_allclose(residual, 2 * (A @ x - b), atol=1e-4)
    assert_allclose(signs[x != 0], 30 * np.sign(x[x != 0]))
    assert_allclose(slope + A.T @ residual + signs, 0, atol=1e-4)
    assert osga.minimize(f.value_and_subgradient, x).duals is None


@pytest.mark.parametrize("shape", [(40,), (30, 47), (3, 4, 5)])
def test_the_dual_of_total_variation_holds_each_axis_in_turn(shape):
    image = np.random.default_rng(0).normal(size=shape)
    result = osga.minimize(osga.LeastSquares(None, image) + 0.2 * osga.TotalVariation(shape))
    fields = result.duals[1].reshape(len(shape), *shape)
    assert np.linalg.norm(fields, axis=0).max() <= 0.2 * (1 + 1e-12)
    inner = [np.delete(field, -1, k) for k, field in enumerate(fields)]
    divergence = sum(np.diff(y, axis=k, prepend=0, append=0) for k, y in enumerate(inner))
    assert_allclose(result.duals[0], divergence.ravel(), atol=1e-2)


C, ONES = np.random.default_rng(1).normal(size=(5, 8)), np.ones(8)
# A set, and its constraints in CVXPY with the sign of each in the multiplier.
SETS = {
    "box": (osga.Box(-0.2, 0.3), lambda x: [(x <= 0.3, 1), (x >= -0.2, -1)]),
    "rows": (osga.Polyhedron(C, -0.1, 0.2), lambda x: [(C @ x <= 0.2, 1), (C @ x >= -0.1, -1)]),
    "equalities": (osga.Affine(C, np.ones(5)), lambda x: [(C @ x == 1, 1)]),
    "halfspace": (osga.Halfspace(3 * ONES, -20), lambda x: [(3 * ONES @ x <= -20, 1)]),
    "ball": (osga.L2Ball(0.5), lambda x: [(cp.norm(x) <= 0.5, 1)]),
    "l1 ball": (osga.L1Ball(0.5), lambda x: [(cp.norm1(x) <= 0.5, 1)]),
}


def multipliers_of(names):
    A, b = data()
    x = cp.Variable(8)
    signed = [SETS[name][1](x) for name in names]
    constraints = [each for pairs in signed for each, _ in pairs]
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2), constraints).solve(cp.CLARABEL)
    return [sum(sign * each.dual_value for each, sign in pairs) for pairs in signed]


@pytest.mark.parametrize("kind", ["terms", "callable"])
@pytest.mark.parametrize(
    "names", [[name] for name in SETS] + [["rows", "box"], ["box", "ball"]], ids=str
)
def test_the_multipliers_are_those_of_a_conic_solver(names, kind):
    f, sets = osga.LeastSquares(*data()), [SETS[name][0] for name in names]
    result = osga.minimize(
        f if kind == "terms" else f.value_and_subgradient,
        np.zeros(8),
        domain=osga.Intersection(*sets) if len(sets) > 1 else sets[0],
        tol=1e-11,
    )
    found = result.multipliers if len(sets) > 1 else [result.multipliers]
    for own, expected in zip(found, multipliers_of(names), strict=True):
        assert_allclose(own, expected, rtol=1e-3, atol=1e-2)


def test_the_whole_space_has_no_multipliers():
    assert osga.minimize(osga.LeastSquares(*data())).multipliers is None
