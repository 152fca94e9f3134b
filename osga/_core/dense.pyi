from typing import Any

from numpy.typing import NDArray

from osga._core.operator import Matrix
from osga._util.checks import Array
from osga._util.groups import Indices

class Dense(Matrix):
    def __init__(self, array: NDArray[Any]) -> None: ...
    def column_sums(self, weights: Array | None, squared: bool) -> Array: ...
    def copy_columns(self, chosen: Indices, table: Array) -> None: ...
