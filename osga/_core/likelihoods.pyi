from typing import Any

from osga._core.atom import Atom
from osga._util.checks import Array

class Poisson(Atom):
    def __init__(
        self, counts: Array, offsets: Array | None, weight: float, weights: Array | None
    ) -> None: ...

class LogPoisson(Poisson): ...
class IdentityPoisson(Poisson): ...

class Softmax(Atom):
    def __init__(
        self, labels: Any, classes: int, weight: float, weights: Array | None, whole: bool
    ) -> None: ...
