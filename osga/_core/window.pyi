from osga._core.operator import Operator
from osga._util.checks import Shape

class Window(Operator):
    def __init__(self, whole: Operator, length: int, corner: Shape, shape: Shape) -> None: ...
