"""What the estimators share: the penalty, the constraints and the solve."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from osga._model.domains import Domain
from osga._model.domains.base import checked_domain
from osga._model.domains.embedded import embedded
from osga._model.domains.groups import group_labels
from osga._model.objectives.base import Objective
from osga._model.objectives.norms import GroupNorm, L1Norm, SquaredL2Norm
from osga._model.operators.design import Design
from osga._solve.report import NO_MINIMISER
from osga._util.checks import Array, Shape, real_number
from osga.estimators import _state
from osga.estimators._samples import Samples
from osga.fast import minimize

FORMS = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class LinearModel(BaseEstimator):
    """The solver's x has a row for each feature, then one for the intercept, and a column for each
    class if there are more than two. `coef_` is the transpose, as in scikit-learn."""

    alpha: float
    l1_ratio: float
    groups: Any
    domain: Domain | None
    fit_intercept: bool
    tol: float
    max_time: float | None
    warm_start: bool
    n_features_in_: int
    coef_: Array
    intercept_: Any

    def _solve(
        self, loss: Callable[..., Objective], samples: Samples, intercept: Array
    ) -> tuple[Array, Array]:
        """Return the coefficients and the intercept that minimise ``loss(A, weights=weights)``.

        `intercept` is a first guess at it: one number, or one for each class.
        """
        for name in "fit_intercept", "warm_start":
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
        X, features = samples.X, samples.X.shape[1]
        start = np.zeros((features + self.fit_intercept, *intercept.shape))
        start[features:] = intercept
        places = np.arange(start.size).reshape(start.shape)[:features].T
        if self.warm_start and hasattr(self, "coef_") and self._suits(places.shape):
            start[:features] = self.coef_.reshape(places.shape).T
            start[features:] = self.intercept_

        A = Design(X) if self.fit_intercept else X
        objective = loss(A, weights=samples.weights) / samples.total
        for weight, norm in self._penalties(features, start.shape):
            objective += weight * norm
        result = minimize(
            objective, start, domain=self._domain(places, start.size), tol=self.tol,
            max_time=self.max_time,
        )  # fmt: skip
        if result.fun == np.inf:
            raise TimeoutError("max_time ran out before any coefficients in domain were found")
        if NO_MINIMISER in result.message:
            warnings.warn(
                f"{type(self).__name__} has coefficients that are large only because the fit "
                f"stopped. {NO_MINIMISER}",
                ConvergenceWarning,
                stacklevel=3,
            )
        elif not result.success:
            kind = "proved" if result.gap <= result.gap_estimate else "estimated"
            warnings.warn(
                f"{type(self).__name__} did not converge: the {kind} gap is "
                f"{result.gap_estimate:.3g}, at an objective of {result.fun:.7g}. {result.message}",
                ConvergenceWarning,
                stacklevel=3,
            )
        if result.get("duals") is not None:
            result.duals = [samples.shared_out(result.duals[0]), *result.duals[1:]]
        self.result_, self.n_iter_ = result, max(result.nit, 1)  # the look at the start counts
        found = result.x[features] if self.fit_intercept else np.zeros(intercept.shape)
        return result.x[:features].T.copy(), np.array(found)

    def _suits(self, shape: Shape) -> bool:
        """Whether the last fit can be a start for coefficients of this shape."""
        return np.atleast_2d(self.coef_).shape == (1, *shape)[-2:]

    def _penalties(self, features: int, shape: Shape) -> list[tuple[float, Objective]]:
        alpha = real_number(self.alpha, "alpha", least=0)
        ratio = real_number(self.l1_ratio, "l1_ratio", least=0)
        if ratio > 1:
            raise ValueError(f"l1_ratio must be at most 1, but is {ratio:g}")
        outputs = int(np.prod(shape[1:]))
        mask = np.repeat(np.arange(shape[0]) < features, outputs) if self.fit_intercept else None
        sparse: Objective = L1Norm(mask)
        if self.groups is not None:
            labels, count = group_labels(self.groups)
            if labels.size != features:
                raise ValueError(f"groups covers {labels.size} features, but X has {features}")
            labels = np.repeat(np.append(labels, count)[: shape[0]], outputs)
            sparse = GroupNorm(labels, np.arange(count + self.fit_intercept) < count)
        both = (alpha * ratio, sparse), (alpha * (1 - ratio) / 2, SquaredL2Norm(mask))
        return [(weight, norm) for weight, norm in both if weight > 0]

    def _domain(self, places: Any, size: int) -> Domain | None:
        if self.domain is None:
            return None
        if misfit := checked_domain(self.domain)._misfit(places.shape):
            kind = type(self.domain).__name__
            raise ValueError(f"coef_ has shape {places.shape}, but domain, a {kind}, {misfit}")
        return embedded(self.domain, places, size)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **FORMS) @ self.coef_.T + self.intercept_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _state.stored(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, parameter in _state.parameters(type(self)).items():
            if parameter.default is not parameter.empty:  # it may be younger than the state
                setattr(self, name, parameter.default)
        self.__dict__.update(_state.restored(state))


def checked_loss(loss: Any, known: tuple[str, ...]) -> str:
    if not isinstance(loss, str) or loss not in known:
        raise ValueError(f"loss must be one of {known}, not {loss!r}")
    return loss
