"""The time with the default threads over that with one, alone and beside busy processes.

python bench/busy.py [SECONDS [JOB ...]]    with SECONDS for each timing
"""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

import osga

Job = Callable[[], object]
SLOWEST = 1.5  # the largest ratio that passes
SPINNER = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**5))"


def jobs() -> dict[str, Job]:
    rng = np.random.default_rng(0)
    wide, tall = rng.normal(size=(200, 3000)), rng.normal(size=(5000, 50))
    b = wide[:, :20].sum(1) + rng.normal(size=200)
    weight = 0.05 * abs(wide.T @ b).max()
    squares, groups = osga.LeastSquares(wide, b), osga.GroupNorm(np.arange(3000) // 5)
    deviations = osga.LeastAbsolute(tall, tall.sum(1) + rng.standard_t(2, 5000))
    image = rng.random((128, 128))
    denoising = osga.LeastSquares(None, image) + 0.1 * osga.TotalVariation(image.shape)
    blurred = osga.LeastSquares(osga.Convolution(np.ones((5, 5)) / 25, image.shape), image)
    deblurring = blurred + 0.02 * osga.TotalVariation(image.shape)
    table = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 300))
    seen = osga.LeastSquares(None, table, weights=rng.random(table.shape) < 0.5)
    words = sparse.random(20_000, 5000, 0.002, "csr", random_state=rng)
    ridge = osga.LeastSquares(words, rng.normal(size=20_000))
    square = rng.normal(size=(200, 200))
    return {
        "path": lambda: osga.path(squares, osga.L1Norm(), weight * np.geomspace(10, 1, 20)),
        "groups": lambda: osga.minimize(squares + 2 * weight * groups),
        "denoising": lambda: osga.minimize(denoising, image),
        "deblurring": lambda: osga.minimize(deblurring, image, max_iter=60),
        "deviations": lambda: osga.minimize(deviations),
        "sparse": lambda: osga.minimize(ridge),
        "low-rank": lambda: osga.minimize(seen + 15 * osga.NuclearNorm(), 0 * table, max_time=2),
        "semidefinite": lambda: osga.PSDCone().project(square),
    }


@contextlib.contextmanager
def busy_processes(count: int) -> Iterator[None]:
    others = [subprocess.Popen([sys.executable, "-c", SPINNER]) for _ in range(count)]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def mean_time(job: Job, seconds: float) -> float:
    count, start = 0, time.perf_counter()
    while count == 0 or time.perf_counter() - start < seconds:
        job()
        count += 1
    return (time.perf_counter() - start) / count


def main(seconds: str = "1", *wanted: str) -> int:
    chosen = {name: job for name, job in jobs().items() if name in wanted or not wanted}
    for job in chosen.values():
        job()
    pools, cores, worst = ThreadpoolController(), os.cpu_count() or 1, 0.0
    for load in 0, cores // 2, cores:
        with busy_processes(load):
            for name, job in chosen.items():
                with pools.limit(limits=1):
                    one = mean_time(job, float(seconds))
                ratio = mean_time(job, float(seconds)) / one
                worst = max(worst, ratio)
                print(f"{load:2} busy  {name:13} one thread {one:7.4f} s  ratio {ratio:5.2f}")
    return worst > SLOWEST


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
