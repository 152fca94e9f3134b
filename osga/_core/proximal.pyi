from osga._core.domain import Domain
from osga._core.term import Term
from osga._util.checks import Array

class Proximal:
    term: Term | None
    members: list[Term]
    free: bool
    separable: bool
    def __init__(self, domain: Domain, candidates: list[Term], sizes: Array | None) -> None: ...
    def step(self, w: Array, t: float) -> tuple[Array, float, Array]: ...
