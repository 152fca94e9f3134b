from osga._util.checks import Array

class Incumbent:
    start: Array
    x: Array
    f_start: float
    f: float
    initial_radius: float
    atol: float
    def closes(self, gap: float) -> bool: ...
    allowed_gap: float
