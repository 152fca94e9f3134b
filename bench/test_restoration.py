"""Quality and processor time of `osga deblur`, and of scikit-image's deconvolutions.

Run with -s to see the PSNR, which is also kept in each benchmark's `extra_info`. Every method reads
and writes the same kinds of file and has its default settings, but for two favours to the peers.
Their image gets a tapered margin, without which they ring, and Richardson-Lucy, which has no
stopping rule, gets the number of iterations that is best against the true image.
"""

import functools
import time

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data, restoration

from osga._cli import main
from osga._images.blurs import bell, box, gaussian, separable
from osga.imaging import psnr

MARGIN = 12  # cut from the blurred scene, so that light from outside is in the frame


def cells(shape=(40, 72, 72)):
    """Balls of several sizes and brightnesses on a dim background."""
    random, volume = np.random.default_rng(0), np.full(shape, 0.02)
    places = np.moveaxis(np.indices(shape), 0, -1)
    for centre in random.random((60, 3)) * shape:
        volume[((places - centre) ** 2).sum(-1) < random.uniform(3, 6) ** 2] = random.uniform(
            0.3, 1
        )
    return volume


def astronaut():
    return np.pad(data.astronaut() / 255, [(MARGIN,), (MARGIN,), (0,)], "reflect")


def camera():
    return data.camera()[::2, ::2] / 255


def galaxies():
    return data.hubble_deep_field()[:256, :256, 1] / 255


BEAD = separable([bell(2, 6), bell(1, 3), bell(1, 3)])
# The scene, the kernel, and the deviation of Gaussian noise or the photons in white.
CASES = {
    "colour 512, Gaussian blur": (astronaut, gaussian(1.5, 6), "gaussian", 0.004),
    "grey 232, box blur": (camera, box(9), "gaussian", 0.004),
    "galaxies 232, 200 photons": (galaxies, gaussian(1.5, 6), "poisson", 200),
    "volume 16 x 48 x 48, 100 photons": (cells, BEAD, "poisson", 100),
}


@functools.cache
def observed(case):
    make, kernel, noise, level = CASES[case]
    scene, random = make(), np.random.default_rng(0)
    frame = (np.s_[MARGIN:-MARGIN],) * kernel.ndim
    mean = ndimage.convolve(scene, kernel[..., None] if scene.ndim > kernel.ndim else kernel)[frame]
    y = random.normal(mean, level) if noise == "gaussian" else random.poisson(level * mean) / level
    return y.astype(np.float32), scene[frame]


def by_channel(method, y, kernel):
    if y.ndim > kernel.ndim:
        return np.stack([by_channel(method, c, kernel) for c in np.moveaxis(y, -1, 0)], -1)
    padded = np.pad(y, [(k, k) for k in kernel.shape], "edge")
    # The margin fades into a blur that wraps around, so that opposite edges meet.
    inside = np.pad(np.ones_like(y), [(k, k) for k in kernel.shape], "linear_ramp")
    padded = inside * padded + (1 - inside) * ndimage.uniform_filter(
        padded, kernel.shape, mode="wrap"
    )
    return method(padded, kernel.astype(y.dtype))[tuple(np.s_[k:-k] for k in kernel.shape)]


def lucy(y, kernel, count):
    method = functools.partial(restoration.richardson_lucy, num_iter=count)
    return by_channel(method, y.clip(0), kernel)


def wiener(y, kernel):
    return by_channel(lambda *pair: restoration.unsupervised_wiener(*pair, rng=0)[0], y, kernel)


def best_count(y, kernel, truth):
    if y.ndim > kernel.ndim:
        y, truth = y[:, 128:256, 1], truth[:, 128:256, 1]  # a strip, to save time
    return max([3, 6, 12, 25, 50, 100], key=lambda count: psnr(lucy(y, kernel, count), truth))


@pytest.mark.benchmark(timer=time.process_time)
@pytest.mark.parametrize("method", ["osga", "richardson_lucy", "unsupervised_wiener"])
@pytest.mark.parametrize("case", CASES)
def test_restoration(benchmark, case, method, tmp_path):
    (y, truth), (_, kernel, noise, _) = observed(case), CASES[case]
    if method == "unsupervised_wiener" and kernel.ndim == 3:
        pytest.skip("it takes no volumes")
    source, target, blur = (str(tmp_path / name) for name in ("in.tif", "out.tif", "kernel.npy"))
    colours = "rgb" if y.ndim > kernel.ndim else "minisblack"
    tifffile.imwrite(source, y, photometric=colours)
    np.save(blur, kernel)
    count = best_count(y, kernel, truth) if method == "richardson_lucy" else 0

    def restore():
        if method == "osga":
            assert main(["deblur", source, target, "--blur", blur, "--noise", noise, "-q"]) == 0
        else:
            image = tifffile.imread(source)
            x = lucy(image, kernel, count) if count else wiener(image, kernel)
            tifffile.imwrite(target, x, photometric=colours, compression="zlib")

    benchmark.group = case
    benchmark.pedantic(restore, rounds=1)
    quality = benchmark.extra_info["psnr"] = psnr(tifffile.imread(target).clip(0, 1), truth)
    print(f"\n{case}, {method}: {quality:.2f} dB, from {psnr(y, truth):.2f} dB")
    assert method != "osga" or quality > psnr(y, truth)
