"""Directions along which the function never rises, so that no minimiser exists."""

import enum

import numpy as np

from osga._core.dual import TermDual
from osga._core.problem import Problem
from osga._model.domains.linear import Linear
from osga._util.checks import Array
from osga._util.dots import dot

# An entry of a direction or of its image that is below this share of the largest counts as 0.
# The direction is a Newton step, whose other parts have converged only so far.
NEGLIGIBLE = 1e-7
FAR = 1e100  # the slope this far along a ray is the slope at its end


class Ray(enum.Enum):
    RISING = enum.auto()  # or it leaves the domain, or is constant
    FALLING = enum.auto()  # without bound
    FLATTENING = enum.auto()  # towards a limit that it never reaches


def _cleaned(image: Array, sizes: Array | float) -> Array:
    return np.where(np.abs(image) > NEGLIGIBLE * sizes, image, 0)


def _leaves(z: Array, lower: Array | float, upper: Array | float) -> bool:
    return bool((((z < 0) & (lower > -np.inf)) | ((z > 0) & (upper < np.inf))).any())


def ray_kind(problem: Problem, domain: Linear, direction: Array) -> Ray:
    """Each term's slope at the end of the ray is the support function of its dual domain."""
    norms = 1.0 if problem.column_norms is None else problem.column_norms
    top = np.abs(direction * norms).max()
    if not 0 < top < np.inf:
        return Ray.RISING
    d = _cleaned(direction / top, 1 / norms)
    if _leaves(d, domain.lower, domain.upper):
        return Ray.RISING
    for rows in domain.rows:
        if _leaves(_cleaned(rows.A.bind().product(d), np.abs(d).max()), rows.lower, rows.upper):
            return Ray.RISING
    slope, size, flattens = 0.0, 0.0, False
    for term in problem.terms or []:
        z = term.operator.product(d)
        if term in problem.forms:
            if dot(d, z) > dot(NEGLIGIBLE**2 * (term.source.diagonal() * d), d):
                return Ray.RISING
            continue
        z = _cleaned(z, np.abs(z).max())
        y, dual = FAR * z, TermDual(term)
        dual.confine(y)
        if np.abs(y).max() > np.sqrt(FAR):
            return Ray.RISING
        slope, size = slope + float(dot(y, z)), size + float(dot(np.abs(y), np.abs(z)))
        flattens |= term.atom.smooth and term.atom.pieces() is None and bool(z.any())
    if slope < -np.sqrt(NEGLIGIBLE) * size:
        return Ray.FALLING
    return Ray.FLATTENING if flattens and slope <= 0 else Ray.RISING


def separates(problem: Problem, domain: Linear, x: Array) -> bool:
    """Whether the value falls towards 0 along the ray through x, as it does for separable data."""
    if problem.objective.known_lower_bound != 0 or ray_kind(problem, domain, x) != Ray.FLATTENING:
        return False
    return problem.objective.evaluate(np.sqrt(FAR) * x) == 0
