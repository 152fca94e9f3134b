"""The steps for a user's function: kinks, infinite slopes, units, penalties and limits."""

import itertools

import disguises
import numpy as np
import planted
import pytest
import scipy.optimize
from disguises import fit
from samples import regression
from scipy.special import logsumexp, xlogy

import osga
from osga._core.budget import set_clock

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("make", planted.ALL)
def test_kinks_take_a_few_calls_for_each_unknown(make):
    function, domain, minimum = make(120)
    result = osga.minimize(function, np.zeros(120), domain=domain, max_eval=20 * 120)
    assert result.success
    assert result.fun == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("slope", [1e-6, 1e-9])
def test_many_cuts_do_not_close_a_faint_valley(slope):
    """The valley leads down by 1% of the value, along no axis, from among n - 1 kinks."""
    n = 150
    function, _, minimum = planted.absolute_values(n - 1)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(n, n)))[0]
    end = 0.01 * minimum / slope

    def with_valley(x):
        y = turn @ x
        value, subgradient = function(y[1:])
        along = slope * np.sign(y[0] - end)
        return value + along * (y[0] - end), np.r_[along, subgradient] @ turn

    result = osga.minimize(with_valley, np.zeros(n), tol=1e-3, max_eval=30 * n)
    assert result.success
    assert result.fun == pytest.approx(minimum, rel=1e-3)


def test_progress_goes_on_with_limited_memory():
    function, _, minimum = planted.sparse_absolute_values(2500)
    history = osga.minimize(function, np.zeros(2500), max_eval=1200).history
    errors = [history.fun[history.nfev <= calls][-1] - minimum for calls in (75, 300, 1200)]
    assert errors[2] < errors[1] / 2 < errors[0] / 4


@pytest.mark.parametrize("seed", range(12))
def test_infinite_slopes_on_the_boundary(seed):
    rng, n = np.random.default_rng(seed), (3, 8, 30)[seed % 3]
    q, c = 10 ** rng.uniform(-3, 3, n), rng.normal(size=n) * 10 ** rng.uniform(0, 1.5)

    def divergence(x):
        return (xlogy(x, x / q) - x).sum(), np.log(x / q)

    def entropy(x):  # NaN where an entry is 0
        return x @ (np.log(x) + c), np.log(x) + 1 + c

    for function, domain, minimum in (
        (divergence, osga.NonNegative(), -q.sum()),
        (entropy, osga.Simplex(), -logsumexp(-c)),
    ):
        result = osga.minimize(function, np.ones(n), domain=domain)
        assert result.success
        assert result.fun == pytest.approx(minimum, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_minimax_with_active_bounds(seed):
    rng = np.random.default_rng(seed)
    A, upper = np.c_[np.ones(60), rng.normal(size=(60, 7))], np.r_[10.0 ** (1 + seed), np.ones(7)]
    b = A @ (upper * np.r_[0.5, rng.uniform(-0.5, 1.5, 7)]) + rng.normal(size=60)
    rows, bounds = np.c_[np.r_[A, -A], -np.ones(120)], np.c_[np.zeros(9), np.r_[upper, np.inf]]
    minimum = scipy.optimize.linprog(np.eye(9)[8], rows, np.r_[b, -b], bounds=bounds).fun
    function, box = fit(disguises.largest, A, b), osga.Box(0, upper)
    result = osga.minimize(function, np.zeros(8), domain=box, max_eval=1000)
    assert disguises.judge(result, minimum, 1e-6) == "right"


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("n", [6, 150])
def test_unknowns_in_very_different_units(n, warm):
    (A, b), units = regression(3 * n, n), np.logspace(-5, 5, n)
    x0 = np.r_[0, np.linalg.lstsq(A[:, 1:], b)[0]] / units * warm
    result = osga.minimize(fit(disguises.squares, A * units, b), x0, max_eval=1500)
    assert result.success
    assert result.fun == pytest.approx(np.linalg.lstsq(A, b)[1][0] / 2, rel=1e-6)


@pytest.mark.parametrize("smooth", [None, True])
def test_a_smooth_function_beside_the_l1_norm_has_exact_zeros(smooth):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(100, 1000))
    loss = fit(disguises.logistic, A, A[:, :4].sum(1))
    weight = 0.3 * np.abs(loss(np.zeros(1000))[1]).max()
    result = osga.minimize(osga.Function(loss, smooth) + weight * osga.L1Norm(), np.zeros(1000))
    slope, support = loss(result.x)[1], result.x != 0
    assert result.success
    assert result.nfev < 100
    assert np.allclose(slope[support], -weight * np.sign(result.x[support]))
    assert np.abs(slope[~support]).max() < weight


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("loss", [disguises.squares, disguises.absolute])
def test_a_wrong_hint_does_not_change_the_answer(loss, smooth):
    A, b = regression()
    result = osga.minimize(osga.Function(fit(loss, A, b), smooth=smooth), np.zeros(12))
    assert disguises.judge(result, disguises.least_loss(loss, A, b), 1e-6) == "right"


def test_a_bad_hint_is_refused_by_name():
    with pytest.raises(TypeError, match="smooth"):
        osga.Function(abs, smooth="yes")


def test_the_deadline_is_seen_between_calls():
    """Each look at the clock takes a second, so the limit falls inside the bundle's own work."""
    function = planted.absolute_values(150)[0]
    for limit in range(3000, 6000, 500):
        ticks = itertools.count()
        set_clock(lambda ticks=ticks: next(ticks))
        try:
            result = osga.minimize(function, np.zeros(150), tol=0, max_time=limit)
        finally:
            set_clock(None)
        assert result.status == 3
        assert "level bundle" in result.work
        assert limit > 5 * result.nfev  # most looks came from the bundle
        assert next(ticks) < limit + 20


def test_a_deadline_anywhere_in_an_audit_leaves_a_true_result():
    function, _, minimum = planted.absolute_values(40)

    def solve(limit):
        ticks = itertools.count()
        set_clock(lambda: next(ticks))
        try:
            return osga.minimize(function, np.zeros(40), tol=1e-2, max_time=limit), next(ticks)
        finally:
            set_clock(None)

    whole, looks = solve(1e9)
    assert whole.success
    assert whole.work["refutation"] > 0.2
    for limit in [*range(looks // 2, looks, looks // 40), *range(looks - 30, looks)]:
        result, readings = solve(limit)
        assert readings < limit + 20
        assert result.fun == function(result.x)[0]
        assert result.status == 3 or (result.success and result.fun <= 1.0102 * minimum)
