"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from osga._model.domains import Affine, Box, Domain, Intersection, Polyhedron, Simplex, Slab
from osga._model.domains.base import checked_domain
from osga._solve.result import Result
from osga._util.checks import Array, real_array, whole_number
from osga.fast import minimize

# SciPy's names for options, with ours; and the options that only we have.
LIMITS = {"maxiter": ("max_iter", 0), "maxfun": ("max_eval", 1)}
PASSED = ("tol", "atol", "max_time", "f_target", "mu", "progress")


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | bool | None = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    domain: Domain | None = None,
    **options: Any,
) -> Result:
    """Pass this as `method` to `scipy.optimize.minimize`, to minimise a convex function.

    Whatever it cannot honour is an error: a Hessian, finite differences, a nonlinear constraint,
    ``keep_feasible`` on a linear one, or an unknown option.

    Parameters
    ----------
    fun, x0, args, jac
        As in SciPy. `jac` is a function or True, unless `fun` is a built-in objective.
    hess, hessp : None
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        None in a pair is no bound. `fun` is never called outside them.
    constraints : scipy.optimize.LinearConstraint, or a sequence of them
    callback : callable, optional
        ``callback(intermediate_result)`` or ``callback(xk)``, told apart by the name of the
        parameter. It may raise `StopIteration`.
    disp : bool
        An option: print the outcome.
    domain : Domain, optional
        An option: a further set that x must lie in.
    **options
        ``maxiter`` and ``maxfun``; and ``tol``, ``atol``, ``max_time``, ``f_target``, ``mu`` and
        ``progress`` as in `minimize`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import scipy.optimize
    >>> def fun(x):
    ...     return np.abs(x - 3).sum(), np.sign(x - 3)
    >>> result = scipy.optimize.minimize(
    ...     fun, [0, 0], jac=True, bounds=[(None, 1), (0, 5)], method=osga.scipy_method
    ... )
    >>> result.x.round(4).tolist()
    [1.0, 3.0]
    """
    if hess is not None or hessp is not None:
        raise ValueError("osga.scipy_method does not use a Hessian; leave out hess and hessp")
    if domain is not None:
        checked_domain(domain, "the option domain")
    settings = _settings(options)
    # For jac=True, SciPy splits the function in two around a cache. Ours is cheaper.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True

    start = real_array(x0, "x0")
    box = None if bounds is None else _box(bounds, start.size)
    sets = [s for s in (box, _linear(constraints, start.size, box), domain) if s is not None]
    feasible = Intersection(*sets) if len(sets) > 1 else next(iter(sets), None)
    result = minimize(
        fun, start, domain=feasible, jac=jac, args=args, callback=_adapted(callback), **settings
    )
    if disp:
        print(result.message)
        print(f"         Current function value: {result.fun:.9g}")
        print(f"         Iterations: {result.nit}")
        print(f"         Function evaluations: {result.nfev}")
    return result


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    settings = {}
    for name, value in options.items():
        if name not in LIMITS and name not in PASSED:
            valid = ", ".join([*LIMITS, "disp", "domain", *PASSED])
            raise ValueError(f"osga.scipy_method has no option {name!r}; its options are {valid}")
        if name in LIMITS and value is not None:
            ours, least = LIMITS[name]
            settings[ours] = None if value == np.inf else whole_number(value, name, least=least)
        elif value is not None:
            settings[name] = value
    return settings


def _box(bounds: Any, n: int) -> Box:
    if isinstance(bounds, Bounds):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            lower, upper = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise TypeError(
                "bounds must be a scipy.optimize.Bounds, or a (lower, upper) pair for each variable"
            ) from None
    ends = []
    for given, missing in ((lower, -np.inf), (upper, np.inf)):
        filled = [missing if end is None else end for end in np.array(given, object).flat]
        ends.append(real_array(filled, "bounds", infinite=True).reshape(-1))
        if ends[-1].size not in (1, n):
            raise ValueError(f"bounds has {ends[-1].size} entries, but x0 has {n}")
    return Box(*(np.broadcast_to(end, n) for end in ends))


def _linear(constraints: Any, n: int, box: Box | None) -> Domain | None:
    """The simplest set that holds all the constraints, given that the bounds hold too."""
    if isinstance(constraints, dict) or not np.iterable(constraints):
        constraints = [] if constraints is None else [constraints]
    listed = list(constraints)
    for each in listed:
        if not isinstance(each, LinearConstraint):
            raise TypeError(
                f"constraints must be LinearConstraint objects, not {type(each).__name__}. Give a "
                "convex inequality g(x) <= c as options={'domain': osga.Sublevel(g, c)}"
            )
        if each.A.shape[1] != n:
            raise ValueError(f"a constraint has {each.A.shape[1]} columns, but x0 has {n} entries")
        if np.any(each.keep_feasible & (each.lb < each.ub)):
            raise ValueError(
                "keep_feasible cannot be promised: fun is called where a linear constraint holds "
                "only to a small tolerance. Bounds always hold exactly"
            )
    if not any(each.A.shape[0] for each in listed):
        return None
    lower, upper = np.hstack([each.lb for each in listed]), np.hstack([each.ub for each in listed])
    if any(scipy.sparse.issparse(each.A) for each in listed):
        A = scipy.sparse.vstack([scipy.sparse.csr_matrix(each.A) for each in listed], format="csr")
    else:
        A = np.vstack([each.A for each in listed])
    if A.shape[0] == 1:
        row = real_array(A.toarray() if scipy.sparse.issparse(A) else A, "a constraint's A")
        if row.any():
            return _one_row(row.reshape(-1), lower[0], upper[0], box)
    return Affine(A, lower) if np.array_equal(lower, upper) else Polyhedron(A, lower, upper)


def _one_row(a: Array, lower: float, upper: float, box: Box | None) -> Domain:
    fixed_sum = lower == upper and (a == a[0]).all() and lower / a[0] > 0
    if fixed_sum and box is not None and box.lower.min() >= 0:
        return Simplex(lower / a[0])  # which is bounded, so the gap is proved
    return Slab(a, lower, upper)


def _adapted(callback: Callable[..., Any] | None) -> Callable[[Result], Any] | None:
    if not callable(callback):
        return callback  # None, or for minimize to refuse
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)
