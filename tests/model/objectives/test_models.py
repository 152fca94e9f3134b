"""Weights, counts, classes, several responses, and norms of matrices and of channels."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy
from twins import TERMS, Model

import osga

M, N = 60, 6
random = np.random.default_rng(0)
A = random.normal(size=(M, N))
b = A @ random.normal(size=N) + random.normal(size=M)
copies = random.integers(0, 4, M)
counts = random.poisson(np.exp(1 + A[:, 0] - A[:, 1] / 2))
labels = np.argmax(A[:, :3] + random.gumbel(size=(M, 3)), axis=1)
B = A[:, :2] @ random.normal(size=(2, 4)) + random.normal(size=(M, 4))
LOSSES = {
    "LeastSquares": (b,),
    "LeastAbsolute": (b,),
    "Huber": (b, 0.5),
    "Quantile": (b, 0.8),
    "Hinge": (b > 0,),
    "Logistic": (b > 0,),
    "Poisson": (counts,),
    "Multinomial": (labels,),
}


def check(model, x0=None):
    result, best = osga.minimize(model.objective, x0, domain=model.domain), model.minimum()
    assert result.proved
    assert result.fun == pytest.approx(best, rel=2e-6)
    assert result.lower_bound <= best + 1e-12 * abs(best)
    return result


@pytest.mark.parametrize("name", LOSSES)
def test_a_weight_is_a_number_of_copies(name):
    make, (data, *rest) = getattr(osga, name), LOSSES[name]
    weighted = make(A, data, *rest, weights=copies)
    repeated = make(A.repeat(copies, 0), data.repeat(copies), *rest)
    for size in 1e-3, 1, 30:
        x = size * random.normal(size=weighted._shape)
        for ours, theirs in zip(
            *(f.value_and_subgradient(x) for f in (weighted, repeated)), strict=True
        ):
            assert_allclose(ours, theirs, rtol=1e-12)
    ours, theirs = (
        osga.minimize(f + osga.L1Norm(), domain=osga.Box(-9, 9)) for f in (weighted, repeated)
    )
    assert ours.success
    assert ours.gap <= 1.001e-6 * abs(ours.fun)
    assert ours.fun == pytest.approx(theirs.fun, rel=2e-6)


def test_weighted_least_squares_takes_no_more_passes_than_it_has_unknowns():
    weights = np.geomspace(1e-3, 1e3, M)
    f = osga.LeastSquares(A, b, weights) + osga.SquaredL2Norm(np.arange(N))
    right = np.linalg.solve(A.T * weights @ A + 2 * np.diag(np.arange(N) ** 2), A.T * weights @ b)
    assert f._bind((N,)).quadratic
    assert_allclose(osga.minimize(f, domain=osga.L2Ball(99), max_eval=N + 8).x, right, rtol=1e-8)


def test_a_dropped_row_may_overflow():
    value, slope = osga.Poisson([[1], [1e4]], [2, 3], weights=[1, 0]).value_and_subgradient([1])
    assert_allclose([value, *slope], np.e - 2)
    assert osga.Poisson([[1], [-1]], [2, 3], "identity", weights=[1, 0])([1]) == 1


def test_large_arguments_give_no_nan():
    value, slope = osga.Poisson([[1, 0], [1, -9]], [2, 0]).value_and_subgradient([800, 1])
    assert value == np.inf
    assert np.isfinite(slope).all()
    assert osga.Poisson(None, [2])([-1e300]) == 2e300
    value, slope = osga.Multinomial(None, [0, 1]).value_and_subgradient([[1e300, 0], [1e300, 0]])
    assert (value, slope.tolist()) == (1e300, [[0, 0], [1, -1]])


def test_the_elementary_functions_are_accurate_over_their_range():
    for z in np.r_[np.linspace(-700, 700, 99), 709]:
        assert osga.Poisson(None, [0])([z]) == pytest.approx(np.exp(z), rel=1e-15, abs=0)
    for z in np.r_[np.geomspace(1e-320, 1e300, 99), 1 + np.linspace(-0.4, 0.5, 50)]:
        assert osga.Poisson(None, [1e305], "identity")([z]) == pytest.approx(
            z - 1e305 * np.log(z), rel=1e-15
        )
    for z in np.linspace(-3, 40, 99):
        value = osga.Logistic(None, [1], weights=[1])([z])
        assert value == pytest.approx(np.log1p(np.exp(-z)), rel=1e-15, abs=0)


def test_the_identity_link_is_infinite_outside_its_domain():
    f = osga.Poisson(None, [2, 0], "identity")
    assert [f(x) for x in ([1, 0], [0, 1], [1, -1e-9], [-1, 1])] == [1, np.inf, np.inf, np.inf]


def test_poisson_regression_with_a_negative_minimum():
    design, free = osga.Design(A), np.r_[np.ones(N), 0]
    model = Model(N + 1, (1, "Poisson", design, counts, "log", b / 9), (9, "L1Norm", free))
    assert check(model).fun < 0
    check(model, np.full(N + 1, 20))


@pytest.mark.parametrize("penalty", [[], [(1, "TotalVariation", (N,))]], ids=["alone", "with TV"])
def test_emission_tomography_from_the_default_start(penalty):
    system = abs(A) * (A > -0.5)
    seen = np.random.default_rng(1).poisson(system @ [3, 0, 0, 1, 0, 2])
    assert not seen.all()
    check(Model(N, (1, "Poisson", system, seen, "identity"), *penalty, domain=("NonNegative",)))


def test_the_identity_link_finds_a_start_among_signed_columns():
    check(Model(N + 1, (1, "Poisson", osga.Design(9 * A), counts + 1, "identity")))
    with pytest.raises(ValueError, match="x0 is needed: Poisson"):
        osga.minimize(osga.Poisson([[1], [-1]], [1, 1], "identity"))


@pytest.mark.parametrize("seed", range(4))
def test_means_that_end_at_zero(seed):
    """Rows with no count press against the edge of the function's domain."""
    design, counts = osga.Design(A), np.random.default_rng(seed).poisson(np.exp(A[:, 0] - 1))
    result = osga.minimize(osga.Poisson(design, counts, "identity"))
    x, z = cp.Variable(N + 1), cp.Variable(M, nonneg=True)
    loss = cp.sum(z) - counts[counts > 0] @ cp.log(z[counts > 0])
    best = cp.Problem(cp.Minimize(loss), [z == A @ x[:-1] + x[-1]]).solve("CLARABEL")
    assert z.value.min() < 1e-7
    assert result.proved
    assert result.fun == pytest.approx(best, rel=2e-6)


def test_a_saturated_poisson_model_is_proved_by_its_floor():
    result = osga.minimize(osga.Poisson(None, counts + 1))
    least = np.sum(counts + 1 - xlogy(counts + 1, counts + 1))
    assert result.lower_bound <= least <= result.fun + 1e-12 <= result.lower_bound + 1e-6 * -least


def test_classes_are_in_sorted_order():
    names = np.array(["pear", "apple", "fig"])
    x = random.normal(size=(N, 3))
    named = osga.Multinomial(A, list(names[labels]))
    assert named(x[:, [1, 2, 0]]) == pytest.approx(osga.Multinomial(A, labels)(x))
    assert osga.minimize(named + osga.SquaredL2Norm()).x.shape == (N, 3)


@pytest.mark.parametrize(
    "penalty", [(5, "GroupNorm", np.arange(N).repeat(3)), (1, "TotalVariation", (N, 3))], ids=str
)
def test_multinomial_regression(penalty):
    check(Model(3 * N, (1, "Multinomial", A, labels), penalty))


def test_several_responses_are_so_many_fits():
    result = osga.minimize(osga.LeastSquares(scipy.sparse.csr_array(A), B), tol=1e-12)
    assert_allclose(result.x, np.linalg.lstsq(A, B, rcond=None)[0], atol=1e-5)
    for column in b[:, None], b[None], b.reshape(6, 10):
        assert osga.minimize(osga.LeastSquares(A, column)).x.shape == (N,)


def test_reduced_rank_regression():
    result, x = (
        osga.minimize(osga.LeastSquares(A, B) + 30 * osga.NuclearNorm()),
        cp.Variable((N, 4)),
    )
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 30 * cp.normNuc(x))).solve(
        "CLARABEL"
    )
    assert result.proved
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert np.linalg.matrix_rank(result.x, 1e-12) == np.linalg.matrix_rank(x.value, 1e-5) < 4


def test_robust_principal_components_are_proved():
    random = np.random.default_rng(1)
    seen = np.outer(b[:20], b[20:35]) + 10 * (random.random((20, 15)) < 0.05)
    seen += random.normal(size=seen.shape) / 10
    f = osga.LeastAbsolute(None, seen) / 4 + osga.NuclearNorm()
    assert osga.minimize(f, tol=1e-4, max_eval=3000).proved


def test_denoising_with_empty_pixels_is_proved():
    seen = np.random.default_rng(1).poisson(np.pad(np.full((24, 24), 20.0), 12) + 0.5)
    f = osga.Poisson(None, seen, "identity") + 0.3 * osga.TotalVariation(seen.shape)
    assert osga.minimize(f, domain=osga.NonNegative(), tol=1e-5, max_eval=3000).proved


@pytest.mark.parametrize("order", [1, 2, np.inf])
def test_the_norm_of_a_residual(order):
    check(Model(N, (1, "ResidualNorm", A, b, order), (0.3, "L1Norm")))


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("isotropic", [True, False])
def test_total_variation_of_channels(axis, isotropic):
    shape = np.insert([31, 40], axis % 3, 3).tolist()
    x, z = random.normal(size=(2, *shape))
    f, twin = osga.TotalVariation(shape, isotropic, axis), TERMS["TotalVariation"]
    value, slope = f.value_and_subgradient(x)
    assert value == pytest.approx(twin(cp.Constant(x.ravel()), shape, isotropic, axis).value)
    assert np.vdot(slope, z) == pytest.approx((f(x + 1e-7 * z) - f(x - 1e-7 * z)) / 2e-7, rel=1e-5)


W = np.arange(N) / 2
LEVELS = [
    *[(name, W) for name in ("L1Norm", "L2Norm", "LinfNorm", "SquaredL2Norm")],
    ("GroupNorm", np.arange(N) // 2, [0, 1, 3]),
    ("GroupNorm", np.arange(N) // 2, [2, 2, 2]),
    *[(name, A / 9, b / 99, copies) for name in ("LeastSquares", "LeastAbsolute")],
    ("LeastSquares", None, b[:N], W),
    *[("ResidualNorm", A / 9, b / 99, order) for order in (1, 2, np.inf)],
    ("TotalVariation", (3, 2), True, 1),
]


@pytest.mark.parametrize("term", LEVELS, ids=[term[0] for term in LEVELS])
def test_sublevel_sets_and_epigraphs_keep_the_weights(term):
    model, x, t, point = Model(N, (2, *term)), cp.Variable(N), cp.Variable(), 5 * A[0]
    below, distance = model.expression(x) <= t, cp.sum_squares(x - point)
    cp.Problem(cp.Minimize(distance), [below, t == 3]).solve("CLARABEL")
    assert_allclose(osga.Sublevel(model.objective, 3).project(point), x.value, atol=1e-3)
    cp.Problem(cp.Minimize(distance + t**2), [below]).solve("CLARABEL")
    assert_allclose(osga.Epigraph(model.objective).project([*point, 0])[:-1], x.value, atol=1e-3)


def test_the_sublevel_set_of_the_nuclear_norm():
    assert_array_equal(
        osga.Sublevel(2 * osga.NuclearNorm(), 6).project(A), osga.NuclearBall(3).project(A)
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: osga.Huber(A, b, 1, weights=-copies), "weights must not be negative"),
        (lambda: osga.Hinge(A, b > 0, weights=copies[1:]), r"weights has shape \(59,\)"),
        (lambda: osga.LeastSquares(None, b, weights=[1, 2]), r"weights has shape \(2,\)"),
        (lambda: osga.LeastSquares(A, B, weights=[1, 2, 3, 4]), r"weights has shape \(4,\)"),
        (lambda: osga.LeastSquares(A, B.T), r"b has shape \(4, 60\)"),
        (lambda: osga.L1Norm([1, -1]), "W must not be negative"),
        (lambda: osga.L1Norm([1, 1])([1, 2, 3]), r"x has shape \(3,\)"),
        (lambda: osga.GroupNorm([0, 0, 1], [1, 1, 1]), "weights has shape .* 2 groups"),
        (lambda: osga.Poisson(A, -counts), "y must not be negative"),
        (lambda: osga.Poisson(A, counts, "sqrt"), "link must be"),
        (lambda: osga.Poisson(A, counts, offset=[1, 2]), "offset has shape"),
        (lambda: osga.Multinomial(A, ["a"] * M), "labels must hold at least two classes"),
        (lambda: osga.Multinomial(A, labels[1:]), r"labels has shape \(59,\)"),
        (lambda: osga.Multinomial(A, np.eye(3)[labels]), r"labels has shape \(60, 3\)"),
        (lambda: osga.Multinomial(A, np.where(labels, labels, np.nan)), "labels contains NaN"),
        (lambda: osga.Multinomial(A, labels, [1]), "weights has shape"),
        (lambda: osga.ResidualNorm(A, b, 3), "ord must be 1, 2 or infinity"),
        (lambda: osga.NuclearNorm()(b), "NuclearNorm needs a matrix"),
        (lambda: osga.TotalVariation((4, 3), channel_axis=2), "channel_axis is 2"),
    ],
)
def test_errors_name_the_argument(make, message):
    with pytest.raises(ValueError, match=message):
        make()
