from osga._core.budget import Budget
from osga._core.separable import Separable
from osga._util.checks import Array

class GramModel:
    def __init__(self, H: Array, psi: Separable, x: Array, g: Array, budget: Budget) -> None: ...
    def solve(self, target: float, exact: bool) -> Array | float: ...
