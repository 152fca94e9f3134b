from osga._core.atom import Atom
from osga._util.checks import Array

class Curve(Atom): ...

class Tweedie(Curve):
    def __init__(
        self, y: Array, offsets: Array | None, p: float, weight: float, weights: Array | None
    ) -> None: ...

class Binomial(Curve):
    def __init__(
        self, y: Array, offsets: Array | None, weight: float, weights: Array | None
    ) -> None: ...

class Expectile(Curve):
    def __init__(self, b: Array, q: float, weight: float, weights: Array | None) -> None: ...

class Power(Curve):
    def __init__(self, b: Array, p: float, weight: float, weights: Array | None) -> None: ...

class Entropy(Curve):
    def __init__(
        self, d: Array, offsets: Array | None, weight: float, weights: Array | None
    ) -> None: ...
