from osga._core.atom import Atom
from osga._util.checks import Array
from osga._util.groups import Indices

class Isotropic(Atom):
    def __init__(self, axes: int, weight: float) -> None: ...

class Groups(Atom):
    def __init__(
        self, order: Indices, starts: Indices, weights: Array, b: Array | None = None
    ) -> None: ...

class WeightedLength(Atom):
    def __init__(self, weight: float, weights: Array) -> None: ...

class Largest(Atom):
    def __init__(
        self,
        b: Array | None,
        rows: int,
        weight: float,
        absolute: bool,
        weights: Array | None = None,
    ) -> None: ...
