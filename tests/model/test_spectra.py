"""The nuclear norm and the matrix sets against NumPy, on spectra that reach each of their ways."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from threadpoolctl import threadpool_info, threadpool_limits

import osga
from osga._core.dual import TermDual

EPS = np.finfo(float).eps
SHAPES = [(1, 1), (7, 1), (2, 3), (20, 20), (70, 18), (33, 250)]
SPECTRA = {
    "even": lambda n: np.linspace(1, 0.2, n),
    "equal": np.ones,
    "close": lambda n: 1 - 1e-9 * np.arange(n),
    "pairs": lambda n: 1 - np.arange(n) // 2 / n,
    "graded": lambda n: np.geomspace(1, 2e-3, n),
    "steep": lambda n: np.geomspace(1, 1e-14, n),
    "gap": lambda n: np.linspace(1, 0.5, n) * np.where(np.arange(n) < 3, 1, 1e-9),
    "low rank": lambda n: np.linspace(1, 0.5, n) * (np.arange(n) < 3),
}
every_matrix = pytest.mark.parametrize(
    ("shape", "spectrum"), [(shape, name) for shape in SHAPES for name in SPECTRA], ids=str
)


def factors(shape, spectrum):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), False)
    return left, SPECTRA[spectrum](min(shape)), right


def singular_values(z, shape):
    return np.linalg.svd(z.reshape(shape), compute_uv=False)


def nuclear(weight, shape):
    return TermDual((weight * osga.NuclearNorm())._bind(shape).terms[0])


def check_value_and_slope(atom, weight, z, shape):
    right = weight * singular_values(z, shape).sum()
    assert atom.value(z) == pytest.approx(right, rel=200 * EPS, abs=0)
    value, slope = atom.at(z)
    assert value == pytest.approx(right, rel=200 * EPS, abs=0)
    assert slope @ z == pytest.approx(right, rel=200 * EPS, abs=0)
    assert singular_values(slope, shape)[0] <= weight * (1 + 50 * EPS)


@every_matrix
def test_the_nuclear_norm_at_and_near_its_proximal_points(shape, spectrum):
    """One atom answers in turn, so whatever it remembers is offered a matrix that it misfits."""
    left, values, right = factors(shape, spectrum)
    z, rng = (left * values @ right).ravel(), np.random.default_rng(1)
    for weight in 2, 1 - 5e-9, 0.6, 0.04, 2e-3, 1e-8:
        atom = nuclear(weight, shape)
        check_value_and_slope(atom, weight, z, shape)
        for nudge in 0, 1e-13, 1e-10, 1e-6:
            y = atom.prox(z.copy(), 1)
            expected = left * np.minimum(values, weight) @ right
            assert np.linalg.norm(y.reshape(shape) - expected, 2) <= 100 * EPS
            top = singular_values(y, shape)[0]
            assert top <= weight * (1 + 4000 * EPS)
            check_value_and_slope(atom, weight, z - y + nudge * rng.normal(size=z.size), shape)
            y = 2 * y + nudge * weight * rng.normal(size=z.size)
            check_value_and_slope(atom, weight, y, shape)
            share = min(weight / singular_values(y, shape)[0], 1)
            assert atom.admissible_share(y) == pytest.approx(share, rel=32 * EPS, abs=0)


@every_matrix
def test_balls_project_their_own_members_and_neighbours(shape, spectrum):
    left, values, right = factors(shape, spectrum)
    z, rng = (left * values @ right).ravel(), np.random.default_rng(1)
    for radius in 0.01, 0.7, 0.9 * values.sum():
        for ball, plain in (osga.NuclearBall, osga.L1Ball), (osga.SpectralBall, osga.LinfBall):
            domain = ball(radius)._bind(shape)
            for stretch, nudge in (1, 0), (1 + 1e-11, 0), (1, 1e-10), (0.5, 1e-3):
                y = stretch * domain.projection(z) + radius * nudge * rng.normal(size=z.size)
                U, s, V = np.linalg.svd(y.reshape(shape), False)
                miss = domain.projection(y) - (U * plain(radius).project(s) @ V).ravel()
                assert singular_values(miss, shape)[0] <= 1000 * EPS * s[0]


@pytest.mark.parametrize("scale", [1e-290, 1e-140, 1e140, 1e290])
def test_sizes_whose_squares_are_not_numbers(scale):
    z = np.random.default_rng(0).normal(size=(6, 20))
    assert osga.NuclearNorm()(scale * z) / scale == pytest.approx(osga.NuclearNorm()(z), 1e-14)
    for domain in osga.NuclearBall, osga.SpectralBall, lambda _: osga.PSDCone():
        scaled = domain(scale).project(scale * z[:, :6]) / scale
        np.testing.assert_allclose(scaled, domain(1).project(z[:, :6]), atol=1e-14)


def symmetric_matrices(n):
    rng = np.random.default_rng(n)
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    for spectrum in SPECTRA.values():
        for shift in 0, 1e-12, 0.3, 0.9, 1 - 1e-9:
            yield Q * (spectrum(n) - shift) @ Q.T
    yield Q * np.r_[np.linspace(1, 2, n - 1), -1e9] @ Q.T
    yield np.diag(rng.normal(size=n))
    yield np.diag(rng.integers(-1, 2, n).astype(float))
    yield np.eye(n, k=1) + np.eye(n, k=-1)  # its pivots vanish
    yield np.diag(abs(np.arange(n) - n // 2) - 3.0) + 2 * np.eye(n, k=1)  # Wilkinson's close pairs
    yield rng.normal(size=(n, n)) * np.geomspace(1, 1e-12, n) * np.geomspace(1, 1e-12, n)[:, None]


@pytest.mark.parametrize("n", [1, 2, 3, 9, 17, 41, 100])
def test_symmetric_sets(n):
    for ours, plain in (osga.PSDCone(), osga.NonNegative()), (osga.Spectraplex(), osga.Simplex()):
        domain = ours._bind((n, n))
        for y in symmetric_matrices(n):
            values, vectors = np.linalg.eigh((y + y.T) / 2)
            expected = vectors * plain.project(values) @ vectors.T
            x = domain.projection(y.ravel()).reshape(n, n)
            assert np.array_equal(x, x.T)
            assert x.diagonal().min() >= 0
            size = max(np.linalg.norm(y), np.linalg.norm(x))
            assert np.linalg.norm(x - expected) <= 100 * EPS * size
            assert np.linalg.eigvalsh(x)[0] >= -50 * EPS * np.linalg.norm(x)


def test_the_cone_tells_a_member_from_a_matrix_just_outside():
    values, vectors = eigh_tridiagonal(np.arange(40.0), np.ones(39))
    values[0] = -1e-11
    x = osga.PSDCone().project(vectors * values @ vectors.T)
    assert abs(vectors[:, 0] @ x @ vectors[:, 0]) < 1e-13


def test_decompositions_repeat_on_any_threads_and_restore_those_of_blas():
    rng = np.random.default_rng(0)
    square, wide = rng.normal(size=(220, 220)), rng.normal(size=(50, 900))
    results = []
    for threads in 1, 3:
        with threadpool_limits(threads):
            before = threadpool_info()
            results.append(
                [
                    osga.PSDCone().project(square),
                    osga.SpectralBall(1).project(square),
                    osga.NuclearBall(100).project(wide),
                    osga.NuclearNorm()(wide),
                ]
            )
            assert threadpool_info() == before
    assert all(map(np.array_equal, *results))


@pytest.mark.parametrize("shape", [(2**31, 1), (3, 2**30), (24_000, 24_000)])
def test_a_matrix_that_lapack_cannot_count_is_refused(shape):
    with pytest.raises(ValueError, match="at most 2147483647 entries"):
        osga.NuclearNorm()._of_shape(shape)._atom(1, shape[0] * shape[1])


@pytest.mark.slow
def test_a_side_whose_blocks_would_overflow_the_workspace():
    """It is too small to square, so it reaches LAPACK's SVD."""
    assert osga.NuclearNorm()(np.full((1, 2**25), 2.0**-400)) == pytest.approx(2**-387.5, 1e-9, 0)


@pytest.mark.parametrize(("ball", "dual"), [(osga.NuclearBall, 2), (osga.SpectralBall, "nuc")])
def test_the_multiplier_of_a_ball_is_the_dual_norm_of_the_gradient(ball, dual):
    z = np.random.default_rng(0).normal(size=(5, 12))
    result = osga.minimize(osga.LeastSquares(None, z), 0 * z, domain=ball(2), tol=1e-12)
    assert result.multipliers == pytest.approx(np.linalg.norm(result.x - z, dual), rel=1e-5)
