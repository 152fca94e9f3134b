"""The argument ``Ax - b`` that `of` gives a term or a set."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from osga._model.operators.base import Operator
from osga._model.operators.products import compose
from osga._util.checks import Array, Shape, array_shape, fits, real_array, summary
from osga._util.frames import warn_if_reordered


class Substitution(NamedTuple):
    A: Operator | None = None  # None is the identity
    b: Array | None = None  # flat, or one number for all entries
    shape: Shape | None = None  # of Ax - b. None is that of x.

    @classmethod
    def checked(
        cls, A: Any, b: ArrayLike | None, shape: Any, known: Shape | None, read: Operator | None
    ) -> Self:
        """From the arguments of `of`. `read` is A as an operator, and `known` the shape that the
        term or the set asks for."""
        warn_if_reordered(A=A, b=b)
        A = read
        offset = None if b is None else real_array(b, "b")
        shapes = {
            "shape is": None if shape is None else array_shape(shape, "shape"),
            "A gives shape": A and (A.output_shape or A.shape[:1]),
            "b has shape": None if offset is None or offset.ndim == 0 else offset.shape,
        }
        given = [(words, each) for words, each in shapes.items() if each]
        for words, each in given[1:]:
            sized = words.startswith("A") and math.prod(each) == math.prod(given[0][1])
            if not (sized or fits(each, given[0][1])):
                raise ValueError(f"{words} {each}, but {given[0][0]} {given[0][1]}")
        image = shapes["shape is"] or max((each for _, each in given), key=len, default=known)
        if shape is None and known and image and len(known) > len(image) and fits(known, image):
            image = known
        if offset is not None:
            offset = (offset.flatten() if offset.ndim else offset.copy()) if offset.any() else None
        return cls(A, offset, image)

    @property
    def input_shape(self) -> Shape | None:
        """The shape of x, if that is known."""
        if self.A is None:
            return self.shape
        return self.A.input_shape or self.A.shape[1:]

    def offset(self, size: int) -> Array | None:
        """b, with an entry for each row."""
        return self.b if self.b is None or self.b.ndim else np.full(size, self.b)

    def after(self, first: "Substitution") -> "Substitution":
        """This one of the result of `first`."""
        b = first.b
        if b is not None and self.A is not None:
            b = self.A.bind().product(np.ascontiguousarray(first.offset(self.A.shape[1])))
        if self.b is not None:
            b = self.b if b is None else np.asarray(b + self.b)
        return Substitution(compose(self.A, first.A), b, self.shape or first.shape)

    def __call__(self, x: Array) -> Array:
        z = x.ravel() if self.A is None else self.A.bind().product(np.ascontiguousarray(x.ravel()))
        return np.reshape(z if self.b is None else z - self.b, self.shape or x.shape)

    def adjoint(self, y: Array) -> Array:
        flat = np.ascontiguousarray(y.ravel(), np.float64)
        return flat if self.A is None else self.A.bind().product(flat, True)

    def __repr__(self) -> str:
        b = "" if self.b is None else f", {summary(self.b)}"
        shape = f", shape={self.shape}" if len(self.shape or ()) > 1 else ""
        return f"of({self.A}{b}{shape})"
