"""The estimator for a numeric response."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.validation import validate_data

from osga._model.domains import Domain
from osga._model.objectives.likelihoods import Poisson
from osga._model.objectives.losses import Huber, LeastAbsolute, LeastSquares, Quantile
from osga._util.checks import Array, real_array, real_number
from osga.estimators._linear import FORMS, LinearModel, checked_loss
from osga.estimators._samples import Samples

LOSSES = "squared", "absolute", "quantile", "huber", "poisson"


class Regressor(RegressorMixin, LinearModel):
    """A linear model for a number.

    It minimises the weighted mean loss plus
    ``alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)`` over coefficients w in `domain`.

    Parameters
    ----------
    loss : {"squared", "absolute", "quantile", "huber", "poisson"}
        That of `osga.LeastSquares`, `LeastAbsolute`, `Quantile`, `Huber` or `Poisson`. With the
        last, the linear model gives the logarithm of the prediction.
    quantile : float
        For the quantile loss, between 0 and 1.
    delta : float
        For Huber's loss, the residual at which it turns linear, in the units of y.
    alpha, l1_ratio : float
        The weight of the penalty, and the share of it that selects features.
    groups : array_like or list of lists, optional
        A label for each feature, or the features of each group. The sum of the groups' 2-norms
        then replaces ``|w|_1``.
    domain : osga.Domain, optional
        A set that `coef_` must lie in.
    fit_intercept : bool
        Whether to add an intercept, which is neither penalised nor constrained.
    tol, max_time : float
        As in `osga.minimize`. A fit that ends short of `tol` gives a `ConvergenceWarning`.
    warm_start : bool
        Whether to start from the last fit, if it had as many coefficients.

    Attributes
    ----------
    coef_ : ndarray of shape (features,)
    intercept_ : float
    n_iter_ : int
    result_ : osga.Result
        The solver's report, with the value of the objective above and its gap.
    """

    def __init__(
        self,
        loss: str = "squared",
        *,
        quantile: float = 0.5,
        delta: float = 1.0,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        groups: Any = None,
        domain: Domain | None = None,
        fit_intercept: bool = True,
        tol: float = 1e-6,
        max_time: float | None = None,
        warm_start: bool = False,
    ) -> None:
        self.loss, self.quantile, self.delta = loss, quantile, delta
        self.alpha, self.l1_ratio, self.groups, self.domain = alpha, l1_ratio, groups, domain
        self.fit_intercept, self.tol, self.max_time = fit_intercept, tol, max_time
        self.warm_start = warm_start

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an array, a sparse matrix or a DataFrame. A weight of 2 counts a row twice."""
        name = checked_loss(self.loss, LOSSES)
        X, y = validate_data(self, X, y, y_numeric=True, **FORMS)
        samples = Samples(X, real_array(y, "y"), sample_weight)
        b = samples.y
        if name == "quantile" and not 0 < real_number(self.quantile, "quantile") < 1:
            raise ValueError(f"quantile must lie between 0 and 1, but is {self.quantile:g}")
        loss: Any = {
            "squared": partial(LeastSquares, b=b),
            "absolute": partial(LeastAbsolute, b=b),
            "quantile": partial(Quantile, b=b, q=self.quantile),
            "huber": partial(Huber, b=b, delta=self.delta),
            "poisson": partial(Poisson, y=b),
        }[name]
        level = np.average(b, weights=samples.weights)
        if name == "poisson":
            level = np.log(level) if level > 0 else 0.0
        self.coef_, intercept = self._solve(loss, samples, np.array(level))
        self.intercept_ = float(intercept)
        return self

    def predict(self, X: Any) -> Array:
        """Return the fitted value for each row, which for the Poisson loss is the mean count."""
        scores = self._scores(X)
        return np.exp(scores) if self.loss == "poisson" else scores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags
