from osga._core.proximal import Proximal
from osga._core.step import Run, Step
from osga._core.term import Term

class PrimalDual(Step):
    member: object
    def __init__(
        self, run: Run, proximal: Proximal, terms: list[Term], repair: object = None
    ) -> None: ...
