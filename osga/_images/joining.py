"""One result for several problems that were solved in turn."""

import numpy as np

from osga._core.verifier import summed
from osga._solve.history import History
from osga._solve.result import Result

ADDED = ("nit", "nfev", "njev", "q0")


def joined(results: list[Result], tol: float) -> Result:
    """The result for the sum of the problems, whose arrays gain a last axis."""
    # Row k is how far each solve had come at iteration k of the whole.
    lengths = np.array([result.nit for result in results])
    reached = np.clip(
        np.arange(lengths.sum() + 1)[:, None] - lengths.cumsum() + lengths, 0, lengths
    )
    courses = {
        name: np.array([getattr(r.history, name)[reached[:, k]] for k, r in enumerate(results)])
        for name in ("fun", "lower_bound", "eta", "nfev", "time")
    }
    totals = {name: course.sum(0) for name, course in courses.items()}
    sums = {name: sum(result[name] for result in results) for name in ADDED}
    worst = max(results, key=lambda result: (result.status, not result.proved))
    duals = [result.get("duals") for result in results]
    multipliers = [result.get("multipliers") for result in results]
    return Result(
        summed(results, tol) | sums,
        message=worst.message,
        x=np.stack([result.x for result in results], axis=-1),
        duals=None if None in duals else [np.stack(term, -1) for term in zip(*duals, strict=True)],
        multipliers=None if any(m is None for m in multipliers) else np.stack(multipliers, -1),
        eta=max(result.eta for result in results),
        work={
            step: sum(result.work.get(step, 0) for result in results) / len(results)
            for channel in results
            for step in channel.work
        },
        history=History(**totals | {"eta": courses["eta"].max(0)}),
    )
