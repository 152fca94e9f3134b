from osga._core.domain import Domain
from osga._util.checks import Array

class Knapsack(Domain):
    def __init__(
        self, lower: Array, upper: Array, normal: Array, below: float, above: float
    ) -> None: ...
