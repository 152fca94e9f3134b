from typing import Any

from numpy.typing import NDArray

def is_symmetric(P: NDArray[Any]) -> bool: ...
