"""The verifier by itself: it accepts a true witness, and refuses each forgery of it."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import osga
from osga._core.budget import Budget
from osga._core.sets import Cut
from osga._core.verifier import Status, Verifier, conflict
from osga._core.witness import Adjoint
from osga._model.constraints import Constraints
from osga._solve.session import Session
from osga._solve.settings import Settings


def verifier(f, x, domain=None, given=None, **settings):
    x = np.array(x, float)
    problem = Session(f._bind(x.shape), domain or osga.Unconstrained(), x.shape).problem
    criteria = Settings.checked(x.shape, **settings).criteria()
    judge = Verifier(problem, Budget(), criteria, x if given is None else np.array(given, float))
    judge.begin(x, np.empty(x.size))
    return judge


def bound(judge, *duals, travel=None):
    """Hand in a dual for each term and then each set. Return the bound that stands afterwards."""
    parts = [*judge.problem.parts.values(), *judge.problem.sets]
    given = {part: np.array(y, float) for part, y in zip(parts, duals, strict=True)}
    judge.accept_dual(Adjoint(judge.problem.n, given), 1, {}, travel)
    return judge.lower


# The median of 1, 2 and 7 is 2, where the sum of the deviations is 6.
MEDIAN = osga.LeastAbsolute(np.ones((3, 1)), [1, 2, 7])


def test_a_true_dual_closes_the_gap():
    judge = verifier(MEDIAN, [2])
    assert 6 - 1e-13 < bound(judge, [1, 0, -1]) < 6
    assert judge.finished


@pytest.mark.parametrize(
    "forged",
    [[1, 0, 1], [-1, 0, 1], [1, -1e-6, -1], [1, -1e-12, -1], [1.001, 0, -1.001], [1, np.nan, -1]],
    ids=["one sign", "all signs", "off by 1e-6", "off by 1e-12", "outside its domain", "NaN"],
)
def test_a_forged_dual_gives_nothing(forged):
    judge = verifier(MEDIAN, [3])
    assert bound(judge, forged) == 0
    assert not judge.finished


def test_a_dual_of_the_wrong_length_or_of_a_foreign_part_is_refused():
    judge = verifier(MEDIAN, [3])
    with pytest.raises(ValueError, match="has 3 rows"):
        bound(judge, [1, -1])
    foreign = verifier(MEDIAN, [3], osga.Box(3, 4)).problem.sets[0]
    duals = {next(iter(judge.problem.parts.values())): np.array([1.0, 1, -1])}
    judge.accept_dual(Adjoint(1, duals), 1, {foreign: -np.ones(1)})
    assert judge.lower == 0


def test_a_slope_cannot_be_changed_once_it_is_computed():
    part = next(iter(verifier(MEDIAN, [3]).problem.parts.values()))
    adjoint = Adjoint(1, {part: np.ones(3)})
    for array in adjoint.r, adjoint.duals[part]:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_guess_at_the_way_to_go_only_lowers_the_bound():
    near, far = (bound(verifier(MEDIAN, [2]), [1, 0, -1], travel=np.array([t])) for t in (0.0, 1e9))
    assert 6 - 1e-5 < far < near - 1e-7


def test_each_entry_of_the_slope_has_its_own_allowance():
    """The second cost is far below the rounding of the first, and nothing cancels it."""
    judge = verifier(osga.Linear([1e12, 1e-9]), [0, 0], osga.Box([0, -np.inf], np.inf))
    assert bound(judge, [1e12, 1e-9], [-1e12, 0]) == -np.inf
    assert bound(judge, [1e12, 1e-9], [-1e12, -1e-9]) == -np.inf


def test_multipliers_that_cancel_each_other_hide_no_slope():
    rows = osga.Polyhedron([[1, 1], [1, 1]], 0, 0)
    assert bound(verifier(osga.Linear([1, 0]), [0, 0], rows), [1, 0], [1e18, -1e18]) == -np.inf


def test_a_tangent_far_out_along_a_null_space_hides_no_slope():
    judge = verifier(osga.Quadratic([[1, -1], [-1, 1]], [-1, 0]), [1, 1])
    assert bound(judge, [1e17, 1e17], [-1, 0]) == -np.inf


SETS = {
    "a row": (osga.Halfspace([-1, 0], 1), [1], [-1]),
    "a ball": (osga.L2Ball(1), [-1, 0], [-1, 1e-9]),
    "a level": (osga.Sublevel(osga.Huber(None, [0, 0], 9), 0.5), [1, -1, 0], [-1, 1, 0]),
}


@pytest.mark.parametrize("name", SETS)
def test_the_duals_of_the_sets(name):
    domain, true, forged = SETS[name]
    assert bound(verifier(osga.Linear([1, 0]), [0, 0], domain), [1, 0], forged) == -np.inf
    assert bound(verifier(osga.Linear([1, 0]), [0, 0], domain), [1, 0], true) == pytest.approx(-1)


def test_the_dual_of_a_cone_must_lie_in_its_polar():
    for c, expected in ([1, 1], 0), ([1, 1 - 1e-9], -np.inf):
        judge = verifier(osga.Linear(c), [0, 0], osga.SecondOrderCone())
        assert bound(judge, c, -np.array(c)) == expected


def test_a_cut_counts_only_for_the_users_own_set():
    def lower(domain):
        judge, x = verifier(osga.Linear([1]), [-1], domain), -np.ones(1)
        cut = Cut(judge.problem.domain, 2 * x, 1, x)
        judge.accept_dual(
            Adjoint(1, {}), 1, {cut: -x, **dict.fromkeys(judge.problem.parts.values(), -x)}
        )
        return judge.lower

    assert lower(osga.Projection(lambda y: np.clip(y, -1, 1))) == pytest.approx(-1)
    assert lower(osga.L2Ball(1)) == -np.inf


@pytest.mark.parametrize(
    ("domain", "outside"),
    [
        (osga.Box(0, 2), [-1e-300, 1]),
        (osga.Affine([[1, 0]], [1]), [1 - 1e-7, 1]),
        (osga.Polyhedron(sparse.eye(2, format="csr"), [1, -np.inf], np.inf), [0.999, -1e12]),
        (osga.L2Ball(1, [2, 1]), [1 - 1e-5, 1]),
        (osga.Sublevel(osga.Huber(None, [2, 1], 9), 0.5), [1 - 1e-5, 1]),
    ],
)
def test_a_point_outside_reaches_no_target(domain, outside):
    target = outside[0] + (1 - outside[0]) / 2
    judge = verifier(osga.Linear([1, 0]), [1, 1], domain, f_target=target)
    judge.accept_point(np.array(outside, float))
    assert judge.status == Status.RUNNING
    judge.accept_point(np.ones(2))
    assert (judge.verdict(np.inf)["fun"], list(judge.x)) == (1, [1, 1])


def test_a_point_at_1e14_loses_to_one_whose_value_is_known():
    """The function is 30 wherever the unknowns are near each other, and no less anywhere."""
    f = 0.3 * osga.LeastAbsolute([[1 / 3, -1 / 3]], [100]) + osga.Linear([0.1, -0.1])
    far = min((1e14 * (1 + k / 97) + np.array([0, k % 7]) for k in range(200)), key=f)
    assert f(far) < 30 - 1e-4
    judge = verifier(f, [400, 0])
    judge.accept_point(np.zeros(2))
    judge.accept_point(far)
    assert (judge.f, list(judge.x)) == (30, [0, 0])
    # At these two starts the slopes cancel, so nothing tells how far is far until a dual comes.
    for start in far, [0, 0]:
        judge = verifier(f, start, given=[0, 0])
        judge.accept_point(far)
        bound(judge, [-0.3], [0.1, -0.1])
        assert not judge.finished and judge.verdict(np.inf)["atol"] < 1e-4
        judge.accept_point(np.zeros(2))
        assert judge.f == 30


WEDGE = osga.Polyhedron([[1, -1], [-1, 0]], None, 0)  # 0 <= x <= y


@pytest.mark.parametrize(
    ("f", "d", "status"),
    [
        (osga.Linear([-1, 0]), [1, 1], Status.UNBOUNDED),
        (osga.Linear([-1, 0]), [1, 1 - 1e-9], Status.RUNNING),
        (osga.Linear([-1, 0]), [-1, -1], Status.RUNNING),
        (osga.Linear([-1, 0]), [0, 0], Status.RUNNING),
        (osga.Linear([-1, 0]), [np.inf, np.inf], Status.RUNNING),
        (osga.Linear([-1, 1]), [1, 1], Status.RUNNING),
        (osga.Linear([-1, 0]) + 0.49 * osga.L1Norm(), [1, 1], Status.UNBOUNDED),
        (osga.Linear([-1, 0]) + 0.5 * osga.L1Norm(), [1, 1], Status.RUNNING),
        (osga.Linear([-1, 0]) + 1e-200 * osga.SquaredL2Norm(), [1, 1], Status.RUNNING),
        (osga.Quadratic([[1, -1], [-1, 1]], [-1, 0]), [1, 1], Status.UNBOUNDED),
        (osga.Quadratic([[1, -1], [-1, 1]], [-1, 0]), [1, 1 + 1e-9], Status.RUNNING),
    ],
)
def test_a_ray_must_stay_in_every_row_and_fall(f, d, status):
    judge = verifier(f, [1, 2], WEDGE)
    assert judge.accept_ray(np.array(d, float)) == (status == Status.UNBOUNDED)
    assert (judge.status, judge.unattained) == (status, False)


@pytest.mark.parametrize(
    ("f", "accepted"),
    [
        (osga.Logistic([[1, 0], [0, 1]], [1, 1]), True),
        (osga.Logistic([[1, 0], [1e-9, 1]], [1, 0]), False),
        (osga.Logistic([[1, 0], [0, 1]], [1, 1], [0, 1]), False),
        (osga.Logistic([[1, 0], [0, 1]], [1, 1]) + 1e-30 * osga.L1Norm(), False),
        (osga.Hinge([[1, 0], [0, 1]], [1, 1]), False),
        (osga.Poisson([[-1, 0], [0, 1]], [0, 3]), True),
        (osga.Poisson([[-1, 0], [0, 1]], [1, 3]), False),
    ],
)
def test_a_flat_ray_needs_a_term_that_falls_for_ever(f, accepted):
    judge = verifier(f, [0, 0])
    assert judge.accept_ray(np.array([1.0, 0])) == judge.unattained == accepted


def test_a_shift_of_all_classes_is_no_ray():
    judge = verifier(
        osga.Multinomial(np.array([[0.1], [0.7], [0.3]]), [0, 1, 2]), np.zeros((1, 3)).ravel()
    )
    assert not judge.accept_ray(np.full(3, 0.3))


def test_only_a_curvature_beyond_rounding_is_negative():
    R = np.array([[0.1, 0.7, -0.8]])
    singular = verifier(osga.Quadratic(sparse.csr_array(R.T @ R)), np.zeros(3))
    for v in np.random.default_rng(0).normal(size=(200, 3)):
        assert not singular.accept_curvature(v - R[0] * (R[0] @ v) / (R[0] @ R[0]))
    saddle = verifier(osga.Quadratic(sparse.csr_array([[1.0, 2], [2, 1]])), np.zeros(2))
    assert not saddle.accept_curvature(np.array([1.0, 1]))
    assert saddle.accept_curvature(np.array([1.0, -1]))
    assert saddle.verdict(np.inf)["status"] == 8


@pytest.mark.parametrize(
    ("upper", "y", "accepted"),
    [
        (0, [-1, 1], True),
        (0, [1, -1], False),
        (0, [-1, 1 + 1e-6], False),
        (0, [0, 0], False),
        (1, [-1, 1], False),
        (1 - 1e-16, [-1, 1], False),
    ],
)
def test_a_farkas_vector(upper, y, accepted):
    domain = osga.Polyhedron([[1, 2], [1, 2]], [1, -np.inf], [np.inf, upper])
    (rows,) = Constraints(domain, (2,)).sets
    assert conflict([rows], {rows: np.array(y, float)}, np.ones(2))[0] == accepted


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


@pytest.mark.parametrize("seed", range(25))
def test_every_accepted_dual_holds_in_rational_arithmetic(seed):
    """Perturb a true dual by ever less. Whatever passes must be a proof for nearly these data."""
    rng = np.random.default_rng(seed)
    A, C = rng.normal(size=(9, 3)) * 10 ** rng.uniform(-3, 3, 3), rng.normal(size=(4, 3))
    b, upper = rng.normal(size=9), rng.random(4)
    domain = osga.Polyhedron(C, None, upper)
    (rows,) = Constraints(domain, (3,)).linear.rows
    C, upper = rows.A.array, rows.upper
    ends = [(-1, 1)] * 9 + [(0, None)] * 4
    true = linprog(np.r_[b, upper], A_eq=np.c_[A.T, C.T], b_eq=np.zeros(3), bounds=ends).x
    accepted = 0
    for size in 10.0 ** np.arange(-19, -4):
        judge = verifier(osga.LeastAbsolute(A, b), np.zeros(3), domain)
        y = true * (1 + size * rng.normal(size=13))
        if bound(judge, y[:9], y[9:]) > 0:
            accepted += 1
            whole = np.r_[A, C]
            assert np.abs(y[:9]).max() <= 1 + 1e-13 and y[9:].min() >= 0
            assert np.all(np.abs(exact(whole).T @ exact(y)) <= 1e-14 * np.abs(whole).T @ np.abs(y))
            assert Fraction(judge.lower) <= -exact(np.r_[b, upper]) @ exact(y)
    assert 0 < accepted < 8
