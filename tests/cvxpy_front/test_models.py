"""Each atom and constraint, and random models of them, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import osga.cvxpy  # noqa: F401

W = np.array([1, 0, 2, 0.5, 3, 1])
P = np.array([[2, 1, 0], [1, 2, 1], [0, 1, 1]])


def table(z):
    return cp.reshape(z, (3, 2), order="C")


def square(z):
    return cp.reshape(z[:4], (2, 2), order="F")


# Convex functions of six entries, which are finite near 0.
ATOMS = {
    "squares": cp.sum_squares,
    "weighted squares": lambda z: W @ cp.square(z),
    "squares by column": lambda z: cp.sum_squares(table(z), axis=0) @ [1, 3],
    "squared norms": lambda z: cp.square(cp.norm(table(z), axis=1)) @ W[:3],
    "squares over a number": lambda z: cp.quad_over_lin(z, 3),
    "squares over a variable": lambda z: cp.quad_over_lin(z[1:], z[0] + 3),
    "l1": cp.norm1,
    "weighted l1": lambda z: cp.norm1(cp.multiply(W - 1, z)),
    "l1 by row": lambda z: W[2:5] @ cp.norm1(table(z), axis=1),
    "l2": cp.norm2,
    "weighted l2": lambda z: cp.norm2(cp.multiply(W, z)),
    "groups": lambda z: cp.mixed_norm(table(z), 2, 1),
    "uneven groups": lambda z: cp.norm2(-2 * z[:2]) + 3 * cp.norm2(z[2:5]),
    "overlapping groups": lambda z: cp.norm2(z[:4]) + cp.norm2(z[2:]),
    "linf": cp.norm_inf,
    "largest size": lambda z: cp.max(cp.abs(z)),
    "range": lambda z: cp.max(z) - 2 * cp.min(z[1:]),
    "largest by row": lambda z: cp.sum(cp.max(table(z), axis=1)),
    "huber": lambda z: W @ cp.huber(z, 0.3) + cp.sum(cp.huber(z)) + cp.huber(z[0], 0),
    "hinge": lambda z: cp.sum(cp.pos(1 - z)),
    "squared hinge": lambda z: cp.sum_squares(cp.pos(1 - z)),
    "pinball": lambda z: cp.sum(cp.scalene(z, 0.2, 0.8)),
    "dead zone": lambda z: cp.sum(cp.pos(cp.abs(z) - 0.2)),
    "extremes": lambda z: cp.sum(cp.maximum(z, 2 * z[0] + 1) - cp.minimum(0.5, z)),
    "largest of three": lambda z: cp.sum(cp.maximum(z, -z[::-1], 0.1)),
    "logistic": lambda z: W @ cp.logistic(z),
    "exp": lambda z: cp.sum(cp.exp(z)) - W @ z,
    "softmax": lambda z: W[2:5] @ cp.log_sum_exp(table(z), axis=1),
    "log-sum-exp": cp.log_sum_exp,
    "log": lambda z: -W @ cp.log(z + 2),
    "entropy": lambda z: -cp.sum(cp.entr(z + 1)),
    "quadratic": lambda z: cp.quad_form(z[:3], P),
    "quadratics": lambda z: cp.quad_form(z[:3], P) - cp.quad_form(z[2:5], sparse.csr_array(-P)),
    "nuclear": lambda z: cp.normNuc(table(z)),
    "spectral": lambda z: cp.sigma_max(table(z)),
    "variation": lambda z: cp.tv(table(z)) + cp.tv(z),
    "running sums": lambda z: cp.norm1(cp.cumsum(z)),
    "three largest": lambda z: cp.sum_largest(z, 3),
    "l3": lambda z: cp.pnorm(z, 3),
    "fourth power": lambda z: cp.sum(z**4),
    "impact": lambda z: W @ cp.abs(z) ** 1.5,
    "inverse": lambda z: cp.sum(cp.inv_pos(z + 2)),
    "geometric mean": lambda z: -cp.geo_mean(z[:3] + 2),
    "no weight": lambda z: 0 * cp.norm2(z) + 0 * cp.norm_inf(z) + 5,
}
# Constraints on six entries, which hold at 0.
LIMITS = {
    "bounds": lambda z: [z >= -0.1, 2 * z <= W, z[:2] <= 0.05],
    "matrix bounds": lambda z: [table(z) <= [[0.1, 0.2]] * np.ones((3, 1)), -table(z).T <= 0.3],
    "fixed": lambda z: [z[:2] == 0, 0 == z[3]],  # noqa: SIM300
    "masked": lambda z: [cp.multiply(W == 1, z) == 0],
    "sum": lambda z: [cp.sum(z) == 0, W @ z <= 0.1],
    "classes": lambda z: [cp.NonNeg(z[:3] + 0.1), cp.Zero(z[3] + z[4])],
    "size": lambda z: [cp.abs(table(z)) <= 0.2],
    "size below a variable": lambda z: [cp.abs(z[1:]) <= z[0] + 0.2],
    "linf": lambda z: [cp.norm_inf(table(z), axis=0) <= [0.1, 0.3]],
    "l1": lambda z: [cp.norm1(z) <= 0.5],
    "l2": lambda z: [cp.norm2(z[:3]) <= 0.3, cp.norm2(z[3:]) <= 0.3],
    "l2 by column": lambda z: [cp.norm(table(z), axis=0) <= 0.3],
    "radii": lambda z: [cp.norm(table(z), axis=1) <= [0.1, 0.2, 0.3]],
    "squares": lambda z: [cp.quad_over_lin(z, 2) <= 0.1],
    "ellipsoid": lambda z: [cp.quad_form(z[:3], P) <= 0.1],
    "norm below a variable": lambda z: [cp.norm2(z[1:]) <= z[0] + 0.2],
    "cones by column": lambda z: [cp.SOC(z[4:] + 0.2, square(z))],
    "cones by row": lambda z: [cp.SOC(z[4:] + 0.2, square(z), axis=1)],
    "exponential": lambda z: [cp.ExpCone(z[:2], z[2:4] + 1, z[4:] + 1.1)],
    "semidefinite": lambda z: [square(z) + 0.1 * np.eye(2) >> 0],
    "nuclear": lambda z: [cp.normNuc(table(z)) <= 0.4],
    "spectral": lambda z: [cp.sigma_max(table(z)) <= 0.3],
    "sum of atoms": lambda z: [cp.norm1(z) + cp.sum_squares(z) <= 0.5],
}


def lagrangian(constraint):
    if isinstance(constraint, cp.constraints.Inequality):
        assert np.min(constraint.dual_value) >= -1e-9
        return cp.sum(cp.multiply(np.maximum(constraint.dual_value, 0), constraint.expr))
    if isinstance(constraint, cp.constraints.Equality | cp.Zero):
        return cp.sum(cp.multiply(constraint.dual_value, constraint.expr))
    pairs = zip(constraint.dual_variables, constraint.args, strict=True)
    return -sum(cp.sum(cp.multiply(np.reshape(y.value, arg.shape), arg)) for y, arg in pairs)


def dual_shapes(problem):
    return [np.shape(y.value) for each in problem.constraints for y in each.dual_variables]


def check(cost, constraints, maximise=False, **limits):
    """The value is Clarabel's, and the duals give it too: the cost is strongly convex."""
    problem = cp.Problem(cp.Maximize(-cost) if maximise else cp.Minimize(cost), constraints)
    best = pytest.approx(problem.solve("CLARABEL"), rel=3e-6, abs=1e-6)
    shapes = dual_shapes(problem)
    assert problem.solve(method="osga", warm_start=False, **limits) == best
    assert problem.status == cp.OPTIMAL
    sign = -1 if maximise else 1
    assert sign * problem.solver_stats.extra_stats.fun == best
    assert all(np.max(each.violation()) <= 1e-5 for each in constraints)
    assert [np.prod(each) for each in dual_shapes(problem)] == [np.prod(each) for each in shapes]
    if constraints:
        relaxed = cp.Problem(cp.Minimize(cost + sum(map(lagrangian, constraints))))
        assert sign * relaxed.solve("CLARABEL") == best


def arguments(kind, rng):
    """A strongly convex cost, and six entries that vanish somewhere."""
    x = cp.Variable(6 if kind == "whole" else 8)
    z = {
        "whole": lambda: x,
        "part": lambda: x[:1:-1],
        "shifted": lambda: 0.5 - 2 * x[1:7],
        "dense": lambda: rng.normal(size=(6, 8)) @ (x - 0.3),
    }[kind]()
    return cp.sum_squares(x - rng.normal(size=x.size)), z


@pytest.mark.parametrize("kind", ["whole", "part", "shifted", "dense"])
@pytest.mark.parametrize("name", ATOMS)
def test_an_atom(name, kind):
    cost, z = arguments(kind, np.random.default_rng(1))
    check(cost + ATOMS[name](z) / 2, [])


@pytest.mark.parametrize("kind", ["whole", "shifted", "dense"])
@pytest.mark.parametrize("name", LIMITS)
def test_a_constraint(name, kind):
    cost, z = arguments(kind, np.random.default_rng(2))
    check(cost, LIMITS[name](z), maximise=kind == "dense")


@pytest.mark.parametrize("seed", range(60))
def test_a_random_model(seed):
    rng = np.random.default_rng(seed)
    attributes = [{}, {"nonneg": True}, {"bounds": [-1, 2]}][rng.integers(3)]
    x, X, s = cp.Variable(6, **attributes), cp.Variable((2, 3)), cp.Variable()

    def entries():
        A = rng.normal(size=(6, 6))
        options = [
            x,
            cp.vec(X, order="F"),
            A @ x + s,
            sparse.csr_array(A * (A > 0.5)) @ x - cp.vec(X, order="C"),
            cp.hstack([X[1], x[::2]]),
            cp.vec(A[:2, :2] @ X, order="F") - cp.multiply(A[0], x),
        ]
        return options[rng.integers(len(options))]

    cost = sum(cp.sum_squares(v - rng.normal(size=v.shape)) for v in (x, X, s))
    for name in rng.choice(list(ATOMS), rng.integers(1, 4)):
        cost += rng.uniform(0.1, 2) * ATOMS[name](entries() + rng.uniform(-0.2, 0.2, 6))
    names = rng.choice(list(LIMITS), rng.integers(3))
    constraints = [each for name in names for each in LIMITS[name](entries())]
    check(cost, constraints, seed % 2 == 1)


@pytest.mark.parametrize("loss", ["squares", "huber", "logistic", "softmax"])
@pytest.mark.parametrize("shift", ["none", "data", "intercept", "number", "row factors"])
def test_several_responses(loss, shift):
    rng = np.random.default_rng(3)
    X, A, B = cp.Variable((4, 3)), rng.normal(size=(7, 4)), rng.normal(size=(7, 3))
    Z = {
        "none": lambda: A @ X,
        "data": lambda: A @ (1 - 2 * X) - B,
        "intercept": lambda: A @ X + np.ones((7, 1)) @ cp.Variable((1, 3)),
        "number": lambda: A @ X + cp.Variable(),
        "row factors": lambda: cp.multiply(B[:, :1] + np.zeros(3), A @ X) + X[:1],
    }[shift]()
    each = {
        "squares": cp.square(Z),
        "huber": cp.multiply(abs(B), cp.huber(Z, 0.4)),
        "logistic": cp.logistic(Z),
        "softmax": cp.log_sum_exp(Z, axis=1),
    }[loss]
    check(cp.sum(each) - cp.sum(cp.multiply(B, Z)) + sum(map(cp.sum_squares, Z.variables())), [])
