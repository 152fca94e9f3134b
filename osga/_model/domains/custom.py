"""A set known only by its projection."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from osga._core import custom
from osga._core import domain as core
from osga._model.domains.base import Domain
from osga._util.checks import Array, Shape, fits, real_array


class Projection(Domain):
    """The closed convex set onto which a function projects.

    Parameters
    ----------
    project : callable
        ``project(y)`` returns the point of the set that is nearest to `y` in the Euclidean norm.
        It gets a new array in the shape of x, which it may change or keep.

    Notes
    -----
    Nothing else is known of the set, so on it the gap is an estimate unless ``mu > 0``.

    Examples
    --------
    >>> osga.Projection(lambda y: np.clip(y, 0, 1)).project([2, -2])
    array([1., 0.])
    """

    _function: Callable[[Array], ArrayLike]

    def __init__(self, project: Callable[[Array], ArrayLike]) -> None:
        if not callable(project):
            raise TypeError(f"project must be callable, not {type(project).__name__}")
        self._keep(_function=project)

    def _compile(self, shape: Shape) -> core.Domain:
        def checked(y: Array) -> Array:
            x = real_array(self._function(y.reshape(shape)), "the result of project")
            if not fits(x.shape, shape):
                raise ValueError(f"project returned shape {x.shape} for a point of shape {shape}")
            return x.ravel()

        return custom.Custom(math.prod(shape), checked)

    def _curved(
        self, shape: Shape, compiled: core.Domain | None = None, behind: Any = None
    ) -> None:
        return None

    def __repr__(self) -> str:
        return f"Projection({self._function!r})"
