from osga._core.domain import Domain
from osga._core.proximal import Proximal
from osga._core.term import Term
from osga._util.checks import Array

class RankOneProximal(Proximal):
    def __init__(
        self, domain: Domain, candidates: list[Term], sizes: Array | None, data: Term
    ) -> None: ...
