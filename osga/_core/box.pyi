from osga._core.domain import Domain
from osga._util.checks import Array

class Space(Domain):
    def __init__(self, n: int) -> None: ...

class Box(Domain):
    def __init__(self, n: int, lower: Array | None, upper: Array | None, finite: bool) -> None: ...
