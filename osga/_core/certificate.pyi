from typing import Any

from osga._util.checks import Array

class Certificate:
    lower: float
    estimate: float
    def accept_known_bound(self) -> None: ...
    paused: bool
    due: float
    closed: bool
    unattained: bool
    slope: Array | None
    prover: Any
    duals: dict[Any, Any] | None
    def keep_slopes(self) -> None: ...
    def submit_dual(
        self, duals: dict[Any, Any] | None, insist: bool = False, path: Any = None
    ) -> None: ...
