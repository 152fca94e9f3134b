from osga._core.primal_dual import PrimalDual
from osga._core.proximal import Proximal
from osga._core.step import Run
from osga._core.term import Term

class Admm(PrimalDual):
    def __init__(
        self, run: Run, proximal: Proximal, terms: list[Term], repair: object, metric: object
    ) -> None: ...
