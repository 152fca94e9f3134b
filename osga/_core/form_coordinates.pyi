from osga._core.matrix_lines import Lines
from osga._core.separable import Separable
from osga._core.step import Run, Step
from osga._core.term import Term
from osga._util.checks import Array

class FormCoordinates(Step):
    def __init__(
        self, run: Run, form: Term, psi: Separable, rows: Lines, normal: Array | None
    ) -> None: ...
