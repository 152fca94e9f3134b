"""SciPy's constraints that are given by functions, as linear rows and convex inequalities."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from osga._model.domains import Box, Sublevel
from osga._model.domains.empty import EmptyDomain
from osga._util.checks import Array, real_array, real_values

# The difference quotient of an affine function loses least to rounding over a long step.
LONG_STEP = 2.0**40
# Rows are compared with their affine fit this many typical sizes from the start, on both sides.
DISTANCES = (0.3, 2.0, 1e3, 1e9)
# The relative miss that an affine row may show: the accuracy of an iterative projection.
AFFINE_MISS = 1e-10
# The relative depth below a tangent that refutes convexity. It leaves room for cancellation inside
# the function, which cannot be seen from here.
TANGENT_MISS = 1e-6
# The start and the four points nearest to it. Each adds some products to every call.
WITNESSES = 5


class FunctionRows:
    """``lower <= fun(x) <= upper``, from a dict or a NonlinearConstraint.

    Each row counts as affine until a point shows otherwise. All points tried are within `box`.
    """

    def __init__(self, given: Any, name: str, start: Array, box: Box) -> None:
        self.name, self.box = name, box
        self.fun, self.jac, lower, upper = _parts(given, name)
        self.start = np.clip(start, box.lower, box.upper)
        self.typical = np.maximum(abs(self.start), 1)
        self.count = real_values(self.fun(self.start.copy()), f"the value of {name}").size
        try:
            self.lower, self.upper = (np.broadcast_to(end, self.count) for end in (lower, upper))
        except ValueError:
            raise ValueError(f"{name} has {self.count} values, which lb or ub do not fit") from None
        self.affine = np.ones(self.count, bool)
        if self.jac is not None:
            self._jacobian(self.start)  # a mistake in it shows here, not as a row that is curved
        with np.errstate(all="ignore"):
            self._fit()
            random = np.random.default_rng(0)
            moves = [length * self.typical * random.normal(size=start.size) for length in DISTANCES]
            self.probes = [self.start]
            self.probes += [self._inside(side * move) for move in moves for side in (1, -1)]
        for point in self.probes:
            self.confirm(point)

    def confirm(self, x: Array) -> bool:
        """Say whether the affine rows are right at x too. Those that are not count as curved."""
        with np.errstate(all="ignore"):
            size = abs(self.A) @ (abs(x) + self.typical) + abs(self.offset)
            right = abs(self._tried(x) - self.A @ x - self.offset) <= AFFINE_MISS * size
        wrong = self.affine & ~(right & np.isfinite(size))
        self.affine &= ~wrong
        return not wrong.any()

    def linear(self) -> LinearConstraint:
        """The affine rows."""
        rows = np.flatnonzero(self.affine)
        offset = self.offset[rows]
        return LinearConstraint(self.A[rows], self.lower[rows] - offset, self.upper[rows] - offset)

    def curved(self) -> Sublevel | None:
        """The set that the other rows describe."""
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        rows = np.flatnonzero(~self.affine & (below | above))
        if rows.size == 0:
            return None
        for k in rows[below[rows] & above[rows]]:
            if self.lower[k] == self.upper[k]:
                raise ValueError(
                    f"{self._row(k)} is an equality that is not affine, or its jac is wrong. The "
                    "points that meet a nonlinear equality do not form a convex set"
                )
            raise ValueError(
                f"{self._row(k)} is not affine and is limited on both sides, which is not a convex "
                "constraint. Keep only ub for a convex function, or lb for a concave one"
            )
        if self.jac is None:
            raise ValueError(
                f"{self._row(rows[0])} is not affine, so it needs a function as its jac. Finite "
                "differences will not do: their tangents can cut feasible points off"
            )
        limits = np.where(above, self.upper, self.lower)[rows]
        return Sublevel(_Excess(self, rows, np.where(above[rows], 1.0, -1.0), limits), 0)

    def linearised(self, x: Array) -> tuple[Array, Any]:
        """The values and the Jacobian of all rows."""
        return self._values(x), self.A if self.jac is None else self._jacobian(x)

    def _row(self, k: int) -> str:
        return self.name if self.count == 1 else f"row {k} of {self.name}"

    def _inside(self, move: Array) -> Array:
        """The start, moved by about so much, but ever less as a bound comes near."""
        room = np.where(move > 0, self.box.upper - self.start, self.start - self.box.lower)
        point = self.start + move / (1 + np.where(move == 0, 0, abs(move) / room))
        return np.clip(point, self.box.lower, self.box.upper)

    def _values(self, x: Array) -> Array:
        values = real_values(self.fun(x.copy()), f"the value of {self.name}")
        return values.astype(np.float64).reshape(self.count)

    def _tried(self, x: Array) -> Array:
        """The values at a point of our own choice, at which the function may well be undefined."""
        try:
            return self._values(x)
        except (ArithmeticError, ValueError):
            return np.full(self.count, np.nan)

    def _jacobian(self, x: Array) -> Any:
        assert self.jac is not None
        J, shape = self.jac(x.copy()), (self.count, x.size)
        if not scipy.sparse.issparse(J):
            J = real_values(J, f"the jac of {self.name}").astype(np.float64)
            J = J.reshape(shape) if J.ndim < 2 and J.size == self.count * x.size else J
        if J.shape != shape:
            raise ValueError(f"the jac of {self.name} has shape {J.shape}, but should have {shape}")
        return scipy.sparse.csr_array(J, dtype=float, copy=True) if scipy.sparse.issparse(J) else J

    def _fit(self) -> None:
        """Set A and offset, so that A x + offset is the function in the rows that are affine."""
        lower, upper = self.box.lower, self.box.upper
        base = np.clip(np.zeros(self.start.size), lower, upper)
        values = self._tried(base)
        if self.jac is not None:
            self.A = self._jacobian(self.start)
        else:
            self.A = np.zeros((self.count, base.size))
            reach = np.where(upper - base >= base - lower, LONG_STEP, -LONG_STEP)
            ends = np.clip(base + reach * np.maximum(abs(base), 1), lower, upper)
            for j in np.flatnonzero(ends != base):
                point = base.copy()
                point[j] = ends[j]
                self.A[:, j] = (self._tried(point) - values) / (ends[j] - base[j])
        self.offset = values - self.A @ base


Constraint = LinearConstraint | FunctionRows


class _Excess:
    """The most by which some rows exceed their limits, with a subgradient.

    The tangents of a function that is not convex would cut off feasible points, and so lead to a
    wrong answer. So each point is checked against the tangents at a few others, and they against
    its own.
    """

    def __init__(self, source: FunctionRows, rows: Any, signs: Array, limits: Array) -> None:
        self.source, self.rows, self.signs, self.limits = source, rows, signs, limits
        self.witnesses: list[tuple[Array, Array, Any]] = []
        for point in source.probes[:WITNESSES]:
            with np.errstate(all="ignore"):
                if np.isfinite(source._tried(point)[rows]).all():
                    self.witnesses.append((point, *self._checked(point)))

    def __call__(self, x: Array) -> tuple[float, Array]:
        values, J = self._checked(x)
        excess = self.signs * (values - self.limits)
        worst = np.zeros(excess.size)
        k = int(np.argmax(excess))
        worst[k] = self.signs[k]
        return excess[k], (J.T @ worst if scipy.sparse.issparse(J) else self.signs[k] * J[k])

    def _checked(self, x: Array) -> tuple[Array, Any]:
        values, J = self.source._values(x)[self.rows], self.source._jacobian(x)[self.rows]
        with np.errstate(all="ignore"):
            for z, others, K in self.witnesses:
                span = abs(x) + abs(z) + self.source.typical
                size = abs(values) + abs(others) + abs(J) @ span + abs(K) @ span
                rise = self.signs * (values - others)
                least, most = self.signs * (K @ (x - z)), self.signs * (J @ (x - z))
                depth = np.maximum(least - rise, rise - most)
                for k in np.flatnonzero(depth > TANGENT_MISS * size):
                    shape = "convex" if self.signs[k] > 0 else "concave"
                    side = "above" if self.signs[k] > 0 else "below"
                    raise ValueError(
                        f"{self.source._row(self.rows[k])} is limited from {side}, so it must be "
                        f"{shape}. Its values and its jac show that it is not, or the jac is wrong"
                    )
        return values, J


def _parts(given: Any, name: str) -> tuple[Callable[..., Any], Callable[..., Any] | None, Any, Any]:
    """The function, its Jacobian if there is one, and the limits."""
    if isinstance(given, NonlinearConstraint):
        fun, jac, args = given.fun, given.jac, ()
        lower = real_array(given.lb, f"lb of {name}", infinite=True).ravel()
        upper = real_array(given.ub, f"ub of {name}", infinite=True).ravel()
    else:
        kind = given.get("type")
        if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
            raise ValueError(f"the 'type' of {name} must be 'eq' or 'ineq', not {kind!r}")
        fun, jac, args = given.get("fun"), given.get("jac"), given.get("args", ())
        lower, upper = np.zeros(1), np.full(1, 0 if kind.lower() == "eq" else np.inf)
    if not callable(fun):
        raise TypeError(f"the fun of {name} must be callable, not {type(fun).__name__}")
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise EmptyDomain(f"the set is empty: {name} has lb = inf or ub = -inf")
    derivative = (lambda x: jac(x, *args)) if callable(jac) else None
    return lambda x: fun(x, *args), derivative, lower, upper
