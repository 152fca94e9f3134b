"""The paper's algorithm, and the bounds that both methods report."""

from itertools import islice

import numpy as np
import plain_osga
import pytest
from samples import absolute, both_methods, regression, squares
from twins import Model

import osga

A, b = regression()
SETS = {
    "space": (osga.Unconstrained(), plain_osga.on_ball()),
    "ball": (osga.L2Ball(1.5), plain_osga.on_ball(1.5)),
    "orthant": (osga.NonNegative(), plain_osga.on_orthant),
}
CONSTANTS = {"delta": 0.6, "alpha_max": 0.5, "kappa": 0.8, "kappa_prime": 0.3}


@pytest.mark.parametrize("where", SETS)
@pytest.mark.parametrize(
    ("fun", "mu", "options"),
    [(squares(A, b), 0, {}), (absolute(A, b), 0, CONSTANTS), (squares(A, b), 2, {})],
)
def test_the_iterates_are_those_of_plain_numpy(where, fun, mu, options):
    (domain, solve), x0, points = SETS[where], np.full(12, 0.2), []
    result = osga.minimize(fun, x0, domain=domain, method="osga", mu=mu, options=options, tol=0,
                           max_iter=15, callback=lambda now: points.append(now.x))  # fmt: skip
    x, f, eta = zip(*islice(plain_osga.iterations(fun, x0, solve, mu, **options), 16), strict=True)
    assert np.allclose(points, x[1:], rtol=0, atol=1e-7)
    assert np.allclose(result.history.fun, f, rtol=1e-9)
    assert np.allclose(result.history.eta, eta, rtol=1e-5)


@both_methods
@pytest.mark.parametrize("mu", [0, 2])
@pytest.mark.parametrize("loss", ["LeastSquares", "LeastAbsolute"])
@pytest.mark.parametrize(
    "domain",
    [("Unconstrained",), ("NonNegative",), ("Box", -0.5, 1), ("L1Ball", 2), ("Simplex",)],
    ids=lambda domain: domain[0],
)
def test_both_bounds_hold_at_every_iteration(method, mu, loss, domain):
    model = Model(12, (1, loss, A, b), (1, "SquaredL2Norm"), domain=domain)
    best, x0 = model.minimiser(), model.domain.project(np.ones(12))
    for fun in model.objective, model.objective.value_and_subgradient:
        result = osga.minimize(fun, x0, domain=model.domain, method=method, mu=mu, max_iter=300)
        center, history = x0 * (method == "auto"), result.history
        Q, minimum = result.q0 + np.sum((best - center) ** 2) / 2, model.value(best)
        assert np.all(history.fun - minimum <= history.eta * Q + 1e-12 * minimum)
        assert np.all(history.lower_bound <= minimum)
        assert np.all(np.diff(history.fun) <= 0)
        if mu or domain[0] not in ("Unconstrained", "NonNegative"):
            assert result.gap < 0.05 * minimum


def test_the_centre_and_q0_can_be_set():
    best, center = np.linalg.lstsq(A, b, rcond=None)[0], np.arange(12.0)
    fun, options = squares(A, b), {"center": center, "q0": 7}
    result = osga.minimize(fun, np.zeros(12), method="osga", options=options)
    f, g = fun(np.zeros(12))
    assert result.history.eta[0] == pytest.approx(plain_osga.on_ball()(g @ center, g, 7)[0])
    assert result.history.fun[0] == f
    assert result.fun == pytest.approx(fun(best)[0], rel=2e-6)


@both_methods
@pytest.mark.parametrize("domain", [("Unconstrained",), ("NonNegative",)], ids=lambda d: d[0])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("loss", ["LeastSquares", "LeastAbsolute"])
def test_a_start_at_zero_never_succeeds_early(method, domain, scale, loss):
    minimum = Model(12, (1, loss, A, b), domain=domain).minimum()
    model = Model(12, (1, loss, scale * A, b), domain=domain)
    for fun in model.objective, model.objective.value_and_subgradient:
        result = osga.minimize(
            fun, model.x0, domain=model.domain, method=method, tol=1e-3, max_iter=2000
        )
        assert result.success or method == "osga"
        assert not result.success or result.fun <= minimum * (1 + 2e-3)


@pytest.mark.slow
def test_the_ridge_problem_of_the_paper():
    A, z, x_true = osga.problems.i_laplace(5000)
    assert np.allclose(A @ x_true, z, rtol=0, atol=1e-11)
    fun = osga.LeastSquares(A, z + 0.05)

    def solve(radius, **settings):
        return osga.minimize(fun, z + 0.05, domain=osga.L2Ball(radius), **settings)

    assert solve(10, method="osga", max_iter=500).fun < 5e-3
    assert solve(5, method="osga", max_iter=500, tol=1e-7).fun == pytest.approx(
        26.8234566, rel=1e-6
    )
    result = solve(10)
    assert result.success
    assert result.lower_bound <= 6.66506e-10
    assert result.fun == pytest.approx(6.66505e-10, abs=1e-14 * result.history.fun[0])
