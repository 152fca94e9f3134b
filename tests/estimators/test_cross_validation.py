"""The estimators that choose alpha, against scikit-learn's own and against a search by refits."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model, metrics
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.preprocessing import scale

import osga
from osga.estimators import Classifier, ClassifierCV, Regressor, RegressorCV

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

X, y = datasets.load_diabetes(return_X_y=True)
X, y = scale(X[:150]) + 1, y[:150]
WINE, GRAPE = datasets.load_wine(return_X_y=True)
WINE = scale(WINE[:, :5])
WEIGHTS = np.random.default_rng(0).integers(0, 4, 150)
FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize(("ratio", "intercept"), [(1, True), (0.5, False)])
@pytest.mark.parametrize("rows", [150, 12])
def test_elastic_net_cv(form, ratio, intercept, rows):
    settings = {"l1_ratio": ratio, "fit_intercept": intercept, "alphas": 8, "cv": 3, "tol": 1e-12}
    data = y[:rows], WEIGHTS[:rows] + 0.5
    ours = RegressorCV(**settings).fit(form(X[:rows]), *data)
    peer = linear_model.ElasticNetCV(max_iter=1_000_000, **settings).fit(X[:rows], *data)
    assert_allclose(ours.alphas_, peer.alphas_, rtol=1e-6)
    assert_allclose(-2 * ours.scores_.T, peer.mse_path_, rtol=1e-3)
    assert ours.alpha_ == pytest.approx(peer.alpha_)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "metric"),
    [
        ({"loss": "absolute", "domain": osga.Simplex(30)}, metrics.mean_absolute_error),
        ({"loss": "quantile", "l1_ratio": 0.5, "max_time": 60}, metrics.mean_pinball_loss),
        (
            {"loss": "gamma"},
            lambda *pair, **weights: metrics.mean_gamma_deviance(*pair, **weights) / 2,
        ),
        (
            {"l1_ratio": 1, "groups": np.arange(10) // 4, "domain": osga.NonNegative()},
            lambda *pair, **weights: metrics.mean_squared_error(*pair, **weights) / 2,
        ),
    ],
)
def test_the_scores_are_those_of_plain_fits(settings, metric):
    model = RegressorCV(alphas=[0.01, 1], cv=FOLDS, n_jobs=2, tol=1e-9, **settings)
    model.fit(X, y, WEIGHTS)
    assert model.alphas_.tolist() == [1, 0.01]
    for scores, (train, test) in zip(model.scores_, FOLDS.split(X), strict=True):
        for score, alpha in zip(scores, model.alphas_, strict=True):
            plain = Regressor(alpha=alpha, tol=1e-9, **settings)
            predicted = plain.fit(X[train], y[train], WEIGHTS[train]).predict(X[test])
            loss = metric(y[test], predicted, sample_weight=WEIGHTS[test])
            assert -score == pytest.approx(loss, rel=1e-3)


@pytest.mark.parametrize("labels", [GRAPE, GRAPE == 1], ids=["three", "two"])
def test_the_scores_of_a_classifier_are_its_log_losses(labels):
    model = ClassifierCV(alphas=4, cv=FOLDS, l1_ratio=0.5, tol=1e-10).fit(WINE, labels)
    plain = Classifier(alpha=model.alpha_, l1_ratio=0.5, tol=1e-10)
    found = cross_validate(plain, WINE, labels, cv=FOLDS, scoring="neg_log_loss")["test_score"]
    assert_allclose(model.scores_[:, model.scores_.mean(axis=0).argmax()], found, rtol=1e-3)
    assert_allclose(model.coef_, plain.fit(WINE, labels).coef_, atol=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_folds_that_lack_a_class_or_weight(loss):
    rows = np.arange(len(GRAPE))
    even, odd = rows[::2], rows[1::2]
    two = even[GRAPE[even] > 0]
    folds = [(two, odd), (two, odd[GRAPE[odd] > 0]), (even, odd[:9]), (even[:9], odd), (even, [])]
    scores = ClassifierCV(loss, alphas=[0.1, 0.01], cv=folds).fit(WINE, GRAPE).scores_
    assert_allclose(scores[0], scores[1])
    assert np.isfinite(scores).all(axis=1).tolist() == [True, True, True, False, False]
    with pytest.raises(ValueError, match="cv gives no fold"):
        ClassifierCV(loss, cv=folds[3:]).fit(WINE, GRAPE)


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "poisson", "penalty_weights": np.arange(10) % 3},
        {"loss": "quantile", "quantile": 0.3},
        {"loss": "huber", "groups": np.arange(10) // 4, "penalty_weights": [0, 2, 1]},
    ],
    ids=lambda settings: settings["loss"],
)
def test_the_first_alpha_is_where_the_first_coefficient_enters(settings):
    first = RegressorCV(l1_ratio=1, alphas=1, cv=2, **settings).fit(X + 50, y).alphas_[0]
    above, below = (
        np.sum(
            abs(Regressor(alpha=alpha, l1_ratio=1, tol=1e-10, **settings).fit(X, y).coef_) > 1e-5
        )
        for alpha in (1.01 * first, 0.9 * first)
    )
    assert above == (4 if "penalty_weights" in settings else 0) < below


def test_the_alphas_of_a_ridge_follow_the_units_and_span_the_fits():
    model, scaled = (RegressorCV(alphas=15).fit(a * X, b * y) for a, b in [(1, 1), (1e3, 1e-4)])
    assert_allclose(scaled.alphas_, 1e6 * model.alphas_, rtol=1e-6)
    assert model.alphas_[-1] < model.alpha_ < model.alphas_[0]
    first, last = (linear_model.Ridge(150 * model.alphas_[k]).fit(X, y) for k in (0, -1))
    assert first.score(X, y) < 0.03
    assert last.score(X, y) == pytest.approx(Regressor().fit(X, y).score(X, y), rel=1e-4)


def test_dense_and_sparse_folds_agree_on_dependent_and_constant_columns():
    table = np.c_[X[:, :3] * [1e3, 1, 1e-3], np.eye(3)[np.arange(150) % 3], np.full(150, 0.1)]
    dense, sparse = (
        RegressorCV(alphas=[1, 1e-3, 1e-9], cv=FOLDS, tol=1e-12).fit(form(table), y, WEIGHTS)
        for form in (np.asarray, scipy.sparse.csr_array)
    )
    assert_allclose(dense.scores_, sparse.scores_, rtol=1e-5)


@pytest.mark.parametrize("groups", [None, [0, 1, 2, 0, 1, 2, 3, 3, 1, 0]])
def test_alphas_that_share_a_solve_score_as_they_do_alone(groups):
    factors = np.arange(4 if groups else 10) % 3
    settings = {"alphas": 30, "cv": 2, "l1_ratio": 0.9, "tol": 1e-10, "penalty_weights": factors}
    together, alone = (
        RegressorCV(groups=groups, domain=domain, **settings).fit(X, y).scores_
        for domain in (None, osga.Unconstrained())
    )
    assert_allclose(together, alone, rtol=1e-4)


def test_a_constant_response():
    assert_allclose(RegressorCV(l1_ratio=1, alphas=3).fit(X, 0 * y + 7).predict(X), 7)


@pytest.mark.parametrize("columns", [1, 3])
def test_one_alpha_and_an_exact_fit(columns):
    table = np.tile(X[:, :1], columns)
    model = RegressorCV(l1_ratio=1, alphas=[1e-6]).fit(table, 3 * X[:, 0] + 2)
    assert_allclose(model.scores_, np.zeros((5, 1)), atol=1e-9)


def test_groups_reach_the_splitter_also_by_routing():
    patients, splitter = np.arange(150) % 7, GroupKFold(3)
    model = RegressorCV(alphas=3, cv=splitter)
    listed = RegressorCV(alphas=3, cv=list(splitter.split(X, y, patients))).fit(X, y)
    assert_array_equal(model.fit(X, y, groups=patients).scores_, listed.scores_)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(groups=True)
        nested = cross_validate(model, X, y, cv=splitter, params={"groups": patients})
    assert nested["test_score"].min() > 0


def test_progress(capsys):
    RegressorCV(alphas=2, cv=3, progress=True).fit(X, y)
    assert "3/3" in capsys.readouterr().err


def test_fits_that_do_not_converge_are_counted():
    with pytest.warns(ConvergenceWarning) as said:
        RegressorCV("absolute", alphas=[1, 2], cv=3, max_time=0).fit(X, y)
    assert "6 of the 6 fits" in str(said[0].message)
    assert {each.filename for each in said} == {__file__}


@pytest.mark.parametrize("alphas", [0, 0.5, [], [1, -1], [[1, 2]], None, "many"], ids=repr)
def test_bad_alphas(alphas):
    with pytest.raises((TypeError, ValueError), match="alphas"):
        RegressorCV(alphas=alphas).fit(X, y)
