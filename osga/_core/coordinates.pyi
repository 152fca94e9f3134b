from osga._core.step import Run, Step
from osga._core.term import Term
from osga._core.working_set import WorkingSet

class Coordinates(Step):
    def __init__(
        self,
        run: Run,
        term: Term,
        direct: list[Term],
        working_set: WorkingSet,
        followed: bool,
        may_be_dense: bool,
    ) -> None: ...
