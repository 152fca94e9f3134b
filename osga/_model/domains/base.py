"""What every feasible set offers."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from osga._core import domain as core
from osga._core.budget import Budget, Conflict, Unfinished
from osga._core.objective import Objective
from osga._core.operator import Operator
from osga._core.part import Part
from osga._core.sets import Curved
from osga._model.domains.empty import EmptyDomain
from osga._model.domains.lengths import Lengths
from osga._model.domains.linear import Linear
from osga._model.operators.substitution import Substitution
from osga._util.checks import (
    Array,
    Shape,
    fits,
    positive_number,
    real_array,
    real_number,
    real_values,
    summary,
)

# f(x) <= level, or f(x[:-1]) <= x[-1] if f takes one entry fewer.
Limit = tuple[Objective, float]
# (A, lower, upper): lower <= A x <= upper, for a dense A whose rows have norm 1 or 0.
Rows = tuple[Array, Array, Array]


class Constraint(NamedTuple):
    """A x is in `member`, where None is the identity and `factor` A has a norm of at most 1."""

    member: core.Domain
    A: Operator | None = None
    factor: float = 1.0


class Domain(ABC):
    """A closed convex set, the base class of all feasible sets.

    A domain is immutable, so threads and solves may share it. It can be copied and pickled;
    pickles are for transport between processes, not for storage. For a set that is not built in,
    use `Projection`, `Sublevel` or `Intersection`.

    Examples
    --------
    >>> isinstance(osga.Simplex(), osga.Domain)
    True
    """

    # The shape of x, if the set knows it.
    _shape: Shape | None = None
    # A length below which `contains` does not shrink its tolerance.
    _scale: float = 0.0
    # The length of `_rows`, not counting bounds on x. None if the set does not offer them.
    _row_count: int | None = None
    # It is one constraint, whose multiplier is a number.
    _single: bool = True
    # Its multipliers are a list, with an entry for each of `_members`.
    _plural: bool = False
    # Its multiplier holds those of its bounds, even where it also has rows.
    _prices_bounds: bool = False

    def project(self, y: ArrayLike) -> Array:
        """Return the point of the set that is nearest to `y`, in the shape of `y`.

        Examples
        --------
        >>> osga.Simplex().project([1.0, 0.5, -2.0])
        array([0.75, 0.25, 0.  ])
        """
        if not _is_plain(y):
            y = real_array(y, "y")
        try:
            x = self._bind(y.shape, "y").checked_projection(y.ravel())
        except Unfinished as error:
            raise self._refusal(y, error) from None
        if x is None:
            raise ValueError(f"y contains {'NaN' if np.isnan(y).any() else 'infinity'}")
        return x.reshape(y.shape)

    def contains(self, x: ArrayLike, tol: float = 1e-8) -> bool:
        """Say whether projection moves no entry of `x` by more than `tol` times a scale.

        The scale is the largest entry of `x` or the size of the set, whichever is larger.

        Examples
        --------
        >>> ball = osga.L2Ball(1)
        >>> ball.contains([0.6, 0.8 + 1e-12]), ball.contains([0.6, 0.81])
        (True, False)
        """
        tol = real_number(tol, "tol", least=0)
        if not np.isfinite(real_values(x, "x")).all():
            return False
        x = real_array(x, "x")
        try:
            miss = self._bind(x.shape, "x").projection(x.ravel()) - x.ravel()
        except Unfinished as error:
            raise self._refusal(x, error) from None
        return bool(np.abs(miss).max() <= tol * max(np.abs(x).max(), self._scale))

    def of(self, A: Any, b: ArrayLike | None = None, shape: Shape | int | None = None) -> "Domain":
        """Return the set of the x for which ``Ax - b`` lies in this one.

        Parameters
        ----------
        A : array_like, sparse matrix, operator or None
            Acts on the flattened x. None is the identity.
        b : float or array_like, optional
        shape : tuple of int, optional
            ``Ax - b`` is reshaped to this, in C order. The new set's entry in `multipliers` is the
            dual vector, in this shape.

        Examples
        --------
        >>> osga.L2Ball(1).of([[2, 0, 0], [0, 2, 0]]).project([3, 4, 5]).round(6)
        array([0.3, 0.4, 5. ])
        """
        # Those modules build on every kind of set, and so import this one.
        from osga._model.domains.mapped import Mapped
        from osga._model.domains.maps import constraint_map

        checked = None if A is None else constraint_map(A)
        return Mapped(self, Substitution.checked(A, b, shape, self._shape, checked))

    def subproblem(
        self, gamma: float, h: ArrayLike, q0: float, center: ArrayLike | None = None
    ) -> tuple[float, Array]:
        """Maximise ``-(gamma + <h, z>) / (q0 + |z - center|^2 / 2)`` over the set.

        Parameters
        ----------
        gamma : float
        h : array_like
            Has the shape of a point.
        q0 : float
            Positive.
        center : array_like, optional
            Need not be in the set. The default is 0.

        Returns
        -------
        e : float
            The maximum, or 0 if no point makes the ratio positive.
        u : ndarray
            The maximiser, or any point of the set if `e` is 0.

        Examples
        --------
        >>> e, u = osga.NonNegative().subproblem(0.0, [-2.0, 5.0], 0.5)
        >>> round(e, 9), u
        (2.0, array([1., 0.]))
        """
        gamma, q0, h = real_number(gamma, "gamma"), positive_number(q0, "q0"), real_array(h, "h")
        compiled = self._bind(h.shape, "h")
        middle = np.zeros(h.shape) if center is None else real_array(center, "center")
        if not fits(middle.shape, h.shape):
            raise ValueError(f"center has shape {middle.shape}, but h has shape {h.shape}")
        if center is not None:
            gamma += float(np.vdot(h, middle))
        try:
            e, u = compiled.maximiser(gamma, h.ravel(), q0, middle.ravel())
        except Unfinished as error:
            raise self._refusal(middle.reshape(h.shape), error) from None
        if not math.isfinite(e):
            raise ValueError("the subproblem overflows; scale gamma, h and q0")
        # Out of an iterative projection's reach, e is only an upper bound, as the solver needs.
        if compiled.accuracy > 0 and gamma + h.ravel() @ (u - middle.ravel()) >= 0:
            e = 0.0
        return e, u.reshape(h.shape)

    def _bind(self, shape: Shape, name: str = "x0") -> core.Domain:
        """Return the compiled set for one solve, whose points are called `name` in errors."""
        misfit = self._misfit(shape)
        if misfit:
            raise ValueError(f"{name} has shape {shape}, but {type(self).__name__} {misfit}")
        try:
            return self._compile(shape)
        except Conflict as error:
            raise self._refusal(np.zeros(shape), error) from None

    def _misfit(self, shape: Shape) -> str | None:
        """Say what the set needs, if points cannot have this shape."""
        if self._shape is None or self._shape == shape or fits(self._shape, shape):
            return None
        return f"holds points of shape {self._shape}"

    @abstractmethod
    def _compile(self, shape: Shape) -> core.Domain:
        """Return a fresh compiled set for a shape that fits."""

    def _constraint(self, shape: Shape) -> Constraint:
        """Return the set in the form that suits a member of an intersection."""
        return Constraint(self._compile(shape))

    def _limit(self, shape: Shape) -> Limit | None:
        """Return the function that describes the set, if cuts are the only way to project."""
        return None

    def _rows(self, shape: Shape) -> Rows:
        """Return the linear constraints that describe the set, where `_row_count` is known."""
        raise NotImplementedError

    def _linear(self, shape: Shape) -> Linear | None:
        """Return the set as bounds and linear rows, if it is a polyhedron given that way."""
        return None

    def _members(self) -> list["Domain"]:
        """Return the sets of which this is the intersection."""
        return [self]

    def _joined(self, found: Iterator[Any]) -> Any:
        """Return the set's multipliers, from those of each of `_members`."""
        return next(found)

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        """Return the part of a set that is not `_linear`, or None if only the user's code knows it.
        `compiled` is the set's own compiled form, if there is one already. With `behind`, the set
        holds that function of x."""
        behind = behind or Substitution()
        part = Curved(compiled or self._compile(shape), behind.A, behind.offset(math.prod(shape)))
        part.lengths, part.inward = self._as_lengths(shape), self._inward(shape)
        return part

    def _inward(self, shape: Shape) -> Array | float | None:
        """Return 0 for a ball, a flat direction into the interior for a cone, or else None."""
        return 0.0 if hasattr(self, "radius") else None

    def _as_lengths(self, shape: Shape) -> Lengths | None:
        """Return the description of a curved set by lengths, if it has one."""
        return None

    def _tangent(self, shape: Shape, x: Array) -> Linear | None:
        """Return a set without a part as one row, linearised at the flat point x, if it is one."""
        return None

    def _linear_price(self, y: Array, shape: Shape) -> Any:
        """Return the set's entry in `multipliers`, from the duals of its rows."""
        return float(y[0]) if self._single else y

    def _bounds_price(self, y: Array) -> Any:
        """The same from the duals of its bounds."""
        return y

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> Any:
        """The same from the dual of its part. Without a number, it is the slope that it adds."""
        slope = np.zeros(x.size)
        part.add_adjoint(y, slope)
        return slope.reshape(shape)

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _refusal(self, x: Array, error: Unfinished, budget: Budget | None = None) -> ValueError:
        """Return the error to raise, where a search for a member near x has failed."""
        # Those modules read every kind of set, and so import this one.
        from osga._model.conflicts import refusal
        from osga._model.constraints import Constraints

        return refusal(Constraints(self, x.shape), x.ravel(), error, budget or Budget())

    def _simplest(self) -> "Domain":
        """Return the same set, in the class that knows most about it."""
        return self

    def _keep(self, **fields: Any) -> None:
        """Store the fields of a new set. It keeps a read-only copy of each array."""
        for name, value in fields.items():
            self.__dict__[name] = _frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._keep(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        shown = (f"{name}={summary(value)}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def spread(array: Array, shape: Shape) -> Array | None:
    """Return one flat entry of `array` for each entry of `shape`, or None if it does not fit."""
    if array.shape == shape or fits(array.shape, shape):
        return array.ravel()
    try:
        return np.broadcast_to(array.ravel() if array.size == 1 and shape else array, shape).ravel()
    except ValueError:
        return None


def bounds(lower: ArrayLike | None, upper: ArrayLike | None) -> tuple[Array, Array]:
    """Check the ends of intervals and broadcast them together. None is no bound."""
    low = real_array(-np.inf if lower is None else lower, "lower", infinite=True)
    high = real_array(np.inf if upper is None else upper, "upper", infinite=True)
    try:
        if low.shape != high.shape:
            low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(f"lower has shape {low.shape}, but upper has shape {high.shape}") from None
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        first = int(empty.argmax())
        place = f" at entry {first}" if empty.size > 1 else ""
        raise EmptyDomain(
            f"the set is empty: no number is between lower = {low.flat[first]:g} "
            f"and upper = {high.flat[first]:g}{place}"
        )
    return low, high


def _frozen(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_frozen, value))
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return value


def _is_plain(value: Any) -> TypeGuard[Array]:
    """Whether this needs no conversion, so that the projection can test it for NaN on the way."""
    is_double = type(value) is np.ndarray and value.dtype == np.float64
    return is_double and value.size > 0 and value.flags.aligned


def checked_domain(domain: Any, name: str = "domain") -> Domain:
    """Return `domain` if it is a set."""
    if not isinstance(domain, Domain):
        raise TypeError(
            f"{name} must be a set such as osga.Box(0, 1), not {domain!r}; "
            "wrap your own projection in osga.Projection"
        )
    return domain
