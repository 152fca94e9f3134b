from osga._core.domain import Domain
from osga._core.operator import Operator
from osga._util.checks import Array

class Polyhedron(Domain):
    def __init__(
        self, A: Operator, lower: Array, upper: Array, bounded: Domain | None, exact: Domain
    ) -> None: ...

class Cuts(Domain):
    def __init__(
        self, normals: Array, offsets: Array, bounded: Domain | None, exact: Domain
    ) -> None: ...
