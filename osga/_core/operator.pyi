from collections.abc import Callable

from osga._util.checks import Array

class Operator:
    rows: int
    columns: int
    cost: float
    calls_python: bool
    has_gram: bool
    def prepare_gram(self) -> None: ...
    def product(self, v: Array, adjoint: bool = False) -> Array: ...
    def gram(self, weights: Array) -> Array: ...

class Identity(Operator):
    def __init__(self, n: int) -> None: ...

class Matrix(Operator): ...

class Callback(Operator):
    def __init__(
        self,
        rows: int,
        columns: int,
        cost: float,
        forward: Callable[[Array], Array],
        backward: Callable[[Array], Array],
        weighted_gram: Callable[[Array], Array] | None = None,
    ) -> None: ...
