"""Dask arrays, on Dask's own threads and on two worker processes."""

import copy
import os
import pickle
import signal
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from distributed import Client, LocalCluster, wait
from numpy.testing import assert_allclose

import osga
from osga._model.operators import entries
from osga._model.operators.base import as_operator
from osga._model.operators.blocks import Blocks, Bordered, _dealt
from osga.estimators import Classifier, ClassifierCV, Regressor, RegressorCV

random = np.random.default_rng(0)
A = random.integers(-4, 5, (400, 6)) * (random.random((400, 6)) < 0.6) * 1.0
b, x = A @ random.normal(size=6) + 3 * random.normal(size=400), random.normal(size=6)
CHUNKS = ((90, 110, 130, 70), 6)
TERMS = {
    "LeastSquares": lambda A: osga.LeastSquares(A, b),
    "LeastAbsolute": lambda A: osga.LeastAbsolute(A, b),
    "Huber": lambda A: osga.Huber(A, b, 1) + 5 * osga.L1Norm(),
    "Quantile": lambda A: osga.Quantile(A, b, 0.2) / 400,
    "Hinge": lambda A: osga.Hinge(A, b > 0) + osga.SquaredL2Norm(),
    "Logistic": lambda A: osga.Logistic(A, b > 0),
    "MaxAffine": lambda A: osga.MaxAffine(A, b),
    "weights": lambda A: osga.LeastSquares(A, b, weights=np.arange(400) % 3),
    "Poisson": lambda A: osga.Poisson(A, abs(b), offset=np.sin(b), weights=np.arange(400) % 3),
    "two losses": lambda A: osga.LeastSquares(A, b) + 0.5 * osga.L1Norm(A),
    "a loss and a norm": lambda A: osga.Huber(A, b, 1) + osga.L2Norm(A),
}


def blocked(A=A, chunks=CHUNKS):
    return da.from_array(A, chunks)


FORMS = {
    "dense": blocked,
    "sparse": lambda: blocked().map_blocks(scipy.sparse.csr_matrix),
    "sparse columns": lambda: blocked(chunks=(150, 4)).map_blocks(scipy.sparse.csc_matrix),
    "Fortran float32": lambda: blocked(A.astype("f4", "F")),
    "integers": lambda: blocked(A.astype(">i2")),
    "one block": lambda: blocked(chunks=-1),
    "an empty block": lambda: blocked(chunks=((150, 0, 250), 6)),
    "column chunks": lambda: blocked(chunks=(150, 4)),
    "unknown sizes": lambda: blocked(np.vstack([A, A]), (300, 6))[da.arange(800, chunks=300) < 400],
}


def check_evaluation(remote, local):
    (f, g), (value, slope) = remote.value_and_subgradient(x), local.value_and_subgradient(x)
    assert_allclose([f, remote(x)], value, rtol=1e-12)
    assert_allclose(g, slope, atol=1e-12 * abs(slope).max())


def check_solve(result, local, **settings):
    assert result.success
    assert result.fun == pytest.approx(osga.minimize(local, **settings).fun, rel=1e-6)
    assert result.fun == pytest.approx(local(result.x), rel=1e-12)


@pytest.fixture
def trips():
    """Runs Dask in this thread, and lists the results of each round trip."""
    results = []

    def scheduler(graph, keys, **settings):
        results.append(dask.get(graph, keys, **settings))
        return results[-1]

    with dask.config.set(scheduler=scheduler):
        yield results


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_the_array(form):
    check_evaluation(osga.Huber(form(), da.from_array(b, 77), 1), osga.Huber(A, b, 1))
    check_evaluation(osga.LinfNorm(form()), osga.LinfNorm(A))


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_every_loss(term, trips):
    remote = term(blocked())
    check_evaluation(remote, term(A))
    check_solve(osga.minimize(remote, domain=osga.L2Ball(1)), term(A), domain=osga.L2Ball(1))


@pytest.mark.parametrize("term", TERMS.values(), ids=TERMS)
def test_every_loss_is_proved_on_the_whole_space(term, trips):
    result = osga.minimize(term(blocked()))
    check_solve(result, term(A))
    assert result.proved


@pytest.mark.parametrize("name", ["LeastSquares", "LeastAbsolute", "Logistic", "two losses"])
def test_an_iteration_of_osga_is_two_round_trips_of_short_vectors(name, trips):
    remote = TERMS[name](blocked())
    remote(x)
    trips.clear()
    result = osga.minimize(remote, method="osga", max_iter=10)
    assert len(trips) == result.nfev <= 1 + 2 * result.nit
    assert max(len(pickle.dumps(each)) for each in trips) < b.nbytes / 4


@pytest.fixture
def ungathered(trips, monkeypatch):
    """Fails a test that computes a Dask matrix, or reads it by a product for each column."""
    compute, forward, units = da.Array.compute, Blocks.forward, []

    def only_vectors(array, **settings):
        assert array.ndim == 1
        return compute(array, **settings)

    def watched(blocks, x):
        units.extend(np.flatnonzero(x) if np.count_nonzero(x) == 1 else [])
        return forward(blocks, x)

    monkeypatch.setattr(da.Array, "compute", only_vectors)
    monkeypatch.setattr(Blocks, "forward", watched)
    yield
    assert len(set(units)) < A.shape[1]


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize(
    "make",
    [
        lambda design: osga.Logistic(design, b > 0),
        lambda design: osga.LeastAbsolute(design, np.c_[b, b**2]),
        lambda design: osga.Quantile(osga.Design(design), b, 0.3),
        pytest.param(
            lambda design: osga.Multinomial(design, np.arange(400) % 3),
            marks=pytest.mark.xfail(
                reason="in memory only the splitting step proves it", strict=True
            ),
        ),
    ],
    ids=["Logistic", "two responses", "a design of a design", "Multinomial"],
)
def test_a_column_whose_mean_dwarfs_its_spread(make, form, ungathered):
    times = A + 1.7e6 * np.eye(6)[0]
    remote, local = (
        make(osga.Design(X, False, True)) for X in (blocked(times).map_blocks(form), times)
    )
    result = osga.minimize(remote)
    assert result.fun == pytest.approx(osga.minimize(local).fun, rel=1e-6)
    assert result.proved


MIX = np.eye(6) + np.eye(6, k=1)


@pytest.mark.parametrize(
    "make",
    [
        lambda A: (osga.ResidualNorm(A, b, np.inf), None),
        lambda A: (osga.MaxAffine(osga.Design(A, False, True), b) + osga.SquaredL2Norm(), None),
        lambda A: (osga.ResidualNorm(A, np.c_[b, b**2], np.inf), None),
        lambda A: (osga.ResidualNorm(A, b, np.inf).of(MIX), None),
        lambda A: (osga.LeastAbsolute(A, b).of(MIX, x), None),
        lambda A: (osga.Huber(A, np.c_[b, -b], 1).of(np.kron(MIX, np.eye(2))), None),
        lambda A: (osga.Linear(x), osga.Polyhedron(A, -1, 1)),
        lambda A: (osga.Linear(x), osga.L2Ball(1).of(A)),
    ],
)
def test_the_matrix_is_never_gathered(make, ungathered):
    (remote, theirs), (local, ours) = make(blocked()), make(A)
    result = osga.minimize(remote, domain=theirs)
    check_solve(result, local, domain=ours)
    assert result.proved


def test_labels_of_an_unknown_length():
    labels = da.from_array(np.arange(800) % 3, 300)[da.arange(800, chunks=300) < 400]
    remote, point = osga.Multinomial(blocked(), labels), A[:6, :3]
    assert remote(point) == pytest.approx(osga.Multinomial(A, np.arange(400) % 3)(point))


def test_a_border_is_added_where_the_blocks_lie(ungathered):
    border, weights = (np.cos(b), 8, 7, -1.0), abs(b)
    remote = Bordered(Blocks(blocked(), "A"), *border)
    whole = entries.bordered(as_operator(A, "A"), *border).dense()
    gram, R = whole.T * weights @ whole, remote.triangle(weights)
    assert_allclose(remote.bind().product(b[:8]), whole @ b[:8])
    assert_allclose(remote.bind().product(b, True), b @ whole)
    assert_allclose(np.tril(remote.bind().gram(weights)), np.tril(gram), atol=1e-9)
    assert_allclose(R.T @ R, gram, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (Regressor("huber", alpha=0.1, l1_ratio=1), b),
        (Classifier(class_weight="balanced", fit_intercept=False), np.sign(b.round())),
        (RegressorCV(alphas=3, cv=2), b),
        (ClassifierCV(alphas=2, cv=2, l1_ratio=1), b > 0),
    ],
    ids=["Regressor", "Classifier", "RegressorCV", "ClassifierCV"],
)
def test_the_estimators(model, y, ungathered):
    weights, table = np.arange(400) % 3, FORMS["unknown sizes"]()
    remote = copy.copy(model).fit(table, da.from_array(y, 77), da.from_array(weights, 99))
    local = model.fit(A, y, weights)
    assert remote.result_.fun == pytest.approx(local.result_.fun, rel=1e-4)
    assert_allclose(getattr(remote, "scores_", 0), getattr(local, "scores_", 0), rtol=1e-2)
    assert_allclose(remote.predict(table), remote.predict(A))


def test_a_dask_frame(ungathered):
    pytest.importorskip("pyarrow")
    import dask.dataframe as dd

    frame = dd.from_pandas(pd.DataFrame({"a": A[:, 0], "shop": A[:, 1], "b": b}), npartitions=3)
    model = Regressor().fit(frame[["a", "shop"]], frame.b)
    assert model.feature_names_in_.tolist() == ["a", "shop"]
    assert_allclose(model.coef_, Regressor().fit(A[:, :2], b).coef_, atol=1e-3)
    with pytest.warns(UserWarning, match="categorical column 'shop'"):
        osga.Design(frame.astype({"shop": "category"}))


def test_blocks_are_made_once(trips):
    made = []
    source = blocked().map_blocks(lambda block: made.append(1) or block, meta=A[:0])
    osga.minimize(osga.LeastAbsolute(source, b), max_iter=5)
    assert len(made) == source.npartitions


def test_a_failure_in_any_round_trip_propagates(trips, monkeypatch):
    remote = osga.LeastAbsolute(blocked(), b)
    (term,) = remote._bind((6,)).terms
    with monkeypatch.context() as patch:
        patch.setattr(dask, "get", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            remote(x)
        term.operator.gram(np.ones(400))  # it cannot raise, so the next product must
    with pytest.raises(ZeroDivisionError):
        term.operator.product(x)


@pytest.mark.parametrize(
    ("source", "kind", "cause"),
    [
        (blocked(np.where(A == 4, np.nan, A)), ValueError, "A contains NaN"),
        (blocked(A + 1j), TypeError, "A is complex"),
        (da.from_array(b), ValueError, "A must be a matrix"),
        (blocked()[1:], ValueError, "but A has 399 rows"),
        (blocked().map_blocks(lambda block: block[:, 1:]), ValueError, "block of A has 5 columns"),
    ],
)
def test_errors_name_the_cause(source, kind, cause):
    with pytest.raises(kind, match=cause):
        osga.LeastSquares(source, b)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ),  # Dask sets OMP_NUM_THREADS here, for its children
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def homes(client, objective):
    return dict(client.who_has(objective._operator.blocks))


@pytest.mark.parametrize(("name", "form"), [("LeastSquares", "dense"), ("Logistic", "sparse")])
def test_matches_the_local_solve(client, name, form):
    check_solve(osga.minimize(TERMS[name](FORMS[form]())), TERMS[name](A))


def test_designs_and_classes_are_evaluated_on_the_workers(client):
    weights = np.arange(400) % 3
    for make in (
        lambda design: osga.Multinomial(design, np.sign(b.round()), weights),
        lambda design: osga.LeastSquares(design, np.c_[b, b**2], weights),
    ):
        remote, local = (make(osga.Design(X, standardize=True)) for X in (blocked(), A))
        check_solve(osga.minimize(remote), local)


def test_an_estimator_on_the_workers(client):
    remote, local = (Regressor("absolute").fit(X, b) for X in (blocked(), A))
    assert remote.result_.fun == pytest.approx(local.result_.fun, rel=1e-6)
    assert_allclose(remote.predict(blocked()), remote.predict(A))


def test_blocks_stay_on_their_workers(client):
    source = da.random.default_rng(0).normal(size=(40_000, 100), chunks=(5000, -1))
    remote = osga.LeastAbsolute(source, np.ones(40_000))
    before = homes(client, remote)
    osga.minimize(remote, max_eval=8)
    assert all(set(now) <= set(before[key]) for key, now in homes(client, remote).items())
    assert len(set().union(*before.values())) == 2


def test_blocks_are_dealt_evenly_and_few_move():
    assert _dealt([["a"]] * 5 + [["b"]] * 3, {"a": 1, "b": 1}) == [[0, 1, 2, 3], [5, 6, 7, 4]]
    assert _dealt([["a"], ["b"], ["a"], []], {"a": 2, "b": 2}) == [[0], [2], [1], [3]]
    assert _dealt([[], []], {}) == [[0, 1]]


def test_copies_and_pickles(client):
    source = blocked().persist()
    wait(source)
    remote = osga.Huber(source, b, 1)
    remote(x)
    assert repr(remote) == "Huber(<Dask array 400x6 in 4 blocks>, <ndarray 400>, delta=1)"
    for twin in copy.deepcopy(remote), pickle.loads(pickle.dumps(remote)):
        check_evaluation(twin, osga.Huber(A, b, 1))


@pytest.mark.parametrize(("name", "n"), [("Logistic", 6), ("LeastAbsolute", 2)])
def test_a_worker_is_killed_during_the_run(client, name, n):
    client.wait_for_workers(2)
    remote = TERMS[name](blocked()[:, :n])
    victim = next(iter(homes(client, remote).values()))[0]
    process = client.run(os.getpid, workers=[victim])[victim]

    def kill(result):
        if result.nit == 1:
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))

    result = osga.minimize(remote, callback=kill)
    assert result.nit > 1
    assert not any(victim in each for each in homes(client, remote).values())
    check_solve(result, TERMS[name](A[:, :n]))
