"""What every domain must do, checked against a conic solver and optimality conditions."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from domain_table import ROWS, each
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import osga

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
WEIGHTED = [row for row in ROWS if row.bind().weighted]
DIRECT = [row for row in ROWS if row.bind().accuracy == 0]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def violation(row, point):
    """By how much a point breaks the conic solver's constraints."""
    x = cp.Variable(row.n, value=point)
    constraints = [c for c in row.constraints(x) if not isinstance(c, cp.ExpCone)]
    if row.name == "exponential cone":
        return norm(row.bind().projection(point) - point)
    return max((np.max(constraint.violation()) for constraint in constraints), default=0)


def test_every_domain_has_a_row():
    exported = {getattr(osga, name) for name in osga._model.domains.__all__} - {osga.Domain}
    assert {type(row.make(1)) for row in ROWS} == exported


@each()
def test_projection_matches_conic_solver(row, rng):
    y = 2 * rng.normal(size=row.shape)
    x = row.make(1).project(y)
    least, nearest = row.minimise(lambda z: cp.sum_squares(z - y.ravel()))
    assert x.shape == y.shape
    assert violation(row, x.ravel()) <= 1e-8
    assert np.sum((x - y) ** 2) == pytest.approx(least, rel=1e-7, abs=1e-8)
    assert_allclose(x.ravel(), nearest, atol=2e-4)


@each()
def test_variational_inequality_and_idempotence(row, rng):
    compiled = row.bind()  # one object, so that every start but the first is warm
    ys = rng.normal(size=(20, row.n)) * 10 ** rng.uniform(-1, 2, size=(20, 1))
    xs = np.array([compiled.projection(y) for y in ys])
    for y, x in zip(ys, xs, strict=True):
        assert ((xs - x) @ (y - x)).max() <= row.error * (1 + norm(y)) * norm(xs)
        assert_allclose(compiled.projection(x), x, atol=min(row.error, 1e-9) * (1 + norm(x)))
        assert row.make(1).contains(x.reshape(row.shape))


@each()
@pytest.mark.parametrize("where", ["origin", "inside", "outside"])
def test_subproblem_optimality_conditions(row, where, rng):
    compiled, project = row.bind(), row.bind().projection
    for _ in range(6):
        h = rng.normal(size=row.n) * 10 ** rng.uniform(-1, 1)
        center = rng.normal(size=row.n) * (where != "origin")
        center = project(center) if where == "inside" else center
        q0, member = 10 ** rng.uniform(-3, 1), project(rng.normal(size=row.n))
        gamma = -h @ (member - center) - 10 ** rng.uniform(-2, 1)  # so that a root exists
        e, u = compiled.maximiser(gamma, h, q0, center)
        ratio = -(gamma + h @ (u - center)) / (q0 + norm(u - center) ** 2 / 2)
        assert e == pytest.approx(ratio, rel=min(100 * row.error, 1e-5))
        assert_allclose(u, project(center - h / e), atol=10 * row.error * (1 + norm(h) / e))


@each()
def test_subproblem_matches_conic_solver(row, rng):
    h, center = rng.normal(size=(2, *row.shape))
    gamma = -np.vdot(h, row.make(1).project(center)) - 0.5
    e, _ = row.make(1).subproblem(gamma, h, 0.3, center)
    phi, _ = row.minimise(
        lambda z: gamma + h.ravel() @ z + e * (0.3 + cp.sum_squares(z - center.ravel()) / 2)
    )
    assert abs(phi) <= 1e-7


@each(DIRECT)
def test_subproblem_matches_general_zero_finder(row, rng):
    domain = row.make(1)
    for center in [None, rng.normal(size=row.shape)]:
        h = rng.normal(size=row.shape)
        e, u = domain.subproblem(-9.0, h, 0.5, center)
        expected_e, expected_u = osga.Projection(domain.project).subproblem(-9.0, h, 0.5, center)
        assert e == pytest.approx(expected_e, rel=1e-11)
        assert_allclose(u, expected_u, atol=1e-10)


@each()
def test_subproblem_with_zero_h(row, rng):
    domain, center, h = row.make(1), rng.normal(size=row.shape), np.zeros(row.shape)
    e, u = domain.subproblem(-2.0, h, 0.5, center)
    assert_allclose(u, domain.project(center), atol=10 * row.error)
    assert e == pytest.approx(2 / (0.5 + np.sum((u - center) ** 2) / 2), rel=1e-8)
    e, u = domain.subproblem(2.0, h, 0.5, center)
    assert e == 0
    assert domain.contains(u)


@each()
def test_subproblem_without_positive_root(row, rng):
    domain, y = row.make(1), 3 * rng.normal(size=row.shape)
    x = domain.project(y)
    h = x - y  # x minimises <h, z>
    e, u = domain.subproblem(1 - np.vdot(h, x), h, 0.5, rng.normal(size=row.shape))
    assert e == 0
    assert domain.contains(u)


@each()
@pytest.mark.parametrize("mu", [0, 0.5])
def test_lower_bound_is_valid_and_closes(row, mu, rng):
    compiled = row.bind()
    y, center = 3 * rng.normal(size=(2, row.n))
    h = compiled.projection(y) - y + row.tight * rng.normal(size=row.n)
    if row.tight and compiled.accuracy > 0 and not mu:
        center = compiled.projection(row.minimise(lambda z: h @ z)[1])
    bound = compiled.lower_bound(h, center, mu)
    assert compiled.has_support == row.tight
    assert compiled.lower_bound(0 * h, center, 0) == 0
    if mu or row.tight or bound > -np.inf:
        least, _ = row.minimise(lambda z: h @ (z - center) + mu / 2 * cp.sum_squares(z - center))
        assert least - 1e-6 * (1 + abs(least)) <= bound <= least + 1e-8 * (1 + abs(least))


@each([row for row in ROWS if row.make(2) is not None])
@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1e30, 1e100])
def test_scale_invariance(row, scale, rng):
    y, h, center = 2 * rng.normal(size=(3, row.n))
    plain, scaled = row.bind(), row.bind(scale)
    x = plain.projection(y)
    assert_allclose(scaled.projection(scale * y) / scale, x, atol=20 * row.error)
    gamma = -h @ (x - center) - 1
    e, u = plain.maximiser(gamma, h, 0.5, center)
    for size in [1e-100, 1e100]:  # of the objective
        found, v = scaled.maximiser(size * gamma, size / scale * h, scale**2 / 2, scale * center)
        if 1e-280 < size / scale**2 < 1e280:
            assert found * scale / size * scale == pytest.approx(e, rel=min(1e3 * row.error, 1e-5))
            assert_allclose(v / scale, u, atol=1e3 * row.error)


@each()
@pytest.mark.parametrize("distance", [1e4, 1e10, 1e16])
def test_distant_point_lands_in_the_set(row, distance, rng):
    compiled = row.bind()
    for _ in range(3):
        y = 3 * rng.normal(size=row.n)
        near = compiled.projection(y)
        x = compiled.projection(near + distance * (y - near))
        assert violation(row, x) <= max(1e-12, 100 * compiled.accuracy) * (1 + norm(x)) ** (
            2 if row.name == "paraboloid" else 1
        )
        if row.tight:  # x is as far along the normal as the set allows
            assert (y - near) @ (near - x) <= 1e-7 * norm(y) ** 2


@each()
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e308])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_compiled_methods_survive_overflow(row, bad, rng):
    compiled, y = row.bind(), rng.normal(size=row.n)
    for count in [1, row.n]:
        broken = np.where(np.arange(row.n) < count, bad, y)
        try:
            compiled.projection(broken)
            compiled.restored(broken)
            compiled.maximiser(-1, broken, 1, y)
            compiled.maximiser(-1, y, 1, broken)
            assert not np.isnan(compiled.lower_bound(broken, y, 0))
            assert not np.isnan(compiled.lower_bound(broken, y, 1))
            if compiled.weighted:
                compiled.projection(broken, np.ones(row.n))
                compiled.projection(y, np.abs(broken))
        except ValueError:
            assert compiled.accuracy > 0 and bad == 1e308
    assert_allclose(compiled.projection(y), row.bind().projection(y), atol=10 * row.error)


@each()
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_point_that_is_not_finite_is_refused(row, bad, rng):
    for place in [0, row.n - 1]:
        y = rng.normal(size=row.shape)
        y.flat[place] = bad
        with pytest.raises(ValueError, match="y contains"):
            row.make(1).project(y)


@each(DIRECT)
def test_tidy_stops_drift(row, rng):
    compiled = row.bind()
    x = compiled.projection(9 * rng.normal(size=row.n))
    for _ in range(1000):
        x = compiled.restored(x * (1 + 1e-13) - 1e-13)
    assert norm(compiled.projection(x) - x) <= 2e-11 * (1 + norm(x))


@each(WEIGHTED)
def test_weighted_projection_matches_conic_solver(row, rng):
    y, steps = 3 * rng.normal(size=row.n), 10 ** rng.uniform(-1, 1, row.n)
    _, nearest = row.minimise(lambda z: cp.sum_squares(cp.multiply(steps**-0.5, z - y)))
    assert_allclose(row.bind().projection(y, steps), nearest, atol=1e-4)


@each(WEIGHTED)
def test_weighted_projection_with_a_wide_span(row, rng):
    # A normal at x, stretched by the steps, leads back to x.
    compiled = row.bind()
    for _ in range(100):
        y, steps = 3 * rng.normal(size=row.n), 10 ** rng.uniform(-8, 8, row.n)
        x = compiled.projection(y)
        far = x + steps * (y - x)
        found = compiled.projection(far, steps)
        assert norm(compiled.projection(found) - found) <= 1e-14 * (1 + norm(found))
        assert norm((found - x) / steps**0.5) <= 1e-12 * norm((abs(far) + abs(x) + 1) / steps**0.5)


@each()
def test_copies_threads_and_immutability(row, rng):
    domain, y = row.make(1), rng.normal(size=row.shape)
    expected, clones = domain.project(y), [copy.copy(domain), copy.deepcopy(domain)]
    if "<locals>" not in repr(vars(domain)) and not row.bind().calls_python:
        clones.append(pickle.loads(pickle.dumps(domain)))
    with ThreadPoolExecutor(3) as pool:
        for x in pool.map(lambda one: one.project(y), [domain] * 4 + clones):
            assert_array_equal(x, expected)
    assert repr(domain).startswith(type(domain).__name__ + "(")
    assert all(repr(clone) == repr(domain) for clone in clones)
    with pytest.raises(AttributeError, match="immutable"):
        domain.radius = 1
