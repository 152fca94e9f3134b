from osga._core.separable import Separable
from osga._util.checks import Array
from osga._util.groups import Indices

class BlockPenalty:
    psi: Separable
    count: int
    width: int
    grouped: bool
    def __init__(
        self,
        psi: Separable,
        width: int = 1,
        starts: Indices | None = None,
        radii: Array | None = None,
    ) -> None: ...

def unknowns_of(lines: Indices, width: int) -> Indices: ...
