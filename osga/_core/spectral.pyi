from osga._core.atom import Atom

class Nuclear(Atom):
    def __init__(self, rows: int, columns: int, weight: float) -> None: ...
