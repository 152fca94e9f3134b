"""The paper's three experiments, and a race of solvers on one of their problems."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from osga import baselines
from osga._images.blurs import box, gaussian
from osga._model.domains import Domain, L2Ball, NonNegative
from osga._model.objectives.base import Objective
from osga._model.objectives.losses import LeastAbsolute, LeastSquares
from osga._model.objectives.norms import TotalVariation
from osga._model.operators.convolution import Convolution
from osga._solve.result import Result
from osga._util.checks import Array
from osga._util.extras import need
from osga.fast import minimize
from osga.imaging import isnr
from osga.problems import i_laplace

Solver = Callable[..., Result]  # takes max_iter and callback
REFERENCE_EFFORT = 10  # the search for the minimum gets this many times the work of a race


@dataclass(frozen=True)
class Problem:
    setting: float  # the radius, or the weight
    objective: Objective
    start: Array
    domain: Domain
    baselines: dict[str, Solver]

    def minimize(self, **settings: Any) -> Result:
        return minimize(self.objective, self.start, domain=self.domain, **settings)


@dataclass(frozen=True)
class Experiment:
    title: str
    parameter: str  # the name of the problems' setting
    iterations: int
    problems: list[Problem]
    truth: Array | None = None  # these two are for images
    observed: Array | None = None


@dataclass(frozen=True)
class Run:
    """The best point of a solver, and its course from the start on."""

    x: Array
    iteration: Array
    time: Array
    fun: Array
    isnr: Array | None


@dataclass(frozen=True)
class Race:
    setting: float
    runs: dict[str, Run]
    minimum: float  # the least value found by any run, or by a long one

    def delta(self, run: Run) -> Array:
        """The paper's relative error, (f_k - minimum) / (f_0 - minimum)."""
        return (run.fun - self.minimum) / (run.fun[0] - self.minimum or 1.0)


def ridge(n: int = 5000) -> Experiment:
    """Table 3."""
    A, z, _ = i_laplace(n)
    y = z + 0.05  # the paper adds one random number from [0, 0.1] to every entry
    objective = LeastSquares(A, y)
    methods = {"PGA": baselines.pga, "SPG-G": baselines.spg_g, "SPG-A": baselines.spg_a}

    def problem(radius: float) -> Problem:
        ball = L2Ball(radius)
        solvers = {name: partial(method, objective, y, ball) for name, method in methods.items()}
        return Problem(radius, objective, y, ball, {**solvers})

    title = f"Ridge regression on the inverse Laplace transform, n = {n}"
    return Experiment(title, "radius", 500, [problem(radius) for radius in (10, 15, 20, 25)])


def deblur(truth: Array | None = None) -> Experiment:
    """Table 4."""
    if truth is None:
        truth = _resized(need("skimage.data", "demo").camera(), 256)
    kernel, random = box(9), np.random.default_rng(0)
    y = ndimage.convolve(truth, kernel, mode="wrap") + random.normal(0, 1e-3, truth.shape)
    loss, start = LeastSquares(Convolution(kernel, y.shape, "wrap"), y), np.maximum(y, 0)

    def problem(weight: float) -> Problem:
        objective = loss + weight * TotalVariation(y.shape)
        solvers: dict[str, Solver] = {
            "PSGA": partial(baselines.psga, objective, start, NonNegative(), step=5),
            "MFISTA": partial(baselines.mfista, y, kernel, weight),
            "ADMM": partial(baselines.admm, y, kernel, weight),
        }
        return Problem(weight, objective, start, NonNegative(), solvers)

    title = "A {} x {} image with a 9 x 9 box blur and Gaussian noise".format(*y.shape)
    return Experiment(title, "weight", 100, [problem(w) for w in (5e-4, 1e-4, 5e-5)], truth, y)


def impulse(truth: Array | None = None) -> Experiment:
    """Table 5."""
    if truth is None:  # a textured disc on black, as is the paper's picture of Dione
        truth = _resized(need("skimage.data", "demo").retina()[..., 1], 641)
    kernel, dice = gaussian(5, radius=3), np.random.default_rng(0).random(truth.shape)
    y = np.where(dice < 0.5, dice < 0.25, ndimage.convolve(truth, kernel, mode="wrap"))
    loss = LeastAbsolute(Convolution(kernel, y.shape, "wrap"), y)

    def problem(weight: float) -> Problem:
        solvers: dict[str, Solver] = {
            "DRPD-1": partial(baselines.drpd1, y, kernel, weight),
            "DRPD-2": partial(baselines.drpd2, y, kernel, weight),
            "ADMM": partial(baselines.admm, y, kernel, weight, "impulse"),
        }
        return Problem(weight, loss + weight * TotalVariation(y.shape), y, NonNegative(), solvers)

    title = "A {} x {} image with a 7 x 7 Gaussian blur and 50% salt and pepper".format(*y.shape)
    return Experiment(title, "weight", 100, [problem(w) for w in (0.5, 0.1, 0.05)], truth, y)


def _resized(image: Array, side: int) -> Array:
    return need("skimage.transform", "demo").resize(image, (side, side), anti_aliasing=True)


def race(experiment: Experiment, problem: Problem, show: Callable[[str, float], None]) -> Race:
    """Run every solver, and call `show(name, iterations done)` as each goes.

    An iteration of "auto" can be many steps. So it gets the evaluations that plain OSGA makes, two
    for each iteration, and its course is counted in those pairs.
    """
    evaluations = 2 * experiment.iterations + 1
    unending = partial(problem.minimize, tol=0, atol=0)
    solvers = {
        name: partial(solver, max_iter=experiment.iterations)
        for name, solver in (problem.baselines | {"osga": partial(unending, method="osga")}).items()
    }
    solvers["auto"] = partial(problem.minimize, max_iter=None, max_eval=evaluations)
    runs = {name: _timed(experiment, problem, name, solvers[name], show) for name in solvers}
    long = problem.minimize(
        tol=1e-9,
        max_iter=None,
        max_eval=REFERENCE_EFFORT * evaluations,
        callback=lambda state: show("minimum", state.nfev / 2 / REFERENCE_EFFORT),
    )
    return Race(problem.setting, runs, min(long.fun, *(run.fun[-1] for run in runs.values())))


def _timed(
    experiment: Experiment,
    problem: Problem,
    name: str,
    solver: Solver,
    show: Callable[[str, float], None],
) -> Run:
    """Follow one solver, and leave the time that following takes out of its own."""
    truth, observed = experiment.truth, experiment.observed
    gains, pauses = [], [0.0]

    def measure(x: Array) -> None:
        if truth is not None and observed is not None:
            gains.append(isnr(x, truth, observed))

    def iterations(state: Result) -> Array:
        return (state.history.nfev - 1) / 2 if name == "auto" else np.arange(state.nit + 1.0)

    def follow(state: Result) -> None:
        began = time.perf_counter()
        measure(state.x)
        show(name, iterations(state)[-1])
        pauses.append(pauses[-1] + time.perf_counter() - began)

    measure(problem.domain.project(problem.start))
    result = solver(callback=follow)
    seconds = result.history.time - [0, *pauses[:-1]]
    return Run(
        result.x,
        iterations(result),
        seconds,
        result.history.fun,
        np.array(gains) if gains else None,
    )
