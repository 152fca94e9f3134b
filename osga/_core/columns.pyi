from typing import Any

from osga._core.budget import Budget
from osga._core.matrix_lines import Lines
from osga._core.term import Term
from osga._util.checks import Array

class Columns:
    def __init__(
        self, term: Term, A: Any, stored: Lines | None, sparse: bool, whole: bool
    ) -> None: ...

def gram_of(operator: Any, weights: Array, cost: float, budget: Budget) -> Array: ...
