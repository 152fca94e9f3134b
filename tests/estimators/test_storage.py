"""Stored estimators. The files in stored/ are never rewritten: later releases must load them."""

import inspect
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from sklearn.base import clone

import osga
from osga.estimators import Classifier, Regressor

random = np.random.default_rng(0)
A, b, POINT = random.normal(size=(3, 4)), random.normal(size=3), random.normal(size=(2, 2))
FREE, SPARSE = LinearOperator(A.shape, A.dot, A.T.dot), scipy.sparse.csr_array(A)
FILES = sorted(Path(__file__).with_name("stored").glob("*.pickle"))

TERMS = [
    osga.LeastSquares(SPARSE, b, weights=[1, 2, 0]),
    osga.LeastSquares(osga.Design(A[:, :1], standardize=True), A[:, 2:], weights=[1, 2, 3]),
    osga.LeastAbsolute(None, A[0].reshape(2, 2)),
    osga.Huber(FREE, b, 0.3),
    osga.Quantile(A, b, 0.2),
    osga.MaxAffine(A, b),
    osga.ResidualNorm(A, b, np.inf),
    osga.Hinge(A, [1, 0, 1]),
    osga.Logistic(A, [1, -1, 1], weights=[3, 2, 1]),
    osga.Poisson(A, [1, 0, 4], offset=0.5),
    osga.Logistic(A, [1, 0.25, 0], offset=[3, 2, 1]),
    osga.Tweedie(A, [1, 0, 4], 1.5, offset=0.5),
    osga.Expectile(A, b, 0.8),
    osga.Power(A, b, 1.5),
    osga.RelativeEntropy(A, [1, 2, 4]),
    osga.Cox(A, [2, 2, 1], [1, 1, 0], "breslow"),
    osga.Multinomial(A[:, :2], ["b", "a", "b"]),
    osga.L1Norm([1, 0, 2, 3]),
    osga.L2Norm(A),
    osga.LinfNorm(),
    osga.SquaredL2Norm(osga.Convolution([1, 2], (4,))),
    osga.GroupNorm([[3, 0], [1, 2]], [1, 5]),
    osga.NuclearNorm(),
    osga.TotalVariation((2, 2), False, channel_axis=1),
    osga.Linear(A[0]),
    osga.Quadratic(A.T @ A, A[1]),
    osga.Function(osga.L1Norm(A)),
]
SETS = [
    osga.Unconstrained(),
    osga.Box([0, 0.5], None),
    osga.NonNegative(),
    osga.LinfBall(0.1, POINT.T),
    osga.L1Ball(0.2),
    osga.L2Ball(0.2, 1),
    osga.Simplex(3),
    osga.GroupBall(np.eye(2), 0.3),
    osga.Slab(A[0], 5, 6),
    osga.Hyperplane(A[0], 5),
    osga.Halfspace(A[0], -5),
    osga.Affine(A, b),
    osga.Affine(SPARSE, b),
    osga.Affine(FREE, b),
    osga.Affine(np.zeros((2, 4)), 0),
    osga.Polyhedron(SPARSE, [3, -np.inf, 0], 4),
    osga.SecondOrderCone(),
    osga.ExponentialCone(),
    osga.PSDCone(),
    osga.Spectraplex(),
    osga.SpectralBall(0.1),
    osga.NuclearBall(0.1),
    osga.Sublevel(2 * osga.L1Norm(A) + osga.SquaredL2Norm(), 0.5),
    osga.Epigraph(osga.L1Norm()),
    osga.Projection(np.abs),
    osga.Intersection(osga.Simplex(), osga.Box(0, 0.3)),
]


class Strict(pickle.Unpickler):
    """Knows the estimators and NumPy, and nothing else."""

    def find_class(self, module, name):
        assert module == "osga.estimators" or module.partition(".")[0] == "numpy", (module, name)
        return super().find_class(module, name)


def through_storage(model):
    return Strict(io.BytesIO(pickle.dumps(model))).load()


def test_the_lists_above_hold_every_public_set_and_term():
    public = {each for each in map(vars(osga).get, osga.__all__) if inspect.isclass(each)}
    wanted = {each for each in public if issubclass(each, osga.Domain | osga.Objective)}
    assert wanted - set(map(type, TERMS + SETS)) == {osga.Domain, osga.Objective}


@pytest.mark.parametrize("domain", SETS, ids=lambda domain: type(domain).__name__)
def test_every_set(domain):
    loaded = through_storage(Regressor(domain=domain)).domain
    y = {osga.ExponentialCone: b}.get(type(domain), POINT)
    y = y.ravel() if isinstance(domain, osga.Epigraph | osga.SecondOrderCone) else y
    assert type(loaded) is type(domain)
    assert_allclose(loaded.project(y), domain.project(y), atol=1e-9)


@pytest.mark.parametrize("term", TERMS, ids=lambda term: type(term).__name__)
def test_every_term_inside_a_set(term):
    loaded = through_storage(Regressor(domain=osga.Sublevel(term, 100))).domain.fun
    assert loaded(POINT) == pytest.approx(term(POINT), rel=1e-12)


def test_a_fitted_model():
    model = Classifier(domain=osga.Polyhedron(np.ones((1, 12)), 1, 2), alpha=1).fit(A, list("xyz"))
    loaded = through_storage(model)
    assert_array_equal(loaded.predict_proba(A), model.predict_proba(A))
    assert isinstance(loaded.result_, osga.Result)
    assert set(loaded.result_) == set(model.result_)
    assert_array_equal(loaded.result_.history.fun, model.result_.history.fun)


def test_requests_for_metadata():
    with sklearn.config_context(enable_metadata_routing=True):
        model = Regressor().set_fit_request(sample_weight="exposure")
        model.set_score_request(sample_weight=False)
    routing = clone(through_storage(model)).get_metadata_routing()
    assert routing.fit.requests == {"sample_weight": "exposure"}
    assert routing.score.requests == {"sample_weight": False}


def test_a_later_format_is_refused_and_a_missing_parameter_gets_its_default():
    state, blank = Regressor(delta=3).__getstate__(), Regressor.__new__(Regressor)
    with pytest.raises(ValueError, match="later osga"):
        blank.__setstate__(state | {"format_version": 99})
    del state["delta"]
    blank.__setstate__(state)
    assert blank.delta == 1


def test_there_are_files():
    assert FILES


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_models_that_a_release_stored(path):
    """Each file has models with the X and y they were fitted to, and what they then predicted."""
    for case in Strict(io.BytesIO(path.read_bytes())).load():
        model, X, least = case["model"], case["X"], case["model"].result_.fun
        if isinstance(model, Classifier):
            assert_array_equal(model.predict(X), case["predicted"])
            assert_allclose(model.decision_function(X), case["scores"], rtol=1e-12)
        else:
            assert_allclose(model.predict(X), case["predicted"], rtol=1e-12)
        # Only with the same parameters and the same set is the minimum the same.
        for again in clone(model), model:
            assert again.fit(X, case["y"]).result_.fun == pytest.approx(least, rel=1e-5)
