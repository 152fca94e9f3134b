from typing import Any

from osga._core.operator import Matrix, Operator

class Responses(Matrix):
    def __init__(self, single: Operator, width: int) -> None: ...

class DenseResponses(Responses):
    def __init__(self, single: Operator, width: int, array: Any) -> None: ...

class SparseResponses(Responses):
    def __init__(
        self, single: Operator, width: int, starts: Any, indices: Any, values: Any
    ) -> None: ...
