"""The loop that turns a method's iterates into a Result."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from osga._core.verifier import claims
from osga._model.objectives.base import Objective
from osga._solve.history import History
from osga._solve.result import Result
from osga._util.checks import Array, whole_number

Callback = Callable[[Result], Any] | None
Iterates = Iterator[tuple[Array, float]]  # feasible points and their values, the start first

MESSAGES = {
    -1: "Running.",
    1: "Stopped at max_iter iterations. This method has no stopping test.",
    4: "Stopped by the callback, which raised StopIteration.",
    5: "Stalled: the method finds no step that moves.",
}


class Counted:
    """An objective that counts its evaluations."""

    def __init__(self, objective: Objective) -> None:
        if not isinstance(objective, Objective):
            raise TypeError(
                f"objective must be an osga.Objective, not {type(objective).__name__}; "
                "wrap a function in osga.Function"
            )
        self.objective, self.nfev, self.njev = objective, 0, 0

    def __call__(self, x: Array) -> float:
        self.nfev += 1
        return self.objective(x)

    def with_slope(self, x: Array) -> tuple[float, Array]:
        self.nfev += 1
        self.njev += 1
        return self.objective.value_and_subgradient(x)


def run(iterates: Iterates, f: Counted, max_iter: int, callback: Callback) -> Result:
    """Draw up to `max_iter` iterates after the start, and keep the best."""
    max_iter, began = whole_number(max_iter, "max_iter"), time.perf_counter()
    best, least = next(iterates)
    rows = [(least, f.nfev, time.perf_counter() - began)]

    def report(status: int) -> Result:
        fun, nfev, seconds = np.array(rows).T
        unknown = np.full(len(rows), math.inf)
        return Result(
            claims(status, least),
            message=MESSAGES[status],
            x=best.copy(),
            duals=None,
            multipliers=None,
            eta=math.inf,
            nit=len(rows) - 1,
            nfev=f.nfev,
            njev=f.njev,
            history=History(fun, -unknown, unknown, nfev.astype(np.int64), seconds),
        )

    for _, (x, value) in zip(range(max_iter), iterates, strict=False):
        if value < least:
            best, least = x, value
        rows.append((least, f.nfev, time.perf_counter() - began))
        if callback is not None:
            try:
                callback(report(-1))
            except StopIteration:
                return report(4)
    return report(1 if len(rows) > max_iter else 5)
