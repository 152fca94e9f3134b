"""The losses for counts, amounts and weights, and for one class among several."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, lsqr

from osga._core import atom, curves, likelihoods
from osga._core.budget import Budget, Unfinished
from osga._model.domains import Box, Intersection, Projection
from osga._model.domains.empty import EmptyDomain
from osga._model.objectives.base import Objective, Term
from osga._model.objectives.composed import Composed
from osga._model.objectives.losses import OffsetSum
from osga._model.operators.base import Identity
from osga._model.operators.blocks import is_dask
from osga._util.checks import Array, fits, nonnegative_array, real_number, summary
from osga._util.frames import warn_if_reordered

LINKS = {"log": likelihoods.LogPoisson, "identity": likelihoods.IdentityPoisson}
# The search for positive means refits this many times, each with at most this many products.
START_ROUNDS, START_PRODUCTS = 30, 50
# Or it asks for means of at least these shares of the usual size. A wide margin is found sooner.
START_MARGINS = 1e-3, 1e-6, 1e-10


class Means(OffsetSum):
    """A loss that may need Ax + offset to be a mean, and so not negative."""

    @property
    def _walled(self) -> bool:
        return True

    def _behind(self, whole: Composed) -> Self:
        """The same function as `whole`, which is this one of Ax - b."""
        shift = 0.0 if whole._b is None else np.ravel(whole._b)
        offset = (np.zeros(self._b.size) if self._offset is None else self._offset) - shift
        return self._with(_operator=whole._operator, _shape=whole._shape, _offset=offset)

    def _starts(self, project: Callable[[Array], Array], budget: Budget) -> Iterator[Array]:
        """Flat points of the domain at which the means may be positive, and of the counts' size."""
        A = (self._operator or Identity(self._b.size)).bind()
        offset = 0.0 if self._offset is None else self._offset
        kept = np.ones(A.rows) if self._weights is None else np.sign(self._weights)
        level = float(self._b.mean()) or 1.0
        ones = np.ones(A.columns)
        sums = A.product(ones)
        if sums.mean() > 0:  # enough for a matrix with no negative entry
            yield project(ones * (level - min(np.min(offset), 0)) / sums.mean())

        def forward(x: Array) -> Array:
            budget.require(2 * A.cost)
            return kept * A.product(np.ascontiguousarray(x))

        if self._operator is None:
            yield from self._starts_by_projection(project, offset, kept, budget)
            return
        # Otherwise lift the means that are too low, and leave the others where they are.
        rows = LinearOperator(
            (A.rows, A.columns), forward, lambda y: A.product(kept * y, True), dtype=np.float64
        )
        x = np.zeros(A.columns)
        for _ in range(START_ROUNDS):
            lift = kept * np.maximum(level - offset - A.product(x), 0)
            x = project(x + lsqr(rows, lift, iter_lim=START_PRODUCTS)[0])
            yield x

    def _starts_by_projection(
        self, project: Callable[[Array], Array], offset: Array | float, kept: Array, budget: Budget
    ) -> Iterator[Array]:
        """Points of the domain at which x + offset is just above 0."""
        nearest = project(self._b - offset)
        size = np.abs(nearest + offset).mean()
        for margin in START_MARGINS:
            above = Box(np.where(kept, margin * size - offset, -math.inf), math.inf)
            both = Intersection(Projection(project), above)._bind(nearest.shape)
            both.attach(budget)
            try:
                yield project(both.projection(nearest))
            except (Unfinished, EmptyDomain):
                budget.require(0)


class Poisson(Means):
    """``sum(exp(z) - y z)``, or with the identity link ``sum(z - y log(z))``; z = Ax + offset.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`.
    y : array_like
        The counts, which are not negative and need not be whole numbers.
    link : {"log", "identity"}
        Whether z is the logarithm of the mean, or the mean. A negative mean makes the value
        infinite, as does a mean of 0 for a count that is not.
    offset : float or array_like, optional
        One number for all rows or for each, such as the logarithm of an exposure, or a background.

    Examples
    --------
    >>> osga.Poisson(None, [2, 0])([0, 0])
    2.0
    """

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        link: str = "log",
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        if not isinstance(link, str) or link not in LINKS:
            raise ValueError(f"link must be 'log' or 'identity', not {link!r}")
        self._link, self._settings = link, f", link={link!r}"
        self._read(A, y, "y", weights)
        self._refuse(self._b < 0, "y must not be negative")
        self._read_offset(A, offset)

    @property
    def _walled(self) -> bool:
        return self._link == "identity"

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return LINKS[self._link](self._b, self._offset, weight, self._weights)


class Tweedie(OffsetSum):
    """Half the Tweedie deviance of y from the mean ``exp(Ax + offset)``.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`.
    y : array_like
        The amounts, such as claims. They are not negative, and for a power of 2 not 0 either.
    power : float
        The variance grows as this power of the mean, from 1 (Poisson) to 2 (Gamma).
    offset : float or array_like, optional
        As in `Poisson`.

    Examples
    --------
    >>> osga.Tweedie(None, [1, 0], power=1.5)([0, 0])
    2.0
    """

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        power: float,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        self._power = real_number(power, "power")
        if not 1 <= self._power <= 2:
            raise ValueError(f"power must lie between 1 and 2, but is {self._power:g}")
        self._settings = f", power={self._power:g}"
        self._read(A, y, "y", weights)
        if self._power == 2:
            self._refuse(self._b <= 0, "y must be positive for a power of 2 (Gamma)")
        self._refuse(self._b < 0, "y must not be negative")
        self._read_offset(A, offset)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return curves.Tweedie(self._b, self._offset, self._power, weight, self._weights)


class RelativeEntropy(Means):
    """``sum(z log(z / d) - z + d)`` with z = Ax. It is infinite where an entry of z is negative.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`.
    d : array_like
        The positive numbers at which it is 0, such as a survey's design weights, or a prior.

    Examples
    --------
    >>> osga.RelativeEntropy(None, [2, 3])([2, 0])
    3.0
    """

    def __init__(self, A: Any, d: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._read(A, d, "d", weights)
        self._refuse(self._b <= 0, "d must be positive")

    @property
    def _d(self) -> Array:
        """The argument as it was given, for storage."""
        return self._b.reshape((self._operator is None and self._shape) or (-1, self._width))

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return curves.Entropy(self._b, self._offset, weight, self._weights)


def walled_terms(fun: Objective) -> list[Means]:
    """Those that are finite on only a part of the space."""
    walled = []
    for weight, part in fun._parts():
        inner = part._inner if isinstance(part, Composed) else part
        if weight > 0 and isinstance(inner, Means) and inner._walled:
            walled.append(inner._behind(part) if isinstance(part, Composed) else inner)
    return walled


def finite_start(
    walls: list[Means], zeros: Array, project: Callable[[Array], Array], budget: Budget
) -> Array:
    """The flat `zeros`, unless one of `walls` is infinite at its projection."""

    def finite(x: Array) -> bool:
        return all(math.isfinite(part(x)) for part in walls)

    if finite(origin := project(zeros)):
        # An entropy is finite at 0, but too steep for a first step.
        steep = [] if origin.any() else [each for each in walls if type(each) is RelativeEntropy]
        x = next(steep[0]._starts(project, budget), zeros) if steep else zeros
        return x if x is zeros or finite(x) else zeros
    for part in walls:
        for x in part._starts(project, budget):
            if finite(x):
                return x
    raise ValueError(
        "x0 is needed: Poisson with link='identity' and RelativeEntropy are finite only where "
        "Ax + offset is positive, and no such point was found in the domain"
    )


def _classes(labels: Any) -> tuple[Any, int]:
    """The place of each label among the sorted classes, and their number."""
    if np.ma.is_masked(labels):
        raise ValueError("labels has masked entries; fill or drop them")
    try:
        classes, places = np.unique(np.asarray(labels), return_inverse=True)
        missing = bool((classes != classes).any())
    except (TypeError, ValueError):
        raise TypeError("labels must be all numbers or all strings, with none missing") from None
    if missing:
        raise ValueError("labels contains NaN")
    if classes.size < 2:
        raise ValueError(f"labels must hold at least two classes, but holds {classes.tolist()}")
    return places.astype(np.intp).ravel(), classes.size


class Multinomial(Term):
    """The softmax cross-entropy: the sum over the rows z of Ax of ``log(sum(exp(z))) - z[label]``.

    x has shape ``(columns, classes)``, with the classes in sorted order.

    Parameters
    ----------
    A, weights
        As in `LeastSquares`.
    labels : array_like
        The class of each row: numbers or strings, of at least two classes.

    Examples
    --------
    >>> osga.Multinomial([[1], [1]], ["cat", "dog"])([[1000, 0]])
    1000.0
    """

    _row_fields = ("_labels", "_weights")

    def __init__(self, A: Any, labels: ArrayLike, weights: ArrayLike | None = None) -> None:
        super().__init__(A, "A")
        labels = labels.compute() if is_dask(labels) else labels  # type: ignore[union-attr]
        self._labels, self._classes = _classes(labels)
        rows = self._labels.size if self._operator is None else self._operator.shape[0]
        shapes = {"labels": np.shape(labels)}
        if weights is not None:
            factors = nonnegative_array(weights, "weights")
            self._weights, shapes["weights"] = factors.flatten(), factors.shape
        for name, shape in shapes.items():
            if not fits(shape, (rows,)):
                raise ValueError(f"{name} has shape {shape}, but A has {rows} rows")
        warn_if_reordered(A=A, labels=labels, weights=weights)
        self._whole = self._operator is None  # the identity's pieces would cut through samples
        if self._whole:
            self._shape = (rows, self._classes)
        else:
            self._widen(self._classes)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        return likelihoods.Softmax(self._labels, self._classes, weight, self._weights, self._whole)

    def __repr__(self) -> str:
        weights = "" if self._weights is None else f", weights={summary(self._weights)}"
        return f"Multinomial({self._operator}, <{self._classes} classes>{weights})"
