from collections.abc import Callable
from typing import Any

from osga._core.atom import Atom
from osga._core.operator import Operator
from osga._util.checks import Array

class Term:
    operator: Operator
    atom: Atom
    rows: int
    cost: float
    direct: bool
    has_gram: bool
    norm_bound: float
    source: Any
    column_squares: Callable[[], Any]
    def __init__(
        self,
        operator: Operator,
        atom: Atom,
        column_squares: Callable[[], Array | float] | None = None,
        norm_bound: float = 0,
    ) -> None: ...
    def joined(self, other: Term) -> Term: ...
    def dual_step(self, x: Array, y: Array, sigma: float) -> tuple[Array, float, Array]: ...

class QuadraticForm(Term):
    def __init__(
        self, matrix: Operator, atom: Atom, diagonal: Callable[[], Any], definite: bool
    ) -> None: ...

class Remote(Term):
    def __init__(
        self,
        operator: Operator,
        atom: Atom,
        blocks: Any,
        parts: list[Any],
        delay: float,
        centred: Callable[[], list[Any]] | None = None,
    ) -> None: ...
