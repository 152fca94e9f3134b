import copy
import pickle

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import osga
from osga._model.operators.convolution import Fourier, Staged

PADS = {"reflect": "symmetric", "wrap": "wrap", "constant": "constant"}
every_boundary = pytest.mark.parametrize("boundary", PADS)


def convolved(image, kernel, boundary):
    """Equal to scipy.ndimage.convolve, which misreads a kernel far longer than the image."""
    margins = [((k - 1) // 2, k // 2) for k in kernel.shape]
    return scipy.signal.convolve(np.pad(image, margins, PADS[boundary]), kernel, "valid")


def cases(count):
    """Even and odd, lopsided, separable, sparse and zero kernels, some longer than the array."""
    random = np.random.default_rng(0)
    for k in range(count):
        axes = k % 3 + 1
        shape, widths = (tuple(random.integers(1, top, axes).tolist()) for top in (13, 7))
        kernel = random.normal(size=widths)
        if k % 4 == 1:
            kernel = np.prod(np.meshgrid(*map(random.random, widths), indexing="ij"), axis=0)
        elif k % 4 == 2:
            kernel = abs(kernel) * (random.random(widths) < 0.3)
        yield kernel, *random.normal(size=(2, *shape))


@every_boundary
@pytest.mark.parametrize("way", [Staged, Fourier])
def test_each_way_and_its_adjoint(way, boundary):
    for kernel, image, other in cases(72):
        operator = way(kernel, image.shape, boundary)
        operator.prepare()
        bound, u, v = operator.bind(), image.ravel(), other.ravel()
        assert_allclose(bound.product(u), convolved(image, kernel, boundary).ravel(), atol=1e-12)
        assert bound.product(u) @ v == pytest.approx(u @ bound.product(v, True), abs=1e-11)
        if operator.norm_bound and u.size < 100:
            matrix = [bound.product(column) for column in np.eye(u.size)]
            assert np.linalg.norm(matrix, 2) <= operator.norm_bound * (1 + 1e-12)


@every_boundary
@pytest.mark.parametrize(
    ("widths", "shape"),
    [((8,), (70_001,)), ((400,), (3001,)), ((4, 5), (131, 703)), ((3, 6, 1), (90, 77, 3)),
     ((5, 1), (40, 33)), ((3, 2, 4), (21, 19, 23)), ((30, 31), (64, 50))],
    ids=str,
)  # fmt: skip
def test_equals_scipy_ndimage(widths, shape, boundary):
    random = np.random.default_rng(1)
    kernel, (image, data) = random.normal(size=widths), random.normal(size=(2, *shape))
    expected = scipy.ndimage.convolve(image, kernel, mode=boundary)
    with threadpool_limits(3, "openmp"):
        blur = osga.Convolution(kernel, shape, boundary)
        assert_allclose(blur @ image.ravel(), expected.ravel(), atol=1e-11)
        f, g = osga.LeastSquares(blur, data).value_and_subgradient(image)
        assert_allclose(g.ravel(), blur.T @ (expected - data).ravel(), atol=1e-9)
    assert f == pytest.approx(((expected - data) ** 2).sum() / 2)
    assert np.vdot(g, image) == pytest.approx(np.vdot(expected - data, expected))


def test_the_cheapest_way_is_chosen():
    def chosen(kernel):
        return osga.Convolution(kernel, (256, 256))._operator

    random = np.random.default_rng(2)
    assert len(chosen(np.ones((31, 31))).taps) == 1
    assert len(chosen(random.random((3, 3))).taps) == 3
    assert isinstance(chosen(random.random((61, 61))), Fourier)


def test_as_a_linear_operator():
    blur = osga.Convolution([[1, 2], [3, 5]], (3, 4))
    matrix = blur @ np.eye(12, dtype=int)
    assert_allclose(blur.H @ np.eye(12), matrix.T)
    x = np.arange(12.0)
    for derived, plain in (
        (blur.T, matrix.T),
        (2 * blur, 2 * matrix),
        (blur @ blur, matrix @ matrix),
    ):
        assert osga.L1Norm(derived)(x) == pytest.approx(osga.L1Norm(plain)(x))


@pytest.mark.parametrize("width", [3, 61])
def test_copies_and_pickles(width):
    random = np.random.default_rng(3)
    blur = osga.Convolution(random.random((width, width)), (128, 128), "wrap")
    image = random.random((128, 128))
    f = osga.LeastSquares(blur, image)
    for twin in copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each)):
        assert_array_equal(twin(blur) @ image.ravel(), blur @ image.ravel())
        assert twin(f)(image) == f(image)
        assert f"Convolution(<ndarray {width}x{width}>, (128, 128), boundary='wrap')" in repr(
            twin(f)
        )


def test_the_image_keeps_its_shape():
    image = np.random.default_rng(4).random((6, 9))
    blur = osga.Convolution(np.ones((2, 2)) / 4, image.shape)
    assert osga.minimize(osga.LeastSquares(blur, image), max_iter=2).x.shape == (6, 9)
    with pytest.raises(ValueError, match=r"b has shape \(9, 6\), but A gives shape \(6, 9\)"):
        osga.LeastSquares(blur, image.T)


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        (([1j], 4), TypeError, "kernel is complex"),
        (([np.nan], 4), ValueError, "kernel contains NaN"),
        (([], 4), ValueError, "kernel is empty"),
        (([1, 2], (4, 4)), ValueError, "as many axes"),
        ((np.ones((1,) * 4), (2,) * 4), ValueError, "one to three axes"),
        (([1], 2.5), TypeError, "shape must be a whole number"),
        (([1], 4, "nearest"), ValueError, "boundary must be one of"),
    ],
)
def test_errors_name_the_cause(arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        osga.Convolution(*arguments)
