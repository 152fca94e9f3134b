"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from osga._core.budget import clock
from osga._core.verifier import claims
from osga._interop.constraints import Constraint, FunctionRows
from osga._interop.multipliers import fitted_duals, in_slsqp_order, reported_duals
from osga._model.domains import Affine, Box, Domain, Intersection, Polyhedron, Simplex, Slab
from osga._model.domains.base import checked_domain
from osga._model.objectives.base import Objective
from osga._solve.result import Result
from osga._util.checks import Array, real_array, real_values, whole_number
from osga.fast import minimize

# SciPy's names for options, with ours; and the options that only we have.
LIMITS = {"maxiter": ("max_iter", 0), "maxfun": ("max_eval", 1), "maxfev": ("max_eval", 1)}
PASSED = ("tol", "atol", "max_time", "f_target", "mu", "progress")
# Coefficients found by differences count as equal if they differ by no more than their rounding.
EQUAL = 1e-15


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

    A request that it cannot honour is an error: finite differences, a constraint that is not
    convex, or ``keep_feasible`` on a constraint. An unknown option gets an `OptimizeWarning`.

    Parameters
    ----------
    fun, x0, args, jac
        As in SciPy. `jac` is a function or True, unless `fun` is a built-in objective.
    hess, hessp : optional
        Not used. As with L-BFGS-B or SLSQP, giving one gets a `RuntimeWarning`.
    bounds : scipy.optimize.Bounds or sequence of pairs, optional
        None in a pair is no bound. `fun` is never called outside them.
    constraints : dict, LinearConstraint or NonlinearConstraint, or a sequence of them
        Affine functions are recognised. Any other must be a convex inequality, with a ``jac``.
    callback : callable, optional
        ``callback(intermediate_result)`` or ``callback(xk)``, told apart by the name of the
        parameter. It may raise `StopIteration`.
    disp : bool
        An option: print the outcome.
    domain : Domain, optional
        An option: a further set that x must lie in.
    **options
        ``maxiter``, and ``maxfun`` or ``maxfev``; and ``tol``, ``atol``, ``max_time``,
        ``f_target``, ``mu`` and ``progress`` as in `minimize`.

    Returns
    -------
    Result
        It also has `jac`, a subgradient at `x`. Its `multipliers` are those of `constraints`, with
        the order and the signs of SLSQP's.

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
    began = clock()
    for name, unused in ("hess", hess), ("hessp", hessp):
        if unused is not None:
            message = f"osga.scipy_method does not use Hessian information ({name})"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    if domain is not None:
        checked_domain(domain, "the option domain")
    settings = _settings(options)
    # For jac=True, SciPy splits the function in two around a cache. Ours is cheaper.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
        fun, jac = vars(fun)["fun"], True

    start = real_array(x0, "x0")
    box = None if bounds is None else _box(bounds, start.size)
    listed = _constraints(constraints, start, box)
    functions = [each for each in listed if isinstance(each, FunctionRows)]
    settings["callback"], nit, nfev, njev = _adapted(callback), 0, 0, 0
    while True:
        rows = [each.linear() if isinstance(each, FunctionRows) else each for each in listed]
        linear, curved = _linear(rows, box), [each.curved() for each in functions]
        sets = [each for each in (box, linear, *curved, domain) if each is not None]
        feasible = Intersection(*sets) if len(sets) > 1 else next(iter(sets), None)
        left = _left(settings, max_iter=nit, max_eval=nfev, max_time=clock() - began)
        result = minimize(fun, start, domain=feasible, jac=jac, args=args, **left)
        nit, nfev, njev = nit + result.nit, nfev + result.nfev, njev + result.njev
        result.update(nit=nit, nfev=nfev, njev=njev)
        # A row may be affine at every point tried so far, and yet not at the solution.
        if all([each.confirm(result.x) for each in functions]):
            break
        if result.status == 4 or nfev == settings.get("max_eval"):
            _disown(result)
            break
    result.jac = _subgradient(fun, jac, args, result, spent=nfev == settings.get("max_eval"))
    found = result.get("multipliers")
    prices = dict(zip(sets, found, strict=False)) if len(sets) > 1 and found else {feasible: found}
    duals = reported_duals(listed, [linear, *curved], prices)
    if duals is None and any(curved):
        duals = fitted_duals(listed, box, result)
    result.multipliers = None if duals is None else in_slsqp_order(listed, duals)
    if disp:
        print(result.message)
        print(f"         Current function value: {result.fun:.9g}")
        print(f"         Iterations: {result.nit}")
        print(f"         Function evaluations: {result.nfev}")
    return result


def _subgradient(fun: Any, jac: Any, args: Any, result: Result, spent: bool) -> Array | None:
    """At the result's x. The call is counted, and is not made if it would exceed `maxfun`."""
    if not np.isfinite(result.fun):
        return None
    if isinstance(fun, Objective):
        return fun.value_and_subgradient(result.x)[1]
    if spent and not callable(jac):
        return None
    given = result.x.copy(), *(args if isinstance(args, tuple) else (args,))
    slope = jac(*given) if callable(jac) else fun(*given)[1]
    result.update(nfev=result.nfev + (not callable(jac)), njev=result.njev + 1)
    return real_values(slope, "the subgradient").astype(np.float64).reshape(result.x.shape)


def _left(settings: dict[str, Any], **used: float) -> dict[str, Any]:
    """The settings, with what has been used taken off each limit."""
    left = {"max_iter": inspect.signature(minimize).parameters["max_iter"].default} | settings
    for name, amount in used.items():
        if isinstance(left.get(name), int | float) and left[name] > 0:
            left[name] = max(left[name] - amount, 0)
    return left


def _disown(result: Result) -> None:
    """Mark the result of a run that had the wrong set, and that may not be repeated."""
    result.update(claims(4 if result.status == 4 else 2, result.fun, atol=result.atol))
    result.multipliers = None
    result.message = (
        "Stopped by maxfun or the callback, at a point that may not be feasible: a constraint that "
        "had seemed affine is not so there."
    )


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    settings = {}
    if unknown := [name for name in options if name not in LIMITS and name not in PASSED]:
        valid = ", ".join([*LIMITS, "disp", "domain", *PASSED])
        message = f"Unknown solver options: {', '.join(unknown)}. osga.scipy_method takes {valid}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)  # the caller of SciPy's minimize
    for name, value in options.items():
        if name in LIMITS and value is not None:
            ours, least = LIMITS[name]
            settings[ours] = None if value == np.inf else whole_number(value, name, least=least)
        elif name in PASSED and value is not None:
            settings[name] = value
    return settings


def _box(bounds: Any, n: int) -> Box:
    lower: Any
    upper: Any
    if isinstance(bounds, Bounds):
        lower, upper = np.ravel(bounds.lb), np.ravel(bounds.ub)
    else:
        try:
            lower, upper = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise TypeError(
                "bounds must be a scipy.optimize.Bounds, or a (lower, upper) pair for each variable"
            ) from None
    ends = []
    for given, missing in ((lower, -np.inf), (upper, np.inf)):
        filled = [missing if end is None else _one_number(end) for end in given]
        ends.append(real_array(filled, "bounds", infinite=True).reshape(-1))
        if ends[-1].size not in (1, n):
            raise ValueError(f"bounds has {ends[-1].size} entries, but x0 has {n}")
    return Box(*(np.broadcast_to(end, n) for end in ends))


def _one_number(end: Any) -> Any:
    """As in SciPy, anything that holds one number stands for it."""
    if isinstance(end, float):
        return end
    values = real_values(end, "bounds")
    if values.size != 1:
        raise ValueError(f"each end in bounds must be one number, but one has shape {values.shape}")
    return values.item()


def _constraints(constraints: Any, start: Array, box: Box | None) -> list[Constraint]:
    if isinstance(constraints, dict) or not np.iterable(constraints):
        constraints = [] if constraints is None else [constraints]
    listed, n = list[Constraint](), start.size
    for k, each in enumerate(constraints):
        name = f"constraints[{k}]"
        if not isinstance(each, dict | LinearConstraint | NonlinearConstraint):
            raise TypeError(
                f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, "
                f"not {type(each).__name__}"
            )
        if not isinstance(each, dict) and np.any(each.keep_feasible & np.less(each.lb, each.ub)):
            raise ValueError(
                "keep_feasible cannot be promised: fun is called where a constraint holds only to "
                "a small tolerance. Bounds always hold exactly"
            )
        if not isinstance(each, LinearConstraint):
            listed.append(FunctionRows(each, name, start, box or Box(None, None)))
        elif each.A.shape[1] != n:
            raise ValueError(f"{name} has {each.A.shape[1]} columns, but x0 has {n} entries")
        else:
            A = scipy.sparse.csr_array(each.A) if scipy.sparse.issparse(each.A) else each.A
            listed.append(LinearConstraint(A, each.lb, each.ub))
    return listed


def _linear(constraints: list[LinearConstraint], box: Box | None) -> Domain | None:
    """The simplest set that holds all the constraints, given that the bounds hold too."""
    listed = [each for each in constraints if each.A.shape[0]]
    if not listed:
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
    fixed_sum = lower == upper and np.ptp(a) <= EQUAL * abs(a[0]) and lower / a[0] > 0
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
