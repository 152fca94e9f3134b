"""The Gram matrices of the active-set step."""

from osga._util.checks import Array

MOST_COLUMNS = 4000  # of a Gram matrix, which with its factor then takes 256 MB


def mirrored(lower: Array) -> Array:
    whole = lower + lower.T
    whole.ravel()[:: len(whole) + 1] /= 2
    return whole
