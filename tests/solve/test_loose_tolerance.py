"""A looser tolerance must not cost a callable much more than a tight one."""

import numpy as np
import pytest
import scipy.optimize

import osga
from osga._solve import session


def median_dual(n, seed):
    """The Lagrangian dual of choosing n / 10 of n sites to serve them all, negated."""
    sites = np.random.default_rng(seed).random((n, 2))
    distances = np.linalg.norm(sites[:, None] - sites, axis=2)

    def function(prices):
        gains = np.minimum(distances - prices[:, None], 0)
        chosen = gains[:, np.argsort(gains.sum(axis=0))[: n // 10]]
        return -prices.sum() - chosen.sum(), (chosen < 0).sum(axis=1) - 1.0

    return function, None


def assignment_dual(n, seed):
    costs = np.random.default_rng(seed).random((n, n))

    def function(prices):
        reduced = costs - prices
        taken = np.bincount(reduced.argmin(axis=1), minlength=n)
        return -prices.sum() - reduced.min(axis=1).sum(), taken - 1.0

    return function, -costs[scipy.optimize.linear_sum_assignment(costs)].sum()


def violations(n, seed):
    """Inequalities that can all be met, under a constant that loosens a relative tolerance."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3 * n, n))
    b = A @ rng.normal(size=n) + 0.01 * rng.random(3 * n)

    def function(x):
        excess = np.maximum(A @ x - b, 0)
        return 100 + excess.sum(), (excess > 0) @ A

    return function, 100


@pytest.mark.parametrize("make", [median_dual, assignment_dual, violations])
def test_an_enclosure_does_not_keep_the_steps_from_a_flat_tangent(make, monkeypatch):
    """Each has a subgradient of 0 at its minimum, which comes long before an enclosure does."""
    n, solves, solve = 300, [], session.Solve
    function, minimum = make(n, 0)
    monkeypatch.setattr(session, "Solve", lambda *given: solves.append(solve(*given)) or solves[-1])
    tight = osga.minimize(function, np.zeros(n), tol=1e-9)
    allowed = 4 * solves[-1].run.budget.work
    assert tight.success
    assert minimum is None or tight.fun == pytest.approx(minimum, rel=1e-9)
    for loose in {"tol": 1e-3}, {"tol": 1e-2}, {"atol": 0.05 * abs(tight.fun)}:
        result = osga.minimize(function, np.zeros(n), **loose)
        assert result.success
        assert result.fun - tight.fun <= loose.get("tol", 0) * abs(result.fun) + result.atol
        assert solves[-1].run.budget.work < allowed
