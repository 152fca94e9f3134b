from collections.abc import Callable, Sequence

from osga._core.budget import Budget
from osga._core.conic import Cones
from osga._core.operator import Operator
from osga._util.checks import Array

class Stack:
    n: int
    rows: int
    blocks: list[Operator]
    quadratics: list[tuple[float, Operator]]
    starts: Sequence[int]
    cost: float
    def __init__(
        self,
        n: int,
        blocks: list[Operator],
        quadratics: list[tuple[float, Operator]],
        cones: Cones | None = None,
    ) -> None: ...

class System:
    stack: Stack
    cost: float
    solve_cost: float
    needs_diagonal: bool
    iterative: bool
    accuracy: float
    def factorise(self, weights: Array, diagonal: Array) -> bool: ...
    def blunt(self) -> bool: ...
    def suspect(self) -> bool: ...
    def solution(self, rhs: Array, shift: Array | None = None) -> tuple[Array, Array]: ...

class ConjugateGradients(System):
    slack: Array | None
    tol: float
    atol: float
    most_steps: int
    steps: int
    def __init__(self, stack: Stack, budget: Budget, squares: Callable[[Array], Array]) -> None: ...
