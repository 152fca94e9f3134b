from osga._core.domain import Domain
from osga._core.operator import Operator
from osga._util.checks import Array

class Ball(Domain):
    def __init__(self, n: int, radius: float) -> None: ...

class Ellipsoid(Domain):
    def __init__(self, A: Operator, scales: Array, b: Array, radius: float) -> None: ...
