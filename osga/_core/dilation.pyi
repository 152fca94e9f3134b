from osga._core.step import Run, Step

class Dilation(Step):
    def __init__(self, run: Run, memory: int) -> None: ...
