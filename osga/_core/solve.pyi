from collections.abc import Callable

from osga._core.osga_step import Osga
from osga._core.step import Run, Step
from osga._util.checks import Array

class Solve:
    run: Run
    osga: Osga
    steps: list[Step]
    nit: int
    history: Array
    gap: float
    def __init__(self, run: Run, osga: Osga, steps: list[Step], began: float) -> None: ...
    def finish(self, report: Callable[[], None] | None) -> None: ...
