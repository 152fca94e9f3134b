from typing import Any

from numpy.typing import NDArray

from osga._core.operator import Matrix
from osga._util.checks import Array, Shape

class Sparse(Matrix):
    def __init__(
        self, shape: Shape, starts: NDArray[Any], indices: NDArray[Any], values: NDArray[Any]
    ) -> None: ...
    def column_sums(self, weights: Array | None, squared: bool) -> Array: ...
    def transposed(self, chosen: Any = None) -> tuple[Any, Any, Any]: ...
    def bandwidths(self, enough: int) -> tuple[int, int]: ...
