"""A set that holds ``Ax - b``."""

import functools
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from osga._core import domain as core
from osga._core.part import Part
from osga._model.domains import maps
from osga._model.domains.base import Constraint, Domain
from osga._model.domains.boxes import Box, Unconstrained
from osga._model.domains.embedded import Embedded
from osga._model.domains.intersection import Intersection
from osga._model.domains.linear import Linear
from osga._model.domains.slabs import Slab
from osga._model.domains.systems import Polyhedron, Preimage
from osga._model.operators.base import Operator
from osga._model.operators.products import compose, selected
from osga._model.operators.substitution import Substitution
from osga._util.checks import Array, Shape
from osga._util.groups import Indices


class Mapped(Domain):
    """The x whose `argument` lies in `inner`."""

    inner: Domain
    argument: Substitution
    _picked: Indices | None  # the entries of x that make up Ax, if A only picks some
    _prices_bounds = True

    def __init__(self, inner: Domain, argument: Substitution) -> None:
        if argument.shape and (misfit := inner._misfit(argument.shape)):
            raise ValueError(f"Ax - b has shape {argument.shape}, but {inner._name} {misfit}")
        self._keep(inner=inner, argument=argument, _shape=argument.input_shape)
        self._keep(_picked=selected(argument.A), _known={})

    def _misfit(self, shape: Shape) -> str | None:
        return super()._misfit(shape) if self._shape else self.inner._misfit(shape)

    def _image(self, shape: Shape) -> Shape:
        return self.argument.shape or shape

    def _members(self) -> list[Domain]:
        return self._each

    @functools.cached_property
    def _each(self) -> list[Domain]:
        members = self.inner._members()
        return [self] if members == [self.inner] else [Mapped(k, self.argument) for k in members]

    def _joined(self, found: Iterator[Any]) -> Any:
        each = list(islice(found, len(self._each)))
        return None if any(price is None for price in each) else sum(each)

    # Where `inner` is a polyhedron

    def _plain(self, shape: Shape) -> tuple[Linear, list[Domain]] | None:
        """The form of `inner`, and the same in x: its bounds, and then each block of rows."""
        known, image = vars(self)["_known"], self._image(shape)
        if image not in known:
            form = self.inner._linear(image)
            known[image] = form and (form, self._sets(form, math.prod(image)))
        return known[image]

    def _sets(self, form: Linear, size: int) -> list[Domain]:
        A, b = self.argument.A, self.argument.offset(size)
        b = np.zeros(size) if b is None else b
        sets: list[Domain] = []
        lower, upper = form.lower + b, form.upper + b
        if form.bounded and A is None:
            sets.append(Box(lower, upper))
        elif form.bounded and self._picked is not None:
            ends = np.full((2, math.prod(self._shape or ())), [[-np.inf], [np.inf]])
            ends[:, self._picked] = lower, upper
            sets.append(Box(*ends))
        elif form.bounded:
            sets.append(_rows(A, lower, upper))
        for rows in form.rows:
            moved = rows.A.bind().product(b)
            sets.append(_rows(compose(rows.A, A), rows.lower + moved, rows.upper + moved))
        return sets

    def _linear(self, shape: Shape) -> Linear | None:
        plain = self._plain(shape)
        return plain and Intersection(Unconstrained(), *plain[1])._linear(shape)

    def _linear_price(self, y: Array, shape: Shape) -> Array:
        form, sets = self._plain(shape) or (Linear(), [])
        price = np.zeros(math.prod(self._image(shape)))
        if form.bounded and not isinstance(sets[0], Box):
            price, y = price + y[: price.size], y[price.size :]
        for rows in form.rows:
            price += rows.A.bind().product(np.array(y[: rows.lower.size]), True)
            y = y[rows.lower.size :]
        return price.reshape(self._image(shape))

    def _bounds_price(self, y: Array) -> Array:
        if self.argument.A is not None and self._picked is None:
            return np.zeros(self._image(y.shape))
        own = y if self._picked is None else y.ravel()[self._picked]
        return own.reshape(self._image(y.shape))

    # Otherwise

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        argument = self.argument if behind is None else self.argument.after(behind)
        return self.inner._curved(self._image(shape), None, argument)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> Array:
        image = self._image(shape)
        own, slope = self.inner._curved(image), np.zeros(math.prod(image))
        assert own is not None
        own.add_adjoint(y, slope)
        return slope.reshape(image)

    # The projection

    def _simplest(self) -> Domain:
        return self._ordinary if self._shape else self

    @functools.cached_property
    def _ordinary(self) -> Domain:
        """The same set in the classes that project, or this one if it only moves `inner`."""
        assert self._shape is not None
        if plain := self._plain(self._shape):
            sets = plain[1] or [Unconstrained()]
            return sets[0]._simplest() if len(sets) == 1 else Intersection(*sets)
        if (A := self.argument.A) is None:
            return self
        moved = Mapped(self.inner, self.argument._replace(A=None))
        if self._picked is None:
            return Preimage(A, moved)
        return Embedded(moved, self._picked, A.shape[1])

    def _constraint(self, shape: Shape) -> Constraint:
        simplest = self._simplest()
        return super()._constraint(shape) if simplest is self else simplest._constraint(shape)

    def _compile(self, shape: Shape) -> core.Domain:
        if (simplest := self._simplest()) is not self:
            return simplest._compile((math.prod(shape),))
        if plain := self._plain(shape):
            return Intersection(Unconstrained(), *plain[1])._compile((math.prod(shape),))
        compiled, b = self.inner._bind(self._image(shape)), self.argument.offset(math.prod(shape))
        return compiled if b is None else core.Translated(compiled, b)

    @property
    def _name(self) -> str:
        return f"{self.inner._name}.of"

    def __repr__(self) -> str:
        return f"{self.inner!r}.{self.argument!r}"


def _rows(A: Operator | None, lower: Array, upper: Array) -> Domain:
    assert A is not None
    if A.shape[0] == 1:
        return Slab(maps.entries(A)[0], lower[0], upper[0])
    return Polyhedron(A, lower, upper)
