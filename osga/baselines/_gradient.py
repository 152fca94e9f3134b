"""Projected gradient and subgradient methods, for any objective and domain."""

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from osga._model.domains import Domain
from osga._model.domains.base import checked_domain
from osga._model.objectives.base import Objective
from osga._solve.result import Result
from osga._util.checks import Array, positive_number, real_array
from osga.baselines._run import Callback, Counted, Iterates, run

ARMIJO = 1e-4  # the part of the predicted decrease that a step must achieve
SHORTEST, LONGEST = 1e-30, 1e30  # the limits on a step length


def _start(x0: ArrayLike, domain: Domain) -> Array:
    return checked_domain(domain).project(real_array(x0, "x0"))


def pga(
    objective: Objective,
    x0: ArrayLike,
    domain: Domain,
    *,
    max_iter: int = 500,
    callback: Callback = None,
) -> Result:
    """Projected gradients, with Armijo's rule along the projection arc.

    Each search starts from twice the last step, and halves it.

    Parameters
    ----------
    objective : Objective
        A smooth one.
    x0 : array_like
    domain : Domain
    max_iter, callback
        As in `osga.minimize`.

    Examples
    --------
    >>> f = osga.LeastSquares(None, [3, 4])
    >>> osga.baselines.pga(f, [0, 0], osga.L2Ball(1)).x.round(3).tolist()
    [0.6, 0.8]
    """
    f = Counted(objective)

    def iterates() -> Iterates:
        x, step = _start(x0, domain), 1.0
        value, slope = f.with_slope(x)
        yield x, value
        while step > SHORTEST:
            trial = domain.project(x - step * slope)
            if np.array_equal(trial, x):
                return
            new_value, new_slope = f.with_slope(trial)
            if new_value <= value + ARMIJO * np.vdot(slope, trial - x):
                x, value, slope, step = trial, new_value, new_slope, min(2 * step, LONGEST)
                yield x, value
            else:
                step /= 2

    return run(iterates(), f, max_iter, callback)


def _spectral(f: Counted, x0: ArrayLike, domain: Domain, etas: Iterator[float]) -> Iterates:
    """SPG, whose steps must get below eta * (the largest recent value) + (1 - eta) * (the last)."""
    x = _start(x0, domain)
    value, slope = f.with_slope(x)
    yield x, value
    recent = deque([value], maxlen=10)
    step = 1 / max(np.abs(domain.project(x - slope) - x).max(), SHORTEST)
    for eta in etas:
        direction = domain.project(x - step * slope) - x
        descent, t = float(np.vdot(slope, direction)), 1.0
        if descent >= 0:
            return
        ceiling = eta * max(recent) + (1 - eta) * value
        new_value, new_slope = f.with_slope(x + direction)
        while not new_value <= ceiling + ARMIJO * t * descent:
            vertex = -t * t * descent / (2 * (new_value - value - t * descent))  # of a parabola
            t = vertex if 0.1 * t <= vertex <= 0.9 * t else t / 2
            if t < SHORTEST:
                return
            new_value, new_slope = f.with_slope(x + t * direction)
        move = t * direction
        curvature = np.vdot(move, new_slope - slope)
        step = np.vdot(move, move) / curvature if curvature > 0 else LONGEST
        step = min(max(step, SHORTEST), LONGEST)
        x, value, slope = x + move, new_value, new_slope
        recent.append(value)
        yield x, value


def spg_g(
    objective: Objective,
    x0: ArrayLike,
    domain: Domain,
    *,
    max_iter: int = 500,
    callback: Callback = None,
) -> Result:
    """Birgin, Martinez and Raydan's spectral projected gradients, with Grippo's line search.

    A step must get below the largest of the last 10 values. The parameters are those of `pga`.

    Examples
    --------
    >>> f = osga.LeastSquares(None, [3, 4])
    >>> osga.baselines.spg_g(f, [0, 0], osga.L2Ball(1)).x.round(3).tolist()
    [0.6, 0.8]
    """
    f = Counted(objective)
    return run(_spectral(f, x0, domain, itertools.repeat(1.0)), f, max_iter, callback)


def spg_a(
    objective: Objective,
    x0: ArrayLike,
    domain: Domain,
    *,
    max_iter: int = 500,
    callback: Callback = None,
) -> Result:
    """Spectral projected gradients, with Amini, Ahookhosh and Nosratipour's line search.

    A step must get below a mean of the largest of the last 10 values, with weight eta, and the last
    one. eta is 0.85, then half of that, then the mean of its last two values. The parameters are
    those of `pga`.

    Examples
    --------
    >>> f = osga.LeastSquares(None, [3, 4])
    >>> osga.baselines.spg_a(f, [0, 0], osga.L2Ball(1)).x.round(3).tolist()
    [0.6, 0.8]
    """

    def etas() -> Iterator[float]:
        before, eta = 0.0, 0.85
        while True:
            yield eta
            before, eta = eta, (before + eta) / 2

    f = Counted(objective)
    return run(_spectral(f, x0, domain, etas()), f, max_iter, callback)


def psga(
    objective: Objective,
    x0: ArrayLike,
    domain: Domain,
    *,
    step: float = 1.0,
    max_iter: int = 100,
    callback: Callback = None,
) -> Result:
    """Projected subgradients, with the nonsummable diminishing steps ``step / sqrt(k)``.

    The objective need not be smooth. The other parameters are those of `pga`.

    Examples
    --------
    >>> f = osga.LeastAbsolute(None, [2, -1])
    >>> osga.baselines.psga(f, [0, 1], osga.NonNegative()).x.round(1).tolist()
    [2.0, 0.0]
    """
    f, step = Counted(objective), positive_number(step, "step")

    def iterates() -> Iterates:
        x = _start(x0, domain)
        for k in itertools.count(1):
            value, slope = f.with_slope(x)
            yield x, value
            x = domain.project(x - step / math.sqrt(k) * slope)

    return run(iterates(), f, max_iter, callback)
