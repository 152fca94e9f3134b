"""Whatever the user's function does."""

import numpy as np
import pytest
from samples import absolute, both_methods, regression, squares
from scipy.special import xlogy

import osga

A, b = regression()
clean, X0 = squares(A, b), np.zeros(12)
MINIMUM = clean(np.linalg.lstsq(A, b, rcond=None)[0])[0]


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)


@both_methods
@pytest.mark.parametrize("inner", [clean, absolute(A, b)])
def test_it_may_change_x_keep_x_and_reuse_its_buffer(method, inner):
    kept, buffer = [], np.empty(12)

    def fun(x):
        value, buffer[:] = inner(x)
        x[:] = len(kept)
        kept.append(x)
        return value, buffer

    result, plain = (osga.minimize(f, X0, method=method, max_iter=200) for f in (fun, inner))
    assert np.array_equal(result.x, plain.x)
    assert all(np.all(x == k) for k, x in enumerate(kept))
    assert len(kept) == result.nfev
    assert not X0.any()


@both_methods
@pytest.mark.parametrize(
    "convert",
    [
        lambda f, g: [f, g.tolist()],
        lambda f, g: (np.array(f), g[:, None]),
        lambda f, g: (np.array([f]), np.repeat(g, 2)[::2]),
        lambda f, g: (Tensor(f), Tensor(g)),
        lambda f, g: (np.float32(f), g.astype(np.float32)),
        lambda f, g: (f, g.astype(">f8")),
    ],
)
def test_it_may_return_anything_like_numbers(method, convert):
    result = osga.minimize(lambda x: convert(*clean(x)), X0, method=method, tol=1e-5)
    assert result.success
    assert clean(result.x)[0] <= MINIMUM * (1 + 2e-5)


@both_methods
@pytest.mark.parametrize("x0", [5, [5], [[5, 1], [0, 7]], np.arange(6).reshape(2, 3).T])
def test_any_start_gives_its_shape_to_x(method, x0):
    def fun(x):
        assert x.shape == np.shape(x0)
        return np.abs(x - 2).sum() + 1, np.sign(x - 2).astype(int).ravel()

    result = osga.minimize(fun, x0, method=method, max_iter=2000)
    assert result.x.shape == np.shape(x0)
    assert np.allclose(result.x, 2, atol=1e-2)


@both_methods
def test_jac_and_args(method):
    def part(k):
        return lambda x, A, b: squares(A, b)(x)[k]

    result = osga.minimize(part(0), X0, jac=part(1), args=(A, b), method=method)
    assert result.fun == pytest.approx(MINIMUM, rel=2e-6)
    assert result.njev <= result.nfev


@both_methods
@pytest.mark.parametrize(
    ("fun", "message"),
    [
        (lambda x: (1.0, np.ones(5)), r"\(5,\).*\(12,\)"),
        (lambda x: x @ x, "Finite differences"),
        (lambda x: (x, x), "one value"),
        (lambda x: (1j, x), "complex"),
        (lambda x: (1.0, None), "subgradient"),
        (lambda x: (np.nan, x), "nan at the start"),
        (lambda x: (np.inf, x), "inf at the start"),
        (lambda x: (1.0, x + np.nan), "NaN or infinity at the start"),
    ],
)
def test_a_bad_return_is_an_error(method, fun, message):
    with pytest.raises((ValueError, TypeError), match=message):
        osga.minimize(fun, X0, method=method)


@both_methods
@pytest.mark.parametrize("domain", [osga.Simplex(), osga.NonNegative(), osga.Unconstrained()])
def test_an_infinite_value_shortens_the_step(method, domain):
    p = np.array([0.001, 0.099, 0.2, 0.7])

    def likelihood(x):
        return (x.sum() - p @ np.log(x), 1 - p / x) if x.min() > 0 else (np.inf, x + np.nan)

    result = osga.minimize(likelihood, np.full(4, 0.25), domain=domain, method=method)
    assert result.success
    assert result.fun == pytest.approx(likelihood(p)[0], rel=2e-6)


@both_methods
def test_an_infinite_slope_at_the_boundary(method):
    c = np.array([0, 1, 2, 9.0])

    def entropy(x):
        with np.errstate(divide="ignore"):
            return xlogy(x, x).sum() + c @ x, np.log(x) + 1 + c

    result = osga.minimize(entropy, np.full(4, 0.25), domain=osga.Simplex(), method=method)
    assert result.fun == pytest.approx(
        -np.log(np.exp(-c).sum()), rel=2e-6 if result.success else 1e-3
    )
    assert result.success or method == "osga"


@both_methods
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_function_that_breaks_for_good(method, bad):
    seen = []

    def fun(x):
        seen.append(clean(x)[0])
        return clean(x) if len(seen) <= 4 else (bad, x)

    result = osga.minimize(fun, X0, method=method)
    assert (result.success, result.status) == (False, 6)
    assert result.fun == clean(result.x)[0] == min(seen[:4])


@both_methods
@pytest.mark.parametrize("domain", [None, osga.Box(-3, 3)])
@pytest.mark.parametrize(
    ("fun", "mu"),
    [
        (lambda x: (clean(x)[0], -clean(x)[1]), 0),
        (lambda x: (clean(x)[0], clean(x)[1] / 3), 0),
        (lambda x: (clean(x)[0], clean(x)[1] + 5), 0),
        (lambda x: (np.cos(x + 0.1).sum() + x @ x / 20, x / 10 - np.sin(x + 0.1)), 0),
        (clean, 500),
        (osga.LeastSquares(A, b), 500),
    ],
    ids=["sign", "factor", "offset", "not convex", "mu", "mu for terms"],
)
def test_a_contradiction_is_reported(method, domain, fun, mu):
    result = osga.minimize(fun, X0, domain=domain, method=method, mu=mu)
    assert (result.success, result.status, result.lower_bound) == (False, 8, -np.inf)
    assert "not convex" in result.message


@both_methods
@pytest.mark.parametrize("offset", [-8, -4, -2, -1, 1, 2, 3, 4, 6, 7])
def test_a_wrong_subgradient_is_named_as_the_cause_of_a_stall(method, offset):
    result = osga.minimize(lambda x: (clean(x)[0], clean(x)[1] + offset), X0, method=method)
    # OSGA alone need not stall: it may creep on until its limit.
    assert result.status == 8 or (method, result.status) == ("osga", 1)


@both_methods
@pytest.mark.parametrize("make", [squares, absolute])
@pytest.mark.parametrize("seed", range(4))
def test_single_precision_is_no_contradiction(method, make, seed):
    inner = make(*(part.astype(np.float32) for part in regression(seed=seed)))

    def hidden(x):
        f, g = inner(x.astype(np.float32))
        return float(f), g.astype(float)

    for fun in hidden, lambda x: inner(x.astype(np.float32)):
        result = osga.minimize(fun, X0, domain=osga.L2Ball(9), method=method, max_iter=1500)
        assert result.status != 8
        assert result.gap < 0.05 * result.fun


@both_methods
@pytest.mark.parametrize(
    ("fun", "domain"),
    [
        (lambda x: (x.sum(), np.ones(3)), None),
        (lambda x: (abs(x[0]) - x[1], [np.sign(x[0]), -1, 0]), osga.NonNegative()),
        (lambda x: (x[0] ** 2 + x[1], [2 * x[0], 1, 0]), None),
        (osga.Linear([1, -1, 0]), osga.NonNegative()),
        (osga.Linear([2, 0, 0]) + osga.L1Norm(), None),
        (osga.Quadratic(np.diag([1, 1, 0]), [1, 1, 1]), None),
        (osga.MaxAffine([[1, 1, 0], [1, -1, 0]], [0, 1]), None),
    ],
)
def test_a_problem_unbounded_below_says_so(method, fun, domain):
    result = osga.minimize(fun, np.ones(3), domain=domain, method=method)
    assert (result.success, result.lower_bound) == (False, -np.inf)
    assert "unbounded below" in result.message
    if method == "auto":  # plain OSGA crawls along a valley that has no bottom
        assert result.status == 7
        assert result.nfev < 5000


def test_the_estimate_closes_on_a_curved_set_known_by_cuts():
    c = -abs(np.random.default_rng(0).normal(size=150))
    domain = osga.Sublevel(lambda x: (np.exp(x).sum(), np.exp(x)), 200)
    result = osga.minimize(lambda x: (c @ x, c), np.zeros(150), domain=domain, max_eval=200)
    assert result.success
    assert result.fun == pytest.approx(c @ np.log(200 * c / c.sum()), rel=2e-6)


@both_methods
@pytest.mark.parametrize("domain", [osga.Box(0.1, 0.3), osga.NonNegative(), osga.Simplex()])
def test_it_sees_only_feasible_points(method, domain):
    points = []
    osga.minimize(lambda x: points.append(x) or absolute(A, b)(x), X0 - 1, domain=domain,
                  method=method, max_iter=500)  # fmt: skip
    assert np.min(points) >= domain.project(np.r_[1e3, -np.ones(11)]).min()
    assert all(domain.contains(x, 1e-13) for x in points)
