"""The least weight at which a penalty is 0, where a path begins."""

import math
from collections.abc import Callable

import numpy as np

from osga._model.domains import Box, Domain, Unconstrained
from osga._model.domains.base import spread
from osga._model.objectives.base import Objective, Term
from osga._model.objectives.norms import GroupNorm, L1Norm, SquaredL2Norm
from osga._solve.result import Result
from osga._solve.session import Session
from osga._solve.settings import Settings
from osga._util.checks import Array

Solver = Callable[[float, Array], Result]  # of a weight and a start

# A gradient is only as accurate as the root of the gap, so the fit of the unpenalised coordinates
# is finer than the path's.
FINER = 1e-4
DECADES = 30  # the farthest that the search looks from its first guess, in factors of 10
# Each step of the search at least halves the distance, which begins within a factor of 10.
MOST_STEPS = 30
ALWAYS_ZERO = "the penalty is 0 at every weight, so there is no largest one; give weights"
NEVER_ZERO = "there is no weight at which the penalty is 0, as {}; give weights"


def largest_weight(
    loss: Objective, penalty: Objective, domain: Domain, start: Array, tol: float, solve: Solver
) -> tuple[float, Array]:
    """Return that weight, and the minimiser there."""
    parts = [(weight, part) for weight, part in penalty._parts() if weight > 0]
    if _is_smooth(penalty, start):
        raise ValueError(NEVER_ZERO.format("it is smooth"))
    found = None
    if _is_smooth(loss, start) and isinstance(domain := domain._simplest(), Box | Unconstrained):
        box = domain if isinstance(domain, Box) else Box(None, None)
        found = _by_dual_norm(loss, parts, box, start, tol)
    return found or _by_search(loss, penalty, start, tol, solve)


def _is_smooth(objective: Objective, x: Array) -> bool:
    return objective._bind(x.shape).smooth


def _by_dual_norm(
    loss: Objective, parts: list[tuple[float, Objective]], box: Box, start: Array, tol: float
) -> tuple[float, Array] | None:
    """For a norm of coordinates, perhaps with a ridge term on some of them. Otherwise None."""
    norms = [(weight, part) for weight, part in parts if not isinstance(part, SquaredL2Norm)]
    direct = all(isinstance(part, Term) and part._operator is None for _, part in parts)
    if not (direct and len(norms) == 1 and isinstance(norms[0][1], L1Norm | GroupNorm)):
        return None
    weight, norm = norms[0]
    if isinstance(norm, GroupNorm):
        order, starts, radii = norm._order, norm._starts, norm._radii
    else:
        assert isinstance(norm, L1Norm)
        order, starts = np.arange(start.size), np.arange(start.size + 1)
        radii = np.ones(start.size) if norm._weights is None else norm._weights
    held = np.empty(start.size, bool)
    held[order] = np.repeat(radii > 0, np.diff(starts))
    if not held.any():
        raise ValueError(ALWAYS_ZERO)
    if any(part(1.0 * ~held) > 0 for _, part in parts):
        raise ValueError(NEVER_ZERO.format("it is smooth in some coordinates"))
    lower, upper = (np.asarray(spread(end, start.shape)) for end in (box.lower, box.upper))
    if (lower[held] > 0).any() or (upper[held] < 0).any():
        raise ValueError(NEVER_ZERO.format("the domain holds no such point"))

    x = np.where(held, 0, start.ravel()).reshape(start.shape)
    if not math.isfinite(loss(x)):
        return None
    if not held.all():
        rest = Box(np.where(held, 0, lower), np.where(held, 0, upper))
        settings = Settings.checked(x.shape, tol=FINER * tol)
        x = Session(loss._bind(x.shape), rest, x.shape).solve(x, settings).x
    slope = loss.value_and_subgradient(x)[1].ravel()
    pull = np.where(np.where(slope > 0, lower, upper) == 0, 0, slope)  # a bound takes the rest
    lengths = np.hypot.reduceat(abs(pull[order]), starts[:-1])
    largest = float(np.max(lengths[radii > 0] / radii[radii > 0])) / weight
    if largest == 0:
        raise ValueError(ALWAYS_ZERO)
    return largest, x


def _by_search(
    loss: Objective, penalty: Objective, start: Array, tol: float, solve: Solver
) -> tuple[float, Array]:
    """For any problem, from the minimum as a function of the weight.

    That is concave, with the penalty as its slope, and turns flat at the weight that is sought. So
    find the flat level, and then climb to its edge by Newton's method (Dinkelbach's).
    """
    slope = loss.value_and_subgradient(start)[1]
    size = penalty(slope) if np.isfinite(slope).all() else 0.0
    weight = float(np.vdot(slope, slope)) / size if 0 < size < math.inf else 1.0

    def below(result: Result, flat: Result) -> bool:
        return result.status == 7 or result.fun < flat.fun - 2 * (tol * abs(flat.fun) + flat.atol)

    def resumed(result: Result) -> Array:
        return start if result.status == 7 else result.x

    low = solve(weight, start)
    for _ in range(DECADES):
        flat = solve(10 * weight, resumed(low))
        if not below(low, flat):
            break
        weight, low = 10 * weight, flat
    else:
        raise ValueError(NEVER_ZERO.format("far as a search can tell"))
    for _ in range(DECADES):
        weight /= 10
        if below(low := solve(weight, low.x), flat):
            break
    else:
        raise ValueError(ALWAYS_ZERO)
    for _ in range(MOST_STEPS):
        if not (below(low, flat) and (size := penalty(low.x)) > 0):
            break
        weight = (flat.fun - loss(low.x)) / size
        low = solve(weight, resumed(low))
    return weight, flat.x
