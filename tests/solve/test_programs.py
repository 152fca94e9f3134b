"""Constrained models of the kinds that defeat a projection, each against another solver."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import osga
import osga.cvxpy


def assert_solves(result, minimum, accuracy=1e-6):
    assert result.success, result.message
    assert result.lower_bound <= minimum + 1e-7 * abs(minimum)
    assert result.fun == pytest.approx(minimum, rel=2 * accuracy)


def least(cost, rules):
    return cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL")


@pytest.mark.parametrize("peaks", [2, 5])
def test_a_few_unknowns_may_each_appear_in_many_rows(peaks):
    rng, n = np.random.default_rng(peaks), 400 * peaks
    t, eye = np.arange(n), sparse.eye_array(n)
    demand = 3 + np.cos(t / 4) + rng.random(n)
    nothing = sparse.csr_array((n, peaks))
    balance = sparse.hstack([-eye, eye - sparse.eye_array(n, k=-1), nothing]).tocsr()
    capacity = sparse.hstack([eye, 0 * eye, -sparse.csr_array((np.ones(n), (t, t % peaks)))])
    c = np.r_[demand + rng.random(n), np.full(n, 0.01), np.full(peaks, 300)]
    lower = np.r_[-np.ones(n), np.zeros(n + peaks)]
    upper = np.r_[np.ones(n), np.full(n, 5), np.full(peaks, np.inf)]
    minimum = linprog(c, capacity, -demand, balance, np.zeros(n), np.c_[lower, upper]).fun
    rules = osga.Intersection(
        osga.Box(lower, upper),
        osga.Affine(balance, np.zeros(n)),
        osga.Polyhedron(capacity, None, -demand),
    )
    assert_solves(osga.minimize(osga.Linear(c), domain=rules, max_eval=3000), minimum)


@pytest.mark.parametrize("spelling", ["sublevel", "of", "axis"])
def test_many_small_balls_beside_rows(spelling):
    rng, n = np.random.default_rng(0), 40
    c, eye, rows = rng.normal(size=(n, 3)), np.eye(3 * n), rng.random((5, 3 * n))
    picks = eye.reshape(n, 3, -1)
    balls = {
        "sublevel": lambda: [osga.Sublevel(osga.L2Norm(pick), 1) for pick in picks],
        "of": lambda: [osga.L2Ball(1).of(pick) for pick in picks],
        "axis": lambda: [osga.L2Ball(1, axis=1).of(eye, shape=(n, 3))],
    }[spelling]()
    x = cp.Variable((n, 3))
    rules = [cp.norm(x, axis=1) <= 1, cp.abs(rows @ cp.vec(x, "C")) <= 0.3]
    domain = osga.Intersection(osga.Polyhedron(rows, -0.3, 0.3), *balls)
    result = osga.minimize(osga.Linear(c.ravel()), domain=domain, max_eval=3000)
    assert_solves(result, least(cp.sum(cp.multiply(c, x)), rules))


@pytest.mark.parametrize("order", [1, np.inf])
def test_a_kinked_fit_with_columns_that_are_dependent_but_for_rounding(order):
    t = np.r_[np.linspace(0, 0.12, 200), np.linspace(0.25, 0.5, 400)]
    A, b = np.cos(2 * np.pi * np.outer(t, np.arange(90))), 1.0 * (t < 0.2)
    reached = np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b, order)
    assert reached < 1e-8
    result = osga.minimize(osga.ResidualNorm(A, b, order), atol=1e-6, max_eval=5000)
    assert result.success
    assert np.linalg.norm(A @ result.x - b, order) <= 1e-6 + reached


def test_a_weighted_nearest_correlation_matrix():
    rng, n = np.random.default_rng(1), 12
    G, H = (M + M.T for M in (rng.uniform(-0.5, 0.5, (n, n)), rng.uniform(0.1, 1, (n, n))))
    X = cp.Variable((n, n), PSD=True)
    minimum = least(cp.sum(cp.multiply(H, (X - G) ** 2)) / 2, [cp.diag(X) == 1])
    domain = osga.Intersection(osga.PSDCone(), osga.Box(2 * np.eye(n) - 1, 1))
    result = osga.minimize(osga.LeastSquares(None, G, H), domain=domain, max_eval=2000)
    assert_solves(result, minimum)
    assert np.linalg.eigvalsh(result.x).min() > -1e-10


@pytest.mark.parametrize("dust", [0, 1e-12, 1e-8])
def test_a_ball_about_a_point_that_all_but_touches_its_bounds(dust):
    rng, n = np.random.default_rng(2), 50
    held = np.r_[rng.uniform(0.5, 1, 20), dust * rng.random(30)]
    held /= held.sum()
    wanted, w = rng.normal(size=n) / n, cp.Variable(n)
    rules = [cp.sum(w) == 1, w >= 0, w <= 0.08, cp.norm1(w - held) <= 0.1]
    domain = osga.Intersection(osga.Simplex(), osga.Box(0, 0.08), osga.L1Ball(0.1, held))
    result = osga.minimize(1e3 * osga.LeastSquares(None, wanted), held, domain=domain)
    assert_solves(result, least(500 * cp.sum_squares(w - wanted), rules))


@pytest.mark.slow
@pytest.mark.parametrize("misfit", ["squares", "ball"])
def test_least_variation_within_a_misfit_without_a_factorisation(misfit):
    """The penalised twin has the same minimiser, and so bounds the value from both sides."""
    rng, shape = np.random.default_rng(3), (64, 64)
    image = np.kron(rng.random((4, 4)), np.ones((16, 16)))
    blur = osga.Convolution(np.ones((3, 3)) / 9, shape)
    seen = blur.matvec(image.ravel()) + 0.05 * rng.normal(size=image.size)
    fit, variation, weight = osga.LeastSquares(blur, seen), osga.TotalVariation(shape), 0.05
    twin = osga.minimize(fit + weight * variation, domain=osga.NonNegative(), tol=1e-5)
    within = {
        "squares": osga.Sublevel(fit, fit(twin.x)),
        "ball": osga.L2Ball(np.sqrt(2 * fit(twin.x))).of(blur, seen),
    }[misfit]
    domain = osga.Intersection(osga.NonNegative(), within)
    result = osga.minimize(variation, domain=domain, tol=1e-3, max_eval=20000)
    assert result.success
    assert fit(result.x) <= fit(twin.x) * (1 + 1e-9)
    assert result.lower_bound <= variation(twin.x)
    assert result.fun >= (twin.lower_bound - fit(twin.x)) / weight


@pytest.mark.parametrize("order", [1, 2])
def test_unknowns_that_a_box_fixes_cost_one_factorisation(order):
    rng, n = np.random.default_rng(4), 3000
    known, values = rng.random(n) < 0.02, rng.random(n)
    D = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n)).tocsc()
    D = D if order == 1 else (D[:-1, :-1] @ D).tocsc()
    free, fixed = D[:, ~known], D[:, known] @ values[known]
    rest = sparse.linalg.spsolve((free.T @ free).tocsc(), -free.T @ fixed)
    box = osga.Box(np.where(known, values, -np.inf), np.where(known, values, np.inf))
    result = osga.minimize(osga.SquaredL2Norm(D), domain=box, max_eval=400)
    assert_solves(result, osga.SquaredL2Norm()(free @ rest + fixed))


@pytest.mark.parametrize("seed", range(4))
def test_equations_whose_right_side_is_zero_beside_exponential_cones(seed):
    rng, n = np.random.default_rng(seed), 12
    A, wanted, x = rng.normal(size=(3, n)), rng.normal(size=n), cp.Variable(n)
    B, b = np.kron(np.eye(n // 2), [[1, 0], [0, 1], [0, 0]]), np.tile([0, -0.5, -1], n // 2)
    rules = [A @ x == 0, cp.ExpCone(x[::2], x[1::2] + 0.5, np.ones(n // 2))]
    domain = osga.Intersection(osga.Affine(A, np.zeros(3)), osga.ExponentialCone().of(B, b))
    result = osga.minimize(osga.LeastSquares(None, 3 * wanted), domain=domain, max_eval=3000)
    assert_solves(result, least(cp.sum_squares(x - 3 * wanted) / 2, rules))


def test_a_conflict_on_an_edge_of_a_cone_is_proved():
    """log(x) has no value for x <= -1."""
    below_log = osga.ExponentialCone().of([[0, 1], [0, 0], [1, 0]], [0, -1, 0])
    domain = osga.Intersection(osga.Box(None, [-1, np.inf]), below_log)
    with pytest.raises(osga.EmptyDomain):
        osga.minimize(osga.Linear([0, -1]), domain=domain)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(128, 128), (101, 67), (24, 30, 20)])
@pytest.mark.parametrize("share", [1, 0.3], ids=["whole", "masked"])
def test_a_very_heavy_variation_leaves_the_mean(shape, share):
    rng = np.random.default_rng(5)
    y = np.indices(shape).sum(axis=0) / sum(shape) + 0.1 * rng.random(shape)
    seen = rng.random(shape) < share
    f = osga.LeastSquares(None, y, weights=seen) + y.size * osga.TotalVariation(shape)
    result = osga.minimize(f, tol=1e-3, max_eval=3000)
    assert_solves(result, np.sum((y[seen] - y[seen].mean()) ** 2) / 2, 1e-3)


def by_the_front(cost, rules):
    """The translation states these models as a user of `of` and `axis` would."""
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(method="osga", max_iter=200)
    result = problem.solver_stats.extra_stats
    assert result.work.get("interior point", 0) > 0.9
    assert_solves(result, least(cost, rules))


def test_a_path_that_ends_at_the_apex_of_a_cone():
    steps = 60
    place, speed, push = (
        cp.Variable((3, steps + 1)),
        cp.Variable((3, steps + 1)),
        cp.Variable((3, steps)),
    )
    rules = [
        cp.diff(speed, axis=1) == push / 10 - np.array([[0], [0], [0.1]]),
        cp.diff(place, axis=1) == (speed[:, 1:] + speed[:, :-1]) / 2,
        place[:, [0, -1]] == np.c_[[20, 30, 50], [0, 0, 0]],
        speed[:, [0, -1]] == np.c_[[-1, 0, -1], [0, 0, 0]],
        cp.norm(push, axis=0) <= 2,
        cp.norm(place[:2], axis=0) <= 2 * place[2],
    ]
    by_the_front(cp.sum(cp.norm(push, axis=0)), rules)


def test_control_whose_inputs_are_zero_or_at_their_limit():
    rng, steps = np.random.default_rng(6), 150
    A, B = np.eye(5) + 0.05 * rng.normal(size=(5, 5)), 0.1 * rng.normal(size=(5, 2))
    A /= abs(np.linalg.eigvals(A)).max()
    x, u = cp.Variable((5, steps + 1)), cp.Variable((2, steps))
    rules = [x[:, 1:] == A @ x[:, :-1] + B @ u, x[:, 0] == 3, cp.norm(u, axis=0) <= 1]
    by_the_front(cp.sum_squares(x) + cp.sum(cp.norm(u, axis=0)), rules)


def test_one_long_cone_beside_many_short_ones():
    rng, n = np.random.default_rng(7), 800
    factors, own, x = 0.05 * rng.normal(size=(10, n)), 0.2 * rng.random(n), cp.Variable(n)
    risk = cp.sum_squares(factors @ x) + cp.sum_squares(cp.multiply(own, x))
    by_the_front(rng.normal(size=n) @ x, [cp.sum(x) == 1, cp.norm1(x) <= 1.6, risk <= 1e-3])


@pytest.mark.parametrize("n", [5, 9, 13])
def test_a_semidefinite_program_whose_rows_miss_most_entries(n):
    """The number of Lovasz (1979) for a cycle of odd length."""
    free = np.where(np.roll(np.eye(n), 1, axis=1), 0, np.inf)
    domain = osga.Intersection(osga.PSDCone(), osga.Hyperplane(np.eye(n), 1), osga.Box(-free, free))
    result = osga.minimize(osga.Linear(-np.ones((n, n))), domain=domain, max_eval=1000)
    assert_solves(result, -n / (1 + 1 / np.cos(np.pi / n)))
