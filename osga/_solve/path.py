"""The minimisers for many weights of one penalty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from osga._core.operator import Operator
from osga._model.domains import Domain, Unconstrained
from osga._model.domains.base import checked_domain
from osga._model.objectives.base import Combination, Objective
from osga._model.problem import starting_point
from osga._solve.largest_weight import largest_weight
from osga._solve.progress import ProgressBar
from osga._solve.result import Result
from osga._solve.session import Session
from osga._solve.settings import Settings
from osga._util.checks import Array, nonnegative_array
from osga._util.extras import need

COUNT, LEAST_SHARE = 100, 0.01  # of the default weights


@dataclass(frozen=True, repr=False, eq=False)
class Path:
    """The outcome of `path`. Each array has an entry for each weight.

    Attributes
    ----------
    weights : ndarray
    x : ndarray
        ``x[k]`` is the minimiser for ``weights[k]``.
    fun, gap, success : ndarray
        As in `Result`, for ``loss + weight * penalty``.
    """

    weights: Array
    x: Array
    fun: Array
    gap: Array
    success: NDArray[np.bool_]

    def plot(self, ax: Any = None) -> Any:
        """Draw each entry of x that is not always 0 against the weight. Return the Matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        """
        if ax is None:
            ax = need("matplotlib.pyplot", "plot").subplots()[1]
        order = np.argsort(self.weights)
        entries = self.x.reshape(order.size, -1)[order]
        for k in np.flatnonzero(entries.any(axis=0)):
            ax.plot(self.weights[order], entries[:, k], linewidth=1, label=f"x[{k}]")
        ax.set(xlabel="weight", ylabel="x", xscale="log" if self.weights.min() > 0 else "linear")
        ax.xaxis.set_inverted(True)
        return ax

    def __repr__(self) -> str:
        ends = f"from {self.weights[0]:.4g} to {self.weights[-1]:.4g}"
        return f"Path({self.weights.size} weights {ends}, {self.success.sum()} with success)"


def path(
    loss: Objective,
    penalty: Objective,
    weights: ArrayLike | None = None,
    *,
    domain: Domain | None = None,
    tol: float = 1e-6,
    progress: bool = False,
) -> Path:
    """Minimise ``loss + weight * penalty`` for each of many weights.

    Parameters
    ----------
    loss, penalty : Objective
        One of them, or the domain, must know the size of x.
    weights : array_like, optional
        Not negative, in any order. By default there are 100, evenly spaced on a logarithmic scale,
        from the least at which the penalty is 0 down to a hundredth of that.
    domain, tol
        As in `minimize`. The tolerance holds for each weight.
    progress : bool
        Show a progress bar. Needs tqdm.

    Returns
    -------
    Path

    Examples
    --------
    >>> found = osga.path(osga.LeastSquares(None, [4, -1]), osga.L1Norm())
    >>> found
    Path(100 weights from 4 to 0.04, 100 with success)
    >>> found.x[[0, -1]].round(2).tolist()
    [[0.0, 0.0], [3.96, -0.96]]
    """
    for name, given in ("loss", loss), ("penalty", penalty):
        if not isinstance(given, Objective):
            raise TypeError(
                f"{name} must be an osga.Objective, not {type(given).__name__}; "
                "wrap a function in osga.Function"
            )
    domain = Unconstrained() if domain is None else checked_domain(domain)
    if (whole := loss + penalty)._shape is None and domain._shape is None:
        raise ValueError("none of loss, penalty and domain knows the size of x")
    x = starting_point(whole, None, domain)
    family = _Family(loss, penalty, domain, x, Settings.checked(x.shape, tol=tol))
    if weights is None:
        largest, x = largest_weight(loss, penalty, domain, x, family.settings.tol, family.solve)
        weights = largest * np.geomspace(1, LEAST_SHARE, COUNT)
    weights = np.array(nonnegative_array(weights, "weights"), ndmin=1)
    if weights.ndim > 1:
        raise ValueError(f"weights must be a list of numbers, but has shape {weights.shape}")

    count = weights.size
    fun, gap = np.empty((2, count))
    found = Path(weights, np.empty((count, *x.shape)), fun, gap, np.empty(count, bool))
    bar = ProgressBar(count) if progress else None
    try:
        for done, k in enumerate(np.argsort(-weights, kind="stable"), 1):
            result = family.solve(weights[k], x)
            found.x[k] = x = result.x
            found.fun[k], found.gap[k], found.success[k] = result.fun, result.gap, result.success
            if bar is not None:
                bar.show(done, result.fun, result.gap)
    finally:
        if bar is not None:
            bar.close()
    return found


class _Family:
    """The problems for all weights. They share the bound operators and the bound domain."""

    def __init__(
        self, loss: Objective, penalty: Objective, domain: Domain, x: Array, settings: Settings
    ) -> None:
        self.loss, self.penalty = Combination(loss._parts()), penalty._parts()
        self.settings = replace(settings, wants_duals=False)
        self.shared: dict[int, Operator] = {}
        self.session = Session((loss + penalty)._bind(x.shape), domain, x.shape)

    def solve(self, weight: float, start: Array) -> Result:
        objective = Combination(
            [(float(weight) * own, part) for own, part in self.penalty], self.loss
        )
        self.session.pose(objective._bind(start.shape, self.shared))
        return self.session.solve(start, self.settings)
