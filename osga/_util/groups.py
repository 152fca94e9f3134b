"""The description of groups of coordinates, shared by GroupBall and GroupNorm."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def group_index(groups: Any) -> tuple[Indices, Indices]:
    """Return `(order, starts)`: group k holds the coordinates `order[starts[k]:starts[k + 1]]`.

    `groups` is one label per coordinate (an array of any shape, or a flat list), or a list of
    lists of indices into the flattened x. Every coordinate is in exactly one group, so x has
    `order.size` entries. One that is left out is refused, since it is more often a slip than meant.
    """
    if isinstance(groups, str) or not np.iterable(groups):
        raise TypeError(f"groups must be labels or a list of index lists, not {groups!r}")
    if not hasattr(groups, "shape"):
        groups = list(groups)
        if groups and np.iterable(groups[0]) and not isinstance(groups[0], str):
            return _from_lists(groups)
    return _from_labels(groups)


def _from_labels(groups: Any) -> tuple[Indices, Indices]:
    try:
        labels = np.asarray(groups).ravel()
        order = np.argsort(labels, kind="stable")
    except (TypeError, ValueError):
        raise TypeError("groups must hold labels of one kind, or only lists of indices") from None
    if labels.size == 0:
        raise ValueError("groups is empty")
    labels = labels[order]
    if (labels != labels).any():
        raise ValueError("groups contains NaN")
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return order, np.concatenate([[0], changes, [labels.size]]).astype(np.intp)


def _from_lists(groups: list[Any]) -> tuple[Indices, Indices]:
    members = []
    for k, group in enumerate(groups):
        indices = np.asarray(list(group) if np.iterable(group) else group)
        if indices.size == 0:
            raise ValueError(f"groups[{k}] is empty")
        if indices.ndim != 1 or indices.dtype.kind not in "iu":
            raise TypeError(f"groups[{k}] must be a list of whole-number indices")
        members.append(indices.astype(np.intp))
    order = np.concatenate(members)
    ranked = np.sort(order)
    if ranked[0] < 0:
        raise ValueError(f"groups holds the negative index {ranked[0]}")
    repeated = ranked[1:][ranked[1:] == ranked[:-1]]
    if repeated.size:
        raise ValueError(
            f"groups overlap at coordinate {repeated[0]}; the projection and the proximal map "
            "shrink each group on its own, which is right only for disjoint groups"
        )
    if ranked[-1] >= order.size:
        missing = np.argmax(ranked != np.arange(order.size))
        raise ValueError(f"groups leaves out coordinate {missing}; each must be in one group")
    return order, np.cumsum([0, *map(len, members)], dtype=np.intp)
