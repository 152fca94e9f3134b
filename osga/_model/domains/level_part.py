"""A sublevel set of built-in terms, as the verifier and the engines read it."""

import numpy as np
from scipy import linalg, sparse

from osga._core.sets import Level
from osga._model.domains import maps
from osga._model.objectives.base import Combination, Objective, Term
from osga._model.objectives.composed import substituted
from osga._model.objectives.norms import SquaredL2Norm
from osga._model.objectives.polynomials import Linear, QuadraticForm
from osga._model.operators.base import DOUBLE, Sparse
from osga._model.operators.substitution import Substitution
from osga._util.checks import Array, Shape

ROUNDINGS = 10  # for each row, by which a factor may miss a form with a unit diagonal


def _factorised(form: QuadraticForm) -> Objective:
    """The form as a sum of squares, which has a proximal map, if it is diagonal or small."""
    P = form._matrix
    if isinstance(P, Sparse) and np.count_nonzero(P.values) == np.count_nonzero(P.diagonal() > 0):
        return SquaredL2Norm(sparse.diags(np.sqrt(P.diagonal()))) / 2
    if P.roundoff > DOUBLE or not maps.is_small(P):
        return form
    H = maps.entries(P)
    units = np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), 1))
    H = H / units / units[:, None]
    triangle, order, rank, _ = linalg.lapack.dpstrf(H)
    F = np.zeros((max(rank, 1), len(H)))
    F[:rank, order - 1] = np.triu(triangle[:rank])
    if not np.abs(F.T @ F - H).max() <= ROUNDINGS * len(H) * DOUBLE:
        return form
    return SquaredL2Norm(F * units) / 2


def level_part(
    fun: Objective, level: float, slope: Array | None, shape: Shape, behind: Substitution | None
) -> Level | None:
    """``fun(z) + <slope, z> <= level``, where z has this shape and is `behind` of x. None unless
    all of `fun` is built in."""
    parts = [(weight, part) for weight, part in fun._parts() if weight > 0]
    if not (parts and all(isinstance(part, Term) for _, part in parts)):
        return None
    if others := [(weight, part) for weight, part in parts if not isinstance(part, Linear)]:
        slopes = [weight * part._c for weight, part in parts if isinstance(part, Linear)]
        slopes += [] if slope is None else [slope]
        parts, slope = others, np.sum(slopes, axis=0) if slopes else None
    fun = Combination(
        [(w, _factorised(f) if isinstance(f, QuadraticForm) else f) for w, f in parts]
    )
    if behind is not None:
        behind = behind._replace(shape=shape)
        fun, shape = substituted(fun, behind), behind.input_shape or shape
        if slope is not None:
            level += 0 if behind.b is None else float(np.sum(slope * behind.b))
            slope = behind.adjoint(slope)
    return Level(fun._bind(shape), level, slope)
