"""Each baseline reaches CVXPY's minimum, and reports as `minimize` does."""

from functools import cache, partial

import numpy as np
import pytest
from scipy import ndimage
from twins import Model

import osga
from osga import baselines

KERNEL = np.array([[1, 2, 0], [1, 6, 3]]) / 10  # lopsided and even, so that a wrong adjoint shows


@cache
def regression(loss):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(30, 10)), random.normal(size=30)
    model = Model(10, (1, loss, A, b), domain=("L2Ball", 0.3))
    return (model.objective, np.ones(10), model.domain), model


@cache
def restoration(loss, weight):
    random = np.random.default_rng(1)
    truth = np.kron(random.random((3, 4)) > 0.5, np.ones((3, 3)))
    y = ndimage.convolve(truth, KERNEL, mode="wrap") + random.normal(0, 0.1, truth.shape)
    terms = (
        (1, loss, osga.Convolution(KERNEL, y.shape, "wrap"), y.ravel()),
        (weight, "TotalVariation", y.shape),
    )
    return (y, KERNEL, weight), Model(y.size, *terms, domain=("NonNegative",))


SMOOTH, ROUGH = partial(regression, "LeastSquares"), partial(regression, "LeastAbsolute")
GAUSSIAN = partial(restoration, "LeastSquares", 0.02)
IMPULSE = partial(restoration, "LeastAbsolute", 0.3)
# The solver, its problem, and the iterations in which it reaches a relative error.
CASES = {
    "pga": (baselines.pga, SMOOTH, 200, 1e-9),
    "spg_g": (baselines.spg_g, SMOOTH, 100, 1e-9),
    "spg_a": (baselines.spg_a, SMOOTH, 100, 1e-9),
    "psga": (partial(baselines.psga, step=0.01), ROUGH, 3000, 1e-4),
    "mfista": (baselines.mfista, GAUSSIAN, 200, 1e-6),
    "admm": (baselines.admm, GAUSSIAN, 1000, 1e-6),
    "admm-impulse": (partial(baselines.admm, noise="impulse"), IMPULSE, 1000, 1e-5),
    "drpd1": (baselines.drpd1, IMPULSE, 1000, 1e-5),
    "drpd2": (baselines.drpd2, IMPULSE, 1000, 1e-5),
}


@pytest.mark.parametrize("name", CASES)
def test_reaches_the_minimum(name):
    solver, problem, iterations, error = CASES[name]
    arguments, model = problem()
    result = solver(*arguments, max_iter=iterations)
    assert model.domain.contains(result.x, tol=1e-14)
    assert result.fun == pytest.approx(model.value(result.x), rel=1e-12)
    assert result.fun == pytest.approx(model.minimum(), rel=error)


@pytest.mark.parametrize("name", CASES)
def test_result_and_callback(name):
    solver, problem, _, _ = CASES[name]
    arguments, _ = problem()
    kept = [np.copy(a) for a in arguments if isinstance(a, np.ndarray)]
    seen = []
    result = solver(*arguments, max_iter=4, callback=lambda state: seen.append(state.fun))
    assert isinstance(result, osga.Result)
    assert (result.nit, result.status, result.success) == (4, 1, False)
    assert result.history.fun[1:].tolist() == seen == sorted(seen, reverse=True)
    assert result.history.nfev[-1] == result.nfev >= 5
    assert all(map(np.array_equal, kept, (a for a in arguments if isinstance(a, np.ndarray))))

    def stop(state):
        raise StopIteration

    stopped = solver(*arguments, callback=stop)
    assert (stopped.nit, stopped.status) == (1, 4)


@pytest.mark.parametrize("solver", [baselines.pga, baselines.spg_g, baselines.spg_a])
def test_a_start_at_the_minimum_stalls(solver):
    result = solver(osga.LeastSquares(None, [1, 2]), [1, 2], osga.NonNegative())
    assert (result.status, result.nit, result.fun) == (5, 0, 0)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: baselines.pga(abs, [1], osga.NonNegative()), TypeError, "osga.Function"),
        (lambda: baselines.psga(osga.L1Norm(), [1], (0, 1)), TypeError, "domain"),
        (lambda: baselines.mfista([1, 2], [1], 0.1), ValueError, "two axes"),
        (lambda: baselines.drpd1([[1, 2]], [[1]], 0), ValueError, "weight"),
        (lambda: baselines.drpd2([[1, 2]], [[0]], 1), ValueError, "kernel"),
        (lambda: baselines.admm([[1, 2]], [[1]], 1, "poisson"), ValueError, "noise"),
        (lambda: baselines.admm([[1, 2]], [[1]], 1, max_iter=-1), ValueError, "max_iter"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
