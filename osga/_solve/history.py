"""The course of a solve, and its picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from osga._util.checks import Array
from osga._util.extras import need


@dataclass(frozen=True, repr=False, eq=False)
class History:
    """The course of a solve. Entry 0 of each array is the start; entry k follows iteration k."""

    fun: Array
    lower_bound: Array
    eta: Array
    nfev: NDArray[np.int64]
    time: Array

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        return f"History({len(self)} entries of fun, lower_bound, eta, nfev, time)"


def plot_history(history: History, against: str, ax: Any) -> Any:
    """See `Result.plot`."""
    axes = {
        "iterations": np.arange(len(history)),
        "time": history.time,
        "evaluations": history.nfev,
    }
    if against not in axes:
        raise ValueError(f"against must be one of {tuple(axes)}, not {against!r}")
    if ax is None:
        ax = need("matplotlib.pyplot", "plot").subplots()[1]
    ax.plot(axes[against], history.fun, label="value")
    proved = np.isfinite(history.lower_bound)
    if proved.any():
        ax.plot(axes[against][proved], history.lower_bound[proved], "--", label="lower bound")
    high, low = history.fun[0], history.fun[-1]
    if low > 0 and high > 30 * low:
        ax.set_yscale("log")
        ax.set_ylim(low / 10, high * 2)
    elif high > low:  # the first bounds can be far below anything of interest
        ax.set_ylim(low - 0.5 * (high - low), high + 0.05 * (high - low))
    ax.set(xlabel="time (s)" if against == "time" else against, ylabel="objective")
    ax.legend()
    return ax
