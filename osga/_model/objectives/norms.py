"""Norms, as regularisers or as objectives."""

from math import inf
from typing import Any

import numpy as np

from osga._core import atom, losses, norms
from osga._model.objectives.base import Term
from osga._model.operators.base import Differences
from osga._util.checks import Shape, array_shape
from osga._util.groups import group_index


class Norm(Term):
    _kind: str

    def __init__(self, W: Any = None) -> None:
        super().__init__(W, "W")

    def _as_norm(self) -> tuple[str, float, Any] | None:
        return (self._kind, 1.0, None) if self._operator is None else None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._operator or ''})"


class L1Norm(Norm):
    """``sum(|Wx|)``.

    Parameters
    ----------
    W : array_like, sparse matrix or operator, optional
        The identity by default.

    Examples
    --------
    >>> osga.L1Norm()([3, -4])
    7.0
    """

    _kind = "l1"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(None, inf, -weight, weight)


class L2Norm(Norm):
    """``sqrt(sum((Wx)^2))``, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.L2Norm()([3, -4])
    5.0
    """

    _kind = "l2"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Groups(np.arange(rows, dtype=np.intp), np.array([0, rows], np.intp), weight)


class LinfNorm(Norm):
    """``max(|Wx|)``, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.LinfNorm()([3, -4])
    4.0
    """

    _kind = "linf"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Largest(None, rows, weight)


class SquaredL2Norm(Norm):
    """``sum((Wx)^2)``, not halved, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.SquaredL2Norm()([3, -4])
    25.0
    """

    _kind = "squared_l2"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(None, 2 * weight, -inf, inf)


class GroupNorm(Term):
    """The sum of the 2-norms of groups of coordinates.

    Parameters
    ----------
    groups : array_like or list of lists
        One label for each coordinate, or the indices of each group. Every coordinate is in exactly
        one group.

    Examples
    --------
    >>> osga.GroupNorm([0, 1, 0])([3, -1, 4])
    6.0
    """

    def __init__(self, groups: Any) -> None:
        super().__init__(None, "groups")
        self._order, self._starts = group_index(groups)
        self._shape = (self._order.size,)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Groups(self._order, self._starts, weight)

    def _as_norm(self) -> tuple[str, float, Any]:
        return "group", 1.0, np.split(self._order, self._starts[1:-1])

    def __repr__(self) -> str:
        return f"GroupNorm(<{self._starts.size - 1} groups of {self._order.size} coordinates>)"


class TotalVariation(Term):
    """The sum over all entries of the size of the forward differences along every axis.

    A difference that would cross the far edge of the array is 0.

    Parameters
    ----------
    shape : tuple of int
        The shape of the signal, image or volume.
    isotropic : bool
        Whether the size is the 2-norm of the differences, or their 1-norm.

    Examples
    --------
    >>> osga.TotalVariation((2, 2))([[0, 3], [4, 4]])
    6.0
    """

    def __init__(self, shape: Shape | int, isotropic: bool = True) -> None:
        if not isinstance(isotropic, bool | np.bool_ | int):
            raise TypeError(f"isotropic must be True or False, not {isotropic!r}")
        self._isotropic = bool(isotropic)
        differences = Differences(array_shape(shape, "shape"))
        self._axes = len(differences.lengths)
        super().__init__(differences, "shape")

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if self._isotropic and self._axes > 1:
            return norms.Isotropic(self._axes, weight)
        return losses.Residual(None, inf, -weight, weight)

    def __repr__(self) -> str:
        return f"TotalVariation({self._shape}, isotropic={self._isotropic})"
