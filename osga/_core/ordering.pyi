from typing import Any

from osga._core.budget import Budget

class MinimumDegree:
    def __init__(
        self, n: int, rows: Any, columns: Any, starts: Any, indices: Any, rows_first: bool
    ) -> None: ...
    def run(
        self, budget: Budget, most_entries: float, most_work: float, most_cost: float
    ) -> Any: ...
