from osga._core.step import Run, Step

class Splitting(Step):
    def __init__(self, run: Run, plan: object) -> None: ...
