"""Tweedie, Expectile, Power, RelativeEntropy, Cox, and Logistic's shares and offset, as models."""

import pickle
from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.special
import scipy.stats
import twins
from numpy.testing import assert_allclose
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance

import osga
from osga._core.dual import TermDual
from osga._core.part import part_of
from osga._core.verifier import Status

M, N = 60, 4
random = np.random.default_rng(0)
X = random.normal(size=(M, N)) * (random.random((M, N)) < 0.8)
z = X @ [0.8, -0.5, 0.3, 0]
amounts = random.gamma(2, np.exp(z) / 2)
claims = amounts * (random.random(M) < 0.4)
b, offset = z + random.standard_t(3, M), random.normal(size=M) / 3
trials = random.integers(1, 6, M)
shares = random.binomial(trials, scipy.special.expit(z)) / trials
times, events = np.ceil(4 * random.exponential(np.exp(-z))), random.random(M) < 0.7
D = np.diff(np.eye(N), axis=0)

LOSSES = {
    "Tweedie": ("Tweedie", X, claims, 1.5, offset, trials - 1),
    "Gamma": ("Tweedie", X, amounts, 2),
    "Expectile": ("Expectile", X, b, 0.9, trials - 1),
    "Power": ("Power", X, b, 1.5),
    "RelativeEntropy": ("RelativeEntropy", abs(X), amounts, abs(X).any(axis=1) * trials),
    "binomial": ("Logistic", X, shares, trials, offset),
    "Efron": ("Cox", X, times, events),
    "Breslow": ("Cox", X, times, events, "breslow"),
}
COMPANY = {
    "alone": (0, None, lambda x: (0, [])),
    "lasso": (3 * osga.L1Norm(), None, lambda x: (3 * cp.norm1(x), [])),
    "fused in a ball": (
        osga.L1Norm(D),
        osga.Intersection(osga.L2Ball(0.5), osga.Halfspace(np.ones(N), 0.3)),
        lambda x: (cp.norm1(D @ x), [cp.norm2(x) <= 0.5, cp.sum(x) <= 0.3]),
    ),
}
every_loss = pytest.mark.parametrize("name", LOSSES)


def made(name, form=lambda A: A):
    kind, A, *rest = LOSSES[name]
    return getattr(osga, kind)(form(A), *rest)


def check(result, least, accuracy=1e-7):
    assert result.proved
    assert result.fun == pytest.approx(least, rel=2e-6)
    assert result.lower_bound <= least + accuracy * abs(least)


@every_loss
@pytest.mark.parametrize("company", COMPANY)
def test_against_a_conic_solver(name, company):
    penalty, domain, twin = COMPANY[company]
    (kind, *arguments), x = LOSSES[name], cp.Variable(N)
    extra, constraints = twin(x)
    problem = cp.Problem(cp.Minimize(twins.TERMS[kind](x, *arguments) + extra), constraints)
    check(osga.minimize(made(name) + penalty, domain=domain), problem.solve(cp.CLARABEL))


@every_loss
def test_sparse_data_of_and_paths(name):
    loss, A = made(name), LOSSES[name][1]
    path = osga.path(made(name, scipy.sparse.csr_array), osga.L1Norm(), [8, 3, 1])
    for weight, x in zip([8, 3, 1], path.x, strict=True):
        f = loss + weight * osga.L1Norm()
        check(osga.minimize(f), f(x), 1e-12)
    # The same function of x - 1, which is infinite at 0 for an entropy.
    moved = made(name, lambda _: None).of(A, A.sum(axis=1))
    check(osga.minimize(moved), osga.minimize(loss, tol=1e-9).fun)


@every_loss
def test_dask_data(name):
    da = pytest.importorskip("dask.array")
    remote, ridge = made(name, lambda A: da.from_array(A, (25, N))), 20 * osga.SquaredL2Norm()
    least = osga.minimize(made(name) + ridge, domain=osga.Box(0.1, 1), tol=1e-9).fun
    check(osga.minimize(remote + ridge, domain=osga.Box(0.1, 1)), least)


@pytest.mark.parametrize("power", [1, 1.3, 1.9, 2])
def test_tweedie_against_scikit_learn(power):
    y = amounts if power == 2 else claims
    peer = TweedieRegressor(power=power, alpha=0, link="log", solver="newton-cholesky", tol=1e-10)
    peer.fit(X, y, sample_weight=trials)
    mean = mean_tweedie_deviance(y, peer.predict(X), power=power, sample_weight=trials)
    result = osga.minimize(osga.Tweedie(osga.Design(X), y, power, weights=trials), tol=1e-10)
    check(result, mean * trials.sum() / 2, 1e-12)
    assert_allclose(result.x, [*peer.coef_, peer.intercept_], atol=1e-4)


@pytest.mark.parametrize("power", [1 + 1e-10, 1.5, 2 - 1e-10])
@pytest.mark.parametrize("t", [-30, -0.2, 1e-3, 0.3, 30])
def test_tweedie_does_not_cancel_near_the_ends_of_its_range(power, t):
    with localcontext(prec=60):
        a, c = 2 - Decimal(power), Decimal(power) - 1
        exact = ((a * Decimal(t)).exp() - 1) / a + ((-c * Decimal(t)).exp() - 1) / c
    assert osga.Tweedie(None, [1], power)([t]) == pytest.approx(float(exact), rel=1e-12, abs=0)


@pytest.mark.parametrize("power", [1, 1 + 1e-9, 1.01, 1.5, 1.9, 2 - 1e-9, 2])
def test_the_tweedie_conjugate_is_tight_at_any_distance(power):
    atom = osga.Tweedie(None, [1], power)._atom(1, 1)
    for t in np.outer([-1, 1], [1e-3, 0.5, 3, 20, 60, 400]).reshape(-1, 1):
        value, slope, _ = atom.derivatives(t)
        assert value + atom.confined(slope)[2] == pytest.approx(slope @ t, rel=1e-12, abs=0)


def test_shares_with_weights_are_repeated_labels():
    wins = np.rint(shares * trials)
    labels = osga.Logistic(
        np.r_[X, X], np.repeat([1, -1], M), np.r_[wins, trials - wins], np.r_[offset, offset]
    )
    plain = osga.Logistic(np.r_[X, X], np.repeat([1, 0], M), np.r_[wins, trials - wins])
    for x in random.normal(size=(3, N)) * [[0.1], [1], [1000]]:
        assert made("binomial")(x) == pytest.approx(labels(x), rel=1e-13)
        assert osga.Logistic(X, shares, trials)(x) == pytest.approx(plain(x), rel=1e-13)


def test_a_logistic_loss_pickled_without_the_new_fields_loads():
    loss = osga.Logistic(X, b > 0)
    assert not {"_offset", "_shares"} & set(vars(loss))  # so a stored one lacks nothing
    assert pickle.loads(pickle.dumps(loss))(np.ones(N)) == loss(np.ones(N))


def test_an_expectile_of_one_sample():
    result = osga.minimize(osga.Expectile(np.ones((M, 1)), b, 0.8), tol=1e-12)
    assert result.x[0] == pytest.approx(scipy.stats.expectile(b, 0.8), rel=1e-6)


def test_relative_entropy_and_its_edge():
    loss = osga.RelativeEntropy(None, amounts)
    for x in amounts * 1e-200, amounts * 1.1, claims, amounts * 1e100:
        assert loss(x) == pytest.approx(scipy.special.kl_div(x, amounts).sum(), rel=1e-12)
    assert loss(amounts - amounts.min() * 1.01) == np.inf


@pytest.mark.parametrize("tilt", [0.1, 3])
def test_raking_finds_the_exponential_tilt(tilt):
    random = np.random.default_rng(1)
    d, C = random.uniform(0.5, 2, 500), np.r_[np.ones((1, 500)), random.random((4, 500)) < 0.3]
    raked, loss = d * np.exp(tilt * C.T @ [1, 1, -1, 0.5, 1]), osga.RelativeEntropy(None, d)
    result = osga.minimize(loss, domain=osga.Affine(C, C @ raked), max_iter=60)
    check(result, loss(raked), 1e-10)


@pytest.mark.parametrize(
    "f",
    [
        osga.Power(None, [0], 1.01) + osga.Linear([10]),
        osga.RelativeEntropy(None, [1]) + osga.Linear([-250]),
    ],
    ids=["Power", "RelativeEntropy"],
)
def test_slow_growth_is_not_called_unbounded(f):
    """The minimisers lie beyond 1e98."""
    assert osga.minimize(f, max_iter=300).status != Status.UNBOUNDED


def test_the_verifier_knows_that_a_power_outgrows_any_line():
    part = part_of(osga.Power(None, [0], 1.01)._bind((1,)).terms[0])
    assert part.recession(np.zeros(1), np.ones(1))[0] == np.inf


def partial_likelihood(x, A, times, events, ties):
    """The definition, and its gradient."""
    z, value, y = A @ x, 0, -1.0 * events
    for time in np.unique(times[events]):
        tied = (times == time) & events
        for gone in range(tied.sum()):
            left = (times >= time) * (1 - tied * gone / tied.sum() * (ties == "efron"))
            logs = np.where(left > 0, z + np.log(np.where(left > 0, left, 1)), -np.inf)
            value, y = value + scipy.special.logsumexp(logs), y + scipy.special.softmax(logs)
    return value - z[events].sum(), A.T @ y


def cohort(kind):
    random = np.random.default_rng(2)
    A = random.normal(size=(80, 3))
    logs = np.log(random.exponential(size=80)) - A @ [1, -1, 0] * (15 if kind == "strong" else 1)
    seen = random.random(80) < (0.08 if kind == "censored" else 0.7)
    return A, np.round(logs * (0.1 if kind == "few times" else 2)), seen


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("kind", ["plain", "censored", "strong", "few times"])
def test_cox_against_its_definition(kind, ties):
    A, times, seen = data = cohort(kind)
    for x in np.array([[1, 2, 3]]) * [[0.1], [1e4]]:  # most risk sets of the second underflow
        value, slope = osga.Cox(*data, ties).value_and_subgradient(x)
        exact = partial_likelihood(x, *data, ties)
        assert value == pytest.approx(exact[0], rel=1e-12)
        assert_allclose(slope, exact[1], rtol=1e-9)
    least = scipy.optimize.minimize(partial_likelihood, np.zeros(3), (*data, ties), jac=True).fun
    for large in A, A * [1e6, 1, 1e-6], A + 1e4:
        check(osga.minimize(osga.Cox(large, times, seen, ties)), least, 1e-10)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("spread", [0.1, 3, 300])
def test_the_cox_conjugate_is_tight_in_a_large_cohort(ties, spread):
    random = np.random.default_rng(3)
    z, v = random.normal(size=(2, 20000)) * [[spread], [1]]
    times = np.round(random.exponential(size=z.size), 3)
    atom = osga.Cox(None, times, random.random(z.size) < 0.6, ties)._atom(0.3, z.size)
    value, y, _ = atom.derivatives(z)
    share, inside, conjugate, leeway, _ = atom.confined(y)
    assert share == pytest.approx(1, abs=1e-14)
    assert_allclose(inside, y, atol=1e-11, rtol=1e-12)
    assert value + conjugate == pytest.approx(y @ z, abs=1e-13 * (value + abs(y * z).sum()))

    dual = TermDual(osga.Cox(None, times, times > 1, ties)._bind(z.shape).terms[0])
    leeway, change = dual.leeway(dual.at(z)[1]), v.copy()
    dual.balance(leeway, change)
    ahead, behind = (dual.at(z + step * v)[1] for step in (1e-4, -1e-4))
    assert_allclose(leeway * change, (ahead - behind) / 2e-4, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize(
    "y",
    [
        [1e-9, -0.5, 0.5, 0],  # a row that was never at risk
        [0, -0.5, 0.5, 1e-9],  # more is expected than was seen
        [0, 0.1, 0.1, -0.2],  # too little in the last risk set
        [0, 0, -0.1, 0.1],  # less than nothing for a censored row
    ],
)
def test_a_forged_cox_dual_is_refused(y):
    atom = osga.Cox(None, [0, 1, 2, 3], [0, 1, 0, 1])._atom(1, 4)
    assert atom.confined(np.array([0, -0.5, 0.25, 0.25]))[0] == 1
    assert atom.confined(np.array(y))[0] == 0


def test_cox_without_a_minimiser_or_without_events():
    assert osga.minimize(osga.Cox(X, -z, events)).status == 7
    assert osga.Cox(X, times, np.zeros(M))(np.ones(N)) == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: osga.Tweedie(None, [1, 0, -2, -3], 1.5), "y must not be negative.*-2 in row 2"),
        (lambda: osga.Tweedie(None, [1, 0, -2], 2), "y must be positive.*0 in row 1"),
        (lambda: osga.Tweedie(np.eye(2), [[1, 1], [1, -1]], 1), "y must not.*-1 in row 1"),
        (lambda: osga.Tweedie(None, [1], 0.5), "power must lie between 1 and 2, but is 0.5"),
        (lambda: osga.Tweedie(X, claims, 1.5, [1, 2]), r"offset has shape \(2,\)"),
        (lambda: osga.Poisson(None, [1, -1]), "y must not be negative.*-1 in row 1"),
        (lambda: osga.Expectile(None, [1], 1), "q must lie strictly between 0 and 1"),
        (lambda: osga.Power(None, [1], 1), "p must be above 1.*LeastAbsolute"),
        (lambda: osga.RelativeEntropy(None, [1, 0]), "d must be positive.*0 in row 1"),
        (lambda: osga.Logistic(None, [0.5, 1, 2]), "y must hold.*2 in row 2"),
        (lambda: osga.Logistic(None, [0.5, 0, -1]), "y must hold.*-1 in row 2"),
        (lambda: osga.Logistic(None, [-1, -1, 1, 0.5]), "y must hold.*0.5 in row 3"),
        (lambda: osga.Cox(None, [1, 2], [1, 2]), "events must hold 0 and 1.*2 in row 1"),
        (lambda: osga.Cox(X, times, [1, 0]), r"events has shape \(2,\)"),
        (lambda: osga.Cox(X, np.c_[times, events], events), "times must hold one number"),
        (lambda: osga.Cox(X, times, events, "exact"), "ties must be 'efron' or 'breslow'"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1])
def test_a_bad_weight_or_amount_is_named_with_its_row(bad):
    spoilt = [1, 2, bad, bad]
    with pytest.raises(ValueError, match=r"^weights .* row 2"):
        osga.Tweedie(None, np.ones(4), 1.5, weights=spoilt)
    with pytest.raises(ValueError, match=r"^y .* row 2"):
        osga.Tweedie(None, spoilt, 1.5)
