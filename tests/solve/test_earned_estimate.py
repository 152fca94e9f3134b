"""A user's function succeeds only at its minimum, in whatever coordinates it is written."""

import classics
import disguises
import numpy as np
import pytest
import scipy.sparse
from disguises import fit, judge
from samples import both_methods, regression

import osga

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def name(function):
    return function.__name__


@pytest.mark.parametrize("loss", disguises.LOSSES, ids=name)
@pytest.mark.parametrize("design", disguises.DESIGNS, ids=name)
def test_awkward_columns_are_solved(design, loss):
    for seed, tol in enumerate([1e-6, 1e-3, 1e-6]):
        function, x0, domain, minimum = disguises.regression(design, loss, seed)
        result = osga.minimize(function, x0, domain=domain, tol=tol)
        assert judge(result, minimum, tol) == "right"
        assert ("proved" in result.message) == (result.gap <= tol * abs(result.fun) + result.atol)


@pytest.mark.parametrize("loss", [disguises.squares, disguises.absolute], ids=name)
@pytest.mark.parametrize("design", disguises.DESIGNS, ids=name)
def test_plain_osga_gets_an_honest_verdict(design, loss):
    function, x0, _, minimum = disguises.regression(design, loss, 0)
    result = osga.minimize(function, x0, tol=1e-3, method="osga", max_eval=2000)
    # Twin columns leave the rest of the problem well scaled, so there the estimate must be earned.
    expected = ["right"] if design is disguises.twins else ["right", "failed"]
    assert judge(result, minimum, 1e-3) in expected


def test_a_disguise_gives_the_same_minimum_or_a_failure():
    verdicts = []
    for seed in range(60):
        function, x0, _, minimum = disguises.disguised(seed)
        verdicts.append(judge(osga.minimize(function, x0, max_eval=3000), minimum, 1e-6))
    assert "wrong" not in verdicts
    assert verdicts.count("right") >= 54


@pytest.mark.parametrize("n", [110, 2100])
def test_a_valley_among_many_unknowns_is_not_overlooked(n):
    rng = np.random.default_rng(0)
    seconds, groups = rng.integers(60, size=3 * n), np.arange(3 * n) % n
    y = seconds / 10 + rng.normal(size=3 * n)
    A = scipy.sparse.hstack([scipy.sparse.eye(n).tocsr()[groups], 1.7e9 + seconds[:, None]]).tocsr()
    t, z = ((v.reshape(3, n) - v.reshape(3, n).mean(0)).ravel() for v in (seconds, y))
    minimum = (z @ z - (t @ z) ** 2 / (t @ t)) / 2
    result = osga.minimize(fit(disguises.squares, A, y), np.zeros(n + 1), tol=1e-3, max_eval=900)
    assert judge(result, minimum, 1e-3) != "wrong"


@both_methods
@pytest.mark.parametrize(("weight", "tol"), [(1e7, 1e-6), (1e4, 1e-3), (1e9, 1e-2)])
def test_a_start_wedged_in_a_penalty_is_not_the_answer(method, weight, tol):
    c, D = np.array([3, -1, 4, 1, 5.0]), np.diff(np.eye(5), axis=0)

    def function(x):
        value = np.sum((x - c) ** 2) + weight * np.abs(D @ x).sum()
        return value, 2 * (x - c) + weight * np.sign(D @ x) @ D

    result = osga.minimize(function, np.zeros(5), tol=tol, method=method, max_eval=2000)
    assert judge(result, 5 * c.var(), tol) in ("right", "right" if method == "auto" else "failed")


@both_methods
def test_a_gentle_endless_slope_is_no_minimum(method):
    c = np.array([1e6, -0.1])
    result = osga.minimize(
        lambda x: (c @ x, c), [1, 0], domain=osga.Box([1, 0], np.inf), method=method, max_eval=2000
    )
    assert not result.success


@pytest.mark.parametrize("start", [1, 30, 300])
def test_atol_does_not_depend_on_the_start(start):
    result = osga.minimize(lambda x: (np.cosh(x - 1).sum(), np.sinh(x - 1)), [start, -2])
    assert result.success
    assert result.fun <= 2 + 2e-6
    assert result.atol < 1e-13


@pytest.mark.parametrize("loss", [disguises.squares, disguises.absolute, disguises.largest])
@pytest.mark.parametrize("zeros", [0, 6, 12])
def test_a_minimum_of_zero_succeeds(loss, zeros):
    A, best = regression()[0], np.r_[np.zeros(zeros), np.cos(np.arange(12 - zeros))]
    result = osga.minimize(fit(loss, A, A @ best), np.ones(12))
    assert result.success
    assert np.allclose(result.x, best, rtol=0, atol=1e-12)


@pytest.mark.parametrize("make", [classics.maxq, classics.mxhilb, classics.goffin])
def test_the_classic_minima_of_zero_succeed(make):
    function, x0, _ = make(20)
    result = osga.minimize(function, x0)
    assert result.success
    assert result.fun < 1e-13


@pytest.mark.parametrize(("method", "n"), [("auto", 5), ("osga", 5), ("auto", 2500)])
def test_a_minimum_of_zero_that_comes_from_cancellation(method, n):
    d, best = np.linspace(1, 9, n), np.cos(np.arange(n))

    def function(x):
        return x @ (d * x) / 2 - x @ (d * best) + best @ (d * best) / 2, d * x - d * best

    result = osga.minimize(function, np.zeros(n), method=method)
    assert result.success
    assert np.allclose(result.x, best, rtol=0, atol=1e-5)


def test_a_single_precision_subgradient_leaves_the_value_its_digits():
    A, b = regression(n=2)
    A = np.c_[np.ones(len(A)), A].astype(np.float32)
    double = fit(disguises.largest, A, 1e6 + b)
    result = osga.minimize(lambda x: (double(x)[0], np.float32(double(x)[1])), np.zeros(3))
    assert judge(result, disguises.least_loss(disguises.largest, A, b), 1e-6) == "right"
    assert result.atol < 1e-7


@pytest.mark.parametrize("n", [5, 150])
def test_a_vast_box_gives_an_estimate_and_no_proof(n):
    A, b = regression(3 * n, n)
    result = osga.minimize(fit(disguises.squares, A, b), np.zeros(n), domain=osga.Box(-1e20, 1e20))
    assert judge(result, np.linalg.lstsq(A, b)[1][0] / 2, 1e-6) == "right"
    assert not result.proved
    assert "estimated" in result.message
