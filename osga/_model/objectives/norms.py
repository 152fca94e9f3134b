"""Norms, as regularisers or as objectives."""

import math
from math import inf
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from osga._core import atom, losses, norms, spectral
from osga._model.objectives.base import Term
from osga._model.operators.base import Dense, Differences, Operator
from osga._model.operators.channels import ChannelDifferences
from osga._util.checks import Array, Shape, array_shape, nonnegative_array, summary, whole_number
from osga._util.groups import group_index

LARGEST_ROOT = math.sqrt(np.finfo(np.float64).max)


def one_group(rows: int, weight: float, b: Array | None = None) -> atom.Atom:
    """weight * |z - b|"""
    everything = np.arange(rows, dtype=np.intp)
    return norms.Groups(everything, np.array([0, rows], np.intp), np.array([weight]), b)


def _is_vector(W: Any) -> bool:
    if isinstance(W, list | tuple):
        return len(W) > 0 and not np.iterable(W[0])
    return len(getattr(W, "shape", ())) == 1


def _diagonal(W: Any, checked: Operator) -> Array | None:
    """The diagonal of a square matrix that has no other entries."""
    if checked.shape[0] != checked.shape[1]:
        return None
    if scipy.sparse.issparse(W):
        entries = W.tocoo()
        return None if entries.data[entries.row != entries.col].any() else entries.diagonal()
    if not isinstance(checked, Dense) or checked.array[0, 1:].any():
        return None
    diagonal = checked.array.diagonal()
    return diagonal if np.count_nonzero(checked.array) == np.count_nonzero(diagonal) else None


class Norm(Term):
    """A diagonal W is kept in `_weights`, so that the term has a proximal map."""

    _kind: str

    def __init__(self, W: Any = None) -> None:
        diagonal: Array | None
        if _is_vector(W):
            diagonal = nonnegative_array(W.toarray() if scipy.sparse.issparse(W) else W, "W")
            if diagonal.max() > LARGEST_ROOT:
                raise ValueError("W has entries whose squares overflow; rescale it")
        else:
            super().__init__(W, "W")
            diagonal = None if self._operator is None else _diagonal(W, self._operator)
        if diagonal is not None:
            self._operator, self._shape = None, diagonal.shape
            self._weights = np.abs(diagonal.astype(np.float64))

    def _as_norm(self) -> tuple[str, float, Any] | None:
        plain = self._operator is None and self._weights is None
        return (self._kind, 1.0, None) if plain else None

    def __repr__(self) -> str:
        W = self._operator or ("" if self._weights is None else summary(self._weights))
        return f"{type(self).__name__}({W})"


class L1Norm(Norm):
    """``sum(|Wx|)``.

    Parameters
    ----------
    W : array_like, sparse matrix or operator, optional
        The identity by default. A vector is a weight for each coordinate, as a diagonal matrix is.
        It is not negative, and 0 leaves a coordinate unpenalised.

    Examples
    --------
    >>> osga.L1Norm()([3, -4])
    7.0
    """

    _kind = "l1"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Residual(None, inf, -weight, weight, weights=self._weights)


class L2Norm(Norm):
    """``sqrt(sum((Wx)^2))``, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.L2Norm()([3, -4])
    5.0
    """

    _kind = "l2"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if self._weights is None:
            return one_group(rows, weight)
        levels = np.unique(self._weights)
        if np.count_nonzero(levels) > 1:
            return norms.WeightedLength(weight, self._weights)
        return norms.Groups(*group_index(self._weights), weight * levels)


class LinfNorm(Norm):
    """``max(|Wx|)``, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.LinfNorm()([3, -4])
    4.0
    """

    _kind = "linf"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Largest(None, rows, weight, absolute=True, weights=self._weights)


class SquaredL2Norm(Norm):
    """``sum((Wx)^2)``, not halved, with `W` as in `L1Norm`.

    Examples
    --------
    >>> osga.SquaredL2Norm()([3, -4])
    25.0
    """

    _kind = "squared_l2"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        squares = None if self._weights is None else self._weights**2
        return losses.Residual(None, 2 * weight, -inf, inf, weights=squares)


class GroupNorm(Term):
    """The sum of the 2-norms of groups of coordinates.

    Parameters
    ----------
    groups : array_like or list of lists
        One label for each coordinate, or the indices of each group. Every coordinate is in exactly
        one group.
    weights : array_like, optional
        A factor for each group, in the order of the lists or of the sorted labels. It is not
        negative, and 0 leaves a group unpenalised.

    Examples
    --------
    >>> osga.GroupNorm([0, 1, 0])([3, -1, 4])
    6.0
    """

    def __init__(self, groups: Any, weights: ArrayLike | None = None) -> None:
        super().__init__(None, "groups")
        self._order, self._starts = group_index(groups)
        self._shape = (self._order.size,)
        count = self._starts.size - 1
        self._radii = np.ones(count)
        if weights is not None:
            self._radii = nonnegative_array(weights, "weights").copy()
            if self._radii.shape != (count,):
                found = self._radii.shape
                raise ValueError(f"weights has shape {found}, but there are {count} groups")

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return norms.Groups(self._order, self._starts, weight * self._radii)

    def _as_norm(self) -> tuple[str, float, Any] | None:
        if not self._radii.min() == self._radii.max() > 0:
            return None
        return "group", float(self._radii[0]), np.split(self._order, self._starts[1:-1])

    def __repr__(self) -> str:
        return f"GroupNorm(<{self._starts.size - 1} groups of {self._order.size} coordinates>)"


class NuclearNorm(Term):
    """The sum of the singular values of a matrix x.

    Examples
    --------
    >>> osga.NuclearNorm()([[3, 0], [0, -4]])
    7.0
    """

    def __init__(self) -> None:
        super().__init__(None, "x")

    def _of_shape(self, shape: Shape) -> Self:
        if len(shape) != 2:
            raise ValueError(f"NuclearNorm needs a matrix, but x has shape {shape}")
        return self._with(_shape=shape)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        assert self._shape is not None
        return spectral.Nuclear(self._shape[0], self._shape[1], weight)

    def __repr__(self) -> str:
        return "NuclearNorm()"


class TotalVariation(Term):
    """The sum over all entries of the size of the forward differences along every axis.

    A difference that would cross the far edge of the array is 0.

    Parameters
    ----------
    shape : tuple of int
        The shape of the signal, image or volume.
    isotropic : bool
        Whether the size is the 2-norm of the differences, or their 1-norm.
    channel_axis : int, optional
        An axis of `shape`, such as that of colour, along which no differences are taken. The size
        is then one norm of the differences of all channels of a pixel.

    Examples
    --------
    >>> osga.TotalVariation((2, 2))([[0, 3], [4, 4]])
    6.0
    """

    def __init__(
        self, shape: Shape | int, isotropic: bool = True, channel_axis: int | None = None
    ) -> None:
        if not isinstance(isotropic, bool | np.bool_ | int):
            raise TypeError(f"isotropic must be True or False, not {isotropic!r}")
        self._isotropic = bool(isotropic)
        lengths = array_shape(shape, "shape")
        differences = Differences(lengths)
        if channel_axis is not None:
            channel_axis = whole_number(channel_axis, "channel_axis", least=-len(lengths))
            if channel_axis >= len(lengths) or len(lengths) < 2:
                raise ValueError(
                    f"channel_axis is {channel_axis}, but must be one axis among several of shape "
                    f"{lengths}"
                )
            differences = ChannelDifferences(lengths, channel_axis % len(lengths))
        self._channel_axis = channel_axis
        # The differences in one norm.
        self._axes = differences.shape[0] // math.prod(differences.lengths)
        super().__init__(differences, "shape")

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        if self._isotropic and self._axes > 1:
            return norms.Isotropic(self._axes, weight)
        return losses.Residual(None, inf, -weight, weight)

    def __repr__(self) -> str:
        channels = "" if self._channel_axis is None else f", channel_axis={self._channel_axis}"
        return f"TotalVariation({self._shape}, isotropic={self._isotropic}{channels})"
