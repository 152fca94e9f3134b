from typing import Any

from osga._core.budget import Budget
from osga._core.sparse_factor import SparseFactor
from osga._core.system import Stack, System
from osga._util.checks import Array

class Gram: ...

class Coupling:
    def __init__(self, stack: Stack, cost: float) -> None: ...

class DenseGram(Gram):
    def __init__(
        self, n: int, blocks: list[Any], constant: Array | None, coupling: Coupling | None = None
    ) -> None: ...

class BandedGram(Gram):
    def __init__(
        self, n: int, width: int, starts: Any, indices: Any, values: Any, constant: Array | None
    ) -> None: ...

class Columns(System):
    def __init__(self, stack: Stack, budget: Budget, gram: Gram, triangle: Any = None) -> None: ...

class Rows(System):
    def __init__(self, stack: Stack, budget: Budget, gram: Gram, curvature: Array) -> None: ...

class Augmented(System):
    def __init__(
        self, stack: Stack, budget: Budget, matrix: SparseFactor, curvature: Array
    ) -> None: ...

def add_gram(operator: Any, weights: Array, H: Array, cost: float, budget: Budget) -> None: ...
