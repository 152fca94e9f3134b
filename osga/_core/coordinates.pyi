from typing import Any

from osga._core.budget import Budget
from osga._core.separable import Separable
from osga._util.checks import Array
from osga._util.groups import Indices

class Lines:
    def __init__(
        self, count: int, length: int, values: Array, starts: Any = None, indices: Any = None
    ) -> None: ...
    def products(self, chosen: Indices, v: Array) -> Array: ...
    def combination(self, chosen: Indices, factors: Array) -> Array: ...

class ColumnDescent:
    def __init__(
        self,
        columns: Lines,
        chosen: Indices,
        weights: Array,
        y: Array,
        psi: Separable,
        x: Array,
        budget: Budget,
    ) -> None: ...
    def solve(self, target: float, most_work: float) -> bool: ...

class DualDescent:
    x: Array
    y: Array
    def __init__(self, rows: Lines, pieces: Any, inverse: Array, x: Array, y: Array) -> None: ...
    def sweep(self, target: float, budget: Budget) -> float | None: ...
