"""A set on some of the coordinates, which leaves the others free."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from osga._core import domain as core
from osga._core import embedded as compiled
from osga._core.part import Part
from osga._model.domains.balls import Simplex
from osga._model.domains.base import Domain, spread
from osga._model.domains.boxes import Box, NonNegative, Unconstrained
from osga._model.domains.intersection import Intersection
from osga._model.domains.linear import Linear, LinearRows
from osga._model.domains.slabs import Slab
from osga._model.domains.systems import Affine, Polyhedron
from osga._model.operators.base import Dense, Sparse
from osga._model.operators.products import selection
from osga._model.operators.substitution import Substitution
from osga._util.checks import Array, Shape
from osga._util.groups import Indices


class Embedded(Domain):
    """The x with `size` entries for which ``x.flat[places]`` is in `inner`."""

    inner: Domain
    places: Indices
    size: int

    def __init__(self, inner: Domain, places: Indices, size: int) -> None:
        self._keep(inner=inner, places=places, size=size, _shape=(size,), _scale=inner._scale)
        self._keep(_plural=inner._plural)

    def _compile(self, shape: Shape) -> core.Domain:
        inner = self.inner._bind(self.places.shape)
        return compiled.Embedded(self.size, inner, self.places.ravel())

    def _members(self) -> list[Domain]:
        where = self.places, self.size
        return [_padded(each, *where) or Embedded(each, *where) for each in self.inner._members()]

    def _joined(self, found: Iterator[Any]) -> Any:
        return self.inner._joined(found)

    def _linear(self, shape: Shape) -> Linear | None:
        return self._mapped._linear(shape)

    def _linear_price(self, y: Array, shape: Shape) -> Any:
        form = self.inner._linear(self.places.shape)
        assert form is not None
        own = y / np.concatenate([rows.lengths for rows in form.rows])
        return self.inner._linear_price(own, self.places.shape)

    def _bounds_price(self, y: Array) -> Any:
        return self.inner._bounds_price(y.ravel()[self.places])

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Substitution | None = None
    ) -> Part | None:
        return self._mapped._curved(shape, None, behind)

    def _curved_price(self, part: Part, y: Array, x: Array, shape: Shape) -> Any:
        own = self.inner._curved(self.places.shape)
        assert own is not None
        return self.inner._curved_price(own, y, x[self.places.ravel()], self.places.shape)

    @functools.cached_property
    def _mapped(self) -> Domain:
        return self.inner.of(selection(self.places, self.size), shape=self.places.shape)

    @property
    def _name(self) -> str:
        return self.inner._name


def embedded(domain: Domain, places: Indices, size: int) -> Domain:
    """The set that `Embedded` describes, as an ordinary linear set if it is one.

    The solver can read the rows of those, and so has faster steps and proofs for them.
    """
    if places.shape == (size,) and np.array_equal(places, np.arange(size)):
        return domain
    return _padded(domain, places, size) or Embedded(domain, places, size)


def _padded(domain: Domain, places: Indices, size: int) -> Domain | None:
    def vector(values: Any, elsewhere: float) -> Array:
        whole = np.full(size, elsewhere, float)
        whole[places.ravel()] = spread(np.asarray(values), places.shape)
        return whole

    def matrix(A: Any) -> Any:
        picks = np.ones(places.size), (np.arange(places.size), places.ravel())
        return A @ sparse.csr_array(picks, (places.size, size))

    match domain:
        case Unconstrained():
            return Unconstrained()
        case Box():
            return Box(vector(domain.lower, -math.inf), vector(domain.upper, math.inf))
        case Slab():
            return Slab(vector(domain.a, 0), domain.lower, domain.upper)
        case Simplex(axis=None):
            total = Slab(np.ones(places.shape), domain.total, domain.total)
            return _padded(Intersection(NonNegative(), total), places, size)
        case Affine(_given=LinearRows(A=Dense() | Sparse())):
            A, b, _ = domain._given_rows()
            return Affine(matrix(A), b)
        case Polyhedron(_A=Dense() | Sparse()):
            A, lower, upper = domain._given_rows()
            return Polyhedron(matrix(A), lower, upper)
        case Intersection():
            members = [_padded(member, places, size) for member in domain.domains]
            return Intersection(*filter(None, members)) if all(members) else None
    simplest = domain._simplest()
    return None if simplest is domain else _padded(simplest, places, size)
