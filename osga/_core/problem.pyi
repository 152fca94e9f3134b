from typing import Any

from osga._core.domain import Domain
from osga._core.objective import Objective
from osga._core.part import Part, TermPart
from osga._core.proximal import Proximal
from osga._core.term import Term
from osga._model.constraints import Constraints
from osga._util.checks import Array

class Problem:
    n: int
    objective: Objective
    domain: Domain
    mu: float
    terms: list[Term] | None
    proximal: Proximal
    coupled: list[Term]
    main: Term | None
    column_norms: Array | None
    forms: list[Term]
    parts: dict[Term, TermPart]
    constraints: Constraints
    sets: list[Part]
    remote: bool
    provable: bool
    apart: bool
    hull: Domain
    kept: dict[int, Any]
    pass_cost: float
    kinked: list[Term]
    composite: bool
    def __init__(self, objective: Objective, domain: Domain, constraints: Constraints) -> None: ...
