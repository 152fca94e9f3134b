"""The time limit inside long loops, judged by a clock that ticks once each time it is read."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from scipy.sparse.linalg import LinearOperator

import osga
from osga._core.budget import Budget, Unfinished, set_clock
from osga._core.step import Step
from osga._model import systems
from osga._solve import session

N = 30
random = np.random.default_rng(0)
A, C = random.normal(size=(90, N)), random.normal(size=(20, N))
b, signs, FAR = 9 * random.normal(size=90), np.sign(random.normal(size=90)), 50 + np.arange(N)
HINGE = osga.Hinge(A, signs) + osga.SquaredL2Norm()
# Readings that may follow the one at the deadline: the loop's last look, and the report's.
LAST_READINGS = 8

DOMAINS = {
    "polyhedron": (osga.Polyhedron(A, -1, 1), lambda x: abs(A @ x).max() - 1),
    "dual method": (
        osga.Intersection(osga.L1Ball(3), osga.L2Ball(1, np.full(N, 0.2))),
        lambda x: max(abs(x).sum() - 3, np.linalg.norm(x - 0.2) - 1),
    ),
    "nested": (
        osga.Intersection(osga.L2Ball(0.5), osga.Polyhedron(A, -1, 1)),
        lambda x: max(abs(A @ x).max() - 1, np.linalg.norm(x) - 0.5),
    ),
    "cuts": (osga.Sublevel(HINGE, 120), lambda x: HINGE(x) - 120),
    "bounded cuts": (
        osga.Intersection(osga.L2Ball(3), osga.Sublevel(HINGE.value_and_subgradient, 120)),
        lambda x: max(HINGE(x) - 120, np.linalg.norm(x) - 3),
    ),
    "conjugate gradients": (
        osga.Affine(LinearOperator(C.shape, C.dot, C.T.dot), np.ones(20)),
        lambda x: abs(C @ x - 1).max(),
    ),
}
each_domain = pytest.mark.parametrize(("domain", "violation"), DOMAINS.values(), ids=DOMAINS)


@pytest.fixture
def ticks():
    counter = itertools.count()
    set_clock(counter.__next__)
    yield counter
    set_clock(None)


def limited(ticks, readings, *problem, **settings):
    """Solve until the clock has been read so many times, and check that the run then ends."""
    first = next(ticks)
    result = osga.minimize(*problem, max_time=readings, tol=0, atol=0, **settings)
    assert (result.status, result.success) == (3, False)
    assert next(ticks) - first <= readings + LAST_READINGS
    assert result.history.fun[-1] == result.fun
    return result


@each_domain
def test_the_first_projection_is_cut_short(ticks, domain, violation):
    result = limited(ticks, 3, lambda x: pytest.fail("called outside the set"), FAR, domain=domain)
    assert "no feasible point was found" in result.message
    assert (result.fun, result.nfev, result.proved) == (math.inf, 0, False)
    assert_array_equal(result.x, FAR)
    assert set(result) >= set(osga.minimize(osga.L1Norm(), [1.0]))


@each_domain
@pytest.mark.parametrize("built_in", [True, False])
def test_a_later_projection_is_cut_short(ticks, domain, violation, built_in):
    loss, points = osga.LeastAbsolute(A, b), []

    def fun(x):
        points.append(x)
        return loss.value_and_subgradient(x)

    start = domain.project(np.zeros(N))
    for readings in 100, 103, 300, 1000:
        points.clear()
        result = limited(ticks, readings, loss if built_in else fun, start, domain=domain)
        assert max(map(violation, [result.x, *points])) < 1e-7
        assert result.fun == pytest.approx(loss(result.x), rel=1e-12)
        assert built_in or (result.nfev, result.fun) == (len(points), min(map(loss, points)))


@each_domain
def test_a_projection_is_charged_and_can_be_taken_up_again(ticks, domain, violation):
    compiled, whole = domain._bind((N,)), Budget()
    compiled.attach(whole)
    nearest = compiled.projection(FAR * 1.0)
    assert whole.work > 10 * N * N
    for readings in 2, 5, 11:
        compiled = domain._bind((N,))
        compiled.attach(part := Budget(deadline=next(ticks) + readings))
        with pytest.raises(Unfinished):
            compiled.projection(FAR * 1.0)
        assert 0 < part.work < whole.work
        compiled.attach(Budget())
        assert compiled.projection(FAR * 1.0) == pytest.approx(nearest, abs=1e-4)


def test_a_slow_projection_of_the_user_is_not_repeated_after_the_deadline():
    calls = []
    domain = osga.Projection(lambda y: calls.append(y) or np.clip(y, 0.1, 1))
    set_clock(lambda: len(calls))
    try:
        for limit in range(2, 20):
            calls.clear()
            result = osga.minimize(
                osga.LeastAbsolute(A, b), domain=domain, method="osga", max_time=limit
            )
            assert result.status == 3
            assert len(calls) <= limit + 1
    finally:
        set_clock(None)


def test_a_projection_that_runs_out_of_steps_ends_the_run_with_the_best_point():
    wrong = False
    operator = LinearOperator(
        C.shape, lambda x: C @ x, lambda y: C.T @ (np.roll(y, 1) + 0.2 * y if wrong else y)
    )

    def spoil(result):
        nonlocal wrong
        wrong = True

    domain = osga.Affine(operator, np.ones(20))
    fun = osga.LeastAbsolute(A, b).value_and_subgradient  # which no step solves without projecting
    result = osga.minimize(fun, domain=domain, callback=spoil)
    assert (result.status, result.success) == (5, False)
    assert "did not converge" in result.message
    assert abs(C @ result.x - 1).max() < 1e-9


def counted(A, products):
    """An operator that notes each of its products."""
    return LinearOperator(
        A.shape, lambda x: products.append(1) or A @ x, lambda y: products.append(1) or A.T @ y
    )


def through_python(objective, products):
    return lambda x: products.append(1) or objective.value_and_subgradient(x)


WORDS = scipy.sparse.random(2000, 2000, 0.005, "csr", random_state=random)
PICTURE = np.random.default_rng(1).random((128, 128))
# Each makes a problem from a list, which grows with every product or call that can be seen.
PROBLEMS = {
    "squares in a ball": lambda seen: (osga.LeastSquares(counted(A, seen), b), osga.L2Ball(1)),
    "kinks in a ball": lambda seen: (osga.LeastAbsolute(counted(A, seen), b), osga.L1Ball(3)),
    "dense kinks": lambda seen: (osga.LeastAbsolute(A, b), osga.Polyhedron(C, -1, 1)),
    "kinks in two balls": lambda seen: (
        osga.LeastAbsolute(None, b[:64].reshape(8, 8)),
        osga.Intersection(osga.NuclearBall(9), osga.SpectralBall(2)),
    ),
    "kinks in a thin set": lambda seen: (
        osga.LeastAbsolute(None, b[:9].reshape(3, 3)),
        osga.Intersection(osga.PSDCone(), osga.Halfspace(np.eye(9)[0], 0)),
    ),
    "lasso": lambda seen: (osga.LeastSquares(A, b) + 40 * osga.L1Norm(), None),
    "dense program": lambda seen: (osga.LeastSquares(A, b), osga.Polyhedron(C, -1, 1)),
    "steps": lambda seen: (osga.LeastSquares(None, b) + 9 * osga.TotalVariation(b.shape), None),
    "hinges": lambda seen: (
        osga.Hinge(WORDS, np.arange(2000) % 2) + osga.SquaredL2Norm(),
        None,
    ),
    "groups": lambda seen: (osga.Logistic(A, signs) + osga.GroupNorm(np.arange(N) // 3), None),
    "classes": lambda seen: (osga.Multinomial(A, np.arange(90) % 3) + osga.L1Norm(), None),
    "kernel": lambda seen: (
        osga.Quadratic(np.eye(200) + 1, np.cos(np.arange(200))),
        osga.Simplex(),
    ),
    "wide blur": lambda seen: (
        osga.LeastSquares(osga.Convolution(np.ones((15, 15)) / 225, PICTURE.shape, "wrap"), PICTURE)
        + 1e-3 * osga.TotalVariation(PICTURE.shape),
        None,
    ),
    "smooth callable": lambda seen: (through_python(osga.LeastSquares(A, b), seen), None),
    "callable": lambda seen: (through_python(osga.LeastAbsolute(A, b), seen), None),
}
# Between two looks at the clock: an evaluation, and a few more for the step around it.
MOST_PRODUCTS = 8


def watched(name, monkeypatch, clock, **settings):
    """Solve under a clock that is a function of the products so far. Return also the steps."""
    seen, solves, make = [], [], session.Solve
    fun, domain = PROBLEMS[name](seen)
    with monkeypatch.context() as patch:
        patch.setattr(session, "Solve", lambda *given: solves.append(make(*given)) or solves[-1])
        set_clock(lambda: clock(len(seen)))
        try:
            result = osga.minimize(
                fun,
                None if isinstance(fun, osga.Objective) else np.zeros(N),
                domain=domain,
                tol=1e-12,
                **settings,
            )
        finally:
            set_clock(None)
    return result, [step for solve in solves for step in solve.steps]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_steps_look_at_the_clock_often_and_stop_when_told(name, monkeypatch):
    looks = []
    watched(
        name, monkeypatch, lambda products: looks.append(products) or 0, max_time=1, max_iter=300
    )
    assert np.diff(looks[2:]).max() <= MOST_PRODUCTS  # the first stretches are the set-up
    for limit in np.geomspace(2, len(looks) / 2, 12).astype(int):
        readings = []
        result, _ = watched(
            name, monkeypatch, lambda _, r=readings: r.append(1) or len(r), max_time=limit
        )
        assert result.status == 3 or result.proved
        assert len(readings) <= limit + LAST_READINGS


def test_those_problems_reach_every_step(monkeypatch):
    def kinds(base):
        own = [kind for kind in base.__subclasses__() if kind.__module__.startswith("osga.")]
        return set().union(*map(kinds, own)) or {base}

    runs = [watched(name, monkeypatch, lambda _: 0, max_iter=300)[1] for name in PROBLEMS]
    assert kinds(Step) - {type(step) for steps in runs for step in steps if step.spent} == set()


def test_no_factorisation_is_begun_that_would_far_outlast_the_deadline(ticks, monkeypatch):
    orthogonal, begun = systems.Equations._orthogonal, []
    monkeypatch.setattr(
        systems.Equations, "_orthogonal", lambda *given: begun.append(1) or orthogonal(*given)
    )
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(600, 400))
    columns[:, 1] = columns[:, 0] + 1e-6 * columns[:, 1]
    f = osga.LeastAbsolute(columns, rng.normal(size=600))
    osga.minimize(f, max_time=60)  # readings: time for a few ordinary factorisations
    assert not begun
    assert osga.minimize(f, max_time=1e6).proved and begun
