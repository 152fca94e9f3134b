from osga._util.checks import Array, Mask
from osga._util.groups import Indices

class Separable:
    curvature: Array
    slope: Array
    b: Array
    c: Array
    lower: Array
    upper: Array
    floor: Array
    ceiling: Array
    def __init__(self, n: int, *values: Array | float) -> None: ...
    def stationarity(self, x: Array, r: Array) -> tuple[Array, Mask]: ...
    def admissible_share(self, x: Array, r: Array, blur: Array) -> float: ...
    def gaps(
        self, x: Array, r: Array, share: float, blur: Array, each: Array, duals: Array, least: Array
    ) -> float: ...
    def taking(self, chosen: Indices) -> Separable: ...
    def change(self, x: Array, z: Array) -> float: ...
