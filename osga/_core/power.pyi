from collections.abc import Callable

from osga._util.checks import Array

def largest_eigenvalue(product: Callable[[Array], Array], start: Array, steps: int) -> float: ...
