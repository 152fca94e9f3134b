"""The entry point: `minimize`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from osga._core.budget import Budget, Unfinished, clock
from osga._core.verifier import Status
from osga._model.domains import Domain, Unconstrained
from osga._model.domains.base import checked_domain
from osga._model.objectives.base import Objective
from osga._model.problem import bind_function, plain_start, usable_start
from osga._solve.report import carry, unposed
from osga._solve.result import Result
from osga._solve.session import Session
from osga._solve.settings import Settings
from osga._util.checks import Array
from osga._util.pacing import SETTING_UP

__all__ = ["minimize"]


def minimize(
    fun: Objective | Callable[..., Any],
    x0: ArrayLike | None = None,
    *,
    domain: Domain | None = None,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    method: str = "auto",
    tol: float = 1e-6,
    atol: float | None = None,
    max_iter: int | None = 10_000,
    max_eval: int | None = None,
    max_time: float | None = None,
    f_target: float = -math.inf,
    mu: float = 0.0,
    callback: Callable[[Result], Any] | None = None,
    progress: bool = False,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise a convex function, smooth or not, over a simple convex set.

    Parameters
    ----------
    fun : Objective or callable
        A built-in objective; or ``fun(x, *args)``, which returns the value and a subgradient, or
        the value alone if `jac` is a function. It is called only at feasible points, with a copy of
        x that it may change or keep.
    x0 : array_like, optional
        The start, of any shape. It is projected onto the domain, and never changed. By default it
        is 0, if the objective or the domain knows the size.
    domain : Domain, optional
        The feasible set. By default, the whole space.
    jac : callable or True, optional
        ``jac(x, *args)`` returns a subgradient. True says that `fun` does, as is the default.
    args : tuple
        Further arguments for `fun` and `jac`.
    method : {"auto", "osga"}
        ``"auto"`` runs faster steps beside OSGA's own and needs no tuning. ``"osga"`` is the
        algorithm of the paper alone.
    tol, atol : float
        The run succeeds when the gap is at most ``tol * abs(fun) + atol``. For built-in terms and
        sets the gap is proved. For a callable it is proved on a bounded domain or with ``mu > 0``,
        and otherwise estimated. `atol` defaults to the rounding error near the best point.
    max_iter, max_eval : int, optional
        Limits on the iterations and on the calls of `fun`. None is no limit.
    max_time : float, optional
        A limit in seconds, exceeded by about 0.2 s or one evaluation at most.
    f_target : float
        The run also succeeds when the value is at most this.
    mu : float
        A number for which ``f - mu |x|^2 / 2`` is known to be convex.
    callback : callable, optional
        Gets a `Result` after each iteration, and may raise `StopIteration` to end the run.
    progress : bool
        Show a progress bar. Needs tqdm.
    options : dict, optional
        For ``method="osga"``: ``delta`` (0.9), ``alpha_max`` (0.7), ``kappa`` and ``kappa_prime``
        (0.5), ``q0`` (``|x0| / 2 + eps``) and ``center`` (0).

    Returns
    -------
    Result
        Trouble found during the run gives the best point, ``success=False`` and the reason.

    Raises
    ------
    EmptyDomain
        If the constraints conflict. It is a ValueError.
    ValueError, TypeError
        For bad input. Ctrl-C and exceptions from your own functions propagate. Every exception has
        the best result so far in its attribute ``osga_result``.

    Examples
    --------
    >>> A, b = [[1, 0], [0, 1], [1, 1]], [2, -1, 1]
    >>> result = osga.minimize(osga.LeastSquares(A, b), domain=osga.NonNegative())
    >>> result.x.round(3).tolist()
    [1.5, 0.0]
    """
    began = clock()
    start: Array | None = None
    try:
        domain = Unconstrained() if domain is None else checked_domain(domain)
        start = plain_start(fun, x0, domain)
        settings = Settings.checked(
            start.shape, method=method, tol=tol, atol=atol, max_iter=max_iter, max_eval=max_eval,
            max_time=max_time, f_target=f_target, mu=mu, callback=callback, progress=progress,
            options=options,
        )  # fmt: skip
        budget = Budget(deadline=began + settings.max_time)
        outer = SETTING_UP.set(budget)
        try:
            start = usable_start(fun, start, domain, budget) if x0 is None else start
            session = Session(bind_function(fun, jac, args, start.shape), domain, start.shape)
        except Unfinished:
            if budget.running:
                raise
            return unposed(start, clock() - began, Status.MAX_TIME)
        finally:
            SETTING_UP.reset(outer)
    except BaseException as error:
        carry(error, unposed(start, clock() - began))
        raise
    result = session.solve(start, settings, began)
    try:
        if isinstance(fun, Objective) and result.duals is not None:
            result.duals = fun._gathered(result.duals, start.size)
    except BaseException as error:
        carry(error, result)
        raise
    return result
