"""Combining objectives, their edge cases, and the errors that they raise."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_limits

import osga

random = np.random.default_rng(0)
A, b, x = random.normal(size=(7, 3)), random.normal(size=7), random.normal(size=3)


def test_shared_operators_are_applied_once_and_values_skip_the_adjoint():
    calls = []
    counted = LinearOperator(
        A.shape,
        lambda v: calls.append("A") or A @ v,
        lambda v: calls.append("A^T") or A.T @ v,
        dtype=float,
    )
    f = osga.Huber(counted, b, 1) + 2 * osga.L2Norm(counted) + osga.MaxAffine(counted, b)
    calls.clear()
    f(x)
    assert calls == ["A"]
    f.value_and_subgradient(x)
    assert calls == ["A", "A", "A^T"]


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, scipy.sparse.lil_array])
def test_a_matrix_is_shared_only_while_it_holds_the_same_numbers(form):
    source = form(np.ones((2, 3), int))
    first = osga.L1Norm(source)
    one, other = (first + osga.L2Norm(source))._bind((3,)).terms
    assert one.operator is other.operator
    source[0] = [5, 5, 5]
    second = osga.L1Norm(source)
    assert (first + second)(x) == pytest.approx(first(x) + second(x))


def test_a_sum_with_a_function_is_solved_as_a_callable():
    mixed = osga.LeastSquares(A, b) + 0.5 * osga.Function(lambda x: (abs(x).sum(), np.sign(x)))
    built_in = osga.LeastSquares(A, b) + osga.L1Norm() / 2
    assert mixed._bind((3,)).terms is None
    assert_allclose(mixed.value_and_subgradient(x)[1], built_in.value_and_subgradient(x)[1])
    assert osga.minimize(mixed).fun == pytest.approx(osga.minimize(built_in).fun, rel=2e-6)


def test_weights():
    f = osga.L1Norm()
    assert (np.float32(2) * f * np.array(3))([1, -1]) == 12
    assert (0 * f).value_and_subgradient([1, -1])[1].tolist() == [0, 0]
    assert repr(2 * (f + osga.L2Norm(A) / 2)) == "2 * L1Norm() + L2Norm(<ndarray 7x3>)"


def test_the_data_vector_is_copied_and_x_is_left_alone():
    data, point = b.copy(), x.copy()
    f = osga.LeastSquares(A, data)
    before = f.value_and_subgradient(point)[0]
    data[:] = 0
    assert f(x) == pytest.approx(before)
    assert_array_equal(point, x)


def test_logistic_is_accurate_at_every_margin():
    sizes = np.concatenate([np.geomspace(1e-20, 1e300, 200), np.linspace(0, 700, 1001)])
    margins = np.concatenate([sizes, -sizes])
    one = osga.Logistic(None, [1])
    assert_allclose([one(m) for m in margins], np.logaddexp(0, -margins), rtol=2e-15, atol=1e-300)
    for m in margins, margins[abs(margins) < 50], np.linspace(100, 101, 5000), np.zeros(5000):
        f, g = osga.Logistic(None, np.zeros(m.size)).value_and_subgradient(-m)
        assert f == pytest.approx(np.logaddexp(0, -m).sum(), rel=1e-13, abs=0)
        assert_allclose(g, scipy.special.expit(-m), rtol=2e-15, atol=1e-300)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_two_norms_neither_overflow_nor_underflow(size):
    for term in osga.L2Norm(), osga.GroupNorm([0, 0]):
        f, g = term.value_and_subgradient([3 * size, 4 * size])
        assert_allclose([f / size, *g], [5, 0.6, 0.8])


@pytest.mark.parametrize("isotropic", [True, False])
def test_total_variation_is_that_of_the_paper(isotropic):
    X = random.normal(size=(5, 8))
    down, right = X[1:, :-1] - X[:-1, :-1], X[:-1, 1:] - X[:-1, :-1]
    inner = np.hypot(down, right) if isotropic else abs(down) + abs(right)
    edges = abs(np.diff(X[:, -1])).sum() + abs(np.diff(X[-1])).sum()
    assert osga.TotalVariation(X.shape, isotropic)(X) == pytest.approx(inner.sum() + edges)


@pytest.mark.parametrize(
    "shape",
    [(1,), (50_001,), (301, 173), (3, 9001), (9001, 3), (37, 41, 29), (9, 8, 7, 6)],
    ids=str,
)
@pytest.mark.parametrize("threads", [1, 3])
def test_total_variation_across_pieces_and_threads(shape, threads):
    X, axes = random.normal(size=shape), range(len(shape))
    steps = np.array([np.diff(X, axis=k, append=X.take([-1], k)) for k in axes])
    lengths = np.linalg.norm(steps, axis=0)
    slope = -sum(np.diff(steps[k] / np.maximum(lengths, 1e-300), axis=k, prepend=0) for k in axes)
    with threadpool_limits(threads, "openmp"):
        f, g = osga.TotalVariation(shape).value_and_subgradient(X)
    assert f == pytest.approx(lengths.sum(), rel=1e-12)
    assert_allclose(g, slope, atol=1e-12)


def test_a_quadratic_that_is_not_known_to_be_convex_proves_no_floor():
    saddle = osga.Quadratic(scipy.sparse.csr_array([[1.0, 2], [2, 1]]))
    result = osga.minimize(saddle, [0.1, -0.1], domain=osga.Box(-1, 1))
    assert (result.status, result.lower_bound) == (8, -np.inf)


def spoiled(array, value):
    array = array.astype(type(value))
    array.flat[-1] = value
    return array


ERRORS = [
    (lambda: osga.LeastSquares(A, b + 1j), TypeError, "b is complex"),
    (lambda: osga.LeastSquares(A, spoiled(b, np.nan)), ValueError, "b contains NaN"),
    (lambda: osga.LeastSquares(A, spoiled(b, np.inf)), ValueError, "b contains infinity"),
    (lambda: osga.LeastSquares(A, b[1:]), ValueError, r"b has shape \(6,\), but A has 7 rows"),
    (lambda: osga.LeastSquares(A, None), TypeError, "b must hold real numbers"),
    (lambda: osga.LeastSquares(A, b)(b), ValueError, r"x has shape \(7,\).*\(3,\)"),
    (lambda: osga.LeastSquares(A, b)(x + 1j), TypeError, "x is complex"),
    (lambda: osga.L1Norm()([np.nan]), ValueError, "x contains NaN"),
    (lambda: osga.L1Norm(0.1), ValueError, r"W must be a matrix.*weight \* "),
    (lambda: osga.Huber(A, b, 0), ValueError, "delta must be positive"),
    (lambda: osga.Quantile(A, b, 1.5), ValueError, "q must lie between 0 and 1"),
    (lambda: osga.Hinge(None, [1, 2]), ValueError, "y must hold the labels.*holds 1, 2"),
    (lambda: osga.Logistic(None, [-1, 0, 1]), ValueError, "y must hold the labels"),
    (lambda: osga.Logistic(None, ["yes", "no"]), TypeError, "y must hold real numbers"),
    (lambda: -2 * osga.L1Norm(), ValueError, "weight.*must not be negative"),
    (lambda: np.nan * osga.L1Norm(), ValueError, "weight.*NaN"),
    (lambda: x * osga.L1Norm(), TypeError, "weight.*one number"),
    (lambda: 1e200 * osga.L1Norm() * 1e200, ValueError, "weight.*infinity"),
    (lambda: osga.L1Norm() / 0, ValueError, "divisor.*must be positive"),
    (lambda: -osga.L1Norm(), TypeError, "negative weight"),
    (lambda: osga.L1Norm() - osga.L2Norm(), TypeError, "negative weight"),
    (lambda: osga.L1Norm() + abs, TypeError, "osga.Function"),
    (lambda: osga.L1Norm(A) + osga.Linear(b), ValueError, r"shapes \(3,\) and \(7,\)"),
    (lambda: osga.Quadratic(A), ValueError, "P must be square"),
    (lambda: osga.Quadratic([[1, 2], [2, 1]]), ValueError, "P is not positive semidefinite"),
    (lambda: osga.Quadratic(-scipy.sparse.eye(3)), ValueError, "P is not positive semidefinite"),
    (lambda: osga.Quadratic(np.eye(3), b), ValueError, "q has shape"),
    (lambda: osga.GroupNorm([[0, 1], [1, 2]]), ValueError, "groups overlap"),
    (lambda: osga.TotalVariation((3, 0)), ValueError, "shape must be at least 1"),
    (lambda: osga.TotalVariation((2, 3))(np.ones((3, 2))), ValueError, r"x has shape \(3, 2\)"),
    (lambda: osga.TotalVariation((2, 3), 0.1), TypeError, "isotropic must be True or False"),
    (lambda: osga.Function(3), TypeError, "fun must be callable"),
    (lambda: osga.Objective()(x), TypeError, "osga.Function"),
]


@pytest.mark.parametrize(("attempt", "kind", "cause"), ERRORS, ids=[row[2] for row in ERRORS])
def test_errors_name_the_cause(attempt, kind, cause):
    with pytest.raises(kind, match=cause):
        attempt()
