from osga._core.budget import Budget
from osga._core.certificate import Certificate
from osga._core.problem import Problem
from osga._core.verifier import Verifier
from osga._util.checks import Array

class Run:
    problem: Problem
    budget: Budget
    led: bool
    best: Verifier
    certificate: Certificate
    def __init__(
        self, verifier: Verifier, start: Array, led: bool = False, failed: int = 0
    ) -> None: ...
    def submit_point(self, x: Array, g: Array | None = None) -> float: ...
    def release(self) -> None: ...

class Step:
    name: str
    idle: bool
    retired: bool
    leads: bool
    cost: float
    entry: float
    patience: float
    share: float
    spent: float
    @staticmethod
    def applies(problem: Problem) -> bool: ...

class OuterStep(Step):
    def __init__(self, run: Run, name: str) -> None: ...
    def subgradient_at_best(self, g: Array) -> bool: ...
