from collections.abc import Callable

from osga._core.matrix_lines import Lines
from osga._core.separable import Separable
from osga._core.step import Run, Step
from osga._core.term import Term

class DualCoordinates(Step):
    def __init__(self, run: Run, term: Term, psi: Separable, read: Callable[[], Lines]) -> None: ...
