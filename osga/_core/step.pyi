from osga._core.budget import Budget
from osga._core.certificate import Certificate
from osga._core.incumbent import Incumbent
from osga._core.problem import Problem
from osga._util.checks import Array

class Run:
    problem: Problem
    budget: Budget
    best: Incumbent
    certificate: Certificate
    def __init__(
        self, problem: Problem, budget: Budget, criteria: dict[str, float], start: Array
    ) -> None: ...

class Step:
    name: str
    cost: float
    entry: float
    patience: float
    share: float
    spent: float
    @staticmethod
    def applies(problem: Problem) -> bool: ...
