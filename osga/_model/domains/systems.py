"""Sets given by a system of linear equations or inequalities."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from osga._core import affine, box, intersection, polyhedron, sets
from osga._core import domain as core
from osga._core.budget import Budget, Conflict
from osga._model.conflicts import proved_empty
from osga._model.constraints import Constraints
from osga._model.domains import maps
from osga._model.domains.base import Constraint, Domain, Rows, bounds, spread
from osga._model.domains.boxes import Box
from osga._model.domains.linear import Linear, LinearRows
from osga._model.domains.whitening import whitening
from osga._model.operators.base import DOUBLE, Dense, Operator, Sparse, as_operator
from osga._util.checks import Array, Shape, real_array
from osga._util.frames import warn_if_reordered

CONSISTENT = 1e-9  # equations may contradict each other by this share of their right sides


class _System(Domain):
    """A matrix with no rows allows every x. It is held as one row of zeros, with no multiplier."""

    _single = False
    _has_rows = True

    def _stated(self, A: Any, **sides: Any) -> tuple[Any, ...]:
        """The checked map, and the sides that go with it."""
        warn_if_reordered(A=A, **sides)
        shape = tuple(getattr(A, "shape", ()))
        if len(shape) != 2 or shape[0] != 0:
            return maps.constraint_map(A), *sides.values()
        for name, side in sides.items():
            if side is not None and np.size(side) > 1:
                raise ValueError(f"{name} has shape {np.shape(side)}, but A has shape {shape}")
        self._keep(_has_rows=False)
        return maps.constraint_map(np.zeros((1, shape[1]))), *[0.0] * len(sides)

    def _given_rows(self) -> tuple[Any, Array, Array]:
        """The rows and their ends in the user's own scale, which is that of the multipliers."""
        form = self._linear(self._shape or ())
        assert form is not None
        A, lower, upper, lengths = form.rows[0]
        rows = maps.stored(A) if isinstance(A, Sparse) else maps.entries(A)
        scaled = sparse.csr_array(sparse.diags(lengths)) @ rows
        kept = slice(None if self._has_rows else 0)
        return scaled[kept], (lower * lengths)[kept], (upper * lengths)[kept]

    def _linear_price(self, y: Array, shape: Shape) -> Array:
        return y if self._has_rows else y[:0]


class Affine(_System):
    """The set ``A x = b``.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Acts on the flattened x. Rows may be redundant, or there may be none. A dense or sparse
        matrix is factorised once, here. An operator, or a sparse matrix whose factor would fill
        in, is used through its products alone.
    b : array_like

    Raises
    ------
    EmptyDomain
        If the equations contradict each other.

    Examples
    --------
    >>> osga.Affine([[1, 1, 0], [0, 0, 1]], [2, 5]).project([3, 3, 3])
    array([1., 1., 5.])
    """

    _shape: Shape
    _equations: int
    _given: LinearRows
    # The system that the compiled set sees, and the factor of a sparse one.
    _A: Any
    _b: Array
    _orthonormal: bool
    _factor: tuple[Any, ...] | None

    def __init__(self, A: Any, b: ArrayLike) -> None:
        given, b = self._stated(A, b=b)
        rows, lengths = maps.unit_rows(given)
        b = _per_row(real_array(b, "b"), "b", rows.shape) / lengths
        dense = isinstance(rows, Dense)
        system, side = _orthonormalise(maps.entries(rows), b) if dense else (rows, b)
        self._keep(
            _shape=rows.input_shape or rows.shape[1:],
            _equations=b.size * self._has_rows,
            _given=LinearRows(rows, b, b, lengths),
            _row_count=side.size if dense and side.size else None,
            _A=as_operator(system, "A") if side.size else None,
            _b=side,
            _orthonormal=dense,
            _factor=whitening(rows) if isinstance(rows, Sparse) else None,
        )
        foot = self._compile(self._shape).projection(np.zeros(rows.shape[1]))
        if not sets.Rows(*self._given).contains(foot):
            self._explain(foot)

    def _explain(self, foot: Array) -> None:
        """Raise if the equations contradict each other. They may only be badly scaled."""
        constraints, (rows, b, _, _) = Constraints(self, self._shape), self._given
        misses, reason = rows.bind().product(foot) - b, "the equations A x = b are inconsistent"
        duals = {constraints.rows[0]: misses}
        with np.errstate(all="ignore"):
            if empty := proved_empty(constraints, duals, foot, Budget(), reason, CONSISTENT):
                raise empty
        rounding = CONSISTENT * np.abs(b).max() + 1e-13 * linalg.norm(foot) * maps.norm(rows, 3)
        if not np.abs(misses).max() <= rounding:
            raise self._refusal(foot.reshape(self._shape), Conflict(reason))

    def _compile(self, shape: Shape) -> core.Domain:
        n = math.prod(shape)
        if self._A is None:
            return box.Space(n)
        if self._orthonormal:
            return affine.Affine(n, self._A.bind(), self._b)
        whitener = None if self._factor is None else affine.Whitener(*self._factor)
        return affine.KrylovAffine(n, self._A.bind(), self._b, whitener)

    def _linear(self, shape: Shape) -> Linear:
        return Linear(rows=(self._given,))

    def _rows(self, shape: Shape) -> Rows:
        return self._A.array, self._b, self._b

    def __repr__(self) -> str:
        return f"Affine(<{self._equations} equations in {math.prod(self._shape)} unknowns>)"


class Polyhedron(_System):
    """The set ``lower <= A x <= upper``.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Acts on the flattened x. It may have no rows.
    lower, upper : float, array_like or None
        They may be equal, and infinite or None for no bound.

    Notes
    -----
    The projection is iterative, and an empty set is found when it first runs. Give bounds on x
    itself as ``Intersection(Box(...), Polyhedron(...))``: they then hold exactly, and finite ones
    prove the gap of a callable too.

    Examples
    --------
    >>> osga.Polyhedron([[1, 1], [1, -1]], None, [2, 0]).project([5, 1])
    array([1., 1.])
    """

    _shape: Shape
    _A: Any
    _lower: Array
    _upper: Array
    _lengths: Array
    _small: bool  # the active-set method's factors fit

    def __init__(self, A: Any, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        given, lower, upper = self._stated(A, lower=lower, upper=upper)
        m, n = given.shape
        shape = given.input_shape or (n,)
        if maps.is_small(given) and not isinstance(given, Dense | Sparse):
            given = as_operator(maps.entries(given), "A")
        rows, lengths = maps.unit_rows(given)
        low, high = (
            _per_row(end, "lower or upper", (m, n)) / lengths for end in bounds(lower, upper)
        )
        # The factor is dense, so it soon costs more than the dual method does on a sparse A.
        if isinstance(rows, Dense):
            small = min(m, n) <= 2000
        else:
            small = isinstance(rows, Sparse) and min(m, n) * n <= maps.FACTOR_ENTRIES / 4
        self._keep(
            _shape=shape,
            _A=rows,
            _lower=low,
            _upper=high,
            _lengths=lengths,
            _small=small,
            _row_count=m if small and maps.is_small(rows) else None,
        )

    def _simplest(self) -> Domain:
        return self if self._small else Preimage(self._A, Box(self._lower, self._upper))

    def _linear(self, shape: Shape) -> Linear:
        return Linear(rows=(LinearRows(self._A, self._lower, self._upper, self._lengths),))

    def _compile(self, shape: Shape) -> core.Domain:
        if not self._small:
            return self._simplest()._compile(shape)
        space = box.Space(math.prod(shape))
        return polyhedron.Polyhedron(self._A.bind(), self._lower, self._upper, None, space)

    def _rows(self, shape: Shape) -> Rows:
        return maps.entries(self._A), self._lower, self._upper

    def __repr__(self) -> str:
        count = self._lower.size * self._has_rows
        return f"Polyhedron(<{count} rows in {self._A.shape[1]} unknowns>)"


class Preimage(Domain):
    """The x with ``A x`` in `image`."""

    A: Operator
    image: Domain
    _factor: float

    def __init__(self, A: Operator, image: Domain) -> None:
        norm = A.norm_bound or 1.1 * maps.norm(A, 50) or 1.0
        self._keep(A=A, image=image, _shape=A.shape[1:], _factor=1 / norm)

    def _constraint(self, shape: Shape) -> Constraint:
        return Constraint(self.image._bind(self.A.shape[:1]), self.A.bind(), self._factor)

    def _compile(self, shape: Shape) -> core.Domain:
        space = box.Space(self.A.shape[1])
        return intersection.Intersection(space, [self._constraint(shape)], None, space)


def _per_row(values: Array, name: str, shape: Shape) -> Array:
    flat = spread(values, shape[:1])
    if flat is None:
        raise ValueError(f"{name} has shape {values.shape}, but A has shape {shape}")
    return flat


def _orthonormalise(A: Array, b: Array) -> tuple[Array, Array]:
    """Return the system with orthonormal rows that has the least-squares solutions of A x = b."""
    # Whitening by the Gram matrix costs a fraction of an SVD. It leaves an error of eps times that
    # matrix's condition number, which a second round removes.
    while A.shape[0] <= A.shape[1]:
        squares, vectors = np.linalg.eigh(A @ A.T)
        if not squares[0] > 1e-8 * squares[-1]:
            break
        whitener = (vectors / np.sqrt(squares)).T
        A, b = whitener @ A, whitener @ b
        if squares[0] > squares[-1] / 40:
            return A, b
    right, values, left = linalg.svd(A.T, full_matrices=False, check_finite=False)
    kept = values > max(A.shape) * DOUBLE * values[0]
    return np.ascontiguousarray(right.T[kept]), left[kept] @ b / values[kept]
