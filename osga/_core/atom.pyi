class Atom:
    has_prox: bool
    has_conjugate: bool
    separable: bool
    whole: bool
    smooth: bool
    quadratic: bool
    curvature: float
    known_lower_bound: float
    cost: float

class Pair(Atom):
    def __init__(self, first: Atom, second: Atom, rows: int) -> None: ...
