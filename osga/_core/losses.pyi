from osga._core.atom import Atom
from osga._util.checks import Array

class Residual(Atom):
    def __init__(
        self,
        b: Array | None,
        curvature: float,
        lower: float,
        upper: float,
        labelled: bool = False,
        weights: Array | None = None,
    ) -> None: ...

class Slope(Atom):
    def __init__(self, c: Array, weight: float) -> None: ...

class Logit(Atom):
    def __init__(self, labels: Array, weight: float, weights: Array | None = None) -> None: ...
