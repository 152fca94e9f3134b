from typing import Any

from osga._core.budget import Budget
from osga._util.checks import Array

class SparseFactor:
    fits: bool
    cost: float
    def __init__(
        self, rows: Any, columns: Any, values: Array, signs: Array, order: Any, most_entries: float
    ) -> None: ...
    def cholesky(self, diagonal: Array, budget: Budget) -> tuple[Any, ...]: ...
