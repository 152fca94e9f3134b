from typing import Any

from osga._core.budget import Budget
from osga._core.system import System
from osga._util.checks import Array

PER_PIECE: int

class Barrier:
    system: System
    x: Array
    z: Array
    y: Array
    dz: Array
    dy: Array
    weights: Array
    tilt: float
    level: bool
    damped: bool
    residual: Array
    value: float
    gap: float
    first_gap: float
    predicted_gap: float
    violation: float
    length: float
    first_length: float
    force: float
    nonlinear: bool
    iterations: int
    def __init__(
        self, program: Any, system: System, budget: Budget, level: bool = False
    ) -> None: ...
    def begin(self, x: Array, value: Any = None) -> bool: ...
    def convex(self) -> bool: ...
    def predict(self) -> bool: ...
    def remainder(self) -> float: ...
    def move(self) -> None: ...
    def point(self, snap: bool) -> tuple[Array, Any]: ...
    def correction(self, rhs: Array, shift: Array) -> tuple[Array, Array]: ...
    def dual(self) -> tuple[Array, Array]: ...
    def piece_duals(self) -> Array: ...
