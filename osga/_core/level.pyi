from osga._core.step import Run, Step

class Level(Step):
    def __init__(self, run: Run, capacity: int) -> None: ...
