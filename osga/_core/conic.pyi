from osga._util.checks import Array, Mask
from osga._util.groups import Indices

class Cones:
    count: int
    members: Indices
    starts: Indices
    b: Array
    def __init__(self, members: Indices, starts: Indices, b: Array) -> None: ...
    def collapsing(self) -> Mask: ...
    def scale(self, columns: Array) -> None: ...
