"""Switch off each step that a job uses, and print how much slower the job gets.

    python bench/ablation.py [WORD...]

Words choose the jobs whose names hold them.
"""

import sys
import time
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from real_data import JOBS

import osga
from osga._solve import plan, plan_terms

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import classics

PATIENCE = 10  # a run without the step is ended at this many times the usual time
ALWAYS_ON = {"osga", "refutation"}
SECOND_ORDER = {"Newton", "interior point"}


def regression(m, n):
    rng = np.random.default_rng(0)
    A = (rng.normal(size=(m, n)) + rng.normal(size=(m, 1))) * rng.lognormal(size=n)
    return A, A[:, :10].sum(1) + rng.standard_t(3, m)


def solving(fun, x0=None, **settings):
    return partial(osga.minimize, fun, x0, **settings)


def ridge():
    A, z, _ = osga.problems.i_laplace(1000)
    return solving(osga.LeastSquares(A, z + 0.05), domain=osga.L2Ball(5))


def black_box(m, n):
    return solving(osga.LeastAbsolute(*regression(m, n)).value_and_subgradient, np.zeros(n))


def restoring(width):
    from skimage.data import camera

    image, kernel = camera()[::2, ::2] / 255, np.full((width, width), width**-2)
    seen = osga.Convolution(kernel, image.shape) @ image.ravel()
    seen = seen.reshape(image.shape) + np.random.default_rng(0).normal(0, 1e-3, image.shape)
    return partial(osga.imaging.deblur, seen, kernel, 1e-4, tol=1e-3)


def steps():
    y = np.random.default_rng(0).normal(size=100_000).cumsum()
    return solving(osga.LeastSquares(None, y) + 100 * osga.TotalVariation(y.shape))


OTHERS = {
    "steps in a series": steps,
    "ill-posed least squares in a ball": ridge,
    "least squares in an l1 ball": lambda: solving(
        osga.LeastSquares(*regression(500, 3000)), domain=osga.L1Ball(5)
    ),
    "absolute deviations in a ball": lambda: solving(
        osga.LeastAbsolute(*regression(1000, 50)), domain=osga.L2Ball(2)
    ),
    "deblurring, narrow blur": lambda: restoring(3),
    "deblurring, wide blur": lambda: restoring(11),
    "kinked callable, n = 20": lambda: black_box(100, 20),
    "kinked callable, n = 100": lambda: black_box(300, 100),
    "kinked callable, Hilbert matrix": lambda: solving(*classics.l1hilb(120)[:2]),
    "kinked callable, in a ball": lambda: partial(black_box(360, 120), domain=osga.L1Ball(1)),
}


def timed(solve, **settings):
    began = time.perf_counter()
    result = solve(**settings)
    return time.perf_counter() - began, result


def without(name, solve, limit):
    def filtered(make):
        return lambda *given: [step for step in make(*given) if step.name != name]

    applies, find = plan.SecondOrder.applies, plan_terms.WaveMetric.find
    suits = plan.DenseProgram.suits
    with (
        mock.patch.multiple(
            plan, term_steps=filtered(plan.term_steps), callable_steps=filtered(plan.callable_steps)
        ),
        mock.patch.object(
            plan.SecondOrder,
            "applies",
            lambda problem: name not in SECOND_ORDER and applies(problem),
        ),
        mock.patch.object(
            plan.DenseProgram, "suits", lambda prover: name != "active set" and suits(prover)
        ),
        mock.patch.object(
            plan_terms.WaveMetric, "find", lambda *given: None if name == "ADMM" else find(*given)
        ),
    ):
        return timed(solve, max_time=limit)


def main(*words):
    real = {name: lambda make=make: make(1).solve for name, make in JOBS.items()}
    for job, make in (real | OTHERS).items():
        if "path" in job or (words and not any(word in job for word in words)):
            continue
        solve = make()
        usual, result = min((timed(solve) for _ in range(2)), key=lambda run: run[0])
        for name in sorted(result.work.keys() - ALWAYS_ON):
            seconds, other = without(name, solve, PATIENCE * usual)
            more = "" if other.success else "over "
            print(
                f"{job:36}{usual:7.3f} s  without {name:22}{more}{seconds / usual:.1f}", flush=True
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
