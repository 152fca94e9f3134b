"""Total-variation problems end with a proof, whose bound an independent solver does not refute."""

import numpy as np
import pytest

import osga
from osga._images.scene import Framed
from osga._model.operators.base import as_operator
from osga._solve.interior_step import SecondOrder
from osga._solve.prover import Prover

cp = pytest.importorskip("cvxpy")

KERNEL = np.array([[1.0, 2, 1], [1, 4, 2], [0, 2, 1]]) / 14
DOMAINS = {"positive": osga.NonNegative(), "box": osga.Box(0, 1), "free": osga.Unconstrained()}
SHAPES = {"grey": (11, 9), "colour": (7, 6, 3), "volume": (4, 5, 6)}
WEIGHT, DELTA = 0.03, 0.05


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """A real image is too large for the steps and repairs that factorise."""
    monkeypatch.setattr(SecondOrder, "applies", lambda problem: False)
    monkeypatch.setattr("osga._solve.plan_terms.SplittingPlan.applies", lambda problem: False)
    monkeypatch.setattr(Prover, "_repair", lambda *arguments: None)
    monkeypatch.setattr("osga._solve.wave_metric.GAIN", np.inf)


def blur_of(kind, boundary):
    shape = SHAPES[kind]
    kernel = {"grey": KERNEL, "colour": KERNEL[..., None], "volume": np.stack([KERNEL / 2] * 2)}
    if boundary == "mirror":  # reflect, with a symmetric kernel
        taps, boundary = kernel[kind], "reflect"
        taps = np.stack([taps[0] / 2, taps[0], taps[0] / 2]) if kind == "volume" else taps
        for axis in range(taps.ndim):
            taps = (taps + np.flip(taps, axis)) / 2
        kernel = {kind: taps}
    if boundary is None:
        return None, np.eye(np.prod(shape))
    if boundary == "unknown":
        blur = Framed(kernel[kind], tuple(np.subtract(shape, kernel[kind].shape) + 1))
    else:
        blur = osga.Convolution(kernel[kind], shape, boundary)
    bound = as_operator(blur, "blur").bind()
    return blur, np.array([bound.product(unit) for unit in np.eye(blur.shape[1])]).T


def variation(x, kind):
    shape = SHAPES[kind]
    units = np.eye(x.size).reshape(*shape, x.size)
    planes = [units[:, :, k] for k in range(3)] if kind == "colour" else [units]
    steps = [
        np.diff(plane, axis=axis, append=plane.take([-1], axis)).reshape(-1, x.size) @ x
        for plane in planes
        for axis in range(plane.ndim - 1)
    ]
    return cp.sum(cp.norm(cp.vstack(steps), axis=0))


def posed(loss, boundary, domain, kind, weighted):
    """Return the objective, and its minimum."""
    rng, shape = np.random.default_rng(0), SHAPES[kind]
    blur, matrix = blur_of(kind, boundary)
    truth = (np.indices(shape).sum(0) % 8 > 3).ravel() * 1.1
    y = rng.poisson(40 * matrix @ truth + 0.5) / 40
    w = rng.uniform(0.5, 2, y.size) * (rng.random(y.size) > 0.2) if weighted else np.ones(y.size)
    x = cp.Variable(truth.size)
    z, options = matrix @ x, {"weights": w if weighted else None}
    if loss == "squares":
        term, value = osga.LeastSquares(blur, y, **options), w @ cp.square(z - y) / 2
    elif loss == "absolute":
        term, value = osga.LeastAbsolute(blur, y, **options), w @ cp.abs(z - y)
    elif loss == "huber":
        term, value = osga.Huber(blur, y, delta=DELTA, **options), w @ cp.huber(z - y, DELTA) / 2
    else:
        term = osga.Poisson(blur, y, link="identity", **options)
        value = w @ z - (w * y)[w * y > 0] @ cp.log(z[w * y > 0])
    limits = {"positive": [x >= 0], "box": [x >= 0, x <= 1], "free": []}[domain]
    problem = cp.Problem(cp.Minimize(value + WEIGHT * variation(x, kind)), limits)
    penalty = osga.TotalVariation(shape, channel_axis=-1 if kind == "colour" else None)
    return term + WEIGHT * penalty, problem.solve("CLARABEL")


@pytest.mark.parametrize(
    ("loss", "boundary", "domain", "kind", "weighted"),
    [
        ("squares", "wrap", "positive", "grey", False),
        ("squares", "reflect", "free", "colour", True),
        ("squares", "unknown", "box", "volume", False),
        ("squares", "mirror", "box", "colour", False),
        ("squares", "wrap", "free", "volume", True),
        ("absolute", "wrap", "positive", "colour", False),
        ("absolute", "mirror", "free", "grey", True),
        ("huber", "wrap", "box", "grey", False),
        ("poisson", "mirror", "positive", "volume", False),
        ("squares", None, "positive", "grey", True),
        ("absolute", "constant", "free", "grey", False),
        ("absolute", "unknown", "positive", "colour", True),
        ("absolute", None, "free", "volume", True),
        ("huber", "reflect", "positive", "volume", False),
        ("huber", None, "free", "colour", False),
        ("poisson", "reflect", "positive", "grey", True),
        ("poisson", None, "positive", "grey", False),
    ],
)
def test_the_gap_is_proved_and_true(loss, boundary, domain, kind, weighted):
    objective, least = posed(loss, boundary, domain, kind, weighted)
    start, slack = np.full(SHAPES[kind], 0.5), 1e-7 * abs(least)
    for tol in (1e-3, 1e-6):
        result = osga.minimize(objective, start, domain=DOMAINS[domain], tol=tol, max_eval=20_000)
        assert result.proved
        # In denoising, ADMM joins the plain step. With a blur that suits it, it takes its place.
        assert ("primal-dual" not in result.work) == (boundary in ("wrap", "mirror"))
        assert boundary is None or ("ADMM" in result.work) == (boundary in ("wrap", "mirror"))
        assert result.lower_bound <= least + slack
        assert least - slack <= result.fun <= least + tol * abs(least) + slack


def test_the_papers_method_gets_a_proof_too():
    objective, least = posed("squares", "reflect", "positive", "grey", False)
    start = np.full(SHAPES["grey"], 0.5)
    result = osga.minimize(objective, start, domain=osga.NonNegative(), tol=1e-3, method="osga")
    assert result.proved
    assert result.lower_bound <= least <= result.fun


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_single_precision_does_not_limit_the_scale_or_the_accuracy(unit):
    image = np.random.default_rng(0).random((12, 10))
    plain = osga.imaging.deblur(image, KERNEL, WEIGHT, boundary="wrap", tol=1e-9)
    scaled = osga.imaging.deblur(unit * image, KERNEL, unit * WEIGHT, boundary="wrap", tol=1e-9)
    assert scaled.proved
    assert scaled.fun / unit**2 == pytest.approx(plain.fun, rel=2e-9)


@pytest.mark.parametrize(("width", "step"), [(3, "primal-dual"), (11, "ADMM")])
def test_only_a_wide_blur_pays_for_transforms(width, step, monkeypatch):
    monkeypatch.undo()
    image, kernel = np.random.default_rng(0).random((128, 128)), np.ones((width, width)) / width**2
    assert step in osga.imaging.deblur(image, kernel, WEIGHT, tol=1e-2).work


def test_a_callback_sees_the_last_point_before_the_proof_is_paid_for():
    image = np.random.default_rng(0).random((12, 10))
    history = osga.imaging.deblur(image, KERNEL, WEIGHT, tol=1e-3).history
    assert history.fun[-2] == history.fun[-1]
    assert history.lower_bound[-2] < history.lower_bound[-1] / 2


def test_a_kernel_that_sums_to_zero():
    image = np.random.default_rng(0).random((64, 64))
    assert osga.imaging.deblur(image, [[1, -1]], 0.05, boundary="wrap", max_eval=20_000).proved


def test_any_limit_on_evaluations_holds():
    objective, least = posed("squares", "wrap", "positive", "grey", False)
    problem = {"x0": np.full(SHAPES["grey"], 0.5), "domain": osga.NonNegative(), "tol": 1e-3}
    for limit in range(2, osga.minimize(objective, **problem).nfev):
        result = osga.minimize(objective, **problem, max_eval=limit)
        assert result.nfev <= limit
        assert result.lower_bound <= least


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
def test_channels_stack_their_duals_and_multipliers(boundary):
    image = np.random.default_rng(0).random((12, 10, 3)) - 0.4
    whole = osga.imaging.deblur(image, KERNEL, WEIGHT, boundary=boundary)
    assert whole.proved
    assert whole.multipliers.shape == image.shape
    for k in range(3):
        alone = osga.imaging.deblur(image[..., k], KERNEL, WEIGHT, boundary=boundary)
        assert alone.multipliers.any()
        np.testing.assert_array_equal(whole.multipliers[..., k], alone.multipliers)
        for stacked, own in zip(whole.duals, alone.duals, strict=True):
            np.testing.assert_array_equal(stacked[..., k], own)
