"""The sublevel sets of built-in terms that need no cutting planes."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from osga._core import ball
from osga._core import domain as core
from osga._core.budget import Conflict
from osga._model.domains import maps
from osga._model.domains.balls import L1Ball, L2Ball
from osga._model.domains.base import Domain
from osga._model.domains.boxes import Box, Unconstrained
from osga._model.domains.groups import GroupBall
from osga._model.domains.matrices import NuclearBall
from osga._model.domains.slabs import Halfspace
from osga._model.domains.systems import Affine, Polyhedron, Preimage
from osga._model.objectives.base import Objective, Term
from osga._model.objectives.losses import LeastAbsolute, LeastSquares, MaxAffine, ResidualNorm
from osga._model.objectives.norms import (
    GroupNorm,
    L1Norm,
    L2Norm,
    LinfNorm,
    Norm,
    NuclearNorm,
    SquaredL2Norm,
    TotalVariation,
)
from osga._model.objectives.polynomials import Linear, QuadraticForm
from osga._model.operators.base import DOUBLE, Dense, Operator, Sparse, as_operator
from osga._model.operators.blocks import Blocks
from osga._util.checks import Array, Shape

# Up to this many unknowns, cuts describe a polyhedral set sooner than the dual method converges.
_CUT_SIZE = 100
EMPTY = "the minimum of fun is above level"


class Ellipsoid(Domain):
    """|scales (rows @ x) - b| <= radius, for orthonormal rows."""

    _data: tuple[Any, Array, Array, float]

    def __init__(self, rows: Array, scales: Array, b: Array, radius: float) -> None:
        top = scales.max()
        data = as_operator(np.ascontiguousarray(rows), "A"), scales / top, b / top, radius / top
        self._keep(_shape=rows.shape[1:], _data=data, _scale=radius / top)

    def _compile(self, shape: Shape) -> core.Domain:
        rows, scales, b, radius = self._data
        return ball.Ellipsoid(rows.bind(), scales, b, radius)

    def __repr__(self) -> str:
        return f"Ellipsoid({self._data[0]})"


def known_sublevel(fun: Objective, level: float) -> Domain | None:
    """Return ``fun(x) <= level`` as a set with a projection of its own, if there is one."""
    parts = [(weight, part) for weight, part in fun._parts() if weight > 0]
    if any(isinstance(part, QuadraticForm) for _, part in parts):
        return _of_quadratic(parts, level)
    if len(parts) != 1:
        return None
    weight, term = parts[0]
    level /= weight
    if isinstance(term, Linear):
        return Halfspace(term._c, level)
    if not isinstance(term, Term):
        return None
    A = term._operator
    if A is not None and (A.roundoff > DOUBLE or isinstance(A, Blocks)):
        return None
    if isinstance(term, Norm) and term._weights is not None:
        A = _scaled_rows(None, term._weights)
    elif isinstance(term, LeastSquares | LeastAbsolute) and term._weights is not None:
        if not isinstance(A, Dense | Sparse | None):
            return None
        factors = np.sqrt(term._weights) if isinstance(term, LeastSquares) else term._weights
        A, term = _scaled_rows(A, factors), term._with(_b=factors * term._b, _weights=None)
    b = np.zeros(()) if term._b is None else term._b
    if isinstance(term, MaxAffine):
        return _between(A, None, b + level)
    least = term._bind(fun._shape or (1, 1)).known_lower_bound
    if level < least:
        never = "level is negative, and fun never is"
        raise Conflict(never if least == 0 else EMPTY)

    match term:
        case LinfNorm() | ResidualNorm(_ord=math.inf):
            return _between(A, b - level, b + level)
        case L2Norm() | ResidualNorm(_ord=2):
            return _within_distance(A, b, level)
        case SquaredL2Norm():
            return _within_distance(A, b, math.sqrt(level))
        case LeastSquares():
            return _within_distance(A, b, math.sqrt(2 * level))
        case L1Norm() | LeastAbsolute() | ResidualNorm():
            return _within_sum(A, b, level)
        case GroupNorm():
            return _within_groups(term, level)
        case NuclearNorm():
            return NuclearBall(level)
        case TotalVariation():
            assert A is not None
            assert A.input_shape is not None
            if term._isotropic and term._axes > 1:
                return _isotropic(A.input_shape, term._channel_axis, level)
            return _within_sum(A, b, level)
    return None


def _scaled_rows(A: Dense | Sparse | None, factors: Array) -> Operator:
    diagonal = sparse.diags(factors, format="csr")
    return as_operator(diagonal if A is None else diagonal @ maps.stored(A), "A")


def _within_groups(term: GroupNorm, radius: float) -> Domain:
    norm = term._as_norm()
    if norm is not None:
        return GroupBall(norm[2], radius / norm[1])
    factors = np.empty(term._order.size)
    factors[term._order] = np.repeat(term._radii, np.diff(term._starts))
    groups = np.split(term._order, term._starts[1:-1])
    return Preimage(_scaled_rows(None, factors), GroupBall(groups, radius))


def _between(A: Operator | None, lower: Any, upper: Any) -> Domain:
    return Box(lower, upper) if A is None else Polyhedron(A, lower, upper)


def _within_sum(A: Operator | None, b: Array, radius: float) -> Domain | None:
    if A is None:
        return L1Ball(radius, b)
    return Preimage(A, L1Ball(radius, b)) if A.shape[1] > _CUT_SIZE else None


def _within_distance(A: Operator | None, b: Array, radius: float) -> Domain:
    if A is None:
        return L2Ball(radius, b)
    if radius == 0:
        return Affine(A, b)
    if not maps.is_small(A):
        return Preimage(A, L2Ball(radius, b))
    left, scales, rows = linalg.svd(maps.entries(A), full_matrices=False, check_finite=False)
    kept = scales > max(A.shape) * DOUBLE * scales[0]
    b = np.broadcast_to(b, len(left))
    reachable = b @ left[:, kept]
    miss = linalg.norm(b - left[:, kept] @ reachable) if kept.sum() < b.size else 0.0
    if miss > radius + 10 * DOUBLE * linalg.norm(b):
        raise Conflict(EMPTY)
    radius = math.sqrt(max(radius - miss, 0)) * math.sqrt(radius + miss)
    if not kept.any():
        return Unconstrained()
    if radius == 0:
        return Affine(rows[kept], reachable / scales[kept])
    return Ellipsoid(rows[kept], scales[kept], reachable, radius)


def _of_quadratic(parts: list[tuple[float, Objective]], level: float) -> Domain | None:
    forms = [(weight, part) for weight, part in parts if isinstance(part, QuadraticForm)]
    slopes = [weight * part._c for weight, part in parts if isinstance(part, Linear)]
    weight, P = forms[0][0], forms[0][1]._matrix
    if len(slopes) + 1 < len(parts) or P.roundoff > DOUBLE or not maps.is_small(P):
        return None
    # Write it as (|F x - b|^2 - |b|^2) / 2. On a unit diagonal, the rank does not depend on units.
    H = weight * maps.entries(P)
    units = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))
    values, vectors = linalg.eigh(H / units / units[:, None], check_finite=False, driver="evd")
    rounding = 10 * values.size * DOUBLE
    slope = (sum(slopes, np.zeros(values.size)) / units) @ vectors
    kept = values > rounding * values[-1]
    unbounded = (abs(slope[~kept]) > rounding * abs(slope).max()).any()
    if unbounded or not kept.any() or values[0] < -rounding * values[-1]:
        return None
    roots = np.sqrt(values[kept])
    b = -slope[kept] / roots
    if 2 * level + (1 + rounding) * (b @ b) < 0:
        raise Conflict(EMPTY)
    F = roots[:, None] * vectors.T[kept] * units
    return _within_distance(as_operator(F, "P"), b, math.sqrt(max(2 * level + b @ b, 0)))


def _isotropic(lengths: Shape, channel_axis: int | None, radius: float) -> Domain:
    pixels = np.arange(math.prod(lengths)).reshape(lengths)
    if channel_axis is not None:
        channel_axis %= len(lengths)
        pixels = np.broadcast_to(pixels.take([0], channel_axis), lengths)
    blocks = []
    for axis, length in enumerate(lengths):
        if axis == channel_axis or length == 1:
            continue
        inner = np.arange(length) < length - 1
        steps = sparse.diags(inner * 1.0) @ (sparse.eye(length, k=1) - sparse.eye(length))
        before, after = (sparse.eye(math.prod(k)) for k in (lengths[:axis], lengths[axis + 1 :]))
        blocks.append(sparse.kron(sparse.kron(before, steps, "csr"), after, "csr"))
    if not blocks:
        return Unconstrained()
    groups = GroupBall(np.tile(pixels.ravel(), len(blocks)), radius)
    return Preimage(as_operator(sparse.vstack(blocks, "csr"), "shape"), groups)
