"""What a solve returns."""

from typing import Any

from scipy.optimize import OptimizeResult

from osga._solve.history import plot_history


class Result(OptimizeResult):
    """The outcome of `minimize`, a `scipy.optimize.OptimizeResult`.

    It can be pickled for transport between processes. Pickles are not a storage format.

    Attributes
    ----------
    x : ndarray
        The best point seen, in the shape of `x0`.
    fun : float
        The value at `x`.
    success : bool
        Whether the tolerance or `f_target` was met.
    status : int
        0 for success; 1, 2 and 3 for the limits on iterations, evaluations and time; 4 if the
        callback stopped the run; 5 if progress stopped short of the tolerance; 6 for values that
        are not finite; 7 for a problem that is unbounded below or has no minimiser; 8 for one that
        is not convex; 9 for an exception; -1 while the run goes on.
    message : str
        The reason in words. For a success, it says whether the gap is proved or estimated.
    lower_bound : float
        A proved lower bound on the minimum, or ``-inf``.
    gap : float
        ``fun - lower_bound``.
    proved : bool
        Whether ``gap <= tol * abs(fun) + atol``, with the numbers in this result.
    atol : float
        The absolute tolerance: the one given, or else the rounding error near `x`.
    gap_estimate : float
        A cautious estimate of `fun` minus the minimum, and never more than `gap`.
    duals : list of ndarray or None
        For a sum of built-in terms g(Ax), a subgradient of each g, with an entry for each row, in
        the order of the sum. A term's weight is part of its g. For `Quadratic` it is the gradient.
        For `TotalVariation` it holds the pixels of each channel and axis in turn.
    multipliers : ndarray, float, list or None
        One for each row of a `Polyhedron` or an `Affine` set, for each coordinate of a box, or for
        a single constraint such as a ball; for an `Intersection`, a list in the order of its
        members. They are positive at an upper bound: ``gradient + A^T multipliers = 0``. A cone, a
        `Spectraplex` and an `Epigraph` have the vector that they add to that sum. In a proved
        result of built-in terms, `duals` and `multipliers` are those that gave `lower_bound`.
    eta, q0 : float
        OSGA's error factor and the constant of its prox function:
        ``fun - f(z) <= eta * (q0 + |z - center|^2 / 2)`` for every feasible z. The default method's
        centre is the projected start.
    nit, nfev, njev : int
        The numbers of iterations, of evaluations, and of those that gave a subgradient.
    work : dict
        The fraction of the work that each kind of step did.
    history : History
        The arrays `fun`, `lower_bound`, `eta`, `nfev` and `time`.

    Examples
    --------
    >>> result = osga.minimize(osga.Linear([1, 2]), domain=osga.Simplex())
    >>> result.success, round(result.fun, 6), bool(result.gap <= 1e-6)
    (True, 1.0, True)
    """

    def plot(self, against: str = "iterations", ax: Any = None) -> Any:
        """Draw the value and the lower bound, and return the Matplotlib axes.

        Parameters
        ----------
        against : {"iterations", "time", "evaluations"}
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        """
        return plot_history(self.history, against, ax)
