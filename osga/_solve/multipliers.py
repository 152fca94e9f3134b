"""Duals for the sets, where a step has given none: they must cancel the slope of the function."""

import math
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator, lsmr

from osga._core import domain as core
from osga._core.budget import Budget, clock
from osga._core.sets import Bounds, Curved, Cut, Level, Rows
from osga._model.consensus import shared_out
from osga._model.constraints import Constraints, Duals
from osga._model.domains.linear import Linear, LinearRows, single_row
from osga._solve.attempt import Attempt
from osga._util.checks import Array, Mask
from osga._util.dots import dot, norm2

ACTIVE = 1e-6  # a constraint this near to holding with equality, for the size of x, may push
DENSE_FIT = 10**6  # up to this many entries, the active rows are fitted with their signs
FIT_STEPS = 300  # of the iterative fit beyond that
# The fit with signs cannot be interrupted. At this work a second, it must end by the deadline, or
# take no more than these seconds.
SLOW_PACE, MOMENT = 1e9, 0.05
# A normal is taken where a step against the slope comes to rest. The first step is as long as x,
# and each of the others this much shorter, until the normal costs little.
STEPS = 1, 1e-3, 1e-6
UNEXPLAINED = 1e-5  # of that normal, beyond which the members must be asked one by one
# The search for a single multiplier: its first step, as a share of the multiplier; its most trials;
# and the share of the tolerance that it may leave.
FIRST_STRIDE, MOST_SHIFTS, SHIFT_SHARE = 1e-6, 40, 1e-3


def place_sets(attempt: Attempt, budget: Budget) -> None:
    """Give an attempt duals for the sets that are not bounds."""
    constraints, domain, x = attempt.constraints, attempt.best.problem.domain, attempt.x
    if constraints.listed and not (constraints.rows or constraints.curved):
        return
    direct = attempt.direct_duals()
    slope = sum(direct.values(), attempt.r)
    force = norm2(slope)
    length = norm2(x) or abs(attempt.best.f) / (force or 1)
    if not (0 < force < math.inf and length > 0):
        return
    for step in STEPS:
        sigma = force / (step * length)
        outside = x - slope / sigma
        if constraints.listed:
            rest = domain.projection(outside)
            cost = sigma * dot(outside - rest, rest - x)
        else:
            cost = (cut := Cut(domain, outside, sigma, x)).offset
        if cost <= attempt.tolerance / 4:
            break
    if not constraints.listed:
        return attempt.fix({cut: np.ones(1)})
    duals, left = _of_projection(constraints, domain, outside, rest, sigma, budget)
    if constraints.curved and left > UNEXPLAINED * force:
        duals |= shared_out(constraints.sets, slope, x, budget)
    attempt.given = attempt.given | duals
    attempt.fix({part: duals[part] for part in constraints.rows + constraints.curved})
    return _shift(attempt)


def _of_projection(
    constraints: Constraints,
    domain: core.Domain,
    outside: Array,
    rest: Array,
    sigma: float,
    budget: Budget,
) -> tuple[Duals, float]:
    """Share the normal of the last projection among the sets. Also return what is left of it."""
    slope, known = sigma * (rest - outside), domain.normals(outside, rest, sigma)
    duals: Duals = {part: np.zeros(part.size) for part in constraints.sets}
    levels, tangents = [], []
    for member, part in zip(constraints.members, constraints.shapes, strict=True):
        if isinstance(part, Curved):
            alone = len(constraints.sets) == 1
            normal = -slope if alone else known.get(member._simplest(), 0 * slope)
            if part.source is not None:  # which is right if the operator only picks entries
                normal = part.operator.product(normal)
            duals[part] = part.absorbed(normal)
            part.add_adjoint(duals[part], slope)
        elif isinstance(part, Level):
            duals[part], normal = part.tangent(rest), np.zeros(rest.size)
            part.add_adjoint(duals[part], normal)
            levels.append(part)
            tangents.append(single_row(normal, -np.inf, part.conjugate(duals[part])[0]))
    whole = constraints.linear._replace(rows=(*constraints.linear.rows, *tangents))
    rows = _fitted(whole, rest, slope, budget)
    duals |= dict(zip(constraints.rows, rows, strict=False))
    for level, row, y in zip(levels, tangents, rows[len(constraints.rows) :], strict=True):
        duals[level] = level.scaled(duals[level], y[0] / row.lengths[0])
    for part in constraints.rows + levels:
        part.add_adjoint(duals[part], slope)
    if constraints.bounds:
        duals[constraints.bounds] = _pushes(constraints.bounds, rest, slope)
        slope += duals[constraints.bounds]
    return duals, norm2(slope)


def _pushes(bounds: Bounds, x: Array, slope: Array) -> Array:
    """The duals of the bounds that x has reached, and that the slope presses it against."""
    pushing = np.where(slope < 0, _reaches(bounds.upper - x, x), _reaches(x - bounds.lower, x))
    return np.where(pushing, -slope, 0)


def _shift(attempt: Attempt) -> None:
    """Move the multiplier of each single row to where it gives the best bound."""
    psi = attempt.separable
    flat = np.asarray(psi.curvature) == 0
    for rows in [rows for rows in attempt.constraints.rows if rows.size == 1]:
        normal, r = rows.operator.product(np.ones(1), True), attempt.r + psi.slope
        # Within these ends, the bounds and the kinks can absorb all of r.
        rising = np.where(flat & (np.asarray(psi.ceiling) == np.inf), -r - psi.upper, -np.inf)
        falling = np.where(flat & (np.asarray(psi.floor) == -np.inf), -r - psi.lower, np.inf)
        y, up, down = attempt.fixed[rows], normal > 0, normal < 0
        least = np.max(np.where(up, rising, falling) / normal, where=up | down, initial=-np.inf)
        most = np.min(np.where(up, falling, rising) / normal, where=up | down, initial=np.inf)
        least, most = (rows.absorbed(y + end)[0] - y[0] for end in (least, most))
        if least <= most and normal.any() and not attempt.split.norm:
            shift = _best_shift(attempt, rows, normal, least, most)
            attempt.fix(attempt.fixed | {rows: rows.absorbed(y + shift)})


def _best_shift(attempt: Attempt, rows: Rows, normal: Array, least: float, most: float) -> float:
    """The gap is convex in the shift. Bracket its minimum, and go to where the tangents meet."""
    x, y, work = attempt.x, attempt.fixed[rows][0], np.empty((3, attempt.x.size))
    height = dot(normal, x)

    def tangent(shift: float) -> tuple[float, float, float]:
        gap = attempt.separable.gaps(x, attempt.r + shift * normal, 1, attempt.allowance, *work)
        z = dot(normal, work[2])
        end = rows.upper[0] if y + shift > 0 else rows.lower[0]
        end = min(max(z, rows.lower[0]), rows.upper[0]) if y + shift == 0 else end
        return gap + (y + shift) * (end - height), shift, end - z

    best = last = tangent(min(max(0, least), most))
    other, stride = None, FIRST_STRIDE * (abs(y) or np.abs(attempt.r).max())
    for _ in range(MOST_SHIFTS):
        value, shift, slope = last
        if other is None:
            aim, stride = min(max(shift - math.copysign(stride, slope), least), most), stride * 16
        else:
            aim = (other[0] - value + slope * shift - other[2] * other[1]) / (slope - other[2])
            if not best[0] - value - slope * (aim - shift) > SHIFT_SHARE * attempt.tolerance:
                break
        if aim == shift or not (math.isfinite(aim + value + slope) and slope):
            break
        new = tangent(aim)
        other, last, best = last if new[2] * slope < 0 else other, new, min(best, new)
    return best[1]


def guessed(attempt: Attempt, budget: Budget) -> Duals:
    """A dual for every part, for a result that rests on none."""
    duals, x = attempt.duals | attempt.direct_duals(), attempt.x
    rough = [
        part
        for part in duals
        if part not in attempt.duals and part not in attempt.given and not part.term.atom.smooth
    ]
    slope = sum(
        (y for p, y in duals.items() if p not in attempt.duals and p not in rough), attempt.r
    )
    for part in rough:  # of its subgradients, the one that best cancels the rest
        sizes, force = np.abs(x[x != 0]), np.abs(slope).max() + np.abs(duals[part]).max()
        duals[part] = part.respond(x, -slope, 4 * force / sizes.min(initial=1e300) + 1e-300)
        slope = slope + duals[part]
    return duals | set_duals(attempt.constraints, x, slope, budget)


def set_duals(constraints: Constraints, x: Array, slope: Array, budget: Budget) -> Duals:
    """Those that best cancel the slope at x. An unlisted member takes part as well as it can."""
    tangents: dict[Any, LinearRows] = {}
    others = []
    for member, form, part in zip(
        constraints.members, constraints.forms, constraints.shapes, strict=True
    ):
        if not (form or part):
            if tangent := member._tangent(constraints.shape, x):
                tangents[member] = tangent.rows[0]
            elif len(constraints.members) > 1:
                others.append(Curved(member._bind(constraints.shape)))
    rows, bounds = (
        constraints.rows + [Rows(*each) for each in tangents.values()],
        constraints.bounds,
    )
    parts = [*filter(None, [bounds]), *rows, *constraints.curved, *others]
    duals: Duals
    if constraints.curved or others:
        duals = {part: np.zeros(part.size) for part in parts}
        only, step = parts[0], (norm2(x) or 1) / (norm2(slope) or math.inf)
        if len(parts) > 1 or not isinstance(only, Curved) or only.source is not None:
            duals |= shared_out(parts, slope, x, budget)
        elif 0 < step < math.inf:
            outside = only.argument(x - step * slope)
            duals[only] = (outside - only.domain.projection(outside)) / step
    else:
        whole = constraints.linear._replace(rows=(*constraints.linear.rows, *tangents.values()))
        duals = dict(zip(rows, _fitted(whole, x, slope, budget), strict=True))
        rest = np.array(slope)
        for part, y in duals.items():
            part.add_adjoint(y, rest)
        if bounds:
            duals[bounds] = _pushes(bounds, x, rest)
    for part, (member, row) in zip(rows[len(constraints.rows) :], tangents.items(), strict=True):
        duals[member] = float(duals[part][0] / row.lengths[0])
    return duals


def _reaches(room: Array, x: Array) -> Mask:
    return room <= ACTIVE * np.abs(x).max()


def _fitted(whole: Linear, x: Array, slope: Array, budget: Budget) -> list[Array]:
    """Least squares for the active rows, on the unknowns that are not at a bound."""
    if not whole.rows:
        return []
    below, above = _reaches(x - whole.lower, x), _reaches(whole.upper - x, x)
    signs = [_signs(rows, x) for rows in whole.rows]
    least, most = (np.concatenate(each) for each in zip(*signs, strict=True))
    active, y = np.flatnonzero(least < most), np.zeros(least.size)
    bound = [rows.A.bind() for rows in whole.rows]
    cuts = np.cumsum([A.rows for A in bound])[:-1]

    def adjoint(values: Array) -> Array:
        budget.require()
        y[active] = values.ravel()
        parts = zip(bound, np.split(y, cuts), strict=True)
        return sum((A.product(part, True) for A, part in parts if part.any()), np.zeros(x.size))

    def forward(v: Array) -> Array:
        budget.require()
        return np.concatenate([A.product(v) for A in bound])[active]

    free = ~(below | above)
    if active.size * x.size > DENSE_FIT:
        normals = LinearOperator(
            (x.size, active.size),
            lambda v: free * adjoint(v),
            lambda v: forward(free * v.ravel()),
            dtype=float,
        )
        y[active] = lsmr(normals, -slope * free, atol=1e-10, btol=1e-10, maxiter=FIT_STEPS)[0]
    elif active.size:
        if active.size <= x.size:
            N = np.array([adjoint(unit) for unit in np.eye(active.size)]).T
        else:
            N = np.array([forward(unit) for unit in np.eye(x.size)])
        y[active] = _signed_fit(N, slope, least[active], most[active], below, above, budget)
    return np.split(np.clip(y, least, most), cuts)


def _signs(rows: LinearRows, x: Array) -> tuple[Array, Array]:
    """The least and the greatest value of each multiplier."""
    z = rows.A.bind().product(x)
    equal = rows.lower == rows.upper
    return (
        np.where(equal | _reaches(z - rows.lower, x), -np.inf, 0),
        np.where(equal | _reaches(rows.upper - z, x), np.inf, 0),
    )


def _signed_fit(
    N: Array, slope: Array, least: Array, most: Array, below: Mask, above: Mask, budget: Budget
) -> Array:
    """At a degenerate vertex the plain fit may have wrong signs. Then the bounds take part."""
    free = ~(below | above)
    y = np.asarray(np.linalg.lstsq(N[free], -slope[free], rcond=None)[0], np.float64)
    rest, small = slope + N @ y, ACTIVE * np.abs(slope).max()
    wrong = (below & ~above & (rest < -small)) | (above & ~below & (rest > small))
    if slope.size**2 > DENSE_FIT / 10 or not (wrong.any() or np.any((y < least) | (y > most))):
        return y
    seconds = slope.size * (10 * N.size + slope.size**3) / SLOW_PACE  # a least squares for each row
    if seconds > MOMENT and clock() + seconds > budget.deadline:
        return y
    ends = (
        np.concatenate([least, np.where(below, -np.inf, 0)[~free]]),
        np.concatenate([most, np.where(above, np.inf, 0)[~free]]),
    )
    return lsq_linear(np.c_[N, np.eye(slope.size)[:, ~free]], -slope, ends, "bvls").x[: y.size]
