"""Every term and set behind `of`, and the sets with an axis, against CVXPY."""

import pickle

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import osga

SHAPE, M, N = (3, 3), 9, 7
random = np.random.default_rng(0)
B, DATA, C = random.normal(size=(12, M)), random.normal(size=12), random.normal(size=M)
SIGNS, COUNTS, WEIGHTS = np.sign(DATA), random.poisson(2, 12), random.random(M) * (C > -0.5)
P, GROUPS, CLASSES = B[:5].T @ B[:5], np.arange(M) % 4, [2, 0, 1]
FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "matrix-free": lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
}


def square(z):
    return cp.reshape(z, SHAPE, order="C")


def by_group(z):
    return sum(cp.norm2(z[k == GROUPS]) for k in range(4))


def variation(z):
    step = np.eye(3, k=1) - np.diag([1, 1, 0])
    both = cp.vstack([np.kron(step, np.eye(3)) @ z, np.kron(np.eye(3), step) @ z])
    return cp.sum(cp.norm(both, 2, axis=0))


TERMS = {
    "squares": (osga.LeastSquares(B, DATA), lambda z: cp.sum_squares(B @ z - DATA) / 2),
    "deviations": (osga.LeastAbsolute(None, C, WEIGHTS), lambda z: WEIGHTS @ cp.abs(z - C)),
    "Huber": (osga.Huber(sparse.csr_array(B), DATA, 1), lambda z: sum(cp.huber(B @ z - DATA)) / 2),
    "hinge": (osga.Hinge(B, SIGNS), lambda z: sum(cp.pos(1 - cp.multiply(SIGNS, B @ z)))),
    "logistic": (osga.Logistic(B, SIGNS), lambda z: sum(cp.logistic(-cp.multiply(SIGNS, B @ z)))),
    "Poisson": (osga.Poisson(B / 4, COUNTS), lambda z: sum(cp.exp(B @ z / 4)) - COUNTS @ B @ z / 4),
    "softmax": (
        osga.Multinomial(None, CLASSES),
        lambda z: sum(cp.log_sum_exp(square(z), axis=1)) - sum(z[[2, 3, 7]]),
    ),
    "maximum": (osga.MaxAffine(B, DATA), lambda z: cp.max(B @ z - DATA)),
    "distance": (osga.ResidualNorm(B, DATA), lambda z: cp.norm2(B @ z - DATA)),
    "l1": (osga.L1Norm(), cp.norm1),
    "weighted l2": (osga.L2Norm(WEIGHTS), lambda z: cp.norm2(cp.multiply(WEIGHTS, z))),
    "linf": (osga.LinfNorm(), cp.norm_inf),
    "groups": (osga.GroupNorm(GROUPS), by_group),
    "nuclear": (osga.NuclearNorm(), lambda z: cp.normNuc(square(z))),
    "variation": (osga.TotalVariation(SHAPE), variation),
    "linear": (osga.Linear(C), lambda z: C @ z),
    "quadratic": (osga.Quadratic(P, C), lambda z: cp.sum_squares(B[:5] @ z) / 2 + C @ z),
    "sum": (osga.L1Norm() + 2 * osga.SquaredL2Norm(), lambda z: cp.norm1(z) + 2 * sum(z**2)),
}
INSIDE = np.array([[0.5, 0.1, 0.4], [0.1, 0.6, 0.3], [0.4, 0.3, 0.9]])
LEVELS = {name: f(INSIDE) + 0.3 for name, (f, _) in TERMS.items()}
SUMS = INSIDE.sum(0)
# Each set, its constraints, and a member.
SETS = {
    "box": (osga.Box(0, 1), lambda z: [z >= 0, z <= 1], INSIDE),
    "simplex": (osga.Simplex(2), lambda z: [z >= 0, sum(z) == 2], 2 * INSIDE / INSIDE.sum()),
    "columns": (
        osga.Simplex(axis=0),
        lambda z: [z >= 0, cp.sum(square(z), axis=0) == 1],
        INSIDE / SUMS,
    ),
    "halfspace": (osga.Halfspace(C, 0), lambda z: [C @ z <= 0], 0 * INSIDE),
    "equations": (osga.Affine(B[:2], [0, 0]), lambda z: [B[:2] @ z == 0], 0 * INSIDE),
    "polyhedron": (osga.Polyhedron(B, -1, 1), lambda z: [cp.abs(B @ z) <= 1], 0 * INSIDE),
    "l1 ball": (osga.L1Ball(1, INSIDE), lambda z: [cp.norm1(z - INSIDE.ravel()) <= 1], INSIDE),
    "l2 ball": (osga.L2Ball(2), lambda z: [cp.norm2(z) <= 2], INSIDE),
    "balls": (
        osga.L2Ball(1, [0, 0, 1], axis=-1),
        lambda z: [cp.norm(square(z - np.tile([0, 0, 1], 3)), axis=1) <= 1],
        np.tile([0, 0, 0.5], 3),
    ),
    "group ball": (osga.GroupBall(GROUPS, 4), lambda z: [by_group(z) <= 4], INSIDE),
    "cones": (
        osga.SecondOrderCone(axis=0),
        lambda z: [cp.norm(square(z)[:2], axis=0) <= square(z)[2]],
        np.repeat([0, 0, 1], 3),
    ),
    "exponential": (
        osga.ExponentialCone(),
        lambda z: [cp.ExpCone(z[::3], z[1::3], z[2::3])],
        np.tile([0, 1, 2], 3),
    ),
    "semidefinite": (osga.PSDCone(), lambda z: [square(z) >> 0, square(z) == square(z).T], INSIDE),
    "nuclear ball": (osga.NuclearBall(3), lambda z: [cp.normNuc(square(z)) <= 3], INSIDE),
    "spectral ball": (osga.SpectralBall(2), lambda z: [cp.sigma_max(square(z)) <= 2], INSIDE),
    "two sets": (
        osga.Intersection(osga.NonNegative(), osga.L2Ball(2)),
        lambda z: [z >= 0, cp.norm2(z) <= 2],
        INSIDE,
    ),
} | {
    f"below {name}": (
        osga.Sublevel(f, LEVELS[name]),
        lambda z, g=g, k=name: [g(z) <= LEVELS[k]],
        INSIDE,
    )
    for name, (f, g) in TERMS.items()
}
VECTORS = {
    "cone": (osga.SecondOrderCone(), lambda z: [cp.norm2(z[:-1]) <= z[-1]]),
    "l1 graph": (osga.Epigraph(2 * osga.L1Norm()), lambda z: [2 * cp.norm1(z[:-1]) <= z[-1]]),
    "l2 graph": (osga.Epigraph(osga.L2Norm() / 2), lambda z: [cp.norm2(z[:-1]) / 2 <= z[-1]]),
    "paraboloid": (osga.Epigraph(osga.SquaredL2Norm()), lambda z: [sum(z[:-1] ** 2) <= z[-1]]),
}
SETS |= {name: (*pair, np.eye(M)[-1]) for name, pair in VECTORS.items()}


def argument(seed, member=INSIDE):
    """A and b for which some x gives this member, and a target for x."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(M, N)) * (rng.random((M, N)) < 0.7)
    return A, A @ rng.normal(size=N) - np.ravel(member), 2 * rng.normal(size=N)


def least(cost, constraints=lambda x: []):
    x = cp.Variable(N)
    return cp.Problem(cp.Minimize(cost(x)), constraints(x)).solve("CLARABEL")


def is_right(result, minimum):
    close = result.fun == pytest.approx(minimum, rel=3e-6, abs=1e-7)
    return result.success and result.proved and close


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TERMS)
def test_a_term(name, form):
    (f, g), (A, b, target) = TERMS[name], argument(1)
    composed = f.of(FORMS[form](A), b, SHAPE)
    value, slope = f.value_and_subgradient((A @ target - b).reshape(SHAPE))
    assert composed(target) == pytest.approx(value)
    assert_allclose(composed.value_and_subgradient(target)[1], A.T @ slope.ravel(), atol=1e-10)
    result = osga.minimize(composed + osga.LeastSquares(None, target))
    assert is_right(result, least(lambda x: g(A @ x - b) + cp.sum_squares(x - target) / 2))
    assert len(result.duals) == 2 + (name == "sum")
    if name in ("l1", "groups", "nuclear", "linear", "quadratic"):  # they have no matrix themselves
        assert_allclose(A.T @ result.duals[0] + result.duals[1], 0, atol=1e-9)


@pytest.mark.parametrize("loss", ["squares", "deviations"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SETS)
def test_a_set(name, form, loss):
    domain, constraints, member = SETS[name]
    A, b, target = argument(2, member)
    mapped = domain.of(FORMS[form](A), b, None if name in VECTORS else SHAPE)
    fit, g = (osga.LeastAbsolute, cp.norm1)
    if loss == "squares":
        fit, g = osga.LeastSquares, lambda r: cp.sum_squares(r) / 2
    result = osga.minimize(fit(None, target), domain=mapped)
    assert is_right(result, least(lambda x: g(x - target), lambda x: constraints(A @ x - b)))
    assert result.multipliers.shape == ((M,) if name in VECTORS else SHAPE)
    assert_allclose(result.duals[0] + A.T @ result.multipliers.ravel(), 0, atol=1e-8)


@pytest.mark.parametrize("name", ["box", "columns", "balls", "cones", "two sets", "below l1"])
@pytest.mark.parametrize("kind", ["dense", "picking", "none"])
def test_the_projection_and_a_callable(name, kind):
    domain, constraints, _ = SETS[name]
    A = {"dense": random.normal(size=(M, 11)), "picking": np.eye(11)[:1:-1], "none": np.eye(M)}[
        kind
    ]
    y, x = 2 * np.cos(np.arange(A.shape[1])), cp.Variable(A.shape[1])
    mapped = domain.of(None if kind == "none" else A, C, SHAPE)
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(x - y)), constraints(A @ x - C))
    distance = nearest.solve("CLARABEL")
    assert_allclose(mapped.project(y), x.value, atol=2e-4)
    result = osga.minimize(lambda v: ((v - y) @ (v - y), 2 * (v - y)), y, domain=mapped)
    assert result.success and result.fun == pytest.approx(distance, rel=1e-5)
    assert_allclose(2 * (result.x - y) + A.T @ result.multipliers.ravel(), 0, atol=1e-2)


@pytest.mark.parametrize("seed", range(40))
def test_random_models_of_nested_terms_and_sets(seed):
    rng = np.random.default_rng(seed)
    centre, c = rng.normal(size=N), rng.normal(size=N)
    f, costs, sets, limits = osga.Linear(c), [lambda x: c @ x], [osga.L2Ball(3, centre)], []
    for k in range(4):
        outer, inner, shift = rng.normal(size=(M, 5)), rng.normal(size=(5, N)), rng.normal(size=5)
        first, second = (FORMS[rng.choice(list(FORMS))](each) for each in (outer, inner))
        name = rng.choice(list(SETS if k % 2 else TERMS))
        item, twin, member = SETS[name] if k % 2 else (*TERMS[name], INSIDE)
        b = outer @ (inner @ centre - shift) - np.ravel(member)
        item = item.of(first, b, None if name in VECTORS else SHAPE).of(second, shift)
        (limits if k % 2 else costs).append(
            lambda x, twin=twin, A=outer @ inner, b=b + outer @ shift: twin(A @ x - b)
        )
        f, sets = (f, [*sets, item]) if k % 2 else (f + item, sets)
    result = osga.minimize(f, centre, domain=osga.Intersection(*sets))
    minimum = least(
        lambda x: sum(cost(x) for cost in costs),
        lambda x: [cp.norm2(x - centre) <= 3, *(each for limit in limits for each in limit(x))],
    )
    assert is_right(result, minimum)
    assert len(result.multipliers) == 3


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize(
    "make", [osga.Simplex, osga.SecondOrderCone, lambda **k: osga.L2Ball(2, **k)]
)
def test_an_axis_gives_a_set_for_each_line(make, axis):
    y = 2 * np.random.default_rng(3).normal(size=(2, 4, 3))
    nearest = np.apply_along_axis(make().project, axis, y)
    assert_allclose(make(axis=axis).project(y), nearest, atol=1e-12)
    for domain in make(axis=axis), osga.Intersection(make(axis=axis), osga.Box(-9, 9)):
        result = osga.minimize(osga.LeastSquares(None, y), domain=domain, tol=1e-9)
        assert is_right(result, ((nearest - y) ** 2).sum() / 2)


@pytest.mark.parametrize("axis", [0, 1])
def test_each_line_has_its_own_multiplier(axis):
    y = 3 * np.random.default_rng(4).normal(size=(4, 5))
    f = osga.LeastSquares(None, y)
    balls = osga.minimize(f, domain=osga.L2Ball(1, axis=axis), tol=1e-10)
    assert_allclose(balls.multipliers, np.linalg.norm(y - balls.x, axis=axis), atol=1e-4)
    shares = osga.minimize(f, domain=osga.Simplex(axis=axis), tol=1e-10)
    assert_allclose(shares.multipliers, (y - shares.x).max(axis), atol=1e-4)


def test_a_function_of_your_own_and_dask_data():
    A, b, target = argument(5)
    quartic = osga.Function(
        lambda Z: ((Z**4).sum() + Z[0, 1], 4 * Z**3 + np.eye(9)[1].reshape(3, 3))
    )
    result = osga.minimize(quartic.of(A, b, SHAPE).of(None, target))
    minimum = least(lambda x: sum((A @ x - b) ** 4) + (A @ x - b)[1])
    assert result.success and result.fun == pytest.approx(minimum, rel=1e-5)
    for name in "deviations", "groups", "squares", "sum":
        f, g = TERMS[name]
        result = osga.minimize(f.of(da.from_array(A, (4, -1)), b) + osga.LeastSquares(None, target))
        assert is_right(result, least(lambda x, g=g: g(A @ x - b) + cp.sum_squares(x - target) / 2))


def test_they_can_be_pickled_and_shown():
    A, b, _ = argument(6)
    f = (osga.NuclearNorm() + osga.Quadratic(P)).of(A, b, SHAPE)
    domain = osga.L2Ball(2, axis=0).of(A, b, SHAPE)
    expected = osga.minimize(f, domain=domain).fun
    assert (
        osga.minimize(pickle.loads(pickle.dumps(f)), domain=pickle.loads(pickle.dumps(domain))).fun
        == expected
    )
    assert repr(domain) == "L2Ball(radius=2.0, axis=0).of(<ndarray 9x7>, <ndarray 9>, shape=(3, 3))"


def test_conflicting_sets_are_named_once_each():
    A = np.eye(2, 3) * 2
    near = osga.Intersection(osga.L2Ball(1), osga.NonNegative()).of(A)
    domain = osga.Intersection(near, osga.L1Ball(50), osga.L2Ball(1).of(A, [3, 0]))
    with pytest.raises(osga.EmptyDomain, match=r"member 0 \(L2Ball.of\); member 2") as caught:
        osga.minimize(osga.L1Norm(), domain=domain)
    first, unused, second = caught.value.multipliers
    assert_allclose([first, -second], [[1, 0], [1, 0]], atol=1e-6)
    assert unused == 0


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (
            lambda: osga.L1Norm().of(B, [1, 2]),
            ValueError,
            r"b has shape \(2,\), but A gives shape \(12,\)",
        ),
        (
            lambda: osga.L1Norm().of(B, shape=(5, 2)),
            ValueError,
            r"A gives shape \(12,\), but shape is",
        ),
        (lambda: osga.L1Norm().of(B, shape=(0, 2)), ValueError, "each length in shape"),
        (lambda: osga.L1Norm().of(B, np.nan), ValueError, "b contains NaN"),
        (lambda: osga.L1Norm().of([1, 2]), ValueError, "A must be a matrix"),
        (lambda: osga.L1Norm().of(B)(np.ones(4)), ValueError, r"x has shape \(4,\)"),
        (lambda: osga.Linear(C).of(B), ValueError, r"Ax - b has shape \(12,\), but the objective"),
        (lambda: osga.NuclearNorm().of(B), ValueError, "needs a matrix"),
        (lambda: osga.Function(abs).of(B)(np.ones(4)), ValueError, r"x has shape \(4,\)"),
        (lambda: osga.PSDCone().of(B), ValueError, r"\(12,\), but PSDCone holds square matrices"),
        (lambda: osga.Box(0, 1).of(B).project([1, 2]), ValueError, r"y has shape \(2,\)"),
        (lambda: osga.Box(0, 1).of(abs), TypeError, "A is a function"),
        (lambda: osga.Simplex(axis=1).project([1, 2]), ValueError, "axis=1, which needs 2 or more"),
        (lambda: osga.Simplex(axis=0.5), TypeError, "axis must be a whole number"),
        (lambda: osga.L2Ball(1, [1, 2], 0).project(np.ones((2, 3))), ValueError, "center of shape"),
    ],
)
def test_a_shape_that_does_not_fit(make, error, message):
    with pytest.raises(error, match=message):
        make()
