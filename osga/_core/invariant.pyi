from osga._core.domain import Domain
from osga._util.groups import Indices

class Grouped(Domain):
    def __init__(self, n: int, inner: Domain, labels: Indices) -> None: ...

class Symmetric(Domain):
    def __init__(self, inner: Domain, trace: float = ...) -> None: ...

class Singular(Domain):
    def __init__(
        self, rows: int, columns: int, inner: Domain, radius: float, capped: bool
    ) -> None: ...
