"""The usual spellings of a model give the same plain terms and sets."""

import cvxpy as cp
import numpy as np
import pytest

import osga.cvxpy
from osga._cvxpy.model import Model

rng = np.random.default_rng(0)
A, b, B = rng.normal(size=(12, 4)), rng.normal(size=12), rng.normal(size=(12, 2))
y, DESIGN = np.sign(b), np.c_[A, np.ones(12)]
x, c, X, row = cp.Variable(4), cp.Variable(), cp.Variable((4, 2)), cp.Variable(2)
r, margin = A @ x - b, cp.multiply(y, A @ x)
SPELLINGS = {
    "squares": (
        2 * osga.LeastSquares(A, b),
        [
            cp.sum_squares(r),
            cp.sum(cp.square(b - A @ x)),
            cp.sum(r**2),
            cp.norm(r) ** 2,
            12 * cp.mean(cp.abs(r) ** 2),
            cp.quad_over_lin(x @ A.T - b, 2) * 2,
            cp.sum_squares(r[:5]) + cp.sum_squares(r[5:]),
            sum((A[i] @ x - b[i]) ** 2 for i in range(12)),
        ],
    ),
    "l1": (
        3 * osga.L1Norm(),
        [
            3 * cp.norm1(x),
            cp.norm(x, 1) * 3,
            cp.sum(cp.abs(-3 * x)),
            np.full(4, 3) @ cp.abs(x),
            cp.Parameter(nonneg=True, value=6) * cp.pnorm(x, 1) / 2,
            3 * (cp.norm1(x[:1]) + cp.norm1(x[1:])),
        ],
    ),
    "intercept": (
        2 * osga.LeastSquares(DESIGN, b) + osga.L1Norm([1, 1, 1, 1, 0]),
        [cp.sum_squares(A @ x + c - b) + cp.norm1(x)],
    ),
    "huber": (2 * osga.Huber(A, b, 0.5), [cp.sum(cp.huber(r, 0.5)), sum(cp.huber(-r, 0.5))]),
    "hinge": (
        osga.Quantile(-y[:, None] * A, -np.ones(12), 0),
        [
            cp.sum(cp.pos(1 - margin)),
            cp.sum(cp.maximum(0, 1 - margin)),
            cp.sum(cp.neg(margin - 1)),
            -cp.sum(cp.minimum(margin - 1, 0)),
        ],
    ),
    "logistic": (osga.Logistic(A, y), [cp.sum(cp.logistic(-margin))]),
    "groups": (
        osga.GroupNorm(np.arange(4).repeat(2)),
        [cp.mixed_norm(X, 2, 1), cp.sum(cp.norm(X.T, axis=0)), sum(map(cp.norm, X))],
    ),
    "responses": (
        2 * osga.LeastSquares(DESIGN, B),
        [cp.sum_squares(A @ X + row[None] - B), cp.norm(B - A @ X - row[None], "fro") ** 2],
    ),
}


@pytest.mark.parametrize("sense", [cp.Minimize, lambda cost: cp.Maximize(-cost)])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name, sense):
    expected, spellings = SPELLINGS[name]
    for cost in spellings:
        model = Model(cp.Problem(sense(cost)))
        point = np.cos(np.arange(model.n))
        assert repr(model.objective) == repr(expected)
        assert model.objective(point) == pytest.approx(expected(point))
        assert model.domain() is None


def members(*constraints):
    domain = Model(cp.Problem(cp.Minimize(0), list(constraints))).domain()
    return [type(getattr(each, "inner", each)).__name__ for each in domain.domains]


def test_constraints_of_one_kind_make_one_set():
    positive = cp.Variable(3, nonneg=True)
    assert members(positive <= 2, x[0] == 1, cp.abs(X) <= 1, cp.norm_inf(x) <= 3) == ["Box"]
    assert members(*(A[i] @ x <= 1 for i in range(12)), cp.sum(x) == 1) == ["Polyhedron"]
    assert members(*(cp.norm(X[i]) <= x[i] for i in range(4))) == ["SecondOrderCone"]
    assert members(*(cp.norm(X[i] - i) <= 1 for i in range(4))) == ["L2Ball"]
    assert members(cp.Variable((3, 3), symmetric=True) >> 0) == ["PSDCone"]
