"""The estimator for labels."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from osga._model.domains import Domain
from osga._model.objectives.base import Objective
from osga._model.objectives.likelihoods import Multinomial
from osga._model.objectives.losses import Hinge, Logistic
from osga._util.checks import Array, Mask, nonnegative_array
from osga._util.groups import Indices
from osga.estimators._linear import LinearModel, checked_loss
from osga.estimators._samples import Samples, checked_weights

LOSSES = {"logistic": Logistic, "hinge": Hinge}
# A class without weight scores this far below another: its probability is then a rounding error,
# and yet finite for the ensembles that average scores.
UNSEEN = -np.log(np.finfo(np.float64).eps)


def _is_logistic(model: "Classifier") -> bool:
    if model.loss != "logistic":
        raise AttributeError(f"only loss='logistic' gives probabilities, not {model.loss!r}")
    return True


class Classifier(ClassifierMixin, LinearModel):
    """A linear model for two or more classes.

    Parameters
    ----------
    loss : {"logistic", "hinge"}
        With more than two classes, the first is the softmax cross-entropy, and the second the sum
        of the hinge losses of each class against the rest.
    alpha, l1_ratio, fit_intercept, tol, max_time, warm_start, penalty_weights, keep_duals
        As in `Regressor`.
    groups : array_like or list of lists, optional
        As in `Regressor`. A group holds its features' coefficients for all classes.
    domain : osga.Domain, optional
        A set that `coef_` must lie in: its one row for two classes, and otherwise the whole matrix.
    class_weight : dict or "balanced", optional
        A factor for the weight of each label's rows. "balanced" gives all classes the same total.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted. One without weight takes no part in the fit, and is never predicted.
    coef_ : ndarray of shape (1, features), or (classes, features) for more than two
    intercept_ : ndarray, with an entry for each row of `coef_`
    n_iter_, result_
        As in `Regressor`. If only one class has weight, nothing is solved and `result_` is None.
    """

    def __init__(
        self,
        loss: str = "logistic",
        *,
        alpha: float = 1e-4,
        l1_ratio: float = 0.0,
        groups: Any = None,
        domain: Domain | None = None,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_time: float | None = None,
        warm_start: bool = False,
        class_weight: dict[Any, float] | str | None = None,
        penalty_weights: ArrayLike | None = None,
        keep_duals: bool = True,
    ) -> None:
        self.loss, self.alpha, self.l1_ratio, self.groups = loss, alpha, l1_ratio, groups
        self.domain, self.fit_intercept, self.tol = domain, fit_intercept, tol
        self.max_time, self.warm_start = max_time, warm_start
        self.class_weight, self.penalty_weights = class_weight, penalty_weights
        self.keep_duals = keep_duals

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an array, a sparse matrix or a DataFrame. A weight of 2 counts a row twice."""
        self._fit(*self._read(X, y, sample_weight), self.alpha)
        return self

    def decision_function(self, X: Any) -> Array:
        """Return each class's score for each row; for two classes, only that of the second."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the label with the highest score, for each row."""
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    @available_if(_is_logistic)
    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each of `classes_`, for each row."""
        return special.softmax(self._class_scores(X), axis=1)

    @available_if(_is_logistic)
    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of `predict_proba`, which does not underflow."""
        return special.log_softmax(self._class_scores(X), axis=1)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Indices, Array | None]:
        checked_loss(self.loss, tuple(LOSSES))
        X, y = self._validated(X, y)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        if classes.size < 2:
            raise ValueError("y must hold two or more classes, but holds one class")
        weights = checked_weights(sample_weight, len(y))
        if self.class_weight is not None:
            factors = self._class_factors(classes, np.bincount(labels, weights))[labels]
            weights = factors if weights is None else factors * weights
            if not weights.any():
                raise ValueError("class_weight leaves no row with a weight that is not zero")
        self.classes_ = classes
        return X, labels, weights

    def _class_factors(self, classes: NDArray[Any], totals: NDArray[Any]) -> Array:
        if isinstance(self.class_weight, dict):
            factors = compute_class_weight(self.class_weight, classes=classes, y=classes)
            return nonnegative_array(factors, "class_weight")
        if not isinstance(self.class_weight, str) or self.class_weight != "balanced":
            raise ValueError(
                f"class_weight must be 'balanced', a dict or None, not {self.class_weight!r}"
            )
        return totals[totals > 0].mean() / np.where(totals > 0, totals, np.inf)

    def _fit(self, X: Any, y: Indices, weights: Array | None, alpha: float) -> None:
        present, labels = weighted_classes(y, weights)
        if present.sum() > 1:
            coef, intercept = self._solve(Samples(X, labels, weights), alpha)
            rows = np.column_stack([np.atleast_2d(coef), np.atleast_1d(intercept)])
        else:
            rows, self.result_, self.n_iter_ = np.zeros((0, X.shape[1] + 1)), None, 0
        if not present.all():
            rows = _for_all_classes(rows, present)
        self.coef_, self.intercept_ = rows[:, :-1].copy(), rows[:, -1].copy()

    def _loss(self, A: Any, y: Indices, weights: Array | None) -> Objective:
        if (count := y.max() + 1) == 2:
            return LOSSES[self.loss](A, y, weights=weights)
        if self.loss == "logistic":
            return Multinomial(A, y, weights)
        each = None if weights is None else np.repeat(weights[:, None], count, axis=1)
        return Hinge(A, y[:, None] == np.arange(count), weights=each)

    def _first_intercept(self, samples: Samples) -> Array:
        count = samples.y.max() + 1
        return np.zeros(() if count == 2 else count)

    def _class_scores(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores


def weighted_classes(y: Indices, weights: Array | None) -> tuple[Mask, Indices]:
    """Which classes have weight, and y numbered among those. The others' intercepts would have no
    minimum, so their rows, which count for nothing, take any label."""
    present = np.bincount(y, weights) > 0
    return present, np.maximum(np.cumsum(present) - 1, 0)[y]


def _for_all_classes(rows: Array, present: Mask) -> Array:
    """Extend the coefficients and intercepts that were fitted to the `present` classes."""
    if len(rows) < present.sum():  # the first of one or two classes has the score 0
        rows = np.pad(rows, ((1, 0), (0, 0)))
    whole = np.tile(rows[0], (present.size, 1))
    whole[present] = rows
    whole[~present, -1] -= UNSEEN
    return whole[1:] - whole[0] if present.size == 2 else whole
