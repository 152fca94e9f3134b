from osga._core.operator import Operator
from osga._util.checks import Shape

class Gradient(Operator):
    def __init__(self, shape: Shape, channels: int = 1, run: int | None = None) -> None: ...
