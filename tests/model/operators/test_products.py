"""The kernels behind Gram matrices, dense factors and short sparse rows, at their ragged edges."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from osga._core.budget import Budget
from osga._core.cholesky import is_definite
from osga._core.matrix_lines import Lines
from osga._model.operators.base import as_operator


@pytest.mark.parametrize("share", [1, 0.3])
@pytest.mark.parametrize("length", [1, 7, 256, 1031])
@pytest.mark.parametrize(("first", "count"), [(0, 1), (0, 14), (5, 6), (13, 50), (70, 131)])
def test_a_gram_matrix_is_extended(first, count, length, share):
    rng = np.random.default_rng(0)
    lines, before = rng.normal(size=(count + 2, length)), np.ones((count + 3, count + 3))
    places = np.union1d(np.flatnonzero(rng.random(length) < share), [0])
    weights, H = rng.normal(size=places.size), before.copy()
    Lines.dense(lines).add_gram(first, count, places, weights, H, Budget())
    added = lines[:count, places] * weights @ lines[:count, places].T
    added[:first, :first] = 0
    assert_allclose(H, before + np.pad(added, (0, 3)), atol=1e-11)


@pytest.mark.parametrize("n", [1, 31, 33, 70, 333])
def test_a_dense_factor(n):
    R = np.random.default_rng(n).normal(size=(2 * n, n))
    H = R.T @ R
    factor, least = H.copy(), np.linalg.eigvalsh(H)[0]
    assert is_definite(factor)
    assert_allclose(np.tril(factor), np.linalg.cholesky(H), atol=1e-10)
    assert not is_definite(H - 1.001 * least * np.eye(n))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("odd_row", [None, 0, 700, 1499])
@pytest.mark.parametrize("width", [2, 3])
def test_short_rows_of_one_length(width, odd_row, dtype):
    rng, lengths = np.random.default_rng(0), np.full(1500, width)
    if odd_row is not None:
        lengths[odd_row] += 1
    starts = np.r_[0, lengths.cumsum()]
    values, places = rng.normal(size=starts[-1]).astype(dtype), rng.integers(40, size=starts[-1])
    A = scipy.sparse.csr_array((values, places, starts), (1500, 40))
    bound, x, y = as_operator(A, "A").bind(), rng.normal(size=40), rng.normal(size=1500)
    assert_allclose(bound.product(x), A @ x, atol=1e-12)
    assert_allclose(bound.product(y, True), A.T @ y, atol=1e-12)
