from osga._core.step import Run, Step
from osga._util.checks import Array

class Osga(Step):
    q0: float
    eta: float
    def __init__(
        self,
        run: Run,
        center: Array,
        q0: float,
        delta: float,
        alpha_max: float,
        kappa: float,
        kappa_prime: float,
        tangents: int = 0,
    ) -> None: ...

class RationedOsga(Osga): ...
