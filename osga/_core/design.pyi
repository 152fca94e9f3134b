from osga._core.operator import Operator
from osga._util.checks import Array

class Design(Operator):
    def __init__(
        self,
        inner: Operator,
        width: int,
        means: Array,
        factors: Array,
        intercept: bool,
        has_gram: bool,
    ) -> None: ...
