"""Orders, factors and dense copies are made only where their cost allows."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

import osga
from osga._core.budget import Budget
from osga._core.ordering import MinimumDegree
from osga._model.domains import maps, whitening
from osga._model.operators import entries
from osga._model.operators.base import Sparse
from osga._solve import interior_step

NONE = np.zeros(0, np.intc)


def scattered(m, n, k, seed=0):
    """With k entries in each row, some of which may share a place."""
    rng = np.random.default_rng(seed)
    places = rng.integers(n, size=k * m, dtype=np.intc), np.arange(m + 1, dtype=np.intc) * k
    return sparse.csr_array((rng.normal(size=k * m), *places), (m, n))


def grid(side):
    step, same = sparse.diags([-1.0, 1.0], [0, 1], (side - 1, side)), sparse.identity(side)
    return sparse.csr_array(sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)]))


def traced(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


MATRICES = {
    "grid": grid(40),
    "scattered": scattered(500, 400, 3),
    "repeated rows": sparse.vstack([grid(20)] * 6, "csr"),
    "a full column": sparse.hstack([grid(30), np.ones((2 * 30 * 29, 1))], "csr"),
}


@pytest.mark.parametrize("A", MATRICES.values(), ids=MATRICES)
def test_an_order_from_the_rows_fills_about_as_little_as_that_of_superlu(A):
    m, n = A.shape
    search = MinimumDegree(n, NONE, NONE, A.indptr, A.indices, True)
    order = search.run(Budget(), math.inf, math.inf, math.inf)
    assert sorted(order[:m]) == list(range(n, n + m)) and sorted(order[m:]) == list(range(n))
    normal = sparse.csc_array(abs(A.T) @ abs(A) + sparse.identity(n))
    settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    ours = splu(normal[order[m:]][:, order[m:]], "NATURAL", **settings)
    assert ours.L.nnz <= 1.3 * splu(normal, "MMD_AT_PLUS_A", **settings).L.nnz


def test_a_hopeless_order_is_given_up_early_and_in_little_memory():
    A, hopeless, whole = scattered(10_000, 5000, 15), Budget(), Budget()

    def search(budget, most_entries):
        ordering = MinimumDegree(5000, NONE, NONE, A.indptr, A.indices, True)
        return ordering.run(budget, most_entries, math.inf, math.inf)

    order, peak = traced(lambda: search(hopeless, 100 * 5000))
    assert order is None and search(whole, math.inf) is not None
    assert peak < 12 * A.nnz and hopeless.work < whole.work / 5


@pytest.mark.parametrize("affordable", [True, False])
@pytest.mark.parametrize(
    "A", [scattered(300, 900, 6), grid(15).T.tocsr()[1:]], ids=["full", "thin"]
)
def test_a_sparse_affine_set_is_factorised_only_if_the_factor_is_small(A, affordable, monkeypatch):
    if not affordable:
        monkeypatch.setattr(maps, "FACTOR_ENTRIES", 0)
        monkeypatch.setattr(whitening, "FILL", 1.5)
    rng = np.random.default_rng(0)
    b, y = rng.normal(size=A.shape[0]), rng.normal(size=A.shape[1])
    domain = osga.Affine(A, b)
    compiled, budget = domain._bind(y.shape), Budget()
    compiled.attach(budget)
    nearest = y - A.T @ spsolve((A @ A.T).tocsc(), A @ y - b)
    assert_allclose(compiled.projection(y), nearest, atol=1e-9)
    assert (domain._factor is not None) == affordable
    assert not affordable or budget.work < 3 * compiled.cost  # a few steps, so the factor is right


def test_an_index_beyond_32_bits_is_refused_rather_than_wrapped():
    A = Sparse.wrapping((1, 2**31 + 1), np.array([0, 1]), np.array([2**31]), np.ones(1))
    with pytest.raises(ValueError, match="the limit is 2147483647"):
        entries.compressed(A)


def test_multipliers_of_very_many_active_rows_take_little_memory():
    A = abs(np.random.default_rng(0).normal(size=(3000, 4)))
    slope = A[:7].sum(0)
    result, peak = traced(
        lambda: osga.minimize(lambda x: (slope @ x, slope), domain=osga.Polyhedron(A, 0, None))
    )
    assert peak < 3000**2  # an eighth of an identity
    assert result.multipliers.max() <= 0
    assert_allclose(A.T @ result.multipliers, -slope, rtol=1e-6)


def test_an_interior_point_method_that_gets_nowhere_loses_the_lead(monkeypatch):
    monkeypatch.setattr(interior_step.InteriorPath, "move", lambda path: path.barrier.predict())
    monkeypatch.setattr(interior_step.SecondOrder, "entry", lambda _: 0.0)
    rng = np.random.default_rng(0)
    svm = osga.Hinge(scattered(600, 200, 5), rng.random(600) < 0.5) + osga.SquaredL2Norm()
    result = osga.minimize(svm, max_iter=500)
    assert result.proved and result.work["interior point"] > 0


def test_a_standardised_sparse_design_stays_sparse_in_an_svm():
    design = osga.Design(scattered(2000, 1500, 5), standardize=True)
    svm = osga.Hinge(design, np.arange(2000) % 2) + osga.SquaredL2Norm()
    assert traced(lambda: osga.minimize(svm, max_iter=2))[1] < 2000 * 1500  # an eighth of a copy
