"""An exception or the deadline may come at any stage of a solve, and a result comes with it."""

import dataclasses
import inspect
import itertools
import math
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse.linalg import LinearOperator

import osga
from osga._core.budget import set_clock
from osga._solve import session

random = np.random.default_rng(0)
A, C, b = random.normal(size=(40, 12)), random.normal(size=(30, 12)), random.normal(size=40)
ROWS = osga.Intersection(osga.Box(0.1, 1), osga.Polyhedron(C, None, C @ np.full(12, 0.5) + 0.1))
PROBLEMS = {
    "rows": (osga.LeastAbsolute(A, b), ROWS),
    "a start to find": (osga.Poisson(A + 1, np.arange(40) % 3, "identity"), ROWS),
    "a ball": (osga.LeastSquares(A, b) + osga.L1Norm(), osga.L2Ball(0.1)),
    "a function": (osga.Function(osga.LeastSquares(A, b)), ROWS),
}
FIELDS = set(osga.minimize(osga.L1Norm(), [1.0]))
OUTERMOST = "minimize", "solve", "__init__"  # may be entered before there is a handler


@pytest.fixture(autouse=True)
def system_clock():
    yield
    set_clock(None)


def interrupted(f, domain, calls):
    """Raise from the call of a Python function that has this number, as Ctrl-C would. Return the
    exception, or the number of calls if there were fewer."""

    counter = itertools.count()

    def watch(frame, event, _):
        if event == "call" and "osga" in frame.f_globals.get("__name__", ""):
            inner = (
                not frame.f_code.co_flags & inspect.CO_GENERATOR
                and frame.f_code.co_name not in OUTERMOST
            )
            if inner and next(counter) == calls:
                raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        osga.minimize(f, domain=domain, max_iter=30)
    except KeyboardInterrupt as stop:
        return stop
    finally:
        sys.setprofile(None)
    return next(counter)


@pytest.mark.parametrize(("f", "domain"), PROBLEMS.values(), ids=PROBLEMS)
def test_ctrl_c_at_any_stage_carries_a_result(f, domain):
    interrupted(f, domain, -1)  # fills the caches
    total, stages = interrupted(f, domain, -1), set()
    for calls in {*range(0, 60, 2), *np.linspace(0, total - 1, 25).astype(int), total - 2}:
        result = interrupted(f, domain, calls).osga_result
        assert set(result) == FIELDS
        assert result.history.fun[-1] == result.fun
        if result.fun < math.inf:
            assert result.fun == pytest.approx(f(result.x)) and domain.contains(result.x)
        stages.add((result.fun < math.inf, result.status == 9))
    assert stages == {(False, True), (True, True), (True, False)}


def test_an_exception_from_the_first_call_carries_the_start():
    with pytest.raises(ZeroDivisionError) as caught:
        osga.minimize(lambda x: 1 / 0, [[1, 2]])
    result = caught.value.osga_result
    assert (result.status, result.fun, result.x.tolist()) == (9, math.inf, [[1, 2]])


def test_an_exception_that_takes_no_attributes_is_not_replaced():
    @dataclasses.dataclass(frozen=True)
    class Frozen(Exception):
        pass

    def stop(now):
        raise Frozen

    with pytest.raises(Frozen) as caught:
        osga.minimize(osga.LeastAbsolute(A, b), callback=stop)
    assert caught.value.osga_result.nit == 1


def test_a_late_exception_does_not_revive_a_void_bound(monkeypatch):
    monkeypatch.setattr(session, "_conclude", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        osga.minimize(lambda x: (-x @ x, -2 * x), [0.5, 0.1], domain=osga.Box(-1, 1))
    assert (caught.value.osga_result.status, caught.value.osga_result.lower_bound) == (8, -math.inf)


STATEMENTS = {
    "the start of a Poisson fit": lambda op: osga.Poisson(op, np.ones(40), "identity"),
    "the entries of a maximum": lambda op: osga.MaxAffine(op, b) + osga.SquaredL2Norm(),
    "the entries of a loss": lambda op: osga.LeastAbsolute(op, b),
}


@pytest.mark.parametrize("state", STATEMENTS.values(), ids=STATEMENTS)
def test_the_set_up_makes_few_products_after_the_deadline(state):
    wide, products = np.random.default_rng(1).normal(size=(40, 120)), []
    counted = LinearOperator(
        wide.shape,
        lambda x: products.append(1) or wide @ x,
        lambda y: products.append(1) or wide.T @ y,
    )
    f = state(counted)
    osga.minimize(f, max_iter=0)  # an operator measures its columns once
    set_clock(lambda: len(products))
    for limit in 5, 20, 40:
        products.clear()
        assert osga.minimize(f, max_time=limit, tol=0).status in (0, 3)
        assert len(products) <= limit + 8


def test_a_callback_sees_the_history_but_cannot_change_it():
    seen = []
    result = osga.minimize(
        osga.LeastAbsolute(A, b), method="osga", max_iter=9, callback=seen.append
    )
    for field in dataclasses.fields(result.history):
        early, late, own = (getattr(r.history, field.name) for r in (seen[2], seen[5], result))
        assert np.shares_memory(early, late)  # so a callback does not pay for a copy
        assert own.flags.writeable and not early.flags.writeable
        assert_array_equal(early, own[:4])


@pytest.mark.parametrize("many", ["terms", "sets"])
def test_the_set_up_of_many_parts_ends_at_the_deadline(many, monkeypatch):
    rows, bound = np.random.default_rng(0).normal(size=(2000, 3)), []
    f, domain = osga.Linear([1, 2, 3]), osga.Intersection(*(osga.L2Ball(9, c) for c in rows))
    kind, name = osga.L2Ball, "_compile"
    if many == "terms":
        f, domain, kind, name = sum(map(osga.Linear, rows)), None, osga.Linear, "_atom"
    bind = getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *given: bound.append(1) or bind(*given))
    set_clock(lambda: len(bound))
    result = osga.minimize(f, domain=domain, max_time=100)
    assert (result.status, set(result)) == (3, FIELDS)
    assert 100 <= len(bound) < 400


def test_an_exception_between_the_solves_of_a_path_carries_a_result(monkeypatch):
    monkeypatch.setattr(session.Session, "pose", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        osga.path(osga.LeastSquares(A, b), osga.L1Norm(), [1.0])
    assert caught.value.osga_result.status == 9
