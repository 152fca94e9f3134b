"""The multipliers of SciPy's constraints, with the order and the signs of SLSQP's.

Within this file the dual y of some rows has osga's sign: ``gradient + J^T y = 0``.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, nnls

from osga._interop.constraints import Constraint, FunctionRows
from osga._model.domains import Box, Domain, Simplex
from osga._solve.result import Result
from osga._util.checks import Array

# At a point that is only nearly a solution, a row may bind with this relative slack,
ACTIVE = 1e-4
# and the normals of such rows may leave this part of the gradient.
STATIONARY = 1e-2


def reported_duals(listed: list[Constraint], sets: list[Any], prices: Any) -> list[Array] | None:
    """The duals of each constraint, if the solver's own multipliers tell them.

    `sets` has the set of all affine rows, and then that of each function's curved rows, or None
    where there are no such rows. `prices` maps each to its multipliers. Curved rows that share a
    set also share one number, which does not tell them apart.
    """
    if any(prices.get(each) is None for each in sets if each is not None):
        return None
    linear: Domain | None = sets[0]
    duals, left, curved = [], np.atleast_1d(prices[linear] if linear else ()), iter(sets[1:])
    for each in listed:
        lower, upper = _limits(each)
        affine = each.affine if isinstance(each, FunctionRows) else np.ones(lower.size, bool)
        y, count = np.zeros(lower.size), np.count_nonzero(affine)
        y[affine], left = left[:count], left[count:]
        if count and isinstance(linear, Simplex):  # its row is all ones
            y /= each.A[np.flatnonzero(affine)].mean()
        if isinstance(each, FunctionRows) and (own := next(curved)):
            if lower.size - count > 1 and prices[own]:
                return None
            y[~affine] = np.where(np.isfinite(upper[~affine]), prices[own], -prices[own])
        duals.append(y)
    return duals


def fitted_duals(listed: list[Constraint], box: Box | None, result: Result) -> list[Array] | None:
    """The duals with which the active rows cancel `result.jac`, if there are such."""
    x, slope = result.x, result.jac
    if slope is None:
        return None
    bounds = (
        [LinearConstraint(scipy.sparse.identity(x.size, format="csr"), box.lower, box.upper)]
        if box
        else []
    )
    normals, places, signs, ends = [], [], [], [0]
    for each in listed + bounds:
        values, J = each.linearised(x) if isinstance(each, FunctionRows) else (each.A @ x, each.A)
        reach = ACTIVE * (abs(J) @ np.maximum(abs(x), 1))
        for sign, limit in zip((-1, 1), _limits(each), strict=True):
            rows = np.flatnonzero(sign * (limit - values) <= reach)
            normals.append(sign * scipy.sparse.csr_array(J[rows]).toarray())
            places += list(ends[-1] + rows)
            signs += [sign] * rows.size
        ends.append(ends[-1] + values.size)
    if not places or not np.isfinite(slope).all():
        return None
    sizes, miss = nnls(np.vstack(normals).T, -slope)
    if miss > STATIONARY * np.linalg.norm(slope):
        return None
    duals = np.zeros(ends[-1])
    np.add.at(duals, places, sizes * signs)
    return np.split(duals, ends[1:])[: len(listed)]


def in_slsqp_order(listed: list[Constraint], duals: list[Array]) -> Array:
    """Equalities come first. Within a constraint the lower limits come before the upper, and the
    inequalities of a constraint that also has equalities come last of all."""
    equalities, inequalities, mixed = [np.zeros(0)], list[Array](), list[Array]()
    for each, y in zip(listed, duals, strict=True):
        lower, upper = _limits(each)
        equal = lower == upper
        equalities.append(-y[equal])
        sides = -y[np.isfinite(lower) & ~equal], y[np.isfinite(upper) & ~equal]
        (mixed if equal.any() else inequalities).extend(np.maximum(side, 0) for side in sides)
    return np.concatenate(equalities + inequalities + mixed)


def _limits(rows: Constraint) -> tuple[Any, Any]:
    return (rows.lower, rows.upper) if isinstance(rows, FunctionRows) else (rows.lb, rows.ub)
