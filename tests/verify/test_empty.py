"""An empty domain raises EmptyDomain, with multipliers that prove it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator

import osga

SEEDS = range(6)
FORMS = [
    np.array,
    sparse.csr_array,
    lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
]
USES = {
    "project": lambda domain, n: domain.project(np.ones(n)),
    "contains": lambda domain, n: domain.contains(np.ones(n)),
    "terms": lambda domain, n: osga.minimize(osga.L1Norm(), np.ones(n), domain=domain),
    "squares": lambda domain, n: osga.minimize(osga.SquaredL2Norm(), np.ones(n), domain=domain),
    "callable": lambda domain, n: osga.minimize(
        lambda x: (x @ x, 2 * x), np.ones(n), domain=domain
    ),
}


def refusal(make, n, use="project"):
    with pytest.raises(osga.EmptyDomain, match="the set is empty") as caught:
        USES[use](make(), n)
    return caught.value


def support(y, lower, upper):
    return (
        y[y > 0] @ np.broadcast_to(upper, y.shape)[y > 0]
        + y[y < 0] @ np.broadcast_to(lower, y.shape)[y < 0]
    )


@pytest.mark.parametrize("large", [1, 1e9, 1e13, 1e16])
@pytest.mark.parametrize("make", [osga.Affine, lambda A, b: osga.Polyhedron(A, b, b)])
@pytest.mark.parametrize("form", FORMS[:2])
def test_a_large_right_side_hides_no_contradiction_in_other_rows(form, make, large):
    A = np.array([[1.0, 0], [0, 1], [0, 1]])
    error = refusal(lambda: make(form(A), [large, 1, 2]), 2, "squares")
    assert_allclose(error.multipliers, [0, 1, -1], atol=1e-9)
    assert "rows 1, 2" in str(error)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_multipliers_of_rows_and_bounds_are_a_farkas_vector(seed, use):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([4, 30, 120]))
    # The first rows conflict within the first unknowns, and the others are harmless.
    A = sparse.block_diag([rng.normal(size=(4, 3)), rng.normal(size=(n, n - 3))]).toarray()
    upper, weights = rng.random(n + 4), rng.random(3) + 0.1
    A[3, :3] = rng.random(3) * (seed % 2) - weights @ A[:3, :3]
    upper[3] = -weights @ upper[:3] - 0.05
    members = osga.Polyhedron(FORMS[seed % 3](A), None, upper), osga.Box(0, None)
    error = refusal(lambda: osga.Intersection(*members), n, use)
    y, pushes = error.multipliers
    assert y.min() >= 0 >= pushes.max()
    assert_allclose(A.T @ y + pushes, 0, atol=1e-13)
    assert y @ upper < 0
    assert not (y[4:].any() or pushes[3:].any())
    assert "of member 0 (Polyhedron)" in str(error)


ONES = np.ones(4)
CURVED = {
    "two balls": (osga.L2Ball(1), osga.L1Ball(1, 2 * ONES)),
    "a ball and a plane": (osga.L2Ball(1), osga.Hyperplane(ONES, 2.1)),
    "a cone and a box": (osga.SecondOrderCone(), osga.Box(None, -1)),
    "matrices and a trace": (osga.PSDCone(), osga.Hyperplane([1, 0, 0, 1], -1)),
    "a misfit and a simplex": (osga.Sublevel(osga.Huber(None, 3 * ONES, 1), 1), osga.Simplex()),
    "a simplex and a box": (osga.Simplex(), osga.Box(None, 0.2)),
    "two boxes": (osga.Box([0, 0, 2, 0], 5), osga.Box(0, 1)),
    "a graph and a plane": (osga.Epigraph(osga.SquaredL2Norm()), osga.Halfspace([0, 0, 0, 1], -1)),
}


@pytest.mark.parametrize("use", ["project", "terms"])
@pytest.mark.parametrize("name", CURVED)
def test_only_the_members_that_conflict_are_named(name, use):
    first, second = CURVED[name]
    error = refusal(lambda: osga.Intersection(first, osga.L2Ball(100), second), 4, use)
    assert [bool(np.any(each)) for each in error.multipliers] == [True, False, True]
    named = [f"member {k} (" in str(error) for k in range(3)]
    assert named == [True, False, True]
    assert type(first).__name__ in str(error) and type(second).__name__ in str(error)


@pytest.mark.parametrize(
    ("make", "multiplier"),
    [
        (lambda: osga.Halfspace([0, 0], -1), 1),
        (lambda: osga.Hyperplane([0, 0], 1), -1),
        (lambda: osga.Sublevel(osga.L1Norm(), -1), 1),
        (lambda: osga.Sublevel(osga.LeastSquares([[1, 1], [1, 1]], [0, 2]), 0.9), 1),
        (lambda: osga.Sublevel(osga.LeastAbsolute([[1, 1], [1, 1]], [0, 2]), 1.9), 1),
        (lambda: osga.Sublevel(osga.Quadratic(np.eye(2), [1, 1]), -1.1), 1),
        (lambda: osga.Box(1, 0), None),
        (lambda: osga.Polyhedron([[1, 1]], 1, 0), None),
        (lambda: osga.Sublevel(lambda x: (x @ x, 2 * x), -1), None),
    ],
)
def test_a_single_constraint(make, multiplier):
    assert refusal(make, 2).multipliers == multiplier


@pytest.mark.parametrize("make", [osga.Affine, lambda A, b: osga.Polyhedron(A, b, b)])
@pytest.mark.parametrize("seed", [*SEEDS, 28])  # in the last, the first projection finds a point
def test_masses_that_differ_by_single_rounding_are_told_or_moved(seed, make):
    rng, n = np.random.default_rng(seed), 40
    masses = special.softmax(30 * rng.random((2, n), np.float32), axis=1).ravel()
    A = sparse.vstack([sparse.kron(np.eye(n), np.ones(n)), sparse.kron(np.ones(n), np.eye(n))])
    try:
        plans = osga.Intersection(make(A.tocsr(), masses), osga.NonNegative())
        result = osga.minimize(osga.Linear(rng.random(n * n)), domain=plans)
    except osga.EmptyDomain:
        assert masses[:n].sum(dtype=float) != masses[n:].sum(dtype=float)
    else:
        assert result.success
        assert_allclose(A @ result.x, masses, atol=1e-8)


def test_equations_that_agree_to_rounding_are_no_conflict():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 5)) * 10 ** rng.uniform(-3, 3, (30, 1))
    x = rng.normal(size=5)
    assert_allclose(osga.Affine(A, A @ x * (1 + 1e-12 * rng.normal(size=30))).project(0 * x), x)


def test_the_error_is_a_value_error_that_travels_between_processes():
    error = refusal(lambda: osga.Affine([[1], [1]], [0, 1]), 1)
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, ValueError)
    assert (str(copy), copy.multipliers.tolist()) == (str(error), error.multipliers.tolist())
