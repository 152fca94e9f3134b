from typing import Any

from osga._core.domain import Domain
from osga._core.objective import Objective
from osga._core.operator import Operator
from osga._core.part import Part, TermPart
from osga._util.checks import Array, Mask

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
    domain: Domain
    operator: Operator
    offset: Array | None
    bounded: bool
    lengths: Any
    twin: Any
    inward: Array | float | None
    def __init__(self, domain: Domain, A: Any = None, offset: Array | None = None) -> None: ...
    def argument(self, x: Array) -> Array: ...
    def absorbed(self, y: Array) -> Array: ...
    def receding(self, z: Array) -> Array: ...

class Level(Part):
    level: float
    slope: Array | None
    parts: list[TermPart]
    places: list[slice]
    def __init__(self, f: Objective, level: float, slope: Array | None = None) -> None: ...
    def tangent(self, x: Array) -> Array: ...
    def confined(self, y: Array) -> Array: ...
    def rise(self, x: Array, d: Array) -> Array: ...

class Cut(Part):
    offset: float
    def __init__(self, domain: Domain, outside: Array, scale: float, x: Array) -> None: ...
