"""The estimators, against scikit-learn's own and against CVXPY."""

import pickle
import subprocess
import sys
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model
from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.utils.estimator_checks import check_estimator

import osga
from osga.estimators import Classifier, ClassifierCV, Regressor, RegressorCV

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

X, y = datasets.load_diabetes(return_X_y=True)
X, y = scale(X[:150]) + 1, y[:150]
WINE, GRAPE = datasets.load_wine(return_X_y=True)
WINE, NAMES = scale(WINE[:, :5]), np.array(["barolo", "grignolino", "asti"])[GRAPE]
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(WINE))
EXACT = {"tol": 1e-12, "max_iter": 100_000}


@pytest.mark.parametrize(
    "model",
    [
        Regressor(),
        Classifier(),
        Classifier("hinge", alpha=0.01),
        RegressorCV(alphas=3, cv=2),
        ClassifierCV(alphas=3, cv=2),
    ],
    ids=repr,
)
def test_the_checks_of_scikit_learn(model):
    check_estimator(model, on_skip=None)


def test_importing_osga_does_not_import_scikit_learn():
    code = "import osga, sys; assert 'sklearn' not in sys.modules; osga.estimators.Regressor()"
    subprocess.run([sys.executable, "-c", code], check=True, cwd="/")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("settings", "peer"),
    [
        ({"alpha": 3, "l1_ratio": 0.9}, linear_model.ElasticNet(3, l1_ratio=0.9, **EXACT)),
        (
            {"loss": "quantile", "quantile": 0.8, "alpha": 0.02, "l1_ratio": 1},
            linear_model.QuantileRegressor(quantile=0.8, alpha=0.02),
        ),
        (
            {"loss": "poisson", "alpha": 2},
            linear_model.PoissonRegressor(alpha=2, solver="newton-cholesky", **EXACT),
        ),
        (
            {"loss": "tweedie", "power": 1.3, "alpha": 2},
            linear_model.TweedieRegressor(power=1.3, alpha=2, solver="newton-cholesky", **EXACT),
        ),
        (
            {"loss": "gamma", "alpha": 0.1},
            linear_model.GammaRegressor(alpha=0.1, solver="newton-cholesky", **EXACT),
        ),
    ],
    ids=["ElasticNet", "Quantile", "Poisson", "Tweedie", "Gamma"],
)
def test_regressors_of_scikit_learn(settings, peer, intercept, form):
    ours = Regressor(fit_intercept=intercept, tol=1e-10, **settings).fit(form(X), y, WEIGHTS[:150])
    peer = clone(peer).set_params(fit_intercept=intercept).fit(X, y, WEIGHTS[:150])
    assert_allclose(ours.coef_, peer.coef_, atol=1e-3 * abs(peer.coef_).max())
    assert_allclose(ours.predict(form(X)), peer.predict(X), atol=0.1, rtol=1e-3)


@pytest.mark.parametrize("labels", [NAMES, NAMES == "asti"], ids=["three", "two"])
@pytest.mark.parametrize("ratio", [0, 0.7])
def test_logistic_regression(labels, ratio):
    ours = Classifier(alpha=0.05, l1_ratio=ratio, tol=1e-10).fit(WINE, labels, WEIGHTS)
    strength, solver = 1 / (0.05 * WEIGHTS.sum()), "saga" if ratio else "newton-cg"
    peer = linear_model.LogisticRegression(C=strength, l1_ratio=ratio, solver=solver, **EXACT)
    peer.fit(WINE, labels, WEIGHTS)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-3)
    assert_allclose(ours.predict_proba(WINE), peer.predict_proba(WINE), atol=1e-3)
    assert_array_equal(ours.predict(WINE), peer.predict(WINE))


def check_against(model, objective, w, intercept, rules=()):
    problem = cp.Problem(cp.Minimize(objective), list(rules))
    least = problem.solve(cp.CLARABEL)
    w.value, intercept.value = (
        model.coef_.reshape(w.shape),
        np.reshape(model.intercept_, intercept.shape),
    )
    assert objective.value == pytest.approx(least, rel=3e-6)
    assert model.result_.fun == pytest.approx(objective.value, rel=1e-10)
    assert all(np.max(rule.violation()) < 1e-7 for rule in rules)


DOMAINS = {
    "signs": (osga.NonNegative(), lambda w: [w >= 0]),
    "simplex": (osga.Simplex(20), lambda w: [w >= 0, cp.sum(w) == 20]),
    "order": (osga.Polyhedron(np.diff(np.eye(10), axis=0), 0, None), lambda w: [cp.diff(w) >= 0]),
    "l1 ball": (osga.L1Ball(30), lambda w: [cp.norm1(w) <= 30]),
    "signs and ball": (
        osga.Intersection(osga.NonNegative(), osga.L2Ball(10)),
        lambda w: [w >= 0, cp.norm(w) <= 10],
    ),
}


@pytest.mark.parametrize(("domain", "rules"), DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize("loss", ["absolute", "huber"])
def test_a_domain_constrains_the_coefficients_alone(loss, domain, rules):
    model = Regressor(loss, delta=20, domain=domain).fit(X, y - 500)
    w, intercept = cp.Variable(10), cp.Variable()
    miss = X @ w + intercept - (y - 500)
    each = cp.abs(miss) if loss == "absolute" else cp.huber(miss, 20) / 2
    check_against(model, cp.sum(each) / len(y), w, intercept, rules(w))


def test_an_expectile():
    model = Regressor("expectile", quantile=0.8, alpha=1, l1_ratio=1).fit(X, y)
    w, intercept = cp.Variable(10), cp.Variable()
    miss = y - X @ w - intercept
    loss = 0.8 * cp.sum_squares(cp.pos(miss)) + 0.2 * cp.sum_squares(cp.neg(miss))
    check_against(model, loss / 150 + cp.norm1(w), w, intercept)


def test_a_bad_row_has_the_users_number_and_may_be_dropped_by_its_weight():
    rows = np.arange(300) % 150
    claims = np.where(np.arange(300) == 217, 0, y[rows])
    with pytest.raises(ValueError, match=r"y must be positive.*\b217\b"):
        Regressor("gamma").fit(X[rows], claims)
    dropped = Regressor("gamma").fit(X[rows], claims, claims > 0)
    cut = Regressor("gamma").fit(X[rows][claims > 0], claims[claims > 0])
    assert_allclose(dropped.coef_, cut.coef_)


def test_groups():
    groups = [[0, 1], [2, 8, 3], [4, 5, 6, 7], [9]]
    model = Regressor(alpha=12, l1_ratio=0.99, groups=groups).fit(X, y)
    w, intercept = cp.Variable(10), cp.Variable()
    penalty = 0.99 * sum(cp.norm(w[group]) for group in groups) + 0.005 * cp.sum_squares(w)
    check_against(model, cp.sum_squares(X @ w + intercept - y) / 300 + 12 * penalty, w, intercept)


@pytest.mark.parametrize(
    ("groups", "upper"),
    [
        ([[0, 3], [1, 2], [4]], np.full(5, 9)),
        (None, [0.1, 9, 9, 0.2, 9]),
        ([[0, 3], [1, 2], [4]], [0.1, 9, 9, 0.2, 9]),
    ],
)
def test_several_classes_with_hinges_groups_and_a_bound_for_each_feature(groups, upper):
    signs, settings = 2 * np.eye(3)[GRAPE] - 1, {"alpha": 0.1, "l1_ratio": 1, "groups": groups}
    model = Classifier("hinge", domain=osga.Box(None, upper), **settings).fit(WINE, GRAPE)
    w, intercept = cp.Variable((3, 5)), cp.Variable((1, 3))
    margins = cp.multiply(signs, WINE @ w.T + np.ones((len(WINE), 1)) @ intercept)
    penalty = sum(cp.norm(w[:, g], "fro") for g in groups) if groups else cp.sum(cp.abs(w))
    objective = cp.sum(cp.pos(1 - margins)) / len(WINE) + 0.1 * penalty
    check_against(model, objective, w, intercept, [w <= np.tile(upper, (3, 1))])
    assert not hasattr(model, "predict_proba")


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("absent", [0, 1, 3])
@pytest.mark.parametrize("count", [3, 4])
def test_a_class_without_weight_is_listed_but_takes_no_part(loss, absent, count):
    labels = np.where(np.arange(len(GRAPE)) % 9, GRAPE, count - 1)
    kept, far = labels != min(absent, count - 1), np.vstack([WINE, 1e4 * WINE])
    model = Classifier(loss, alpha=0.01, tol=1e-10)
    weighted, cut = clone(model).fit(WINE, labels, kept), model.fit(WINE[kept], labels[kept])
    assert weighted.classes_.tolist() == list(range(count))
    assert np.isfinite(weighted.decision_function(far)).all()
    assert set(weighted.predict(far)) == set(cut.classes_)
    assert_array_equal(weighted.predict(WINE), cut.predict(WINE))
    if loss == "logistic":
        shares = weighted.predict_proba(WINE)[:, cut.classes_]
        assert_allclose(shares, cut.predict_proba(WINE), atol=1e-3)


@pytest.mark.parametrize("kind", [Classifier, ClassifierCV])
@pytest.mark.parametrize("labels", [GRAPE, GRAPE % 2], ids=["three", "two"])
@pytest.mark.parametrize("only", [0, 1])
def test_the_only_class_with_weight_is_always_predicted(kind, labels, only):
    model = kind().fit(WINE, labels, labels == only)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict_proba(WINE)[:, only], 1)


@pytest.mark.parametrize("rare", [[1, 1], [2, 2]])
def test_bagging_with_a_rare_class(rare):
    labels = np.r_[np.arange(len(WINE) - 2) % rare[0], rare]
    bag = BaggingClassifier(Classifier(alpha=0.01), n_estimators=12, random_state=0)
    bag.fit(WINE, labels)
    assert any(not np.isin([176, 177], rows).any() for rows in bag.estimators_samples_)
    assert np.isfinite(bag.decision_function(WINE)).all()
    assert bag.predict_proba(WINE).shape == (len(WINE), rare[0] + 1)


@pytest.mark.parametrize("ratio", [1, 0.5])
def test_a_selector_keeps_what_it_keeps_of_an_elastic_net(ratio):
    ours, theirs = (
        SelectFromModel(kind(alpha=1, l1_ratio=ratio)).fit(X, y).get_support()
        for kind in (Regressor, linear_model.ElasticNet)
    )
    assert_array_equal(ours, theirs)


@pytest.mark.parametrize("class_weight", ["balanced", {"asti": 5, "barolo": 0.5}], ids=str)
def test_class_weight(class_weight):
    ours = Classifier(alpha=0.05, class_weight=class_weight, tol=1e-10).fit(WINE, NAMES, WEIGHTS)
    total = WEIGHTS.sum()
    if class_weight != "balanced":
        total = WEIGHTS @ [class_weight.get(name, 1) for name in NAMES]
    peer = linear_model.LogisticRegression(C=1 / (0.05 * total), class_weight=class_weight, **EXACT)
    assert_allclose(ours.coef_, peer.fit(WINE, NAMES, WEIGHTS).coef_, atol=1e-3)


@pytest.mark.parametrize(
    ("class_weight", "cause"),
    [("even", "must be 'balanced'"), ({0: -1}, "negative"), ({0: 0, 1: 0, 2: 0}, "leaves no row")],
)
def test_bad_class_weights(class_weight, cause):
    with pytest.raises(ValueError, match=f"class_weight.* {cause}"):
        Classifier(class_weight=class_weight).fit(WINE, GRAPE)


@pytest.mark.parametrize("groups", [None, [[9, 1], [2, 8, 3], [4, 5, 6, 7], [0]]])
def test_penalty_weights(groups):
    members = groups or [[j] for j in range(10)]
    factors = np.resize([2, 0, 0.5, 3], len(members))
    model = Regressor(alpha=4, l1_ratio=0.8, groups=groups, penalty_weights=factors).fit(X, y)
    w, intercept = cp.Variable(10), cp.Variable()
    each = [0.8 * cp.norm(w[group]) + 0.1 * cp.sum_squares(w[group]) for group in members]
    loss = cp.sum_squares(X @ w + intercept - y) / 300
    check_against(model, loss + 4 * factors @ cp.hstack(each), w, intercept)


def test_without_duals_the_stored_size_does_not_grow_with_the_rows():
    rows = np.random.default_rng(0).normal(size=(20_000, 3))
    model = Regressor(alpha=1, keep_duals=False).fit(rows[:, :2], rows[:, 2])
    assert len(pickle.dumps(model)) < 5000


@pytest.mark.parametrize("labels", [[10, 20, 30], ["10", "20", "30"]], ids=["numbers", "digits"])
@pytest.mark.parametrize("model", [Regressor(), Classifier(), RegressorCV(alphas=2)], ids=repr)
def test_a_category_is_not_silently_a_number(model, labels):
    frame = pd.DataFrame({"a": WINE[:, 0], "postcode": pd.Categorical(np.resize(labels, 178))})
    with pytest.warns(UserWarning, match="categorical column 'postcode'") as said:
        model.fit(frame, GRAPE)
    assert [each.filename for each in said] == [__file__]


def test_categories_elsewhere():
    codes = pd.Series(GRAPE, dtype="category", name="grape")
    for call in (
        lambda: Regressor().fit(WINE, codes),
        lambda: osga.LeastSquares(codes.to_frame(), GRAPE),
    ):
        with pytest.warns(UserWarning, match="categorical column 'grape'"):
            call()
    with warnings.catch_warnings(action="error"):
        Classifier().fit(pd.DataFrame({"dummy": pd.Categorical(WEIGHTS % 2)}), codes)


def test_a_category_of_arrow():
    arrow = pytest.importorskip("pyarrow")
    column = pd.arrays.ArrowExtensionArray(arrow.array(GRAPE).dictionary_encode())
    with pytest.warns(UserWarning, match="categorical column 'grape'"):
        osga.Design(pd.DataFrame({"grape": column}))


def test_the_duals_belong_to_the_rows_as_they_were_given():
    rows = np.arange(200) % 150
    weights = np.resize(WEIGHTS, 200)
    model = Regressor(alpha=1, tol=1e-12).fit(X[rows], y[rows], weights)
    expected = weights * (model.predict(X[rows]) - y[rows]) / weights.sum()
    assert_allclose(model.result_.duals[0], expected, atol=1e-5)


def test_rows_that_only_seem_equal_are_not_merged():
    """Beside the first column, the second is lost in the rounding of any sum."""
    rows = np.c_[np.full(8, 1e30), np.arange(8.0) // 2]
    samples = osga.estimators._samples.Samples(rows, np.zeros(8), None)
    assert_array_equal(np.bincount(samples.X[:, 1].astype(int), samples.weights), [2, 2, 2, 2])


def test_a_grid_search_in_two_processes_over_a_pipeline_with_a_domain():
    frame = pd.DataFrame(X, columns=list("abcdefghij"))
    domains = [
        osga.L1Ball(1),
        osga.Intersection(osga.NonNegative(), osga.Halfspace(np.ones(10), 50)),
    ]
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), Regressor("absolute"))
    search = GridSearchCV(
        pipeline, {"regressor__domain": domains}, cv=2, n_jobs=2, error_score="raise"
    )
    best = search.fit(frame, y).best_estimator_[-1]
    assert best.feature_names_in_.tolist() == list("abcdefghij")
    assert best.coef_.min() >= 0
    assert best.coef_.sum() == pytest.approx(50)


@pytest.mark.parametrize("warm", [True, False])
def test_warm_start(warm):
    model = Classifier(alpha=0.01, warm_start=warm).fit(WINE, NAMES)
    first = model.result_
    again = model.fit(WINE, NAMES).result_.history.fun[0]
    assert again == pytest.approx(first.fun if warm else np.log(3))
    assert model.fit(WINE[:, :3], GRAPE == 1).coef_.shape == (1, 3)


def test_a_fit_that_does_not_converge_warns_with_the_gap():
    with pytest.warns(ConvergenceWarning, match=r"gap is \d.*max_time") as caught:
        Regressor("absolute", max_time=0).fit(X, y)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"loss": "hinge"}, "loss must be one of"),
        ({"alpha": -1}, "alpha must not be negative"),
        ({"l1_ratio": 2}, "l1_ratio must be at most 1"),
        ({"loss": "quantile", "quantile": 1}, "quantile must lie between"),
        ({"loss": "expectile", "quantile": 0}, "quantile must lie between"),
        ({"loss": "tweedie", "power": 3}, "power must lie between"),
        ({"loss": "huber", "delta": 0}, "delta must be positive"),
        ({"groups": [0, 1]}, "groups covers 2 features, but X has 10"),
        ({"domain": (0, 1)}, "domain must be a set"),
        ({"domain": osga.Box(np.zeros(11), 1)}, r"coef_ has shape \(10,\), but domain"),
        ({"penalty_weights": [1, 2]}, r"penalty_weights has shape \(2,\), but there are 10"),
        ({"penalty_weights": -np.ones(10)}, "penalty_weights must not be negative"),
        ({"keep_duals": "no"}, "keep_duals must be True or False"),
        ({"fit_intercept": "no"}, "fit_intercept must be True or False"),
    ],
)
def test_bad_parameters(settings, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Regressor(**settings).fit(X, y)
