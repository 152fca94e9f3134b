"""`osga.imaging`."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data, metrics
from twins import total_variation

import osga
from osga._images import noise as _noise
from osga._images.blurs import box, gaussian
from osga.imaging import _Framed, deblur, isnr, psnr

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
    ],
)
def test_the_framed_blur_is_a_valid_convolution(shape, taps):
    random = np.random.default_rng(0)
    kernel = random.normal(size=taps)
    blur = _Framed(kernel, shape)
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


def test_the_noise_estimate_sees_past_clipped_areas_and_follows_the_scale():
    y, _ = spoiled(data.camera()[::2, ::2] / 255, gaussian(2, 8), "gaussian", 0.01)
    y[:150] = y.min()
    assert _noise.deviation(y) == pytest.approx(0.01, rel=0.1)
    weight, scaled = (_noise.suitable_weight(k * y, box(3), "gaussian")[0] for k in (1, 500))
    assert scaled == pytest.approx(500 * weight)


@pytest.mark.parametrize("noise", ["gaussian", "impulse"])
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
        ({"noise": "poisson"}, "noise must be"),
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
