from typing import Any

from osga._core.budget import Budget
from osga._util.checks import Array

def ordered(
    n: int, rows: Any, columns: Any, budget: Budget, most_entries: float, most_work: float
) -> Any: ...

class SparseFactor:
    fits: bool
    cost: float
    def __init__(
        self, rows: Any, columns: Any, values: Array, signs: Array, order: Any, most_entries: float
    ) -> None: ...
