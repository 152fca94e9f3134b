"""Accuracy without tuning: on raw data, in any units, and on the worst cases."""

import tracemalloc

import classics
import numpy as np
import pytest
from samples import absolute, all_routes, regression, squares
from sklearn import datasets
from twins import Model

import osga


def raw_models():
    """Real columns in their own units, which are correlated and differ in scale by 1e5."""
    X, y = datasets.load_breast_cancer(return_X_y=True)
    X, y = np.c_[X[::3, :14], np.ones(len(y[::3]))], y[::3]
    losses = [("LeastSquares", X, 1.0 * y), ("LeastAbsolute", X, 1.0 * y), ("Hinge", X, y),
              ("Huber", X, 1.0 * y, 0.05), ("Logistic", X, y)]  # fmt: skip
    for loss in losses:
        for domain in ("Unconstrained",), ("Box", -1, 1), ("L1Ball", 5), ("L2Ball", 2):
            yield pytest.param(Model(15, (1, *loss), domain=domain), id=f"{loss[0]}-{domain[0]}")
        yield pytest.param(Model(15, (1, *loss), (0.1, "L1Norm")), id=f"{loss[0]}-L1Norm")


@pytest.mark.parametrize("model", list(raw_models()))
def test_raw_data_needs_no_standardising(model):
    minimum = model.minimum()
    result = osga.minimize(model.objective, domain=model.domain)
    assert result.success
    assert result.lower_bound <= minimum * (1 + 1e-12)
    assert model.value(result.x) <= minimum * (1 + 2e-6)
    assert result.proved

    fun = model.objective.value_and_subgradient
    result = osga.minimize(fun, model.x0, domain=model.domain, max_eval=4000)
    assert result.lower_bound <= minimum * (1 + 1e-12)
    assert result.fun <= minimum * (1 + 2e-6)


def test_a_callable_on_raw_data_with_many_active_bounds():
    X = datasets.load_breast_cancer().data
    A = np.c_[X[:, 1:], np.ones(len(X))]
    model = Model(30, (1, "LeastAbsolute", A, X[:, 0]), domain=("NonNegative",))
    fun = model.objective.value_and_subgradient
    result = osga.minimize(fun, model.x0, domain=model.domain, max_eval=6000)
    assert result.fun == pytest.approx(model.minimum(), rel=1e-4)
    assert result.success


def test_a_callable_on_raw_data_follows_the_faces_of_its_domain():
    X, y = datasets.load_wine(return_X_y=True)
    model = Model(14, (1, "Hinge", np.c_[X, np.ones(len(X))], y == 1), domain=("L2Ball", 3))
    fun = model.objective.value_and_subgradient
    result = osga.minimize(fun, model.x0, domain=model.domain, max_eval=5000)
    assert result.fun == pytest.approx(model.minimum(), rel=1e-5)


@pytest.mark.parametrize(
    "make",
    [classics.maxq, classics.mxhilb, classics.l1hilb, classics.goffin, classics.chained_lq,
     classics.chained_cb3_1, classics.chained_cb3_2, classics.maxquad],
)  # fmt: skip
def test_the_classic_nonsmooth_functions(make):
    fun, x0, minimum = make(10)
    result = osga.minimize(fun, x0, atol=1e-9)
    assert result.success
    assert result.fun - minimum <= 2 * (1e-6 * abs(minimum) + 1e-9)


@pytest.mark.parametrize("method", ["auto", "osga"])
@pytest.mark.parametrize(
    ("make", "order", "constant"),
    [(classics.worst_smooth, 2, 4 * 2001 / 3), (classics.worst_nonsmooth, 0.5, 2 / 2001**0.5)],
)
def test_the_rates_on_the_worst_cases(method, make, order, constant):
    """The error is within a factor of L R^2 / k^2, or of M R / sqrt(k), which no method beats."""
    n = 2001
    fun, x0, minimum = make(n)
    options = {"q0": 1.0} if method == "osga" else None
    history = osga.minimize(fun, x0, method=method, tol=0, max_eval=1000, options=options).history
    assert history.nfev[-1] == 1000
    assert np.all(
        history.fun - minimum <= (30 if order == 2 else 1) * constant / history.nfev**order
    )


def test_uneven_rows_cost_little_without_the_newton_step(first_order):
    rng, counts = np.random.default_rng(1), []
    A, noise = rng.normal(size=(500, 50)), rng.standard_t(2, 500)
    for spread in 0, 1.5:
        rows = np.exp(spread * rng.normal(size=(500, 1)))
        result = osga.minimize(osga.LeastAbsolute(rows * A, (rows * A).sum(1) + noise))
        assert result.success
        assert set(result.work) == {"osga", "primal-dual"}
        counts.append(result.nfev)
    assert counts[1] < 4 * counts[0]


PENALTIES, BOXES = [(), ((5, "L1Norm"),)], [("NonNegative",), ("Box", -1, 1)]


def counts_with_and_without_centring(penalty, domain):
    (A, b), counts = regression(300, 120), []
    for offset in 0, 10:
        model = Model(
            120, (1, "LeastSquares", A + offset, b + 30 * offset), *penalty, domain=domain
        )
        result = osga.minimize(model.objective, domain=model.domain)
        assert result.success
        assert result.fun == pytest.approx(model.minimum(), rel=2e-6)
        counts.append(result.nfev)
    return counts


@pytest.mark.parametrize("penalty", PENALTIES, ids=["plain", "L1Norm"])
@pytest.mark.parametrize("domain", BOXES, ids=lambda d: d[0])
def test_columns_that_are_not_centred_are_solved_by_first_order_steps(first_order, penalty, domain):
    assert max(counts_with_and_without_centring(penalty, domain)) < 100


@pytest.mark.xfail(reason="they take up to 5 times the evaluations of centred ones", strict=True)
def test_columns_need_no_centring_without_the_newton_step(first_order):
    counts = [counts_with_and_without_centring(p, domain) for p in PENALTIES for domain in BOXES]
    assert all(offset < 4 * centred for centred, offset in counts)


@pytest.mark.parametrize("n", [5, 50, 150])
def test_the_newton_step_alone_needs_few_iterations(monkeypatch, n):
    """From near the minimum, where its first subproblems are solved exactly."""
    fun = osga.LeastAbsolute(*regression(20 * n, n))
    near, steps = osga.minimize(fun, tol=1e-2).x, osga._solve.plan.term_steps
    monkeypatch.setattr(osga._solve.plan, "term_steps", lambda *args: steps(*args)[-1:])
    assert osga.minimize(fun, near, max_iter=100).success


def test_osga_keeps_its_share_of_the_work():
    fun, x0, _ = classics.chained_lq(200)
    result = osga.minimize(fun, x0, tol=0, max_eval=2000)
    assert result.work["osga"] >= 0.06
    assert len(result.work) > 2
    assert sum(result.work.values()) == pytest.approx(1)


@pytest.mark.parametrize(
    "make",
    [squares, absolute, osga.LeastSquares, osga.LeastAbsolute],
    ids=lambda make: make.__name__,
)
@pytest.mark.parametrize("bounded", [False, True])
def test_units_change_the_work_little(make, bounded):
    A, b = regression(100, 20)
    counts = []
    for f_unit, x_unit in (1, 1), (1e-7, 1), (1e9, 1), (1, 1e-6), (1e3, 1e8):
        domain = osga.Box(-x_unit, x_unit) if bounded else None
        result = osga.minimize(make(f_unit / x_unit * A, f_unit * b), np.zeros(20), domain=domain)
        assert result.success
        counts.append(result.nfev)
    assert max(counts) <= 2 * min(counts)


@pytest.mark.parametrize(
    "make",
    [squares, absolute, osga.LeastSquares, osga.LeastAbsolute],
    ids=lambda make: make.__name__,
)
def test_a_warm_start_saves_work(make):
    A, b = regression(400, 100)
    settings = {"domain": osga.Box(-1, 1), "tol": 1e-4}
    near = osga.minimize(make(A, b), np.zeros(100), **settings).x
    fun = make(A, b + 1e-4 * np.cos(np.arange(400)))
    cold, warm = (osga.minimize(fun, x0, **settings) for x0 in (np.zeros(100), near))
    assert cold.success
    assert warm.success
    assert warm.nfev < cold.nfev


@all_routes
def test_no_tolerance_runs_to_rounding_and_stops(fun, value):
    usual, exact = (osga.minimize(fun, np.zeros(12), tol=tol, atol=0) for tol in (1e-6, 0))
    assert exact.status in (0, 5)
    assert usual.fun * (1 - 2e-6) <= value(exact.x) <= usual.fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "method", "vectors"),
    [("smooth", "osga", 16), ("smooth", "auto", 30), ("rough", "auto", 30), ("own", "auto", 36)],
)
def test_memory_is_a_fixed_number_of_vectors(route, method, vectors):
    n = 6_000_000
    y = np.cos(np.arange(n))
    fun = osga.Huber(None, y, 0.1) + osga.SquaredL2Norm()
    if route == "rough":
        fun = osga.LeastAbsolute(None, y) + osga.TotalVariation((n,))
    elif route == "own":
        fun = lambda x: (np.abs(x - y).sum(), np.sign(x - y))  # noqa: E731
    tracemalloc.start()
    osga.minimize(fun, y + 1, method=method, max_eval=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 5 < peak / y.nbytes < vectors


@pytest.mark.parametrize("seed", range(6))
def test_an_ill_posed_fit_lands_on_the_sphere_without_a_projection(seed):
    rng = np.random.default_rng(seed)
    U, V = (np.linalg.qr(rng.normal(size=(300, 300)))[0] for _ in range(2))
    values, planted, damping = 0.5 ** np.arange(300), rng.normal(size=300), 1e-10
    planted *= values**2 / (values**2 + damping)
    b = U @ (planted * (values + damping / values))  # which makes V planted the minimiser
    f, radius = osga.LeastSquares(U * values @ V.T, b), np.linalg.norm(planted)
    result = osga.minimize(f, domain=osga.L2Ball(radius), max_iter=10)
    assert result.proved and result.fun == pytest.approx(f(V @ planted), rel=1e-6)
