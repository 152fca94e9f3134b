"""Linear maps that are built on another, without a copy of it."""

from collections.abc import Callable, Hashable
from typing import Any, Self

from numpy.typing import NDArray

from osga._model.operators.base import Operator
from osga._model.operators.blocks import Blocks
from osga._util.checks import Mask


class Wrapper(Operator):
    def __init__(self, inner: Operator, shape: tuple[int, int]) -> None:
        self.inner, self.shape, self.label = inner, shape, inner.label
        self.trusted, self.roundoff, self.precision = inner.trusted, inner.roundoff, inner.precision

    def widened(self, width: int) -> Self | None:
        """The same map of `width` responses, if this one has a way of its own to make that."""
        return None

    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.inner.arrays()

    def __sizeof__(self) -> int:
        """Dask weighs this when it decides what to move."""
        return self.inner.__sizeof__()


class WrappedBlocks(Blocks):
    """A Dask array whose blocks are each wrapped where they lie. Equal wrappers have one `key`."""

    standardised = False  # its columns have the sizes that all rows together give them

    def __init__(self, inner: Blocks, wrap: Callable[[Operator], Operator], key: Hashable) -> None:
        vars(self).update(vars(inner))
        whole = wrap(inner)
        if self.local:
            self.blocks = [wrap(block) for block in inner.blocks]
        else:
            self.blocks = inner._client().map(wrap, inner.blocks, pure=False)
        width = whole.shape[0] // inner.shape[0]
        self.cuts = [(start * width, stop * width) for start, stop in inner.cuts]
        self.origin, self.cost = (inner.origin, key), inner.cost * width
        self.shape, self.input_shape = whole.shape, whole.input_shape
        self.output_shape = (inner.shape[0], width) if width > 1 else None
        self.squares, self.roundoff = whole.column_squares(), whole.roundoff
        self.standardised |= whole is not inner and getattr(whole, "squares", None) is not None

    def masked(self, kept: Mask) -> Self:
        return self if self.standardised else super().masked(kept)
