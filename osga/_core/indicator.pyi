from osga._core.atom import Atom
from osga._core.domain import Domain
from osga._util.checks import Array

class Indicator(Atom):
    def dual_of_part(self, y: Array) -> Array: ...

class Intervals(Indicator):
    lower: Array
    upper: Array
    def __init__(self, lower: Array, upper: Array) -> None: ...

class Projected(Indicator):
    def __init__(
        self, domain: Domain, offset: Array | None, inward: Array | float | None = None
    ) -> None: ...

class Below(Indicator):
    def __init__(self, members: list[tuple[Atom, int]], level: float) -> None: ...
