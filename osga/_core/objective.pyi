from osga._core.term import Term
from osga._util.checks import Array

class Objective:
    n: int
    cost: float
    calls_python: bool
    smooth: bool
    trusted: bool
    quadratic: bool
    paired: bool
    known_lower_bound: float
    roundoff: float
    smooth_hint: bool | None
    terms: list[Term] | None
    built_in: list[Term]
    def evaluate(self, x: Array, g: Array | None = None) -> float: ...

class Terms(Objective):
    def __init__(
        self, n: int, terms: list[Term], trusted: bool = True, roundoff: float = ...
    ) -> None: ...

class Sum(Objective):
    def __init__(self, first: Terms, functions: list[tuple[float, Objective]]) -> None: ...
