from osga._core.step import Run, Step

class AugmentedLagrangian(Step):
    def __init__(self, run: Run) -> None: ...
