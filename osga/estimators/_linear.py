"""What the estimators share: the penalty, the constraints and the solve."""

import math
import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from osga._model.domains import Domain
from osga._model.domains.base import checked_domain
from osga._model.domains.embedded import embedded
from osga._model.domains.groups import group_labels
from osga._model.objectives.base import Combination, Objective
from osga._model.objectives.norms import GroupNorm, L1Norm, SquaredL2Norm
from osga._model.operators.blocks import Blocks, is_dask
from osga._model.operators.design import Design
from osga._solve.report import NO_MINIMISER
from osga._util.checks import Array, Shape, nonnegative_array, real_number
from osga._util.frames import warn_if_categorical
from osga._util.groups import Indices
from osga.estimators import _state
from osga.estimators._samples import Samples, product
from osga.fast import minimize

FORMS = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


class LinearModel(BaseEstimator):
    """The solver's x has a row for each feature, then one for the intercept, and a column for each
    class if there are more than two. `coef_` is the transpose, as in scikit-learn."""

    l1_ratio: float
    groups: Any
    penalty_weights: Any
    domain: Domain | None
    fit_intercept: bool
    tol: float
    max_time: float | None
    warm_start: bool
    keep_duals: bool
    n_features_in_: int
    coef_: Array
    intercept_: Any
    result_: Any
    _switches: tuple[str, ...] = "fit_intercept", "warm_start", "keep_duals"

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Array | None]:
        """Check the arguments of `fit`, and return them with y as numbers."""
        raise NotImplementedError

    def _fit(self, X: Any, y: Any, weights: Array | None, alpha: float) -> None:
        """Fit to what `_read` gave."""
        raise NotImplementedError

    def _loss(self, A: Any, y: Any, weights: Array | None) -> Objective:
        raise NotImplementedError

    def _first_intercept(self, samples: Samples) -> Array:
        """A guess: one number, or one for each class."""
        raise NotImplementedError

    @property
    def penalty(self) -> str:
        """The kind of penalty. `SelectFromModel` reads it, to keep all that a lasso kept."""
        return "l1" if self.l1_ratio == 1 else "l2" if self.l1_ratio == 0 else "elasticnet"

    def _validated(self, X: Any, y: Any, **rules: Any) -> tuple[Any, Any]:
        for name in self._switches:
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")
        y = y.compute() if is_dask(y) else y
        if not is_dask(X):
            checked = validate_data(self, X, y, **FORMS, **rules)
            warn_if_categorical(X)
            return checked
        X = self._blocks(X, reset=True)
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=None, input_name="y")
        if len(y) != X.shape[0]:
            raise ValueError(f"y has {len(y)} rows, but X has {X.shape[0]}")
        return X, y

    def _blocks(self, X: Any, reset: bool) -> Blocks:
        """scikit-learn would gather Dask's data, so it is shown only the columns."""
        blocks = Blocks(X, "X")
        header = X._meta if hasattr(X, "columns") else np.empty((1, blocks.shape[1]))
        validate_data(self, header, reset=reset, skip_check_array=True)
        return blocks

    def _mean_loss(self, samples: Samples) -> tuple[Objective, Array]:
        """That of x, and a start."""
        intercept, features = self._first_intercept(samples), samples.X.shape[1]
        start = np.zeros((features + self.fit_intercept, *intercept.shape))
        start[features:] = intercept
        A = Design(samples.X) if self.fit_intercept else samples.X
        return self._loss(A, samples.y, samples.weights) / samples.total, start

    def _solve(self, samples: Samples, alpha: float) -> tuple[Array, Array]:
        """Return the coefficients and the intercept."""
        alpha, features = real_number(alpha, "alpha", least=0), self.n_features_in_
        objective, start = self._mean_loss(samples)
        shape = start[:features].T.shape
        if self.warm_start and hasattr(self, "coef_") and self._suits(shape):
            start[:features] = self.coef_.reshape(shape).T
            start[features:] = self.intercept_
        penalty = self._penalty(*self._penalised_groups(start.shape))
        result = minimize(
            objective + alpha * penalty if alpha > 0 else objective,
            start,
            domain=self._domain(start.shape),
            tol=self.tol,
            max_time=self.max_time,
        )
        if result.fun == np.inf:
            raise TimeoutError("max_time ran out before any coefficients in domain were found")
        if NO_MINIMISER in result.message:
            warnings.warn(
                f"{type(self).__name__} has coefficients that are large only because the fit "
                f"stopped. {NO_MINIMISER}",
                ConvergenceWarning,
                stacklevel=4,
            )
        elif not result.success:
            kind = "proved" if result.gap <= result.gap_estimate else "estimated"
            warnings.warn(
                f"{type(self).__name__} did not converge: the {kind} gap is "
                f"{result.gap_estimate:.3g}, at an objective of {result.fun:.7g}. {result.message}",
                ConvergenceWarning,
                stacklevel=4,
            )
        if not self.keep_duals:
            result.duals = None
        elif result.get("duals") is not None:
            result.duals = [samples.shared_out(result.duals[0]), *result.duals[1:]]
        self.result_, self.n_iter_ = result, max(result.nit, 1)  # the look at the start counts
        found = result.x[features] if self.fit_intercept else np.zeros(start.shape[1:])
        return result.x[:features].T.copy(), np.array(found)

    def _suits(self, shape: Shape) -> bool:
        """Whether the last fit can be a start for coefficients of this shape."""
        return np.atleast_2d(self.coef_).shape == (1, *shape)[-2:]

    def _ratio(self) -> float:
        ratio = real_number(self.l1_ratio, "l1_ratio", least=0)
        if ratio > 1:
            raise ValueError(f"l1_ratio must be at most 1, but is {ratio:g}")
        return ratio

    def _penalised_groups(self, shape: Shape) -> tuple[Indices, Array]:
        """The group of each entry of the flat x, and the factor of each group in the penalty."""
        features, outputs = self.n_features_in_, math.prod(shape[1:])
        labels, count, kind = np.arange(features), features, "features"
        if self.groups is not None:
            (labels, count), kind = group_labels(self.groups), "groups"
            if labels.size != features:
                raise ValueError(f"groups covers {labels.size} features, but X has {features}")
        factors = np.ones(count)
        if self.penalty_weights is not None:
            factors = nonnegative_array(self.penalty_weights, "penalty_weights")
            if factors.shape != (count,):
                raise ValueError(
                    f"penalty_weights has shape {factors.shape}, but there are {count} {kind}"
                )
        if shape[0] > features:
            labels, factors = np.append(labels, count), np.append(factors, 0.0)
        if self.groups is None:
            return np.arange(math.prod(shape)), np.repeat(factors, outputs)
        return np.repeat(labels, outputs), factors

    def _penalty(self, labels: Indices, factors: Array) -> Objective:
        """That of such groups, for an alpha of 1."""
        ratio, even = self._ratio(), (factors == 1).all()
        sparse: Objective = L1Norm(None if even else factors)
        if self.groups is not None:
            sparse = GroupNorm(labels, factors)
        ridge = SquaredL2Norm(None if even else np.sqrt(factors[labels]))
        both = (ratio, sparse), ((1 - ratio) / 2, ridge)
        return Combination([(weight, norm) for weight, norm in both if weight > 0])

    def _domain(self, shape: Shape) -> Domain | None:
        """The set for an x of this shape."""
        if self.domain is None:
            return None
        size = math.prod(shape)
        places = np.arange(size).reshape(shape)[: self.n_features_in_].T
        if misfit := checked_domain(self.domain)._misfit(places.shape):
            kind = type(self.domain).__name__
            raise ValueError(f"coef_ has shape {places.shape}, but domain, a {kind}, {misfit}")
        return embedded(self.domain, places, size)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        X = self._blocks(X, False) if is_dask(X) else validate_data(self, X, reset=False, **FORMS)
        return product(X, self.coef_.T) + self.intercept_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _state.stored(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        _state.restore(self, state)


def checked_loss(loss: Any, known: tuple[str, ...]) -> str:
    if not isinstance(loss, str) or loss not in known:
        raise ValueError(f"loss must be one of {known}, not {loss!r}")
    return loss
