"""Conversion of users' numbers and arrays, with errors that name the argument."""

import math
import operator
import sys
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from osga._util.frames import frame_values

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Shape = tuple[int, ...]

HUGE = sys.float_info.max


def real_values(value: Any, name: str) -> NDArray[Any]:
    """Return `value` as an array of real numbers, in its own type and layout where it has them."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    if hasattr(value, "detach"):  # a tensor that may be part of an autodiff graph
        value = value.detach()
    if hasattr(value, "__dask_graph__") and hasattr(value, "compute"):
        value = value.compute()  # Dask's own conversion drops a mask
    if scipy.sparse.issparse(value):
        value = value.tocoo().toarray()  # which, unlike the other formats, checks its indices
    try:
        array = np.asanyarray(frame_values(value))
        rows = value if isinstance(value, list | tuple) and array.ndim > 1 else ()
        masked = any(map(np.ma.is_masked, (array, *rows)))
        array = np.asarray(array)
        if array.dtype.kind == "O" and not any(v is None or isinstance(v, str) for v in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    if masked:
        raise ValueError(f"{name} has masked entries; fill or drop them")
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; only real numbers are supported")
    if array.dtype.kind not in "biuf":
        found = type(value).__name__ if array.ndim == 0 else f"entries of type {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {found}")
    return array


def real_array(value: Any, name: str, *, infinite: bool = False) -> Array:
    """Return `value` as a non-empty C-ordered float64 array, which may share its memory."""
    if type(value) is float and (math.isfinite(value) or (infinite and math.isinf(value))):
        return np.array(value)
    array = np.asarray(real_values(value, name), np.float64, "C")
    if not array.flags.aligned:
        array = array.copy()
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        if np.isnan(array).any():
            raise ValueError(f"{name} contains NaN{_first_row(np.isnan(array))}")
        if not infinite:
            raise ValueError(f"{name} contains infinity{_first_row(np.isinf(array))}")
    return array


def _first_row(bad: Mask) -> str:
    return f" (first in row {bad.nonzero()[0][0]})" if bad.ndim else ""


def nonnegative_array(value: Any, name: str) -> Array:
    """Return `value` as `real_array` does, if no entry is below 0."""
    array = real_array(value, name)
    if array.min() < 0:
        held = f"{array[array < 0][0]:g}{_first_row(array < 0)}"
        raise ValueError(f"{name} must not be negative, but holds {held}")
    return array


def real_number(
    value: Any, name: str, *, least: float = -math.inf, infinite: bool = False
) -> float:
    """Return `value` as a float that is at least `least`."""
    if type(value) in (float, int, np.float64) and max(least, -HUGE) <= value <= HUGE:
        return float(value)
    if type(value) is float and value >= least and infinite:
        return value
    array = real_array(value, name, infinite=infinite)
    if array.size != 1:
        raise TypeError(f"{name} must be one number, not an array of shape {array.shape}")
    number = float(array.item())
    if number < least:
        rule = "must not be negative" if least == 0 else f"must be at least {least:g}"
        raise ValueError(f"{name} {rule}, but is {number:g}")
    return number


def positive_number(value: Any, name: str) -> float:
    """Return `value` as a finite float above 0."""
    number = real_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, but is {number:g}")
    return number


def whole_number(value: Any, name: str, *, least: int = 0) -> int:
    """Return `value` as an int that is at least `least`. A float such as 1e4 is accepted."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, but is {number}")
    return number


def array_shape(value: Any, name: str) -> Shape:
    """Return a length or a sequence of lengths as a tuple of positive ints."""
    lengths = tuple(value) if np.iterable(value) else (value,)
    if not lengths:
        raise ValueError(f"{name} is empty")
    return tuple(whole_number(length, f"each length in {name}", least=1) for length in lengths)


def fits(first: Shape, second: Shape) -> bool:
    """Whether two shapes can describe the same array: a flat one fits any of its size."""
    if first == second:
        return True
    one, other = ([length for length in shape if length > 1] for shape in (first, second))
    return math.prod(first) == math.prod(second) and (one == other or min(len(one), len(other)) < 2)


def summary(value: Any) -> str:
    """Describe an argument briefly, for a repr."""
    shape = getattr(value, "shape", None)
    if shape is None:
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and value.size <= 4:
        return repr(value.tolist())
    return f"<{type(value).__name__} {'x'.join(map(str, shape))}>"
