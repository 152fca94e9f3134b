"""The estimators that choose alpha, by a path on each fold."""

import math
import numbers
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv
from sklearn.utils.parallel import Parallel, delayed

from osga._model.domains import Box, Domain
from osga._model.objectives.base import Objective
from osga._model.objectives.losses import LeastSquares
from osga._model.operators.blocks import Blocks, is_dask
from osga._solve.path import path
from osga._util.checks import Array, Shape, nonnegative_array, whole_number
from osga._util.extras import need
from osga._util.groups import Indices
from osga.estimators._classifier import Classifier, weighted_classes
from osga.estimators._linear import LinearModel
from osga.estimators._regressor import LOG_LINKED, Regressor
from osga.estimators._samples import Samples, condensed, product
from osga.fast import minimize

LEAST_SHARE = 1e-3  # the last alpha over the first, as in scikit-learn's LassoCV
# A ridge penalty makes no coefficient 0. Its alphas begin where the scores move by this share of
# their unit, and must span the squares of the data's singular values.
RIDGE_MOVE, RIDGE_LEAST_SHARE = 0.01, 1e-7
FINER = 1e-4  # a gradient is only as accurate as the root of the gap
MOST_SCORES = 2**22  # that are held at a time, of a fold's rows for several alphas
# To state and prove a solve takes as long as some passes over a table with this many entries, so
# alphas share one up to that size. Those far apart gain little from a common start.
SMALL_TABLE, MOST_TOGETHER = 2**17, 25


class CrossValidated(LinearModel):
    """The choice of alpha, for either kind of model."""

    alphas: Any
    cv: Any
    n_jobs: int | None
    progress: bool
    _switches = (*LinearModel._switches, "progress")

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose alpha, and fit to all rows with it. `groups` labels the rows, for the splitter."""
        table, y, weights = self._read(X, y, sample_weight)
        every = np.ones(len(y)) if weights is None else weights
        alphas = self._grid(table, y, every)
        splitter = check_cv(self.cv, y, classifier=is_classifier(self))
        groups = groups.compute() if is_dask(groups) else groups  # type: ignore[union-attr]
        folds = list(splitter.split(y[:, None] if is_dask(X) else X, y, groups))
        outcomes = Parallel(self.n_jobs, prefer="threads", return_as="generator")(
            delayed(self._fold)(table, y, every, *fold, alphas) for fold in folds
        )
        if self.progress:
            tqdm = need("tqdm.auto", "progress").tqdm
            outcomes = tqdm(outcomes, total=len(folds), desc="osga", unit="fold")
        outcomes = list(outcomes)
        scores = np.reshape([each for each, _ in outcomes], (len(folds), alphas.size))
        scored = scores[~np.isnan(scores).all(axis=1)]
        if not scored.size and self._needs_a_choice(y, every):
            raise ValueError("cv gives no fold that has the weight to train on and to test with")
        if failures := sum(count for _, count in outcomes):
            warnings.warn(
                f"{type(self).__name__} did not converge in {failures} of the {scored.size} fits "
                "to its folds, so their scores are rough",
                ConvergenceWarning,
                stacklevel=2,
            )
        self.alphas_, self.scores_ = alphas, scores
        self.alpha_ = float(alphas[np.nanargmax(scored.sum(axis=0))])
        self._fit(table, y, weights, self.alpha_)
        return self

    def _among(self, y: Any, weights: Array, test: Indices) -> tuple[Any, Indices, Array]:
        """For a fit with these weights: y as it sees it, and the rows that can test it with a
        factor for the weight of each."""
        return y, test, np.ones(test.size)

    def _needs_a_choice(self, y: Any, weights: Array) -> bool:
        """False if only one class has weight, since every alpha then gives the same model."""
        return self._among(y, weights, np.arange(len(y)))[1].size > 0

    def _score_unit(self, samples: Samples) -> float:
        """A change in the linear model's output that matters."""
        return 1.0

    def _grid(self, X: Any, y: Any, weights: Array) -> Array:
        """The alphas, from the largest down."""
        if not isinstance(self.alphas, numbers.Number):
            alphas = nonnegative_array(self.alphas, "alphas")
            if alphas.ndim != 1:
                raise ValueError(f"alphas must be a count or a list, but has shape {alphas.shape}")
            return np.sort(alphas)[::-1].copy()
        count = whole_number(self.alphas, "alphas", least=1)
        y, rows, _ = self._among(y, weights, np.arange(len(y)))
        largest = self._largest_alpha(Samples(X, y, weights)) if rows.size else 0.0
        least_share = LEAST_SHARE if self._ratio() > 0 else RIDGE_LEAST_SHARE
        return (largest or 1.0) * np.geomspace(1, least_share, count)

    def _largest_alpha(self, samples: Samples) -> float:
        """The least at which the penalised coefficients are 0, or for a ridge penalty negligible.

        It leaves out the domain, which need not hold such coefficients.
        """
        loss, start = self._mean_loss(samples)
        labels, factors = self._penalised_groups(start.shape)
        inverses = 1 / np.where(factors > 0, factors, np.inf)
        reach = np.where(factors[labels] > 0, 0, np.inf).reshape(start.shape)
        null = minimize(
            loss, start, domain=Box(-reach, reach), tol=FINER * self.tol, max_time=self.max_time
        )
        # Where the loss has a kink, only the multipliers tell which subgradient holds x in place.
        slope = null.get("multipliers")
        slope = np.ravel(loss.value_and_subgradient(null.x)[1] if slope is None else slope)
        if (ratio := self._ratio()) > 0:
            return float(np.max(np.sqrt(np.bincount(labels, slope**2)) * inverses)) / ratio
        step = (slope * inverses[labels]).reshape(start.shape)[: self.n_features_in_]
        move = _spread(product(samples.X, step), samples.weights, self.fit_intercept)
        return move / (RIDGE_MOVE * (self._score_unit(samples) or 1.0))

    def _fold(
        self, X: Any, y: Any, weights: Array, train: Any, test: Any, alphas: Array
    ) -> tuple[Array, int]:
        """The score of each alpha, and the number of fits that did not converge."""
        rows = np.arange(len(y))
        train, test = (rows[each] if len(each) else rows[:0] for each in (train, test))
        trained = weights * np.bincount(train, minlength=len(y))
        y, test, factors = self._among(y, trained, test)
        tested = weights[test] * factors
        if not (trained.any() and tested.any()):
            return np.full(alphas.size, np.nan), 0
        points, success = self._fold_path(X, y, trained, alphas)
        losses = self._held_out(X, y, test, tested / tested.sum(), points)
        return -losses, int(np.sum(~success))

    def _fold_path(self, X: Any, y: Any, weights: Array, alphas: Array) -> tuple[Array, Any]:
        loss, start = self._mean_loss(Samples(X, y, weights))
        return self._path(loss, start.shape, alphas)

    def _path(self, loss: Objective, shape: Shape, alphas: Array) -> tuple[Array, Any]:
        """The x for each alpha, and whether it met the tolerance."""
        penalty, domain = self._penalty(*self._penalised_groups(shape)), self._domain(shape)
        if self.max_time is None:
            found = path(loss, penalty, alphas, domain=domain, tol=self.tol)
            return found.x.reshape(-1, *shape), found.success
        x, results = np.zeros(shape), []
        for alpha in alphas:  # a path has no limit on its time
            whole = loss + alpha * penalty
            results.append(minimize(whole, x, domain=domain, tol=self.tol, max_time=self.max_time))
            x = results[-1].x
        return np.array([each.x for each in results]), np.array([each.success for each in results])

    def _held_out(self, X: Any, y: Any, test: Indices, shares: Array, points: Array) -> Array:
        """The mean loss of the `test` rows, at each of the points."""
        X, rows = (X, test) if isinstance(X, Blocks) else (X[test], slice(None))
        features, values = X.shape[1], np.empty(len(points))
        batch = max(MOST_SCORES // (X.shape[0] * points[0, 0].size), 1)
        for first in range(0, len(points), batch):
            some = points[first : first + batch].swapaxes(0, 1)
            scores = product(X, some[:features])[rows] + some[features:].sum(axis=0)
            values[first : first + batch] = self._losses(scores, y[test], shares)
        return values

    def _losses(self, scores: Array, y: Any, shares: Array) -> ArrayLike:
        """One for each index of the second axis of `scores`."""
        loss = self._loss(None, y, shares)
        return [loss(z) for z in scores.swapaxes(0, 1).copy()]


def _spread(values: Array, weights: Array | None, centred: bool) -> float:
    """The weighted root mean square of the rows, about their mean if `centred`."""
    values = values - centred * np.average(values, axis=0, weights=weights)
    return float(np.sqrt(np.average(values**2, axis=0, weights=weights).sum()))


class RegressorCV(CrossValidated, Regressor):
    """A `Regressor` that chooses its alpha by cross-validation.

    Parameters
    ----------
    alphas : int or array_like
        The values to try, or their number. They then fall evenly on a logarithmic scale from the
        least alpha at which the penalised coefficients are 0 to a thousandth of it. With
        ``l1_ratio=0`` they begin where the coefficients are negligible, and span a factor of 1e7.
    cv : int, splitter or iterable of (train, test)
        As in scikit-learn's `cross_validate`.
    n_jobs : int, optional
        The number of folds that run at once, in threads.
    progress : bool
        Show a progress bar over the folds. Needs tqdm.
    max_time : float, optional
        The limit for each alpha on each fold, and for the last fit.

    The others are those of `Regressor`.

    Attributes
    ----------
    alpha_ : float
        The one with the best mean score.
    alphas_ : ndarray
        Those that were tried, from the largest down.
    scores_ : ndarray of shape (folds, alphas)
        Minus the weighted mean loss of the test rows. NaN for a fold that has no weight to train
        on or to test with.
    coef_, intercept_, n_iter_, result_
        As in `Regressor`, from the fit to all rows at `alpha_`.
    """

    def __init__(
        self,
        loss: str = "squared",
        *,
        quantile: float = 0.5,
        delta: float = 1.0,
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
        alphas: int | ArrayLike = 100,
        cv: Any = 5,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.loss, self.quantile, self.delta = loss, quantile, delta
        self.l1_ratio, self.groups, self.domain = l1_ratio, groups, domain
        self.fit_intercept, self.tol, self.max_time = fit_intercept, tol, max_time
        self.warm_start, self.penalty_weights = warm_start, penalty_weights
        self.keep_duals, self.power = keep_duals, power
        self.alphas, self.cv, self.n_jobs, self.progress = alphas, cv, n_jobs, progress

    def _fold_path(self, X: Any, y: Any, weights: Array, alphas: Array) -> tuple[Array, Any]:
        """Squares need a dense table only once, however many alphas there are."""
        if self.loss != "squared" or not isinstance(X, np.ndarray):
            return super()._fold_path(X, y, weights, alphas)
        table, means = condensed(X, y, weights, self.fit_intercept)
        A, b = table[:, :-1].copy(), table[:, -1]
        points, success = self._side_by_side(A, b, alphas), np.ones(alphas.size, bool)
        if points is None:
            points, success = self._path(LeastSquares(A, b), X.shape[1:], alphas)
        return np.column_stack([points, means[-1] - points @ means[:-1]]), success

    def _side_by_side(self, A: Array, b: Array, alphas: Array) -> Array | None:
        """A path of least squares, with several alphas as the responses of each solve. Or None."""
        count = min(MOST_TOGETHER, SMALL_TABLE // A.size)
        if count < 2 or alphas[-1] == 0 or self.domain is not None or self.max_time is not None:
            return None
        (labels, factors), points = self._penalised_groups(A.shape[1:]), [np.zeros(A.shape[1])]
        for some in np.array_split(alphas, math.ceil(alphas.size / count)):
            own = np.add.outer(labels * some.size, np.arange(some.size)).ravel()
            penalty = self._penalty(own, np.outer(factors, some).ravel())
            # The minimum is concave in alpha, so each has at least this share of their sum.
            share = some[-1] / some.sum()
            result = minimize(
                LeastSquares(A, np.tile(b[:, None], some.size)) + penalty,
                np.tile(points[-1][:, None], some.size),
                tol=share * self.tol,
            )
            if not result.success:
                return None
            points.extend(result.x.T)
        return np.array(points[1:])

    def _losses(self, scores: Array, y: Any, shares: Array) -> ArrayLike:
        if self.loss != "squared":
            return super()._losses(scores, y, shares)
        return shares @ (scores - y[:, None]) ** 2 / 2

    def _score_unit(self, samples: Samples) -> float:
        if self.loss in LOG_LINKED:
            return 1.0
        return _spread(samples.y, samples.weights, self.fit_intercept)


class ClassifierCV(CrossValidated, Classifier):
    """A `Classifier` that chooses its alpha by cross-validation.

    It has the parameters and attributes of `Classifier`, with those of `RegressorCV` in place of
    `alpha`. A number for `cv` gives stratified folds. A test row counts with its class's weight,
    and not at all if its class is missing from the training rows.
    """

    def __init__(
        self,
        loss: str = "logistic",
        *,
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
        alphas: int | ArrayLike = 100,
        cv: Any = 5,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.loss, self.l1_ratio, self.groups = loss, l1_ratio, groups
        self.domain, self.fit_intercept, self.tol = domain, fit_intercept, tol
        self.max_time, self.warm_start = max_time, warm_start
        self.class_weight, self.penalty_weights = class_weight, penalty_weights
        self.keep_duals = keep_duals
        self.alphas, self.cv, self.n_jobs, self.progress = alphas, cv, n_jobs, progress

    def _among(self, y: Indices, weights: Array, test: Indices) -> tuple[Indices, Indices, Array]:
        present, labels = weighted_classes(y, weights)
        if present.sum() < 2:
            return labels, test[:0], np.zeros(0)
        # A loss counts the classes in its labels, so one row of each comes along without weight.
        examples = np.unique(labels, return_index=True)[1]
        return labels, np.r_[test, examples], np.r_[present[y[test]], np.zeros(examples.size)]
