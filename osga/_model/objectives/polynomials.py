"""Linear and quadratic functions."""

from math import inf
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from osga._core import atom, losses, operator, term
from osga._core.symmetry import is_symmetric
from osga._model.objectives.base import Objective, OneTerm, Term
from osga._model.objectives.norms import SquaredL2Norm
from osga._model.objectives.semidefinite import check_semidefinite
from osga._model.operators.base import Dense, Operator, Sparse, as_operator
from osga._util.checks import fits, real_array, summary
from osga._util.frames import warn_if_reordered
from osga._util.warn import warn


class Linear(Term):
    """``<c, x>``.

    Parameters
    ----------
    c : array_like
        The coefficients, flat or in the shape of x.

    Examples
    --------
    >>> osga.Linear([1, -2])([3, 4])
    -5.0
    """

    def __init__(self, c: ArrayLike) -> None:
        super().__init__(None, "c")
        self._c = self._row_data(c, "c")

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return losses.Slope(self._c, weight)

    def __repr__(self) -> str:
        return f"Linear({summary(self._c)})"


def _symmetric_part(matrix: Operator) -> Operator:
    """Only the symmetric part of P counts in x^T P x. A P that is symmetric to rounding is not
    copied."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"P must be square, but has shape {matrix.shape}")
    if isinstance(matrix, Dense) and not is_symmetric(matrix.array):
        _warn_if_triangular(*scipy.linalg.bandwidth(matrix.array))
        return Dense(np.add(matrix.array, matrix.array.T, dtype=np.float64) / 2, "P")
    if isinstance(matrix, Sparse) and not all(
        map(np.array_equal, matrix.arrays(), matrix.transposed().arrays())
    ):
        square = scipy.sparse.csr_matrix(matrix.arrays(), matrix.shape).astype(np.float64)
        if (square != square.T).nnz:
            offsets = np.subtract(*square.nonzero())
            _warn_if_triangular(offsets.max(), -offsets.min())
            return Sparse((square + square.T) / 2, "P")
    return matrix


def _warn_if_triangular(below: int, above: int) -> None:
    """The arguments count the diagonals on each side of a matrix that is not symmetric."""
    if min(below, above) <= 0:
        warn(
            "P is triangular, and only its symmetric part (P + P.T) / 2 counts. If it stands for "
            "a symmetric matrix, as in OSQP, add its transpose without the diagonal; if it is "
            "meant as it is, pass (P + P.T) / 2"
        )


class QuadraticForm(Term):
    """x^T P x / 2."""

    def __init__(self, P: Any) -> None:
        given = as_operator(P, "P", symmetric=True)
        self._matrix = matrix = _symmetric_part(given)
        super().__init__(matrix, "P")
        self._diagonal: Any = None
        self._trusted = False
        if isinstance(matrix, Dense | Sparse):
            self._diagonal = np.array(matrix.diagonal(), np.float64)
            single = given.arrays()[0].dtype == np.float32
            self._trusted = check_semidefinite(getattr(matrix, "array", matrix), single)

    def _sharing(self, known: dict[Operator, Operator]) -> Self:
        return self  # its products with P are not those of a term g(Px)

    def _column_squares(self) -> Any:
        if self._diagonal is None:
            return np.sqrt(self._matrix.column_squares())
        return np.maximum(self._diagonal, 0)

    def _bind_term(self, weight: float, n: int, shared: dict[int, operator.Operator]) -> term.Term:
        squares = losses.Residual(None, weight, -inf, inf)
        form = term.QuadraticForm(self._matrix.bind(), squares, self._column_squares, self._trusted)
        form.source = self._matrix
        return form

    def __repr__(self) -> str:
        return f"Quadratic({self._matrix})"


class Quadratic(OneTerm):
    """``x^T P x / 2 + <q, x>``.

    Parameters
    ----------
    P : array_like, sparse matrix, operator or None
        Positive semidefinite. None is the identity. Only the symmetric part of a matrix counts, so
        a triangular one gets a warning. An operator must be symmetric.
    q : array_like, optional
        One number for each variable.

    Examples
    --------
    >>> osga.Quadratic([[2, 0], [0, 4]], [1, 1])([1, 1])
    5.0
    """

    def __init__(self, P: Any, q: ArrayLike | None = None) -> None:
        form = SquaredL2Norm() if P is None else QuadraticForm(P)
        parts: list[tuple[float, Objective]] = [(0.5 if P is None else 1.0, form)]
        self._arguments = repr(form._operator)
        if q is not None:
            slope = real_array(q, "q")
            if form._shape is not None and not fits(form._shape, slope.shape):
                raise ValueError(f"q has shape {slope.shape}, but P has {form._shape[0]} rows")
            warn_if_reordered(P=P, q=q)
            parts.append((1.0, Linear(slope)))
            self._arguments += f", {summary(slope)}"
        super().__init__(parts)

    def __repr__(self) -> str:
        return f"Quadratic({self._arguments})"
