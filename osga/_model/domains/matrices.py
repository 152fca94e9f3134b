"""Sets of matrices that constrain eigenvalues or singular values."""

import math

import numpy as np

from osga._core import domain as core
from osga._core import invariant
from osga._core.part import Part
from osga._model.domains.balls import L1Ball, Simplex
from osga._model.domains.base import Domain
from osga._model.domains.boxes import LinfBall, NonNegative
from osga._util.checks import Array, Shape, real_number

# LAPACK counts its workspace, about four times the matrix, in 32 bits.
_MOST_ENTRIES = 400_000_000


class _Symmetric(Domain):
    _eigenvalues: Domain
    _trace = math.nan

    def _misfit(self, shape: Shape) -> str | None:
        order = math.isqrt(math.prod(shape))
        if (shape or (1,)) not in [(order, order), (order * order,)]:
            return "holds square matrices, which may be flattened"
        return _too_large(shape)

    def _compile(self, shape: Shape) -> core.Domain:
        values = self._eigenvalues._bind((math.isqrt(math.prod(shape)),))
        return invariant.Symmetric(values, self._trace)


class PSDCone(_Symmetric):
    """The symmetric matrices with no negative eigenvalue.

    Input need not be symmetric. Every point returned is.

    Examples
    --------
    >>> osga.PSDCone().project([[0, 4], [0, 0]])
    array([[1., 1.],
           [1., 1.]])
    """

    _eigenvalues = NonNegative()

    def _inward(self, shape: Shape) -> Array:
        return np.eye(math.isqrt(math.prod(shape))).ravel()


class Spectraplex(_Symmetric):
    """The symmetric matrices with no negative eigenvalue and trace 1.

    Input need not be symmetric. Every point returned is.

    Examples
    --------
    >>> osga.Spectraplex().project([[1, 0], [0, 0.5]]).diagonal()
    array([0.75, 0.25])
    """

    _eigenvalues = Simplex()
    _trace = 1.0


class _MatrixBall(Domain):
    radius: float

    def __init__(self, radius: float) -> None:
        radius = real_number(radius, "radius", least=0)
        self._keep(radius=radius, _scale=radius)

    def _misfit(self, shape: Shape) -> str | None:
        return _too_large(shape) if len(shape) == 2 else "holds matrices, which have two axes"

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> float:
        """The dual norm of y, which is the support function of the unit ball."""
        return -type(self)(1)._bind(shape).lower_bound(-y.ravel(), np.zeros(y.size), 0) + 0.0


class SpectralBall(_MatrixBall):
    """The matrices whose largest singular value is at most `radius`.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> osga.SpectralBall(2).project([[3, 0], [0, 1]]).diagonal()
    array([2., 1.])
    """

    def _compile(self, shape: Shape) -> core.Domain:
        values = LinfBall(self.radius)._bind((min(shape),))
        return invariant.Singular(shape[0], shape[1], values, self.radius, True)


class NuclearBall(_MatrixBall):
    """The matrices whose singular values sum to at most `radius`.

    Parameters
    ----------
    radius : float

    Examples
    --------
    >>> osga.NuclearBall(3).project([[3, 0], [0, 1]]).diagonal()
    array([2.5, 0.5])
    """

    def _compile(self, shape: Shape) -> core.Domain:
        values = L1Ball(self.radius)._bind((min(shape),))
        return invariant.Singular(shape[0], shape[1], values, self.radius, False)


def _too_large(shape: Shape) -> str | None:
    return f"takes at most {_MOST_ENTRIES} entries" if math.prod(shape) > _MOST_ENTRIES else None
