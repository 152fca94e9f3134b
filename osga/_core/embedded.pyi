from osga._core.domain import Domain
from osga._util.groups import Indices

class Embedded(Domain):
    def __init__(self, n: int, inner: Domain, places: Indices) -> None: ...
