"""The estimator for a numeric response."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from osga._model.domains import Domain
from osga._model.objectives.base import Objective
from osga._model.objectives.likelihoods import Poisson, Tweedie
from osga._model.objectives.losses import Expectile, Huber, LeastAbsolute, LeastSquares, Quantile
from osga._util.checks import Array, real_array, real_number
from osga._util.frames import warn_if_categorical
from osga.estimators._linear import LinearModel, checked_loss
from osga.estimators._samples import Samples, checked_weights

LOG_LINKED = "poisson", "tweedie", "gamma"
LOSSES = "squared", "absolute", "quantile", "expectile", "huber", *LOG_LINKED


class Regressor(RegressorMixin, LinearModel):
    """A linear model for a number.

    It minimises the weighted mean loss plus
    ``alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) * |w|^2 / 2)`` over coefficients w in `domain`.

    Parameters
    ----------
    loss : {"squared", "absolute", "quantile", "expectile", "huber", "poisson", "tweedie", "gamma"}
        That of `osga.LeastSquares`, `LeastAbsolute`, `Quantile`, `Expectile`, `Huber`, `Poisson`
        or `Tweedie`, whose power 2 is "gamma". With the last three, the linear model gives the
        logarithm of the prediction.
    quantile : float
        The level of the quantile or expectile loss, between 0 and 1.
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
    penalty_weights : array_like, optional
        A factor for each feature in both parts of the penalty; with `groups`, for each group, in
        the order of the lists or of the sorted labels. 0 leaves it free.
    keep_duals : bool
        Whether `result_` keeps its `duals`, which have an entry for each row and so reveal y.
    power : float
        For the Tweedie loss, from 1 to 2.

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
        penalty_weights: ArrayLike | None = None,
        keep_duals: bool = True,
        power: float = 1.5,
    ) -> None:
        self.loss, self.quantile, self.delta = loss, quantile, delta
        self.alpha, self.l1_ratio, self.groups, self.domain = alpha, l1_ratio, groups, domain
        self.fit_intercept, self.tol, self.max_time = fit_intercept, tol, max_time
        self.warm_start, self.penalty_weights = warm_start, penalty_weights
        self.keep_duals, self.power = keep_duals, power

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to an array, a sparse matrix or a DataFrame. A weight of 2 counts a row twice."""
        self._fit(*self._read(X, y, sample_weight), self.alpha)
        return self

    def predict(self, X: Any) -> Array:
        """Return the fitted value for each row, which with a log link is the mean."""
        scores = self._scores(X)
        return np.exp(scores) if self.loss in LOG_LINKED else scores

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array | None]:
        name = checked_loss(self.loss, LOSSES)
        if name in ("quantile", "expectile") and not 0 < real_number(self.quantile, "quantile") < 1:
            raise ValueError(f"quantile must lie between 0 and 1, but is {self.quantile:g}")
        X, values = self._validated(X, y, y_numeric=True)
        warn_if_categorical(y)
        values, weights = real_array(values, "y"), checked_weights(sample_weight, len(values))
        if weights is not None:  # a row that is dropped need not suit the loss
            values = np.where(weights > 0, values, values[weights.argmax()])
        self._loss(None, values, None)  # names a bad row, while the rows are in the user's order
        return X, values, weights

    def _fit(self, X: Any, y: Array, weights: Array | None, alpha: float) -> None:
        self.coef_, intercept = self._solve(Samples(X, y, weights), alpha)
        self.intercept_ = float(intercept)

    def _loss(self, A: Any, y: Array, weights: Array | None) -> Objective:
        match self.loss:
            case "absolute":
                return LeastAbsolute(A, y, weights)
            case "quantile":
                return Quantile(A, y, self.quantile, weights)
            case "expectile":
                return Expectile(A, y, self.quantile, weights)
            case "huber":
                return Huber(A, y, self.delta, weights)
            case "poisson":
                return Poisson(A, y, weights=weights)
            case "tweedie" | "gamma":
                return Tweedie(A, y, 2 if self.loss == "gamma" else self.power, weights=weights)
        return LeastSquares(A, y, weights)

    def _first_intercept(self, samples: Samples) -> Array:
        level = np.average(samples.y, weights=samples.weights)
        if self.loss in LOG_LINKED:
            level = np.log(level) if level > 0 else 0.0
        return np.array(level)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss in LOG_LINKED
        return tags
