from typing import Any

from osga._util.checks import Array

class Adjoint:
    r: Array
    duals: dict[Any, Array]
    def __init__(self, n: int, duals: dict[Any, Any], x: Array | None = None) -> None: ...
    def errors(self, exact: bool) -> tuple[Any, Any]: ...

class Dual:
    duals: dict[Any, Array]
    value: float
    excess: Any
    errors: Any
