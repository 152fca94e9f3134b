from osga._core.operator import Operator
from osga._util.checks import Array
from osga._util.groups import Indices

class Stages(Operator):
    def __init__(
        self,
        lines: int,
        length: int,
        forward: tuple[Indices, Indices, Array],
        backward: tuple[Indices, Indices, Array],
        taps: Array,
        step: int,
        before: int,
        sources: Indices,
        cost: float,
    ) -> None: ...
