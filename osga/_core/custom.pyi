from collections.abc import Callable

from osga._core.domain import Domain
from osga._util.checks import Array

class Custom(Domain):
    def __init__(self, n: int, function: Callable[[Array], Array]) -> None: ...
