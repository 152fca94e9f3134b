"""Data as other libraries hold it gives what a clean array gives, and is copied where promised."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import osga
from osga._model.operators.base import as_operator

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(12, 5)) * (RANDOM.random((12, 5)) < 0.6)
b, x = RANDOM.normal(size=12), RANDOM.normal(size=5)


def untidy(array, layout):
    """Each entry is stored as two halves, in reverse order. The zeros are stored too."""
    lines = array if layout == "csr" else array.T
    m, n = lines.shape
    values, places = np.tile(lines[:, ::-1] / 2, 2).ravel(), np.tile(np.arange(n)[::-1], 2 * m)
    kind = sparse.csr_array if layout == "csr" else sparse.csc_array
    return kind((values, places, 2 * n * np.arange(m + 1)), array.shape)


@pytest.mark.parametrize(
    "given",
    [
        untidy(A, "csr"),
        untidy(A, "csc"),
        untidy(A, "csr").tocoo(),
        sparse.bsr_array(A, blocksize=(2, 5)),
        sparse.dia_array(A),
    ],
    ids=lambda matrix: matrix.format,
)
def test_repeated_entries_are_added_and_stored_zeros_dropped(given):
    before = given.data.copy()
    found, clean = as_operator(given, "A"), as_operator(sparse.csr_array(A), "A")
    for ours, theirs in (found, clean), (found.by_columns(), clean.transposed()):
        for pair in zip(ours.arrays(), theirs.arrays(), strict=True):
            assert_array_equal(*pair)
    assert_allclose(found.column_squares(), (A**2).sum(0))
    assert_array_equal(given.data, before)


def test_a_matrix_that_is_only_unsorted_is_used_in_place():
    given = sparse.csr_array(([1.0, 2, 3], [2, 0, 1], [0, 2, 3]))
    assert np.shares_memory(as_operator(given, "A").values, given.data)


class Lender:
    """As xarray and others do, it hands NumPy the array that it holds."""

    def __init__(self, data):
        self.data = data

    def __array__(self, dtype=None, copy=None):
        return self.data


@pytest.mark.parametrize("form", [pd.DataFrame, Lender, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("wrap", [lambda given: given, osga.Design], ids=["plain", "Design"])
def test_a_later_edit_does_not_reach_what_was_copied(form, wrap):
    wide = np.random.default_rng(1).normal(size=(12, 300))
    given, target = form(wide.copy()), pd.Series(b.copy())
    lasso = osga.LeastSquares(wrap(given), target) + osga.L1Norm()
    before = osga.minimize(lasso)
    target.iloc[:] = 0
    if form is pd.DataFrame:
        given.iloc[:, :] = 1.0
    else:
        given.data[:] = 1
    after = osga.minimize(lasso)
    assert (after.fun, after.nfev) == (before.fun, before.nfev)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, sparse.dok_array])
@pytest.mark.parametrize("axes", [(-1,), (-1, 1), (1, -1)])
def test_a_sparse_vector_stands_for_its_entries(form, axes):
    def solve(vector):
        loss = osga.LeastSquares(A, vector(b), weights=vector(abs(b))) + osga.Linear(vector(x))
        domain = osga.Intersection(osga.Halfspace(vector(A[1]), -1), osga.Box(vector(x - 3), 9))
        return osga.minimize(loss, domain=domain).fun

    assert solve(lambda v: form(v.reshape(axes))) == pytest.approx(solve(np.asarray), rel=1e-6)


@pytest.mark.parametrize(
    "form",
    [
        lambda P: pytest.importorskip("pyarrow").table({str(k): row for k, row in enumerate(P)}),
        lambda P: pd.DataFrame(P).astype("Float32"),
        Lender,
        list,
    ],
)
def test_single_precision_is_allowed_for_in_any_table(form):
    P = A[:, :2].astype("f4") @ A[:, :2].astype("f4").T
    assert osga.Quadratic(form(P))(b) == pytest.approx(b @ P @ b / 2)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        osga.Quadratic(P.astype(float))


@pytest.mark.parametrize("half", [np.triu, np.tril, sparse.triu, sparse.tril])
def test_a_triangular_quadratic_form_gets_a_warning(half):
    P = half(A.T @ A)
    with pytest.warns(UserWarning, match="P is triangular") as caught:
        form = osga.Quadratic(P)
    assert caught[0].filename == __file__
    assert form(x) == pytest.approx(x @ (P @ x) / 2)
    with warnings.catch_warnings(action="error"):
        osga.Quadratic(P + 0.5 * P.T)
        osga.Quadratic(half(np.eye(3)))


@pytest.mark.parametrize("none", [np.zeros((0, 5)), sparse.csr_array((0, 5)), pd.DataFrame(A)[:0]])
@pytest.mark.parametrize(
    "make",
    [
        lambda none: osga.Affine(none, []),
        lambda none: osga.Polyhedron(none, None, np.zeros(0)),
        lambda none: osga.Polyhedron(none, 1, 2),
    ],
)
def test_a_system_with_no_rows_is_the_whole_space(none, make):
    assert_array_equal(make(none).project(x), x)
    domain = osga.Intersection(make(none), osga.NonNegative())
    for fun in osga.LeastSquares(None, x), lambda z: ((z - x) @ (z - x) / 2, z - x):
        result = osga.minimize(fun, domain=domain)
        assert result.success
        assert_allclose(result.x, x.clip(0), atol=1e-3)
        assert result.multipliers[0].shape == (0,)
    with pytest.raises(ValueError, match="b has shape"):
        osga.Affine(none, b)
