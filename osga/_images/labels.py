"""Numbers in a table that are not entries of the kernel: coordinates, labels and totals."""

from collections.abc import Callable

import numpy as np

from osga._util.checks import Array

Remark = Callable[[str], None]
# The axis that the heading of a column of coordinates names, counted from the last.
AXES = {
    "x": -1,
    "col": -1,
    "column": -1,
    "j": -1,
    "y": -2,
    "row": -2,
    "i": -2,
    "z": -3,
    "slice": -3,
}
FEWEST_POINTS = 5  # a shorter list with no headings may as well be a kernel
MOST_PLACES = 10**8  # of the grid that a list of points spans
PRINTED = 0.01  # the relative error that a few printed digits leave


def is_ramp(line: Array) -> bool:
    """Whether the numbers rise or fall in equal steps."""
    steps = np.diff(line)
    return len(line) > 2 and bool(np.ptp(steps) < PRINTED * np.abs(steps).min())


def without_labels(table: Array, remark: Remark) -> Array:
    """Leave out a first row or column of positions, and a last one of sums."""
    if is_ramp(table[0, 1:]) and is_ramp(table[1:, 0]) and not is_ramp(table[1, 1:]):
        remark("has a first row and column that go in equal steps; they are taken for labels")
        table = table[1:, 1:]
    for what in "row", "column":
        table = _without_positions(_without_sums(table, what, remark), what, remark).T
    return table


def _without_sums(table: Array, what: str, remark: Remark) -> Array:
    rest, last = table[:-1], table[-1]
    if min(rest.shape) < 3 or np.abs(rest.sum(0) - last).max() >= PRINTED * last.max():
        return table
    remark(f"has a last {what} that is the sum of the others; it is left out")
    return rest


def _without_positions(table: Array, what: str, remark: Remark) -> Array:
    first, rest = table[0], table[1:]
    if not rest.size or not is_ramp(first):
        return table
    found = f"has a first {what} that counts from {first[0]:g} to {first[-1]:g}"
    fractions = (rest % 1).any() and rest.max() <= 1 < first.max()
    if first.min() < 0 or fractions or len(rest) == len(first):
        remark(f"{found}; it is taken for labels")
        return rest
    if abs(first[1] - first[0]) == 1:
        remark(f"{found}; remove it if it only holds labels")
    return table


def from_points(table: Array, headings: list[str], remark: Remark) -> Array | None:
    """The kernel, if each row holds the coordinates of an entry and then its value."""
    names = [heading.lower().split(" ")[0] for heading in headings]
    if "value" in names:  # it may stand anywhere
        order = np.argsort([name == "value" for name in names], kind="stable")
        table, names = table[:, order], [names[k] for k in order]
    axes, count = [AXES.get(name, 0) for name in names], table.shape[1] - 1
    named = sorted(axes) == list(range(-count, 1)) and not axes[-1]
    places = _places(table[:, :-1]) if count in (2, 3) else None
    if places is None or not (named or _is_scan(places)):
        if "value" in names and any(axes):
            raise ValueError(
                f"is headed {','.join(headings)}, but does not list the points of a grid once "
                "each, by X and Y and a value"
            )
        return None
    kernel = np.zeros(places.max(0) + 1)
    kernel[tuple(places.T)] = table[:, -1]
    if named:
        kernel = kernel.transpose(np.argsort(axes[:-1]))
    elif not np.array_equal(kernel, kernel.T):
        raise ValueError(
            "seems to list coordinates and values, but does not say which axis is which; head "
            "its columns as in X,Y,Value, or save it as .npy if each row is a row of the kernel"
        )
    size = " x ".join(map(str, kernel.shape))
    remark(f"lists coordinates and values; it is read as {size} entries, with Y going down")
    return kernel


def _places(coordinates: Array) -> np.ndarray | None:
    """The indices of the points, if they lie on a grid and no two are the same."""
    steps = [np.diff(np.unique(column)).min(initial=np.inf) for column in coordinates.T]
    places = (coordinates - coordinates.min(0)) / steps
    whole = np.rint(places)
    on_grid = np.allclose(places, whole, rtol=PRINTED, atol=PRINTED)
    if not on_grid or np.prod(whole.max(0) + 1) > MOST_PLACES:
        return None
    return whole.astype(int) if len(np.unique(whole, axis=0)) == len(whole) else None


def _is_scan(places: np.ndarray) -> bool:
    """Whether the points go through a grid line by line, as no columns of a kernel do."""
    moves = np.diff(places, axis=0).T
    if len(places) < FEWEST_POINTS or not moves.any(1).all():
        return False
    one_way = (moves >= 0).all(1) | (moves <= 0).all(1)
    along_lines = (np.count_nonzero(moves, axis=0) == 1) & (np.abs(moves).max(0) == 1)
    return bool(one_way.any() and along_lines.mean() >= 0.5)
