"""The minimisers for many weights of one penalty."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from osga._core.budget import clock
from osga._core.operator import Operator
from osga._model.domains import Domain, Unconstrained
from osga._model.domains.base import checked_domain
from osga._model.objectives.base import Combination, Objective
from osga._model.problem import starting_point
from osga._solve.largest_weight import largest_weight
from osga._solve.plan_coordinates import followed
from osga._solve.progress import ProgressBar
from osga._solve.report import carry, unposed
from osga._solve.result import Result
from osga._solve.session import Session
from osga._solve.settings import Settings
from osga._util.checks import Array, nonnegative_array
from osga._util.extras import need

COUNT, LEAST_SHARE = 100, 0.01  # of the default weights
FARTHEST = 2  # times the last step between weights, up to which the minimisers are extrapolated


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
    began, family = clock(), None
    try:
        family = _Family(loss, penalty, domain, tol)
        return family.path(weights, progress)
    except BaseException as error:
        if "osga_result" not in vars(error):  # it came before, between or after the solves
            carry(error, (family and family.result) or unposed(None, clock() - began))
        raise


class _Family:
    """The problems for all weights. They share the bound operators and the bound domain."""

    def __init__(
        self, loss: Objective, penalty: Objective, domain: Domain | None, tol: float
    ) -> None:
        for name, given in ("loss", loss), ("penalty", penalty):
            if not isinstance(given, Objective):
                raise TypeError(
                    f"{name} must be an osga.Objective, not {type(given).__name__}; "
                    "wrap a function in osga.Function"
                )
        domain = Unconstrained() if domain is None else checked_domain(domain)
        if (whole := loss + penalty)._shape is None and domain._shape is None:
            raise ValueError("none of loss, penalty and domain knows the size of x")
        self.loss, self.penalty, self.domain = loss, penalty, domain
        self.parts = Combination([(1.0, loss)])._parts()  # which share their operators just once
        self.start = x = starting_point(whole, None, domain)
        self.settings = replace(Settings.checked(x.shape, tol=tol), wants_duals=False)
        self.shared: dict[int, Operator] = {}
        self.session = Session(whole._bind(x.shape), domain, x.shape)
        self.result: Result | None = None  # the latest

    def path(self, weights: ArrayLike | None, progress: bool) -> Path:
        x, tol = self.start, self.settings.tol
        if weights is None:
            largest, x = largest_weight(self.loss, self.penalty, self.domain, x, tol, self.solve)
            weights = largest * np.geomspace(1, LEAST_SHARE, COUNT)
        weights = np.array(nonnegative_array(weights, "weights"), ndmin=1)
        if weights.ndim > 1:
            raise ValueError(f"weights must be a list of numbers, but has shape {weights.shape}")

        count, order = weights.size, np.argsort(-weights, kind="stable")
        fun, gap = np.empty((2, count))
        found = Path(weights, np.empty((count, *x.shape)), fun, gap, np.empty(count, bool))
        bar = ProgressBar(count) if progress else None
        try:
            for done, (k, stride) in enumerate(zip(order, _strides(weights[order]), strict=True)):
                result = self.solve(weights[k], x, stride)
                found.x[k] = x = result.x
                fun[k], gap[k], found.success[k] = result.fun, result.gap, result.success
                if bar is not None:
                    bar.show(done + 1, result.fun, result.gap)
        finally:
            if bar is not None:
                bar.close()
        return found

    def solve(self, weight: float, start: Array, stride: float = 0) -> Result:
        objective = Combination([*self.parts, (float(weight), self.penalty)])
        self.session.pose(objective._bind(start.shape, self.shared))
        start = followed(self.session.problem, start, stride)
        self.result = self.session.solve(start, self.settings)
        return self.result


def _strides(weights: Array) -> Array:
    """The step to each of the falling weights over the step before, or 0 if that is no guide."""
    steps, strides = -np.diff(weights), np.zeros(weights.size)
    near = (steps[:-1] > 0) & (steps[1:] <= FARTHEST * steps[:-1])
    np.divide(steps[1:], steps[:-1], out=strides[2:], where=near)
    return strides
