"""Which steps run on a problem."""

import numpy as np

from osga._core.osga_step import Osga
from osga._core.step import Run, Step
from osga._model.operators.base import DOUBLE
from osga._solve.plan_callables import callable_steps, plain_tangents
from osga._solve.plan_terms import term_steps
from osga._solve.settings import Settings


def planned_steps(run: Run, settings: Settings) -> tuple[Osga, list[Step]]:
    """OSGA's own step, and those that work beside it, the likeliest first."""
    start = np.asarray(run.best.start)
    if settings.method == "osga":
        paper = {"center": np.zeros(start.size), "q0": np.linalg.norm(start) / 2 + DOUBLE}
        return Osga(run, **paper | settings.options, tangents=plain_tangents(run.problem)), []
    run.certificate.accept_known_bound()
    own = Osga(run, start, run.best.initial_radius**2 / 2, **settings.options)
    return own, callable_steps(run) if run.problem.terms is None else term_steps(run)
