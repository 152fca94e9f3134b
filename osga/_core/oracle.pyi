from collections.abc import Callable
from typing import Any

from osga._core.objective import Objective

class Oracle(Objective):
    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | None,
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        n: int,
        real_values: Callable[[Any, str], Any],
        smooth_hint: bool | None = None,
    ) -> None: ...
