"""`osga.imaging`."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data, metrics, restoration
from twins import total_variation

import osga
from osga._images import noise as _noise
from osga._images.blurs import box, gaussian
from osga._images.scene import Framed
from osga.imaging import deblur, isnr, psnr

LOPSIDED = np.array([[1, 2, 0], [1, 6, 3]]) / 13


def spoiled(scene, kernel, noise, level):
    """A photograph of the middle of a scene, and that middle."""
    random, frame = np.random.default_rng(0), np.s_[8:-8, 8:-8]
    y = ndimage.convolve(scene, kernel)[frame]
    if noise == "gaussian":
        return y + random.normal(0, level, y.shape), scene[frame]
    dice = random.random(y.shape)
    return np.where(dice < level, dice < level / 2, y + random.normal(0, 2e-3, y.shape)), scene[
        frame
    ]


@pytest.mark.parametrize("boundary", ["reflect", "wrap", "constant", "unknown"])
@pytest.mark.parametrize(("noise", "weight"), [("gaussian", 0.02), ("impulse", 0.3)])
def test_reaches_the_minimum(noise, weight, boundary):
    y = np.random.default_rng(0).normal(0.3, 0.4, (7, 9))
    shape = (8, 11) if boundary == "unknown" else y.shape

    def blur(x):
        if boundary == "unknown":
            return signal.convolve2d(x, LOPSIDED, "valid")
        return ndimage.convolve(x, LOPSIDED, mode=boundary)

    A = np.array([blur(spike.reshape(shape)).ravel() for spike in np.eye(np.prod(shape))]).T
    x = cp.Variable(A.shape[1], nonneg=True)
    residual = A @ x - y.ravel()
    loss = cp.sum_squares(residual) / 2 if noise == "gaussian" else cp.norm1(residual)
    least = cp.Problem(cp.Minimize(loss + weight * total_variation(x, shape))).solve("CLARABEL")

    result = deblur(y, LOPSIDED, weight, noise, boundary=boundary)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-4)
    assert result.x.shape == y.shape
    assert result.x.min() >= 0


@pytest.mark.parametrize(
    ("shape", "taps"),
    [
        ((1, 1), (3, 4)),
        ((5, 1), (1, 6)),
        ((9, 1300), (2, 5)),
        ((300, 400), (3, 3)),
        ((90, 80), (61, 60)),
        ((4, 5, 6), (3, 2, 4)),
        ((7, 900, 3), (3, 4, 1)),
    ],
)
def test_the_framed_blur_is_a_valid_convolution(shape, taps):
    random = np.random.default_rng(0)
    kernel = random.normal(size=taps)
    blur = Framed(kernel, shape)
    x, y = random.normal(size=blur.input_shape), random.normal(size=shape)
    forward, backward = signal.convolve(x, kernel, "valid"), signal.correlate(y, kernel, "full")
    np.testing.assert_allclose(blur.bind().product(x.ravel()), forward.ravel(), atol=1e-10)
    np.testing.assert_allclose(blur.bind().product(y.ravel(), True), backward.ravel(), atol=1e-10)


def test_an_unknown_boundary_does_not_ring():
    y, truth = spoiled(data.camera()[100:180, 200:280] / 255, box(7), "gaussian", 2e-3)
    errors = {
        rule: np.abs(deblur(y, box(7), boundary=rule, tol=0.01).x - truth)
        for rule in ("unknown", "reflect")
    }
    border = np.pad(np.zeros((52, 52), bool), 6, constant_values=True)
    assert errors["unknown"][border].mean() < 1.5 * errors["unknown"][~border].mean()
    assert errors["unknown"][border].mean() < errors["reflect"][border].mean() / 2


def test_channels_are_independent_and_the_result_is_their_sum():
    y = data.astronaut()[100:116, 200:212] / 255
    whole, parts = deblur(y, box(3), 1e-3), [deblur(y[..., k], box(3), 1e-3) for k in range(3)]
    np.testing.assert_array_equal(whole.x, np.dstack([part.x for part in parts]))
    assert whole.success
    assert whole.fun == pytest.approx(sum(part.fun for part in parts))
    assert sum(whole.work.values()) == pytest.approx(1)
    history = whole.history
    assert len(history) == whole.nit + 1
    assert history.fun[0] == pytest.approx(sum(part.history.fun[0] for part in parts))
    assert (history.fun[-1], history.nfev[-1]) == pytest.approx((whole.fun, whole.nfev))
    assert (np.diff(history.fun) <= 0).all()
    y[..., 0] = 0  # this channel succeeds at once, which must not hide the others
    assert not deblur(y, box(3), 1e-3, max_iter=2).success


@pytest.mark.parametrize("kernel", [gaussian(1, 4), box(5)], ids=["gaussian", "box"])
@pytest.mark.parametrize(
    ("noise", "level"),
    [("gaussian", 0.003), ("gaussian", 0.05), ("impulse", 0.05), ("impulse", 0.4)],
)
def test_the_chosen_weight_is_near_the_best(kernel, noise, level):
    y, truth = spoiled(data.coffee()[60:220:2, 200:360:2, 1] / 255, kernel, noise, level)
    chosen = deblur(y, kernel, None, noise, boundary="unknown", max_eval=300)
    others = [
        psnr(deblur(y, kernel, chosen.weight * k, noise, boundary="unknown", max_eval=300).x, truth)
        for k in (0.1, 0.3, 3, 10)
    ]
    assert isnr(chosen.x, truth, y) > 2
    # Too little weight leaves impulses in the image, so that rule keeps well to the smooth side.
    assert psnr(chosen.x, truth) > max(others) - (3 if noise == "impulse" else 1.5)


def matrix(kernel, scene):
    spikes = np.eye(np.prod(scene)).reshape(-1, *scene)
    return np.array(
        [signal.convolve(spike, kernel, "valid", "direct").ravel() for spike in spikes]
    ).T


def test_counts_with_a_background_and_weights_reach_the_minimum():
    random = np.random.default_rng(0)
    y, weights = random.poisson(np.kron([[1, 9]], np.ones((6, 4)))), random.integers(0, 3, (6, 8))
    x = cp.Variable(7 * 10, nonneg=True)
    z = matrix(LOPSIDED, (7, 10)) @ x + 0.5
    objective = weights.ravel() @ (z - cp.multiply(y.ravel(), cp.log(z)))
    least = cp.Problem(cp.Minimize(objective + 0.2 * total_variation(x, (7, 10)))).solve("CLARABEL")
    result = deblur(y, LOPSIDED, 0.2, "poisson", boundary="unknown", weights=weights, offset=0.5)
    assert result.success
    assert result.fun == pytest.approx(least, abs=0.01)


def test_a_volume_reaches_the_minimum():
    random = np.random.default_rng(0)
    y, kernel = random.random((3, 4, 5)), random.random((2, 3, 2)) / 6
    x = cp.Variable(4 * 6 * 6, nonneg=True)
    loss = cp.sum_squares(matrix(kernel, (4, 6, 6)) @ x + 0.1 - y.ravel()) / 2
    least = cp.Problem(cp.Minimize(loss + 0.02 * total_variation(x, (4, 6, 6)))).solve("CLARABEL")
    result = deblur(np.stack([y, y], -1), kernel, 0.02, boundary="unknown", offset=0.1)
    assert result.x.shape == (3, 4, 5, 2)
    assert result.fun == pytest.approx(2 * least, rel=1e-4)


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
def test_unobserved_pixels_have_no_say(noise):
    y = data.camera()[100:120, 200:220] / 255
    seen = np.indices(y.shape).sum(0) < 25
    first, second = (
        deblur(np.where(seen, y, hidden), box(3), None, noise, weights=seen, max_eval=30)
        for hidden in (0, -7)
    )
    assert first.weight == second.weight
    np.testing.assert_array_equal(first.x, second.x)


def test_joint_channels_that_are_equal_give_the_grey_image():
    y = data.camera()[100:112, 200:214] / 255
    grey = deblur(y, LOPSIDED, 0.01, boundary="unknown", tol=1e-6)
    colour = deblur(np.dstack([y] * 3), LOPSIDED, 0.01, boundary="unknown", tol=1e-6, joint=True)
    assert colour.fun == pytest.approx(3 * grey.fun, rel=1e-5)
    np.testing.assert_allclose(colour.x, np.dstack([grey.x] * 3), atol=1e-3)


@pytest.mark.parametrize("photons", [10, 1000])
def test_the_weight_for_counts_is_near_the_best_in_any_unit(photons):
    mean, truth = spoiled(data.camera()[60:220:3, 180:340:3] / 255, gaussian(1, 3), "gaussian", 0)
    y = np.random.default_rng(0).poisson(photons * mean) / photons
    settings = {"boundary": "unknown", "max_eval": 150}
    chosen = deblur(y, gaussian(1, 3), None, "poisson", **settings)
    others = [deblur(y, gaussian(1, 3), k * chosen.weight, "poisson", **settings) for k in (0.2, 5)]
    lucy = [restoration.richardson_lucy(np.pad(y, 8, "edge"), gaussian(1, 3), n) for n in (1, 3, 9)]
    assert psnr(chosen.x, truth) > max(psnr(x[8:-8, 8:-8], truth) for x in lucy)
    assert psnr(chosen.x, truth) > max(psnr(other.x, truth) for other in others) - 0.5
    counted = deblur(photons * y, gaussian(1, 3), None, "poisson", max_eval=1)
    assert counted.weight == pytest.approx(chosen.weight)


def test_results_made_by_hand_have_the_fields_of_a_solve():
    y = data.astronaut()[100:106, 200:207] / 255
    whole, part = deblur(y, box(3), 1e-3), deblur(y[..., 1], box(3), 1e-3)
    assert whole.keys() >= part.keys()
    assert whole.proved and 0 <= whole.gap <= 1e-4 * whole.fun and "proved" in whole.message
    cut_short = deblur(y, box(3), 1e-3, max_iter=1)
    assert cut_short.lower_bound <= whole.fun < (1 - 1e-4) * cut_short.fun
    assert not (cut_short.proved or cut_short.success or "proved" in cut_short.message)
    baseline = osga.baselines.pga(osga.SquaredL2Norm(), np.ones(2), osga.NonNegative(), max_iter=1)
    assert baseline.keys() >= part.keys() - {"weight", "q0", "work"}
    assert not baseline.proved


@pytest.mark.parametrize("sky", [0.05, 1, 100])
def test_the_size_of_a_photon_is_found_beside_sharp_stars(sky):
    mean = np.full((100, 100), float(sky))
    mean[::20, ::20] *= 100 if sky >= 1 else 1
    counts = np.random.default_rng(0).poisson(mean)
    assert _noise.photon(3.0 * counts) == pytest.approx(3, rel=0.3)


def test_the_noise_estimate_sees_past_clipped_areas_and_follows_the_scale():
    y, _ = spoiled(data.camera()[::2, ::2] / 255, gaussian(2, 8), "gaussian", 0.01)
    y[:150] = y.min()
    assert _noise.deviation(y) == pytest.approx(0.01, rel=0.1)
    weight, scaled = (_noise.suitable_weight(k * y, box(3), "gaussian")[0] for k in (1, 500))
    assert scaled == pytest.approx(500 * weight)


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
@pytest.mark.parametrize("level", [0, 0.5])
def test_a_blank_image_stays_blank(noise, level):
    result = deblur(np.full((6, 5), level), box(3), noise=noise, boundary="unknown")
    np.testing.assert_allclose(result.x, level, atol=1e-9)


def test_psnr_and_isnr():
    truth, x, y = np.random.default_rng(0).random((3, 8, 9))
    expected = [metrics.peak_signal_noise_ratio(truth, a, data_range=1) for a in (x, y)]
    assert psnr(x, truth) == pytest.approx(expected[0])
    assert isnr(x, truth, y) == pytest.approx(expected[0] - expected[1])
    assert psnr(truth, truth) == isnr(truth, truth, y) == np.inf
    with pytest.raises(ValueError, match="observed has shape"):
        isnr(x, truth, y[0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"image": np.ones(4)}, "image must have shape"),
        ({"image": np.full((4, 4), np.nan)}, "image contains NaN"),
        ({"kernel": np.ones(3)}, "kernel must have two axes"),
        ({"kernel": np.zeros((3, 3))}, "kernel is 0"),
        ({"weight": -1}, "weight must not be negative"),
        ({"noise": "pink"}, "noise must be"),
        ({"kernel": np.ones((3, 3, 3))}, "image must have shape .depth"),
        ({"noise": "poisson", "image": -np.eye(4)}, "must not be negative; if a bias"),
        ({"weights": np.ones(4)}, "weights must be one number or have shape"),
        ({"weights": np.zeros((4, 4))}, "nor all 0"),
        ({"boundary": "edge"}, "boundary must be"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        osga.imaging.deblur(**{"image": np.ones((4, 4)), "kernel": box(3), "weight": 1} | change)


def test_importing_needs_no_extra():
    code = (
        "import sys, osga, osga._cli; osga.imaging.deblur, osga.baselines.admm; "
        "extras = {'PIL', 'tifffile', 'imagecodecs', 'tqdm', 'skimage', 'matplotlib'}; "
        "print(extras & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
