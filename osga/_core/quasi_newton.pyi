from osga._core.proximal import Proximal
from osga._core.step import Run, Step

class QuasiNewton(Step):
    def __init__(
        self, run: Run, proximal: Proximal, memory: int, rough_share: float = 1
    ) -> None: ...
