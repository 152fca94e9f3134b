from collections.abc import Callable

from osga._core.budget import Budget
from osga._core.system import System
from osga._core.term import Term
from osga._util.checks import Array

class Consensus:
    def __init__(
        self,
        terms: list[Term],
        quadratics: list[Term],
        system: System | None,
        budget: Budget,
        squares: Array,
        lower: Array,
        upper: Array,
        memory: int,
        held: Term | None = None,
    ) -> None: ...
    def begin(self, x: Array, duals: dict[Term, Array], force: float, length: float) -> bool: ...
    def converge(self, goal: float, most_work: float) -> None: ...
    def duals(self) -> tuple[dict[Term, Array], Array]: ...
    def repaired_point(self, holds: Callable[[Array], bool], most_work: float) -> Array | None: ...
    def repaired_duals(
        self, most_work: float, conflict: bool = False
    ) -> tuple[dict[Term, Array], Array] | None: ...
