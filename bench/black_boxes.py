"""Race the default method on functions known only by values and subgradients.

    python bench/black_boxes.py race N [PATTERN [SECONDS]]    with kinks, within 20 N calls or 60 s
    python bench/black_boxes.py progress N          a sparse sum of absolute values, 400 calls
    python bench/black_boxes.py overhead N          the solver's own time for each call
    python bench/black_boxes.py verdicts SEEDS [METHOD]    successes in awkward coordinates

PATTERN selects lines by problem and solver. The published nonsmooth solver is nsopy's
quasi-monotone subgradient method, which is skipped if nsopy is not installed.
"""

import contextlib
import re
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import disguises
import numpy as np
import planted
import scipy.optimize

import osga

ACCURACY, SECONDS = 1e-6, 60


class Exhausted(Exception):
    pass


class Meter:
    """A function that keeps its own record, and ends the run at the limits."""

    def __init__(self, function, calls, seconds=SECONDS):
        self.function, self.calls, self.seconds = function, calls, seconds
        self.values, self.times, self.inside, self.began = [], [], 0.0, time.process_time()

    def __call__(self, x):
        now = time.process_time()
        if len(self.values) >= self.calls or now - self.began > self.seconds:
            raise Exhausted
        value, slope = self.function(x)
        self.inside += time.process_time() - now
        self.values.append(value)
        self.times.append(time.process_time() - self.began)
        return value, slope

    def run(self, solver, n, domain):
        """Whether the solver claims success."""
        with contextlib.suppress(Exhausted):
            return solver(self, np.zeros(n), domain)
        return False


def with_osga(function, x0, domain):
    return osga.minimize(function, x0, domain=domain, max_iter=None).success


def with_bfgs(function, x0, domain):
    def reflected(x):  # BFGS takes no bounds
        value, slope = function(np.abs(x))
        return value, np.copysign(1, x) * slope

    fun = reflected if domain else function
    return scipy.optimize.minimize(fun, x0, jac=True, method="BFGS", tol=0).success


def with_lbfgsb(function, x0, domain):
    bounds, options = domain and scipy.optimize.Bounds(0), {"maxfun": 10**9, "maxiter": 10**9}
    return scipy.optimize.minimize(
        function, x0, jac=True, method="L-BFGS-B", bounds=bounds, tol=0, options=options
    ).success


def with_nsopy(function, x0, domain):
    from nsopy.methods.quasi_monotone import SGMTripleAveraging

    def project(x):
        return np.maximum(x, 0) if domain else x

    method = SGMTripleAveraging(
        lambda x: (0, *function(x)), project, dimension=len(x0), variant=2, sense="min"
    )
    while True:
        method.step()


SOLVERS = {"osga": with_osga, "BFGS": with_bfgs, "L-BFGS-B": with_lbfgsb, "nsopy": with_nsopy}


def race(n, pattern="", seconds=SECONDS):
    for make in planted.ALL:
        names = [name for name in SOLVERS if re.search(pattern, f"{make.__name__} {name}")]
        function, domain, minimum = make(n) if names else (None, None, None)
        for name in names:
            meter = Meter(function, 20 * n, float(seconds))
            try:
                claim = meter.run(SOLVERS[name], n, domain)
            except ModuleNotFoundError:
                continue
            error = (min(meter.values) - minimum) / abs(minimum)
            verdict = ("success" if error <= ACCURACY else "false success") if claim else ""
            print(f"{make.__name__:16}{name:9} error {error:8.1e} {len(meter.values):6} calls "
                  f"{meter.times[-1]:6.1f} s  {verdict}", flush=True)  # fmt: skip


def progress(n):
    function, domain, minimum = planted.sparse_absolute_values(n)
    for name in "osga", "L-BFGS-B":
        meter = Meter(function, 400)
        meter.run(SOLVERS[name], n, domain)
        errors = {k: (min(meter.values[:k]) - minimum) / minimum for k in (50, 100, 200, 400)}
        line = "  ".join(f"{k} calls {error:.1e}" for k, error in errors.items())
        print(f"{name:9}{line}  ({len(meter.values)} calls, {meter.times[-1]:.1f} s)")


def overhead(n):
    curvatures = np.linspace(1, 50, n) ** 2

    def function(x):
        slope = curvatures * (x - 1)
        return slope @ (x - 1) / 2 + 1, slope

    for name in "osga", "L-BFGS-B":
        meter = Meter(function, 60)
        meter.run(SOLVERS[name], n, None)
        own = (meter.times[-1] - meter.inside) / len(meter.values)
        print(f"{name:9}{1e3 * own:9.3f} ms for each call, value {min(meter.values):.3g}")


def verdicts(seeds, method="auto"):
    """Each seed gives 25 regressions and 10 disguises, at two tolerances."""
    counts, calls = Counter(), []
    for seed in range(seeds):
        pairs = [(design, loss) for design in disguises.DESIGNS for loss in disguises.LOSSES]
        problems = [disguises.regression(*pair, seed) for pair in pairs]
        problems += [disguises.disguised(10 * seed + k) for k in range(10)]
        for function, x0, domain, minimum in problems:
            for tol in 1e-6, 1e-3:
                result = osga.minimize(function, x0, domain=domain, tol=tol, method=method)
                counts[disguises.judge(result, minimum, tol)] += 1
                calls.append(result.nfev)
    print(dict(counts), f"median calls {np.median(calls):.0f}")
    return counts["wrong"] > 0


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (race, progress, overhead, verdicts)}
    sys.exit(tasks[sys.argv[1]](int(sys.argv[2]), *sys.argv[3:]))
