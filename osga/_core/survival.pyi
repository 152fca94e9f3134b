from osga._core.atom import Atom
from osga._util.groups import Indices

class Cox(Atom):
    def __init__(
        self, order: Indices, starts: Indices, counts: Indices, efron: bool, weight: float
    ) -> None: ...
