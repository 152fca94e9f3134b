from osga._core.block_penalty import BlockPenalty
from osga._core.budget import Budget
from osga._core.columns import Columns
from osga._core.term import Term
from osga._util.checks import Array
from osga._util.groups import Indices

class WorkingSet:
    budget: Budget
    def __init__(
        self, term: Term, columns: Columns, order: Indices | None, fewest: int
    ) -> None: ...
    def pose(
        self, term: Term, penalty: BlockPenalty, kinked: bool, bounded: bool, budget: Budget
    ) -> None: ...
    def adopt(self, x: Array, f: float, g: Array, tolerance: float) -> None: ...
    def point(self) -> Array: ...
    def follow(self, start: Array, stride: float) -> Array | None: ...
