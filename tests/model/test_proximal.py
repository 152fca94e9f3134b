"""The joint proximal map of penalties and bounds, and the exact zeros that it gives."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from twins import Model

import osga
from osga._core.proximal import Proximal

N = 24
random = np.random.default_rng(0)
X = random.normal(size=(60, N - 1)) * np.geomspace(0.3, 3, N - 1)
b = X[:, :6] @ [3, -3, 2, 2, 0, -1] + 4 + random.normal(size=60)
LABELS = np.r_[np.arange(N - 1) // 3, 99]
FREE_LAST = np.r_[np.ones(N - 1), 0]
RADII = np.r_[np.linspace(1, 2, 8), 0]
PENALTIES = {
    "two l1 norms": [(6, "L1Norm", FREE_LAST), (4, "L1Norm", random.random(N) * FREE_LAST)],
    "elastic net": [(12, "L1Norm", FREE_LAST), (3, "SquaredL2Norm", FREE_LAST)],
    "groups": [(20, "GroupNorm", LABELS, RADII)],
    "sparse groups": [(10, "GroupNorm", LABELS, RADII), (6, "L1Norm", FREE_LAST)],
    "sparse groups and ridge": [
        (2, "SquaredL2Norm", FREE_LAST),
        (6, "L1Norm", FREE_LAST),
        (10, "GroupNorm", LABELS, RADII),
    ],
    "l1 and l2": [(9, "L1Norm"), (9, "L2Norm")],
}
BOUNDS = {
    "free": ("Unconstrained",),
    "positive": ("NonNegative",),
    "box": ("Box", np.r_[-0.5, -0.5, 0, 0, 0, 0, 0.25, np.full(N - 7, -1)], np.r_[1, 0, [1] * 22]),
}
every_penalty = pytest.mark.parametrize("penalty", PENALTIES.values(), ids=PENALTIES)
every_bound = pytest.mark.parametrize("bounds", BOUNDS.values(), ids=BOUNDS)


def joint(model, sizes=None):
    terms = model.objective._bind((N,)).terms
    proximal = Proximal(model.domain._bind((N,)), terms, sizes)
    assert proximal.members == terms
    return proximal


@every_penalty
@every_bound
def test_the_map_in_a_metric(penalty, bounds):
    """The minorant touches at p and leaves a force that the bounds bear, which proves p right."""
    model, sizes = Model(N, *penalty, domain=bounds), np.geomspace(1e-3, 1, N)[::-1].copy()
    random, proximal = np.random.default_rng(1), joint(model, sizes)
    for t in np.geomspace(1e-8, 10, 30):
        w = random.normal(size=N) * random.choice([1, 15 * t]) / sizes ** random.integers(3)
        p, level, slope = proximal.step(w, t)
        force = (w - p) * sizes**2 / t - slope
        force[abs(force) <= 1e-12 * (abs(w) * sizes**2 / t + abs(slope))] = 0
        assert_array_equal(model.domain.project(p + np.sign(force)), p)
        assert level + slope @ p == pytest.approx(model.objective(p), rel=1e-12, abs=1e-12)
        for z in 1e3 * slope, p + slope / 1e3, np.where(p == 0, slope, p):
            assert level + slope @ z <= model.objective(z) * (1 + 1e-12) + 1e-12


@every_penalty
def test_the_conjugate_of_the_sum(penalty):
    model, x, y = Model(N, *penalty), cp.Variable(N), cp.Parameter(N)
    # In a ball, since rounding could make the problem unbounded on the edge of the domain.
    problem = cp.Problem(cp.Maximize(y @ x - model.expression(x)), [cp.norm_inf(x) <= 100])
    atom, v = joint(model).term.atom, 30 * np.random.default_rng(2).normal(size=N) * FREE_LAST
    share, confined, conjugate = atom.confined(v)[:3]
    for y.value, value in (confined, conjugate), (share * v, atom.confined(share * v)[2]):
        assert value == pytest.approx(problem.solve("CLARABEL"), rel=1e-6, abs=1e-4)
    if share < 1:
        y.value = 1.001 * share * v
        assert problem.solve("CLARABEL") > 0.1


@every_penalty
@every_bound
def test_zeros_and_active_bounds_are_exact(penalty, bounds):
    model = Model(N, (1, "LeastSquares", osga.Design(X), b), *penalty, domain=bounds)
    result, right = osga.minimize(model.objective, domain=model.domain), model.minimiser()
    assert result.proved
    assert result.fun == pytest.approx(model.value(right), rel=1e-6)
    assert (abs(right) < 1e-7).any()
    for level in 0, *bounds[1:]:
        assert_array_equal(result.x == level, abs(right - level) < 1e-7)


@pytest.mark.parametrize("name", ["elastic net", "sparse groups and ridge"])
def test_zeros_are_exact_beside_a_kinked_loss(name):
    model = Model(N, (6, "LeastAbsolute", osga.Design(X), b), *PENALTIES[name])
    result, right = osga.minimize(model.objective, tol=1e-9), model.minimiser()
    assert result.fun == pytest.approx(model.value(right), rel=1e-8)
    assert_array_equal(result.x == 0, abs(right) < 1e-7)


@pytest.mark.parametrize("diagonal", [np.diag, scipy.sparse.diags, list])
def test_a_diagonal_matrix_is_a_weight_for_each_coordinate(diagonal):
    loss = osga.LeastSquares(osga.Design(X), b)
    vector, matrix = (
        osga.minimize(loss + 20 * osga.L1Norm(W)).x for W in (FREE_LAST, diagonal(FREE_LAST))
    )
    assert_array_equal(matrix, vector)
    assert 0 < np.count_nonzero(matrix) < N


def test_a_ridge_that_varies_within_a_group_stays_outside():
    model = Model(N, (1, "GroupNorm", LABELS), (1, "SquaredL2Norm", np.arange(N) + 1.0))
    terms = model.objective._bind((N,)).terms
    assert Proximal(model.domain._bind((N,)), terms, None).members == terms[:1]
