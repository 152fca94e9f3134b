from osga._core.domain import Domain
from osga._core.operator import Operator
from osga._util.checks import Array
from osga._util.groups import Indices

class Affine(Domain):
    def __init__(self, n: int, A: Operator, b: Array) -> None: ...

class Whitener:
    def __init__(
        self, places: Indices, starts: Indices, rows: Indices, entries: Array, scales: Array
    ) -> None: ...

class KrylovAffine(Domain):
    def __init__(self, n: int, A: Operator, b: Array, whitener: Whitener | None) -> None: ...
