"""What all objectives share: evaluation, sums and multiples."""

import copy
import functools
import math
from itertools import islice
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from osga._core import atom, objective, operator, term
from osga._model.operators.base import DOUBLE, Aligned, Identity, Operator, as_operator
from osga._model.operators.blocks import ROUND_TRIP, Blocks, is_dask
from osga._model.operators.responses import for_responses
from osga._model.operators.substitution import Substitution
from osga._util.checks import (
    Array,
    Shape,
    fits,
    positive_number,
    real_array,
    real_number,
    real_values,
)
from osga._util.pacing import paced


def _data_map(source: Any, name: str) -> Operator | None:
    if source is None:
        return None
    return Blocks(source, name) if is_dask(source) else as_operator(source, name)


class Objective(Aligned):
    """A convex function that `minimize` evaluates in compiled code.

    Objectives combine with ``+``, and with ``*`` by a number that is not negative. They never
    change, so threads and solves may share one. They can be copied and pickled; pickles are for
    transport between processes, not for storage.

    Examples
    --------
    >>> f = osga.SquaredL2Norm() + 2 * osga.L1Norm()
    >>> f([3, -1])
    18.0
    """

    __array_ufunc__ = None  # so that a NumPy number leaves `*` to us
    _shape: Shape | None = None  # the shape of x, if it is known
    _heaviest = 1.0  # the largest weight of a part

    def __call__(self, x: ArrayLike) -> float:
        """Return the value at `x`."""
        return self._evaluate(x, with_slope=False)[0]

    def value_and_subgradient(self, x: ArrayLike) -> tuple[float, Array]:
        """Return the value at `x`, and a subgradient in the shape of `x`."""
        return self._evaluate(x, with_slope=True)

    def of(
        self, A: Any, b: ArrayLike | None = None, shape: Shape | int | None = None
    ) -> "Objective":
        """Return the objective whose value at x is that of this one at ``Ax - b``.

        Parameters
        ----------
        A : array_like, sparse matrix, operator or None
            Acts on the flattened x. None is the identity.
        b : float or array_like, optional
        shape : tuple of int, optional
            ``Ax - b`` is reshaped to this, in C order.

        Examples
        --------
        >>> osga.NuclearNorm().of(np.eye(4, 5), shape=(2, 2))([3, 0, 0, -4, 9])
        7.0
        """
        from osga._model.objectives.composed import substituted  # which imports this module

        argument = Substitution.checked(A, b, shape, self._shape, _data_map(A, "A"))
        if self._shape and argument.shape and not fits(self._shape, argument.shape):
            raise ValueError(
                f"Ax - b has shape {argument.shape}, but the objective takes shape {self._shape}"
            )
        return substituted(self, argument)

    def _evaluate(self, x: ArrayLike, with_slope: bool) -> tuple[float, Any]:
        point = np.require(real_values(x, "x"), np.float64, ["C", "A"])
        slope = np.empty(point.shape) if with_slope else None
        value = math.nan
        if point.size:
            flat = None if slope is None else slope.reshape(-1)
            value = self._bind(point.shape).evaluate(point.reshape(-1), flat)
        if not math.isfinite(value):  # looking first would add a third to a cheap objective's cost
            real_array(point, "x")
        return value, slope

    def __add__(self, other: "Objective") -> "Objective":
        if isinstance(other, Objective):
            return Combination([(1.0, self), (1.0, other)])
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        if callable(other):
            raise TypeError("wrap a function in osga.Function to add it to an objective")
        return NotImplemented

    __radd__ = __add__

    def __mul__(self, weight: float) -> "Objective":
        if isinstance(weight, Objective):
            return NotImplemented
        factor = real_number(weight, "the weight of an objective", least=0)
        if math.isinf(factor * self._heaviest):
            raise ValueError("the weight of an objective overflows to infinity")
        return Combination([(factor, self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Objective":
        return self * (1 / positive_number(divisor, "the divisor of an objective"))

    def __neg__(self) -> NoReturn:
        raise TypeError("an objective cannot have a negative weight, which would make it concave")

    def __sub__(self, other: Any) -> Any:
        return -other if isinstance(other, Objective) else NotImplemented

    def _parts(self) -> list[tuple[float, "Objective"]]:
        return [(1.0, self)]

    def _counts(self) -> list[int]:
        """How many of the parts make up each term that the user wrote."""
        return [len(self._parts())]

    def _gathered(self, duals: list[Array], n: int) -> list[Array]:
        """One dual for each term that the user wrote, from those of the compiled terms."""
        found, each = iter(duals), []
        for weight, part in self._parts():
            A = (part._operator if isinstance(part, Term) else None) or Identity(n)
            each.append(A.in_user_order(next(found)) if weight > 0 else np.zeros(A.shape[0]))
        parts = iter(each)
        return [functools.reduce(np.add, islice(parts, count)) for count in self._counts()]

    def _sharing(self, known: dict[Operator, Operator]) -> Self:
        """The same function, holding the known operator that equals its own, if there is one."""
        return self

    def _as_norm(self) -> tuple[str, float, Any] | None:
        """(kind, weight, groups) if this is a plain multiple of a norm."""
        return None

    def _bind(
        self, shape: Shape, shared: dict[int, operator.Operator] | None = None
    ) -> objective.Objective:
        """Return the compiled function of an x with this shape, with its own work arrays.

        `shared` keeps the bound operators for later calls, which must be from the same thread.
        """
        self._check_shape(shape)
        n = math.prod(shape)
        parts = [(weight, part) for weight, part in self._parts() if weight > 0]
        terms = [(weight, part) for weight, part in parts if isinstance(part, Term)]
        maps = [part._operator for _, part in terms if part._operator is not None]
        layout = max(shape, self._shape or (), key=len)
        shared = {} if shared is None else shared
        total = objective.Terms(
            n,
            [part._of_shape(layout)._bind_term(weight, n, shared) for weight, part in paced(terms)],
            trusted=all(part._trusted for _, part in terms) and all(a.trusted for a in maps),
            roundoff=max((a.roundoff for a in maps), default=DOUBLE),
        )
        functions = [(weight, part) for weight, part in parts if not isinstance(part, Term)]
        others = [(weight, part._bind_oracle(shape)) for weight, part in paced(functions)]
        return objective.Sum(total, others) if others else total

    def _check_shape(self, shape: Shape) -> None:
        if self._shape is not None and not fits(self._shape, shape):
            raise ValueError(f"x has shape {shape}, but the objective takes shape {self._shape}")

    def _bind_oracle(self, shape: Shape) -> objective.Objective:
        """The compiled form of a part that is known only by its values and subgradients."""
        raise TypeError("to make an objective of your own, use osga.Function")


class Combination(Objective):
    """A sum of multiples. It holds its operands as they were given until its parts are first
    needed, so that ``+`` and ``*`` take the same time however many terms there are."""

    _operands: list[tuple[float, Objective]] | None = None  # None once the next two are set
    _weighted: list[tuple[float, Objective]]
    _written: list[int]

    def __init__(
        self, operands: list[tuple[float, Objective]], earlier: Objective | None = None
    ) -> None:
        self._operands = operands = [(1.0, earlier), *operands] if earlier else operands
        self._heaviest = max(weight * f._heaviest for weight, f in operands)
        shapes = [f._shape for _, f in operands if f._shape is not None]
        if shapes:
            self._shape = max(shapes, key=lambda shape: sum(length > 1 for length in shape))
            for shape in shapes:
                if not fits(self._shape, shape):
                    raise ValueError(f"cannot add objectives of shapes {self._shape} and {shape}")

    def _flatten(self) -> None:
        if (operands := self._operands) is None:
            return
        leaves = []
        # A weight is a fraction and a power of 2, as the outer factors alone may overflow.
        pending = [(*math.frexp(weight), f) for weight, f in reversed(operands)]
        while pending:
            fraction, power, f = pending.pop()
            if type(f) is Combination and (inner := f._operands):
                for weight, operand in reversed(inner):
                    product, carry = math.frexp(fraction * weight)
                    pending.append((product, power + carry, operand))
            else:
                leaves.append((fraction, power, f))
        weighted, written = [], []
        known: dict[Operator, Operator] = {}
        for fraction, power, f in paced(leaves):
            written += f._counts()
            for weight, part in f._parts():
                weighted.append((math.ldexp(fraction * weight, power), part._sharing(known)))
        self._weighted, self._written = weighted, written
        self._operands = None  # last, since another thread may be reading

    def _parts(self) -> list[tuple[float, Objective]]:
        self._flatten()
        return self._weighted

    def _counts(self) -> list[int]:
        self._flatten()
        return self._written

    def __getstate__(self) -> dict[str, Any]:
        self._flatten()
        return vars(self)

    def _as_norm(self) -> tuple[str, float, Any] | None:
        weight, part = self._parts()[0]
        norm = part._as_norm() if len(self._weighted) == 1 and weight > 0 else None
        return norm and (norm[0], weight * norm[1], norm[2])

    def __repr__(self) -> str:
        return " + ".join(repr(f) if w == 1 else f"{w:g} * {f!r}" for w, f in self._parts())


class OneTerm(Combination):
    """Parts that the user wrote as one term, and that so have one dual."""

    def _counts(self) -> list[int]:
        return [len(self._parts())]


class Term(Objective):
    """g(Ax), for a simple function g. Subclasses supply g as an atom."""

    _trusted = True  # g(Ax) is convex, whatever the data
    _b: Array | None = None  # g's own number for each row
    _weights: Array | None = None  # the factor of each row
    _measured: tuple[Operator, Operator] | None = None  # the operator, and its masked twin
    _row_fields: tuple[str, ...] = ("_b", "_weights")  # what is dealt out to the blocks of Dask

    def __init__(self, source: Any, name: str) -> None:
        self._operator = _data_map(source, name)
        if self._operator is not None:
            self._shape = self._operator.input_shape or (self._operator.shape[1],)

    def _atom(self, weight: float, rows: int) -> atom.Atom:
        raise NotImplementedError

    def _with(self, **fields: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(fields)
        return twin

    def _of_shape(self, shape: Shape) -> Self:
        """The same term, knowing the shape of x if its atom needs that."""
        return self

    def _sharing(self, known: dict[Operator, Operator]) -> Self:
        first = self._operator and known.setdefault(self._operator, self._operator)
        return self if first is self._operator else self._with(_operator=first)

    def _bind_term(self, weight: float, n: int, shared: dict[int, operator.Operator]) -> term.Term:
        masked = self._masked
        matrix = masked or Identity(n)
        if id(masked) not in shared:
            shared[id(masked)] = matrix.bind()
        bound, simple = shared[id(masked)], self._atom(weight, matrix.shape[0])
        compiled: term.Term
        if isinstance(matrix, Blocks) and not simple.whole:
            parts, centred = [(weight, self._placed)], lambda: [(weight, self._placed_centred)]
            compiled = term.Remote(bound, simple, matrix, parts, ROUND_TRIP, centred)
        else:
            compiled = term.Term(bound, simple, matrix.column_squares, matrix.norm_bound)
        compiled.source = matrix
        return compiled

    @property
    def _masked(self) -> Operator | None:
        """Rows of weight 0 may hold anything, such as a fill value, so they set no scale."""
        A, weights = self._operator, self._weights
        if A is None or weights is None or weights.all():
            return A
        if self._measured is None or self._measured[0] is not A:
            self._measured = A, A.masked(np.repeat(weights > 0, A.shape[0] // weights.size))
        return self._measured[1]

    @functools.cached_property
    def _placed(self) -> list[Any]:
        """For a Dask array, the part of g that belongs to each block, sent to it once."""
        return self._place()

    @functools.cached_property
    def _placed_centred(self) -> list[Any]:
        """The gradient of a centred quadratic is a product with its Hessian."""
        return self._centred()._place()

    def _centred(self) -> Self:
        return self._with(_b=None)

    def _place(self) -> list[Any]:
        blocks = self._operator
        assert isinstance(blocks, Blocks)
        return blocks.place(
            self._on_rows(slice(*cut), blocks.shape[0])._atom for cut in blocks.cuts
        )

    def _on_rows(self, rows: slice, total: int) -> Self:
        """g on some of the `total` rows, without the operator."""

        def share(values: Any) -> Any:
            width = 1 if values is None else total // len(values)
            return None if values is None else values[rows.start // width : rows.stop // width]

        bare = self._with(_operator=None, _measured=None, _placed=None, _placed_centred=None)
        return bare._with(**{name: share(getattr(self, name)) for name in self._row_fields})

    def _widen(self, width: int) -> None:
        """Let x be a matrix with this many columns, to each of which A is applied."""
        assert self._operator is not None
        self._operator = for_responses(self._operator, width)
        self._shape = self._operator.input_shape

    def _row_data(self, value: ArrayLike, name: str) -> Array:
        """Check that `value` has one number for each row, and return a flat copy."""
        array = real_array(value, name)
        if self._operator is None:
            self._shape = array.shape
        elif not fits(array.shape, self._operator.output_shape or self._operator.shape[:1]):
            rows = self._operator.output_shape or f"{self._operator.shape[0]} rows"
            gives = f"gives shape {rows}" if isinstance(rows, tuple) else f"has {rows}"
            raise ValueError(f"{name} has shape {array.shape}, but A {gives}")
        return array.flatten()
