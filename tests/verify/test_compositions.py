"""Random sums of terms on random intersections. Each proof is rechecked from the result alone.

Every term and set is written here once more: in CVXPY for the minimum, and by its conjugate or its
support function for the bound.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from scipy.special import entr, kl_div

import osga

FORMS = [
    np.array,
    np.asfortranarray,
    sparse.csr_array,
    lambda A: LinearOperator(A.shape, A.dot, A.T.dot, dtype=float),
]
EDGE = 1 + 1e-12


class Term(NamedTuple):
    objective: Any
    A: Any
    twin: Any  # of z = Ax
    conjugate: Any


def within(condition, value=0.0):
    return value if np.all(condition) else np.inf


def mixing(p):
    return -entr(p) - entr((1 - p).clip(0))


def term(rng, inside, kind):
    n, m = inside.size, int(rng.choice([2, 10, 40]))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.3, 1]))
    A[0, -1] = A[-1, 0] = 1
    given, b, eye = FORMS[rng.integers(4)](A), A @ inside + rng.normal(size=m), np.eye(n)
    w = [np.ones(m), 10 ** rng.uniform(-2, 2, m), np.r_[1, rng.integers(1, 3, m - 1)]][
        rng.integers(3)
    ]
    s, counts, c = np.sign(b), rng.poisson(3, m), rng.normal(size=n)
    return [
        lambda: Term(osga.LeastSquares(given, b, w), A, lambda z: w @ (z - b) ** 2 / 2,
                     lambda y: y @ b + y @ (y / w) / 2),
        lambda: Term(osga.Quantile(given, b, 0.25, w), A,
                     lambda z: w @ cp.maximum(0.25 * (b - z), 0.75 * (z - b)),
                     lambda y: within((y <= 0.75 * w * EDGE) & (y >= -0.25 * w * EDGE), y @ b)),
        lambda: Term(osga.Hinge(given, s, w), A, lambda z: w @ cp.pos(1 - cp.multiply(s, z)),
                     lambda y: within((s * y <= 0) & (abs(y) <= w * EDGE), y @ s)),
        lambda: Term(osga.Logistic(given, s, w), A, lambda z: w @ cp.logistic(-cp.multiply(s, z)),
                     lambda y: within((s * y <= 0) & (abs(y) <= w * EDGE), w @ mixing(abs(y) / w))),
        lambda: Term(osga.Poisson(given, counts), A, lambda z: cp.sum(cp.exp(z)) - counts @ z,
                     lambda y: within(y + counts >= 0, np.sum(kl_div(y + counts, 1) - 1))),
        lambda: Term(osga.ResidualNorm(given, b), A, lambda z: cp.norm(z - b),
                     lambda y: within(np.linalg.norm(y) <= EDGE, y @ b)),
        lambda: Term(osga.L1Norm(), eye, cp.norm1, lambda y: within(abs(y) <= EDGE)),
        lambda: Term(osga.LinfNorm(given), A, cp.norm_inf, lambda y: within(abs(y).sum() <= EDGE)),
        lambda: Term(osga.SquaredL2Norm(), eye, cp.sum_squares, lambda y: y @ y / 4),
        lambda: Term(osga.Linear(c), eye, lambda z: c @ z,
                     lambda y: within(np.isclose(y, c, 1e-14, 0))),
    ][kind]()  # fmt: skip


class Member(NamedTuple):
    domain: Any
    twin: Any  # of x
    price: Any  # from its multipliers: its slope and its support; for a ball, (dual norm, radius)


def intervals(y, lower, upper):
    return y[y > 0] @ upper[y > 0] + y[y < 0] @ lower[y < 0]


def member(rng, inside, kind):
    n = inside.size
    A = rng.normal(size=(int(rng.choice([1, 3, 12])), n)) if kind else np.eye(n)
    room = rng.choice([0.1, 1, np.inf], (2, len(A)))
    lower, upper = A @ inside - room[0], A @ inside + room[1]
    if kind == 2:
        A, lower, upper = A[: n // 2], A[: n // 2] @ inside, A[: n // 2] @ inside
    given, low, high = FORMS[rng.integers(4)](A), lower > -np.inf, upper < np.inf

    def rows(x):
        return [A[low] @ x >= lower[low]] * int(low.any()) + [A[high] @ x <= upper[high]] * int(
            high.any()
        )

    def price(y):
        y = np.zeros(len(A)) if y is None else y
        return A.T @ y, intervals(y, lower, upper)

    radius = 1.1 * np.linalg.norm(inside, kind - 2)
    return [
        lambda: Member(osga.Box(lower, upper), rows, price),
        lambda: Member(osga.Polyhedron(given, lower, upper), rows, price),
        lambda: Member(osga.Affine(given, lower), rows, price),
        lambda: Member(osga.L1Ball(radius), lambda x: [cp.norm1(x) <= radius], (np.inf, radius)),
        lambda: Member(osga.L2Ball(radius), lambda x: [cp.norm(x) <= radius], (2, radius)),
        lambda: Member(osga.SecondOrderCone(), lambda x: [cp.norm(x[:-1]) <= x[-1]],
                       lambda y: (y, within(np.linalg.norm(y[:-1]) <= -y[-1] * EDGE))),
    ][kind]()  # fmt: skip


def rechecked(result, terms, factors, members):
    """The bound that the duals and the multipliers give."""
    bound, slope, size, ball = 0.0, 0.0, 0.0, None
    for each, factor, y in zip(terms, factors, result.duals, strict=True):
        bound -= factor * each.conjugate(y / factor)
        slope, size = slope + each.A.T @ y, size + np.linalg.norm(np.abs(each.A).T @ np.abs(y))
    for each, y in zip(members, result.multipliers or [], strict=True):
        if callable(each.price):
            own, support = each.price(y)
            slope, size, bound = slope + own, size + np.linalg.norm(own), bound - support
        else:
            ball, bound = (each.price[0], y), bound - y * each.price[1]
    order, allowed = ball or (2, 0)
    assert np.linalg.norm(slope, order) <= allowed + 1e-12 * size
    return bound


def drawn(seed):
    rng = np.random.default_rng(seed)
    inside = rng.normal(size=int(rng.choice([2, 5, 20])))
    inside[-1] = np.linalg.norm(inside[:-1]) + 0.5
    inside /= np.linalg.norm(inside)
    terms = [term(rng, inside, kind) for kind in rng.integers(10, size=rng.integers(1, 4))]
    kinds = [kind for kind in (0, 1, 2, rng.choice([3, 4]), 5) if rng.random() < 0.3]
    members = [member(rng, inside, kind) for kind in kinds]
    return terms, 10 ** rng.uniform(-1, 1, len(terms)), members, inside


def least_in_a_box(terms, factors, members, n, radius):
    x = cp.Variable(n)
    total = sum(factor * each.twin(each.A @ x) for each, factor in zip(terms, factors, strict=True))
    limits = [cp.abs(x) <= radius] + [limit for each in members for limit in each.twin(x)]
    return cp.Problem(cp.Minimize(total), limits).solve(cp.CLARABEL)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(150))
def test_a_composition_is_proved_by_its_own_duals_or_has_no_minimiser(seed):
    terms, factors, members, inside = drawn(seed)
    f = sum(factor * each.objective for each, factor in zip(terms, factors, strict=True))
    domain = osga.Intersection(*(each.domain for each in members)) if members else None
    result = osga.minimize(f, np.zeros(inside.size), domain=domain)
    assert (domain or osga.Unconstrained()).contains(result.x, 1e-7)
    least = least_in_a_box(terms, factors, members, inside.size, 1e3)
    slack = 1e-6 * (1 + abs(least))
    if "is unbounded" in result.message:
        assert least_in_a_box(terms, factors, members, inside.size, 1e4) < least - 1
    elif result.status == 7:
        assert least < slack
    else:
        assert result.success and result.proved
        assert result.atol < 1e-9 * (1 + abs(least))
        assert result.lower_bound - slack <= least and result.fun <= least + 2 * slack
        bound = rechecked(result, terms, factors, members)
        assert bound == pytest.approx(result.lower_bound, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("norm", [osga.LinfNorm, osga.L1Norm, osga.L2Norm])
@pytest.mark.parametrize("seed", range(8))
def test_a_minimum_of_zero_at_the_origin_is_proved(seed, norm):
    """Nothing here has a size by which to excuse rounding, so the gap must be exactly 0."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, [2, 5, 20][seed % 3]))
    slope = A.T @ rng.normal(size=40) / 400  # the norm holds the origin against it
    f = osga.Linear(slope) + rng.uniform(0.1, 2) * osga.SquaredL2Norm() + norm(A)
    result = osga.minimize(f, rng.normal(size=len(slope)) * (seed % 2))
    assert result.success and result.proved and result.fun == 0


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_a_minimum_of_zero_on_the_edge_of_a_cone_is_proved(order, size):
    """The least first entry of a semidefinite matrix whose last entry is given."""
    first, last = np.eye(order**2)[[0, -1]]
    domain = osga.Intersection(osga.PSDCone(), osga.Hyperplane(last, size))
    result = osga.minimize(osga.Linear(first), domain=domain)
    assert result.success and result.proved and abs(result.fun) <= 1e-12 * size


@pytest.mark.parametrize("seed", range(30))
def test_a_norm_with_a_kink_at_a_bound_is_proved_promptly(seed):
    """The minimiser has rank 1, so the norm has many subgradients, and only the step's will do."""
    rng = np.random.default_rng(seed)
    below, above = np.where(rng.random((2, 3, 3)) < 0.3, np.inf, rng.uniform(1, 10, (2, 3, 3)))
    below[2, 2], above[2, 2] = -0.5, 1
    A = np.kron(rng.normal(size=(4, 3)), np.eye(3))
    f = 0.3 * osga.MaxAffine(A, rng.normal(size=12)) + 14 * osga.NuclearNorm()
    result = osga.minimize(f, np.zeros((3, 3)), domain=osga.Box(-below, above), max_iter=200)
    assert result.success and result.proved
