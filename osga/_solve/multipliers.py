"""The duals and the multipliers that a result reports."""

from typing import Any

import numpy as np
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator, lsmr

from osga._core.dual import TermDual
from osga._core.problem import Problem
from osga._model.domains import Domain
from osga._model.domains.linear import Linear, LinearRows, overlap
from osga._solve.prover import DualPoint, Prover
from osga._util.checks import Array, Mask, Shape

ACTIVE = 1e-6  # a constraint this near to holding with equality, for the size of x, may push
DENSE_FIT = 10**6  # up to this many entries, the active rows are fitted with their signs


def term_duals(problem: Problem, prover: Prover, point: DualPoint, x: Array) -> tuple[dict, Array]:
    """A dual for every term, and the subgradient of the whole function that they add up to."""
    duals, slope, split = dict(point.duals), point.slope.copy(), prover.split
    rough = [term for term in (split.kinked, split.norm and split.norm.term) if term]
    for term in [term for term in split.members if term not in rough] + rough:
        if term not in duals:
            duals[term] = TermDual(term).subgradient(x)[1]
            if term in rough:  # of its subgradients, the one that best cancels the rest
                duals[term] = _nearest_subgradient(term, duals[term], -slope, x)
        slope += duals[term]
    return duals, slope


def _nearest_subgradient(term: Any, known: Array, wanted: Array, x: Array) -> Array:
    """A long proximal step on the conjugate leaves free only what x leaves free."""
    sizes = np.abs(x[x != 0])
    force = np.abs(wanted).max() + np.abs(known).max()
    return term.dual_step(x, wanted, 4 * force / sizes.min(initial=1e300) + 1e-300)[0]


def multipliers(
    domain: Domain, shape: Shape, x: Array, slope: Array, known: list[Array] | None
) -> Any:
    """See Result. `known` holds those of the linear rows, if a step has found them."""
    members = getattr(domain, "domains", None) or [domain]
    forms = [member._normals(shape, x) for member in members]
    whole = overlap([form for form in forms if form is not None] or [Linear()])
    if known is None:
        known = _fitted(whole, x, slope)
    rest = -slope
    for rows, y in zip(whole.rows, known, strict=True):
        rest -= rows.A.bind().product(y, True)
    values, found = iter(known), []
    for member, form in zip(members, forms, strict=True):
        own = [next(values) / rows.lengths for rows in form.rows] if form else []
        if own:
            found.append(float(own[0][0]) if member._single else own[0])
        elif form and np.count_nonzero((form.lower > -np.inf) | (form.upper < np.inf)):
            pushing = np.where(rest > 0, _reaches(form.upper - x, x), _reaches(x - form.lower, x))
            found.append(np.where(pushing, rest, 0).reshape(shape))
            rest = np.where(pushing, 0, rest)
        else:
            found.append(None)
    return found if hasattr(domain, "domains") else found[0]


def _reaches(room: Array, x: Array) -> Mask:
    return room <= ACTIVE * np.abs(x).max()


def _fitted(whole: Linear, x: Array, slope: Array) -> list[Array]:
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
        y[active] = values.ravel()
        parts = zip(bound, np.split(y, cuts), strict=True)
        return np.sum([A.product(part, True) for A, part in parts], axis=0)

    def forward(v: Array) -> Array:
        return np.concatenate([A.product(v.ravel() * free) for A in bound])[active]

    free = ~(below | above)
    if active.size * x.size > DENSE_FIT:
        normals = LinearOperator(
            (x.size, active.size), lambda v: free * adjoint(v), forward, dtype=float
        )
        y[active] = lsmr(normals, -slope * free, atol=1e-10, btol=1e-10, maxiter=100)[0]
    elif active.size:
        N = np.array([adjoint(unit) for unit in np.eye(active.size)]).T
        y[active] = _signed_fit(N, slope, least[active], most[active], below, above)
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
    N: Array, slope: Array, least: Array, most: Array, below: Mask, above: Mask
) -> Array:
    """At a degenerate vertex the plain fit may have wrong signs. Then the bounds take part."""
    free = ~(below | above)
    y = np.asarray(np.linalg.lstsq(N[free], -slope[free], rcond=None)[0], np.float64)
    rest, small = slope + N @ y, ACTIVE * np.abs(slope).max()
    wrong = (below & ~above & (rest < -small)) | (above & ~below & (rest > small))
    if slope.size**2 > DENSE_FIT / 10 or not (wrong.any() or np.any((y < least) | (y > most))):
        return y
    ends = (
        np.concatenate([least, np.where(below, -np.inf, 0)[~free]]),
        np.concatenate([most, np.where(above, np.inf, 0)[~free]]),
    )
    return lsq_linear(np.c_[N, np.eye(slope.size)[:, ~free]], -slope, ends, "bvls").x[: y.size]
