from osga._util.checks import Array
from osga._util.groups import Indices

def update_gram(
    lines: Array, first: int, count: int, places: Indices, weights: Array, H: Array
) -> None: ...
def is_definite(H: Array) -> bool: ...
