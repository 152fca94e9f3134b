"""Sets described by bounds and linear rows, for the steps that handle those themselves."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from osga._model.operators.base import Dense, Operator
from osga._util.checks import Array


class LinearRows(NamedTuple):
    """``lower <= A x <= upper``: the user's rows over `lengths`, which makes stored ones 1."""

    A: Operator
    lower: Array
    upper: Array
    lengths: Array


class Linear(NamedTuple):
    """Each bound is one number, or has one for every unknown."""

    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    rows: tuple[LinearRows, ...] = ()

    @property
    def bounded(self) -> bool:
        """Whether any bound is finite."""
        finite = (self.lower > -np.inf) | (self.upper < np.inf)
        return finite if isinstance(finite, bool) else bool(np.count_nonzero(finite))


def overlap(members: list[Linear]) -> Linear:
    if len(members) == 1:
        return members[0]
    return Linear(
        functools.reduce(np.maximum, [member.lower for member in members]),
        functools.reduce(np.minimum, [member.upper for member in members]),
        tuple(rows for member in members for rows in member.rows),
    )


def single_row(normal: Array, lower: float, upper: float) -> LinearRows:
    """``lower <= <normal, x> <= upper``."""
    length = float(blas.dnrm2(normal.ravel())) or 1.0
    A = Dense.wrapping(normal.reshape(1, -1) / length)
    return LinearRows(A, np.array([lower / length]), np.array([upper / length]), np.array([length]))


def tangent(x: Array, subgradient: Array, excess: float) -> Linear:
    """The linearisation at x of a constraint ``g <= 0`` whose value there is `excess`."""
    return Linear(rows=(single_row(subgradient, -np.inf, float(subgradient.ravel() @ x) - excess),))
