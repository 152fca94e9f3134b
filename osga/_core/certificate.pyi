from typing import Any

from osga._util.checks import Array

class Certificate:
    estimate: float
    due: float
    slope: Array | None
    prover: Any
    duals: dict[Any, Any] | None
    def keep_slopes(self) -> None: ...
    def latest(self) -> dict[Any, Any]: ...
    def conclude(self) -> None: ...
    def submit_dual(
        self, duals: dict[Any, Any] | None, insist: bool = False, path: Any = None
    ) -> None: ...
