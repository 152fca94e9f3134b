"""One value and subgradient, through the public interface, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.sparse

import osga


def run(benchmark, group, evaluate, x, rounds):
    benchmark.group = group
    return benchmark.pedantic(evaluate, (x,), rounds=rounds, warmup_rounds=1)


def check(pair, expected):
    np.testing.assert_allclose(pair[0], expected[0], rtol=1e-10)
    np.testing.assert_allclose(pair[1], expected[1], atol=1e-10 * abs(expected[1]).max())


def two_products(A, b):
    transpose = A.T

    def evaluate(x):
        r = A @ x - b
        return np.einsum("i,i", r, r) / 2, transpose @ r

    return evaluate


@pytest.fixture(scope="module")
def square():
    return np.random.default_rng(0).random((5000, 5000))


@pytest.mark.parametrize("who", ["osga", "one product", "two products"])
@pytest.mark.parametrize("order", "CF")
def test_dense_least_squares(benchmark, square, order, who):
    A, (b, x) = square if order == "C" else square.T, square[:2]
    evaluate = {
        "osga": osga.LeastSquares(A, b).value_and_subgradient,
        "one product": A.dot,
        "two products": two_products(A, b),
    }[who]
    pair = run(benchmark, f"least squares, 5000 x 5000, {order} order", evaluate, x, 20)
    if who == "osga":
        check(pair, two_products(A, b)(x))


@pytest.fixture(scope="module", params=[(10**6, 10**5), (10**5, 10**4)], ids=str)
def scattered(request):
    """10^7 non-zeros at random places."""
    (m, n), random = request.param, np.random.default_rng(0)
    places = random.integers(m, size=10**7, dtype="i4"), random.integers(n, size=10**7, dtype="i4")
    return scipy.sparse.csr_array((random.normal(size=10**7), places), (m, n))


@pytest.mark.parametrize("who", ["osga", "scipy"])
def test_sparse_least_squares(benchmark, scattered, who):
    b, x = (np.cos(np.arange(k)) for k in scattered.shape)
    peer = two_products(scattered, b)
    evaluate = osga.LeastSquares(scattered, b).value_and_subgradient if who == "osga" else peer
    group = "sparse least squares, 10^7 non-zeros in {} x {}".format(*scattered.shape)
    check(run(benchmark, group, evaluate, x, 9), peer(x))


@pytest.mark.parametrize("who", ["osga", "numpy"])
def test_logistic(benchmark, who):
    random = np.random.default_rng(0)
    A, y = random.normal(size=(200_000, 30)), random.choice([-1.0, 1.0], 200_000)

    def peer(x):
        margins = y * (A @ x)
        small = np.exp(-abs(margins))
        value = np.log1p(small).sum() - np.minimum(margins, 0).sum()
        return value, (-y * np.where(margins > 0, small, 1) / (1 + small)) @ A

    evaluate = osga.Logistic(A, y).value_and_subgradient if who == "osga" else peer
    check(run(benchmark, "logistic loss, 200000 x 30", evaluate, A[0], 30), peer(A[0]))


IMAGE, DATA = np.random.default_rng(0).random((2, 512, 512))


def numpy_variation(x):
    down, right = np.zeros((2, *x.shape))
    np.subtract(x[1:], x[:-1], out=down[:-1])
    np.subtract(x[:, 1:], x[:, :-1], out=right[:, :-1])
    lengths = np.sqrt(down * down + right * right)
    value = lengths.sum()
    lengths[lengths == 0] = 1
    down /= lengths
    right /= lengths
    g = -down - right
    g[1:] += down[:-1]
    g[:, 1:] += right[:, :-1]
    return value, g


@pytest.mark.parametrize("who", ["osga", "numpy"])
def test_total_variation(benchmark, who):
    ours = osga.TotalVariation(IMAGE.shape).value_and_subgradient
    evaluate = ours if who == "osga" else numpy_variation
    pair = run(benchmark, "total variation, 512 x 512", evaluate, IMAGE, 100)
    check(pair, numpy_variation(IMAGE))


@pytest.mark.parametrize("who", ["osga", "ndimage.convolve", "ndimage.convolve1d", "scipy.fft"])
def test_separable_blur(benchmark, who):
    """The boundary wraps, which spares the FFT any padding. The blur is its own adjoint."""
    taps = np.exp(-(np.arange(-4, 5) ** 2) / 8)
    kernel = np.outer(taps, taps)
    transform = scipy.fft.rfft2(np.roll(np.pad(kernel, (0, 503)), -4, (0, 1))).real

    def by_lines(x):
        across = scipy.ndimage.convolve1d(x, taps, 1, mode="wrap")
        return scipy.ndimage.convolve1d(across, taps, 0, mode="wrap")

    def by_transform(x):
        return scipy.fft.irfft2(scipy.fft.rfft2(x, workers=-1) * transform, workers=-1)

    blur = {
        "ndimage.convolve": lambda x: scipy.ndimage.convolve(x, kernel, mode="wrap"),
        "ndimage.convolve1d": by_lines,
    }.get(who, by_transform)

    def peer(x):
        r = blur(x) - DATA
        return np.einsum("ij,ij", r, r) / 2, blur(r)

    ours = osga.LeastSquares(osga.Convolution(kernel, IMAGE.shape, "wrap"), DATA)
    evaluate = ours.value_and_subgradient if who == "osga" else peer
    pair = run(benchmark, "9 x 9 separable blur, 512 x 512", evaluate, IMAGE, 30)
    check(pair, ours.value_and_subgradient(IMAGE) if who != "osga" else peer(IMAGE))
