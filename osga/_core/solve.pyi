from collections.abc import Callable
from typing import Any

from osga._core.osga_step import Osga
from osga._core.step import Run, Step

class Solve:
    run: Run
    osga: Osga
    steps: list[Step]
    nit: int
    history: tuple[Any, ...]
    gap: float
    def __init__(
        self,
        run: Run,
        osga: Osga,
        steps: list[Step],
        reserve: Callable[[], list[Step]] | None,
        began: float,
    ) -> None: ...
    def finish(self, report: Callable[[], None] | None) -> None: ...
