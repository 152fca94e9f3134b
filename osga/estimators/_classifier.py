"""The estimator for labels."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from osga._model.domains import Domain
from osga._model.objectives.likelihoods import Multinomial
from osga._model.objectives.losses import Hinge, Logistic
from osga._util.checks import Array
from osga.estimators._linear import FORMS, LinearModel, checked_loss
from osga.estimators._samples import Samples

LOSSES = {"logistic": Logistic, "hinge": Hinge}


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
    alpha, l1_ratio, fit_intercept, tol, max_time, warm_start
        As in `Regressor`.
    groups : array_like or list of lists, optional
        As in `Regressor`. A group holds its features' coefficients for all classes.
    domain : osga.Domain, optional
        A set that `coef_` must lie in: its one row for two classes, and otherwise the whole matrix.

    Attributes
    ----------
    classes_ : ndarray
        The labels that have weight, sorted.
    coef_ : ndarray of shape (1, features), or (classes, features) for more than two
    intercept_ : ndarray, with an entry for each row of `coef_`
    n_iter_, result_
        As in `Regressor`.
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
    ) -> None:
        self.loss, self.alpha, self.l1_ratio, self.groups = loss, alpha, l1_ratio, groups
        self.domain, self.fit_intercept, self.tol = domain, fit_intercept, tol
        self.max_time, self.warm_start = max_time, warm_start

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an array, a sparse matrix or a DataFrame. A weight of 2 counts a row twice."""
        name = checked_loss(self.loss, tuple(LOSSES))
        X, y = validate_data(self, X, y, **FORMS)
        check_classification_targets(y)
        classes, labels = np.unique(y, return_inverse=True)
        samples = Samples(X, labels, sample_weight)
        # A class with no weight is left out, as its rows are: its intercept would have no minimum.
        present = np.bincount(samples.y, samples.weights, classes.size) > 0
        labels, count = np.maximum(np.cumsum(present) - 1, 0)[samples.y], int(present.sum())
        if count < 2:
            raise ValueError("y must hold two or more classes with weight, but holds one class")
        loss: Any
        if count == 2:
            loss = partial(LOSSES[name], y=labels)
        elif name == "logistic":
            loss = partial(Multinomial, labels=labels)
        else:
            loss = partial(Hinge, y=labels[:, None] == np.arange(count))
        coef, intercept = self._solve(loss, samples, np.zeros(() if count == 2 else count))
        self.coef_, self.intercept_ = np.atleast_2d(coef), np.atleast_1d(intercept)
        self.classes_ = classes[present]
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

    def _class_scores(self, X: Any) -> Array:
        scores = self._scores(X)
        return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores
