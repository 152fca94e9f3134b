"""One row for each domain: the set, scaled by s, and the same set for a conic solver."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import osga
from osga import GroupNorm, L1Norm, L2Norm, LinfNorm, SquaredL2Norm

N = 12
rng = np.random.default_rng(0)
a, inside = rng.normal(size=(2, N))
LOWER = np.array([-np.inf, 0.5, -1, 0] * 3)
UPPER = np.array([1, 0.5, np.inf, 2] * 3)
WIDE = rng.normal(size=(4, N))
REDUNDANT = np.vstack([WIDE, WIDE[0] - 2 * WIDE[1], np.zeros(N)])
SPARSE = sparse.csr_array(np.vstack([np.diff(np.eye(N), axis=0)[::2], np.ones((2, N))]))
TALL = rng.normal(size=(30, N))
TARGET = rng.normal(size=30)
GROUPS = [[0, 5, 7], [1], [2, 3, 4, 6, 11], [8, 10], [9]]
STRETCH = np.geomspace(1, 10, N)


@dataclass
class Row:
    name: str
    make: Callable  # s -> Domain
    constraints: Callable  # a flat CVXPY variable -> constraints, for s = 1
    tight: bool = False
    shape: tuple = (N,)
    error: float = 1e-12  # of a projected point, relative to the input

    @property
    def n(self):
        return int(np.prod(self.shape))

    def bind(self, scale=1.0):
        return self.make(scale)._bind(self.shape)

    def minimise(self, objective):
        """The conic solver's minimum and minimiser of `objective(x)`."""
        x = cp.Variable(self.n)
        problem = cp.Problem(cp.Minimize(objective(x)), self.constraints(x))
        problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return problem.value, x.value


def matrix(x, shape=(4, 4)):
    return cp.reshape(x, shape, order="C")


def open_box(x):
    return [x[LOWER > -9] >= LOWER[LOWER > -9], x[UPPER < 9] <= UPPER[UPPER < 9]]


def psd(x):
    return [matrix(x) == matrix(x).T, matrix(x) >> 0]


def group_norm(x):
    return sum(cp.norm(x[group]) for group in GROUPS)


def ellipsoid(s):
    return lambda x: (np.sum((STRETCH * x) ** 2) / s, 2 * STRETCH**2 * x / s)


def kinked(x):
    return np.abs(TALL @ x).sum(), TALL.T @ np.sign(TALL @ x)


def soft_maximum(s):
    def fun(x):
        weights = np.exp((x - x.max()) / s)
        return x.max() + s * np.log(weights.sum()), weights / weights.sum()

    return fun


def matrix_free(A):
    return LinearOperator(A.shape, A.dot, A.T.dot, dtype=float)


def large(make):
    """Take the routes of a problem too large to factorise."""

    def patched(s):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("osga._model.domains.maps.FACTOR_ENTRIES", 0)
            patch.setattr("osga._model.domains.levels._CUT_SIZE", 0)
            return make(s)

    return patched


def variation(x):
    image = matrix(x, (3, 4))
    down = cp.vstack([image[1:] - image[:-1], np.zeros((1, 4))])
    right = cp.hstack([image[:, 1:] - image[:, :-1], np.zeros((3, 1))])
    return cp.sum(cp.norm(cp.vstack([down.flatten("C"), right.flatten("C")]), axis=0))


# fmt: off
ROWS = [
    Row("unconstrained", lambda s: osga.Unconstrained(), lambda x: []),
    Row("orthant", lambda s: osga.NonNegative(), lambda x: [x >= 0]),
    Row("box", lambda s: osga.Box(-s, 2 * s), lambda x: [x >= -1, x <= 2], True),
    Row("open box", lambda s: osga.Box(s * LOWER, s * UPPER), open_box),
    Row("linf ball", lambda s: osga.LinfBall(s, s * a), lambda x: [cp.abs(x - a) <= 1], True),
    Row("l1 ball", lambda s: osga.L1Ball(2 * s), lambda x: [cp.norm1(x) <= 2], True),
    Row("moved l1 ball", lambda s: osga.L1Ball(s, s * a), lambda x: [cp.norm1(x - a) <= 1], True),
    Row("l2 ball", lambda s: osga.L2Ball(2 * s), lambda x: [cp.norm(x) <= 2], True),
    Row("moved l2 ball", lambda s: osga.L2Ball(s, s * a), lambda x: [cp.norm(x - a) <= 1], True),
    Row("group ball", lambda s: osga.GroupBall(GROUPS, 2 * s), lambda x: [group_norm(x) <= 2],
        True),
    Row("simplex", lambda s: osga.Simplex(2 * s), lambda x: [x >= 0, cp.sum(x) == 2], True),
    Row("hyperplane", lambda s: osga.Hyperplane(a, 3 * s), lambda x: [a @ x == 3]),
    Row("halfspace", lambda s: osga.Halfspace(a, -s), lambda x: [a @ x <= -1]),
    Row("slab", lambda s: osga.Slab(a, s, 2 * s), lambda x: [a @ x >= 1, a @ x <= 2]),
    Row("affine", lambda s: osga.Affine(REDUNDANT, s * REDUNDANT @ inside),
        lambda x: [WIDE @ x == WIDE @ inside]),
    Row("sparse affine", lambda s: osga.Affine(SPARSE, s * SPARSE @ inside),
        lambda x: [SPARSE[:-1] @ x == SPARSE[:-1] @ inside]),
    Row("matrix-free affine",
        lambda s: osga.Affine(matrix_free(REDUNDANT), s * REDUNDANT @ inside),
        lambda x: [WIDE @ x == WIDE @ inside]),
    Row("polyhedron", lambda s: osga.Polyhedron(TALL, s * (TALL @ a - 1), s * (TALL @ a + 2)),
        lambda x: [TALL @ (x - a) >= -1, TALL @ (x - a) <= 2], error=1e-11),
    Row("polyhedral cone", lambda s: osga.Polyhedron(sparse.csr_array(TALL[:16]), None, 0),
        lambda x: [TALL[:16] @ x <= 0], error=1e-11),
    Row("large polyhedron",
        large(lambda s: osga.Polyhedron(matrix_free(WIDE), -s, s * np.array([1, -1, np.inf, 2]))),
        lambda x: [WIDE @ x >= -1, WIDE[[0, 1, 3]] @ x <= [1, -1, 2]], error=1e-8),
    Row("second-order cone", lambda s: osga.SecondOrderCone(),
        lambda x: [cp.norm(x[:-1]) <= x[-1]]),
    Row("exponential cone", lambda s: osga.ExponentialCone(),
        lambda x: [cp.ExpCone(x[::3], x[1::3], x[2::3])]),
    Row("psd cone", lambda s: osga.PSDCone(), psd, shape=(4, 4)),
    Row("spectraplex", lambda s: osga.Spectraplex() if s == 1 else None,
        lambda x: [*psd(x), cp.trace(matrix(x)) == 1], True, (4, 4)),
    *[Row(f"{kind} {shape}", lambda s, ball=ball: ball(2 * s),
          lambda x, norm=norm, shape=shape: [norm(matrix(x, shape)) <= 2], True, shape, 1e-11)
      for kind, ball, norm in [("spectral ball", osga.SpectralBall, cp.sigma_max),
                               ("nuclear ball", osga.NuclearBall, cp.normNuc)]
      for shape in [(3, 5), (5, 3)]],
    Row("projection", lambda s: osga.Projection(lambda y: np.clip(y, 0, s)),
        lambda x: [x >= 0, x <= 1]),
    Row("sublevel of a norm", lambda s: osga.Sublevel(2 * GroupNorm(GROUPS), 3 * s),
        lambda x: [group_norm(x) <= 1.5], True),
    Row("smooth sublevel", lambda s: osga.Sublevel(ellipsoid(s), 9 * s),
        lambda x: [cp.norm(cp.multiply(STRETCH, x)) <= 3], error=1e-5),
    Row("kinked sublevel", lambda s: osga.Sublevel(kinked, 20 * s),
        lambda x: [cp.norm1(TALL @ x) <= 20], error=1e-5),
    Row("sublevel of terms", lambda s: osga.Sublevel(L1Norm() + L2Norm(TALL), 9 * s),
        lambda x: [cp.norm1(x) + cp.norm(TALL @ x) <= 9], error=1e-5),
    Row("ellipsoid", lambda s: osga.Sublevel(osga.LeastSquares(TALL, s * TARGET), 15 * s * s),
        lambda x: [cp.norm(TALL @ x - TARGET) <= 30**0.5], True),
    Row("cylinder", lambda s: osga.Sublevel(L2Norm(REDUNDANT), s),
        lambda x: [cp.norm(REDUNDANT @ x) <= 1]),
    Row("quadratic", lambda s: osga.Sublevel(osga.Quadratic(TALL.T @ TALL / s, a), s),
        lambda x: [cp.sum_squares(TALL @ x) / 2 + a @ x <= 1], True),
    Row("large residual",
        large(lambda s: osga.Sublevel(osga.LeastSquares(matrix_free(WIDE), s * a[:4]), s * s / 2)),
        lambda x: [cp.norm(WIDE @ x - a[:4]) <= 1], error=1e-8),
    Row("large l1 residual", large(lambda s: osga.Sublevel(osga.LeastAbsolute(WIDE, s * a[:4]), s)),
        lambda x: [cp.norm1(WIDE @ x - a[:4]) <= 1], error=1e-8),
    Row("total variation", lambda s: osga.Sublevel(osga.TotalVariation((3, 4)), 5 * s),
        lambda x: [variation(x) <= 5], shape=(3, 4), error=1e-8),
    Row("epigraph", lambda s: osga.Epigraph(soft_maximum(s)),
        lambda x: [cp.log_sum_exp(x[:-1]) <= x[-1]], error=1e-5),
    *[Row(f"{kind} epigraph", lambda s, term=term: osga.Epigraph(0.7 * term),
          lambda x, norm=norm: [0.7 * norm(x[:-1]) <= x[-1]], shape=(N + 1,))
      for kind, term, norm in [("l1", L1Norm(), cp.norm1), ("l2", L2Norm(), cp.norm),
                               ("linf", LinfNorm(), cp.norm_inf),
                               ("group", GroupNorm(GROUPS), group_norm)]],
    Row("paraboloid", lambda s: osga.Epigraph(SquaredL2Norm() / (2 * s)),
        lambda x: [cp.sum_squares(x[:-1]) / 2 <= x[-1]]),
    Row("capped simplex", lambda s: osga.Intersection(osga.Simplex(s), osga.Box(None, 0.3 * s)),
        lambda x: [x >= 0, x <= 0.3, cp.sum(x) == 1], True),
    Row("box and slab",
        lambda s: osga.Intersection(osga.Slab(a, s, 2 * s), osga.Box(-s, s * UPPER.clip(0, 3))),
        lambda x: [x >= -1, x <= UPPER.clip(0, 3), a @ x >= 1, a @ x <= 2], True),
    Row("budget", lambda s: osga.Intersection(osga.NonNegative(), osga.Halfspace(STRETCH, 3 * s)),
        lambda x: [x >= 0, STRETCH @ x <= 3], True),
    Row("open box and plane",
        lambda s: osga.Intersection(osga.Box(s * LOWER, s * UPPER), osga.Hyperplane(a, s)),
        lambda x: [*open_box(x), a @ x == 1]),
    Row("simplex and rows",
        lambda s: osga.Intersection(osga.Polyhedron(WIDE, -0.1 * s, 0.1 * s), osga.Simplex(s)),
        lambda x: [x >= 0, cp.abs(WIDE @ x) <= 0.1, cp.sum(x) == 1], True, error=1e-8),
    Row("three sets",
        lambda s: osga.Intersection(osga.L2Ball(2 * s), osga.NonNegative(), osga.Hyperplane(a, s)),
        lambda x: [x >= 0, cp.norm(x) <= 2, a @ x == 1], True, error=1e-8),
    Row("orthant and plane",
        lambda s: osga.Intersection(osga.NonNegative(), osga.Affine(WIDE, s * WIDE @ abs(a))),
        lambda x: [x >= 0, WIDE @ x == WIDE @ abs(a)], error=1e-8),
    Row("box and sublevel",
        lambda s: osga.Intersection(osga.Box(-s / 4, s), osga.Sublevel(ellipsoid(s), 9 * s)),
        lambda x: [x >= -0.25, x <= 1, cp.norm(cp.multiply(STRETCH, x)) <= 3], True, error=1e-5),
    Row("two sublevels",
        lambda s: osga.Intersection(osga.Sublevel(kinked, 20 * s),
                                    osga.Sublevel(ellipsoid(s), 9 * s)),
        lambda x: [cp.norm1(TALL @ x) <= 20, cp.norm(cp.multiply(STRETCH, x)) <= 3], error=1e-5),
    Row("correlations",
        lambda s: osga.Intersection(osga.PSDCone(), osga.Affine(np.eye(16)[::5], np.full(4, s))),
        lambda x: [*psd(x), x[::5] == 1], shape=(4, 4), error=1e-8),
]
# fmt: on


def each(rows=ROWS):
    return pytest.mark.parametrize("row", rows, ids=lambda row: row.name)
