from osga._core.budget import Budget
from osga._util.checks import Array

def mirror(H: Array) -> None: ...

class Pivots:
    point: Array
    forces: Array
    miss: float
    def __init__(
        self,
        H: Array,
        curvature: Array,
        A: Array,
        table: Array,
        start: Array,
        budget: Budget,
        most_work: float,
    ) -> None: ...
    def solve(self, g: Array, moved: Array) -> bool: ...
    def finish(self, g: Array, kinks: Array) -> Array: ...
