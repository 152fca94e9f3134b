"""The error for a set with no member."""

from typing import Any


class EmptyDomain(ValueError):
    """The constraints of a domain have no point in common. The message names those that conflict.

    Attributes
    ----------
    multipliers : ndarray, float, list or None
        The proof, in the layout of `Result.multipliers`: the constraints, added up with these
        weights, contradict each other. Only those that conflict have a weight other than 0. It is
        None where there are no such weights, as for ``Box(1, 0)``, or where only your own function
        describes the set.

    Examples
    --------
    >>> try:
    ...     osga.Affine([[1, 0], [0, 1], [0, 1]], [5, 1, 2])
    ... except osga.EmptyDomain as error:
    ...     print(error.multipliers.round(6))
    [ 0.  1. -1.]
    """

    def __init__(self, message: str, multipliers: Any = None) -> None:
        super().__init__(message)
        self.multipliers = multipliers
