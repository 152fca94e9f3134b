from typing import Any

from osga._util.checks import Array

class Atom:
    has_hessian: bool
    piece: int
    weights: Array | None
    has_prox: bool
    has_conjugate: bool
    separable: bool
    whole: bool
    smooth: bool
    quadratic: bool
    curvature: float
    known_lower_bound: float
    cost: float
    def derivatives(self, z: Array) -> tuple[float, Array, Array]: ...
    def confined(self, y: Array) -> tuple[float, Array, float, Array, Array]: ...
    def pieces(self) -> Any: ...
    def walls(self) -> Any: ...
    def maximum(self) -> Any: ...
    def groups(self) -> Any: ...
    def lengths(self, rows: int) -> Any: ...

class Pair(Atom):
    def __init__(self, first: Atom, second: Atom, rows: int) -> None: ...
