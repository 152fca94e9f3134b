from osga._core.domain import Domain
from osga._util.checks import Array

class Slab(Domain):
    def __init__(self, normal: Array, lower: float, upper: float) -> None: ...
