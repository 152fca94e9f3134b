"""Every way that a run can end, or be refused."""

import _thread
import signal
import threading
import time

import numpy as np
import pytest
from samples import absolute, all_routes, both_methods, regression, squares

import osga

A, b = regression()
X0 = np.zeros(12)


def stop_at_third(now):
    if now.nit == 3:
        raise StopIteration


@both_methods
@all_routes
@pytest.mark.parametrize(
    ("settings", "status"),
    [({"max_iter": 0}, 1), ({"max_iter": 1}, 1), ({"max_eval": 7}, 2), ({"max_time": 0}, 3),
     ({"callback": stop_at_third}, 4), ({"f_target": 100}, 0)],
)  # fmt: skip
def test_the_result_is_the_best_point(method, fun, value, settings, status):
    result = osga.minimize(fun, X0, domain=osga.L1Ball(9), method=method, tol=0, **settings)
    assert (result.status, result.success) == (status, status == 0)
    assert result.fun == pytest.approx(value(result.x), rel=1e-14)
    assert result.fun == result.history.fun.min() == result.history.fun[-1]
    assert len(result.history.time) == result.nit + 1
    assert result.gap == result.fun - result.lower_bound


@both_methods
@pytest.mark.parametrize("inner", [squares(A, b), absolute(A, b)])
def test_max_eval_is_never_exceeded(method, inner):
    seen = []

    def fun(x):
        seen.append(inner(x)[0])
        return inner(x)

    for limit in *range(1, 60), 300:
        seen.clear()
        result = osga.minimize(fun, X0, method=method, max_eval=limit)
        assert len(seen) == result.nfev <= limit
        assert result.fun == min(seen)


@both_methods
def test_no_call_begins_after_max_time(method):
    def slow(x):
        time.sleep(0.05)
        return absolute(A, b)(x)

    result = osga.minimize(slow, X0, method=method, max_time=0.12)
    assert result.status == 3
    assert result.nfev <= 3


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@both_methods
def test_ctrl_c_ends_a_compiled_solve(method, interruptible):
    y = np.random.default_rng(0).random((300, 300))
    fun = osga.LeastAbsolute(None, y) + osga.TotalVariation(y.shape)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        osga.minimize(fun, y, method=method, tol=0, atol=0, max_iter=None, max_time=60)
    result = caught.value.osga_result
    assert (result.status, result.success) == (9, False)
    assert result.fun == pytest.approx(fun(result.x))
    assert result.history.time[-1] < 50


@both_methods
@pytest.mark.parametrize("culprit", ["fun", "project", "callback"])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_propagates_with_the_best_result(method, culprit, kind):
    parts = {
        "fun": absolute(A, b),
        "project": lambda y: y.clip(-1, 1),
        "callback": lambda now: None,
    }
    inner, calls = parts[culprit], iter(range(40, -1, -1))

    def failing(argument):
        if next(calls) == 0:
            raise kind("mine")
        return inner(argument)

    parts[culprit] = failing
    with pytest.raises(kind, match="mine") as caught:
        osga.minimize(parts["fun"], X0, domain=osga.Projection(parts["project"]), method=method,
                      callback=parts["callback"], tol=0)  # fmt: skip
    assert caught.traceback[-1].name == "failing"
    result = caught.value.osga_result
    assert result.fun == absolute(A, b)(result.x)[0] < absolute(A, b)(X0)[0]


def shifted(center, scale=1.0):
    return lambda x: (scale * (np.sum((x - center) ** 2) + 1), scale * 2 * (x - center))


EDGES = {
    "start at the minimum": (shifted(2), [2, 2], None, 1),
    "start at a kink": (lambda x: (np.abs(x).sum() + 1, np.where(x < 0, -1, 1)), [0], None, 1),
    "constant": (lambda x: (3, [0, 0]), [1, 2], None, 3),
    "zero": (0 * osga.L1Norm(), [1, 2], osga.L2Ball(1), 0),
    "linear from a corner": (osga.Linear([1, -2]), [1, 0], osga.Box(0, 1), -2),
    "linear callable": (lambda x: (x @ [1, -2], [1, -2]), [1, 0], osga.Simplex(), -2),
    "single point": (shifted(0), [5, 5], osga.Box(1, 1), 3),
    "radius 0": (osga.LeastAbsolute(None, [1, 2]), [5, 5], osga.L1Ball(0), 3),
    "one unknown": (shifted(3), [0], osga.Box(0, 1), 5),
    "tiny": (shifted(2, 1e-100), [0, 1], None, 1e-100),
    "huge": (shifted(2, 1e100), [0, 1], None, 1e100),
    "tiny terms": (1e-100 * osga.LeastSquares([[1], [1]], [0, 2]), [5], osga.L2Ball(9), 1e-100),
    "huge terms": (1e100 * osga.LeastAbsolute([[1], [1]], [0, 2]), [5], None, 2e100),
    "far": (lambda x: (np.abs(x - 1e7).sum() + 1e4, np.sign(x - 1e7)), [0, 0], None, 1e4),
    "far and smooth": (lambda x: (np.sum((x - 1e7) ** 2) + 1e7, 2 * (x - 1e7)), [1, 0], None, 1e7),
}


@both_methods
@pytest.mark.parametrize("name", EDGES)
def test_edge_cases(method, name):
    fun, x0, domain, minimum = EDGES[name]
    result = osga.minimize(fun, x0, domain=domain, method=method)
    assert result.success
    assert result.fun == pytest.approx(minimum, rel=2e-6, abs=0)
    assert result.lower_bound <= minimum


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "bfgs"}, "'auto', 'osga'"),
        ({"options": {"step": 1}}, "delta, alpha_max"),
        ({"method": "osga", "options": {"Delta": 1}}, "delta, alpha_max"),
        ({"method": "osga", "options": {"delta": 1}}, "delta must be below 1"),
        ({"method": "osga", "options": {"q0": 0}}, "q0"),
        ({"method": "osga", "options": {"center": [1, 2]}}, r"center has shape \(2,\)"),
        ({"tol": -1}, "tol"),
        ({"atol": np.nan}, "atol"),
        ({"mu": -1}, "mu"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"max_eval": 0}, "max_eval"),
        ({"max_time": "1"}, "max_time"),
        ({"domain": (0, 1)}, "domain"),
        ({"domain": osga.Box([0, 0], 1)}, "shape"),
        ({"callback": 1}, "callback"),
        ({"jac": "2-point"}, "Finite differences"),
        ({"x0": None}, "x0 is needed"),
        ({"x0": []}, "x0"),
        ({"x0": [np.nan] * 12}, "x0"),
        ({"x0": X0 + 1j}, "x0"),
        ({"fun": 3}, "fun"),
        ({"fun": osga.LeastSquares(A, b), "x0": [1, 2]}, "12"),
        ({"fun": osga.L1Norm(), "args": (1,)}, "args"),
    ],
)
def test_bad_input_is_refused_by_name(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        osga.minimize(**{"fun": squares(A, b), "x0": X0} | settings)
