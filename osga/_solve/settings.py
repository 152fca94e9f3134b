"""The settings of a solve, checked once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from osga._util.checks import Shape, positive_number, real_array, real_number, whole_number

# Algorithm 2's constants, as in the paper.
CONSTANTS = {"delta": 0.9, "alpha_max": 0.7, "kappa": 0.5, "kappa_prime": 0.5}
OPTIONS = {"auto": (), "osga": (*CONSTANTS, "q0", "center")}


@dataclass(frozen=True)
class Settings:
    """The arguments of `minimize` that say how to solve and when to stop. No limit is infinity."""

    method: str
    tol: float
    atol: float | None  # None is the rounding error
    max_iter: float
    max_eval: float
    max_time: float
    f_target: float
    mu: float
    callback: Callable[[Any], Any] | None
    progress: bool
    options: dict[str, Any]
    wants_duals: bool = True  # and multipliers, which take a further pass

    @classmethod
    def checked(
        cls,
        shape: Shape,
        *,
        method: str = "auto",
        tol: float = 1e-6,
        atol: float | None = None,
        max_iter: int | None = 10_000,
        max_eval: int | None = None,
        max_time: float | None = None,
        f_target: float = -math.inf,
        mu: float = 0.0,
        callback: Callable[[Any], Any] | None = None,
        progress: bool = False,
        options: Mapping[str, Any] | None = None,
    ) -> Self:
        """The settings for an x of this shape."""
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, not {type(callback).__name__}")
        seconds = math.inf if max_time is None else max_time
        return cls(
            method=method,
            tol=real_number(tol, "tol", least=0),
            atol=None if atol is None else real_number(atol, "atol", least=0),
            max_iter=_limit(max_iter, "max_iter", 0),
            max_eval=_limit(max_eval, "max_eval", 1),
            max_time=real_number(seconds, "max_time", least=0, infinite=True),
            f_target=real_number(f_target, "f_target", infinite=True),
            mu=real_number(mu, "mu", least=0),
            callback=callback,
            progress=bool(progress),
            options=_checked_options(method, options, shape),
        )

    def criteria(self) -> dict[str, float]:
        """The fields of the compiled Criteria."""
        return {
            "tol": self.tol,
            "atol": self.atol or 0.0,
            "automatic_atol": self.atol is None,
            "f_target": self.f_target,
            "max_iter": self.max_iter,
        }


def _limit(value: Any, name: str, least: int) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return whole_number(value, name, least=least)


def _checked_options(method: Any, options: Any, shape: Shape) -> dict[str, Any]:
    """Return Algorithm 2's constants, with `q0` and a flat `center` if the user set them."""
    if not isinstance(method, str) or method not in OPTIONS:
        raise ValueError(f"method must be one of {tuple(OPTIONS)}, not {method!r}")
    if options is None:
        return dict(CONSTANTS)
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    for name in options:
        if name not in OPTIONS[method]:
            raise ValueError(
                f"unknown option {name!r} for method={method!r}; method='auto' has no options, and "
                f"those of method='osga' are {', '.join(OPTIONS['osga'])}"
            )
    chosen: dict[str, Any] = CONSTANTS | {
        name: positive_number(value, f"the option {name}")
        for name, value in options.items()
        if name != "center"
    }
    for name in ("delta", "alpha_max"):
        if chosen[name] >= 1:
            raise ValueError(f"the option {name} must be below 1, but is {chosen[name]:g}")
    if "kappa_prime" not in options:
        chosen["kappa_prime"] = min(chosen["kappa_prime"], chosen["kappa"])
    if chosen["kappa_prime"] > chosen["kappa"]:
        raise ValueError("the option kappa_prime must not exceed kappa")
    if "center" in options:
        center, n = real_array(options["center"], "the option center"), int(np.prod(shape))
        if center.size not in (1, n):
            raise ValueError(f"the option center has shape {center.shape}, but x has shape {shape}")
        chosen["center"] = np.resize(center, n)
    return chosen
