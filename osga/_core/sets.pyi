from typing import Any

from osga._core.domain import Domain
from osga._core.objective import Objective
from osga._core.operator import Operator
from osga._core.part import Part, TermPart
from osga._util.checks import Array, Mask
from osga._util.groups import Indices

class Bounds(Part):
    lower: Any
    upper: Any
    def __init__(self, size: int, lower: Array | float, upper: Array | float) -> None: ...
    def leaving(self, z: Array) -> Mask: ...
    def absorbed(self, y: Array) -> Array: ...

class Rows(Bounds):
    operator: Operator
    def __init__(self, A: Any, lower: Array, upper: Array, lengths: Array) -> None: ...

class Curved(Part):
    bounded: bool
    def __init__(self, domain: Domain) -> None: ...
    def absorbed(self, y: Array) -> Array: ...
    def receding(self, d: Array) -> Array: ...

class Level(Part):
    epigraph: bool
    parts: list[TermPart]
    def __init__(self, n: int, f: Objective, level: float) -> None: ...
    def tangent(self, x: Array) -> Array: ...
    def rise(self, x: Array, d: Array) -> Array: ...

class Placed(Part):
    inner: Part
    places: Indices
    def __init__(self, n: int, inner: Part, places: Indices) -> None: ...

class Cut(Part):
    offset: float
    def __init__(self, domain: Domain, outside: Array, scale: float, x: Array) -> None: ...
