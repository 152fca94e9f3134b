from typing import Any

from osga._core.budget import Budget
from osga._util.checks import Array

class Restoration:
    duals: dict[Any, Array]
    x: Array
    residual: float
    def __init__(
        self,
        duals: dict[Any, Array],
        x: Array,
        force: float,
        length: float,
        budget: Budget,
        slope: Array | None = None,
    ) -> None: ...
    def step(self, stiffness: float, goal: float, most_work: float) -> bool: ...
