"""Which matrices of a quadratic form are read as they stand."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from osga._model.objectives.polynomials import _symmetric_part
from osga._model.operators.base import Dense


def as_read(P):
    return _symmetric_part(Dense(P, "P"))


def kernel(n):
    """Its two triangles add the same numbers in another order."""
    X = np.random.default_rng(0).normal(size=(n, 20))
    squares = (X**2).sum(1)
    return np.exp(-(-2 * X @ X.T + squares[:, None] + squares) / 20)


@pytest.mark.parametrize("order", "CF")
def test_a_kernel_that_is_symmetric_to_rounding_is_not_copied(order):
    P = np.asarray(kernel(70), order=order)
    assert (P != P.T).any() and np.shares_memory(as_read(P).array, P)


@pytest.mark.parametrize("place", [(1, 0), (0, 69), (31, 32), (64, 63), (69, 68), (40, 5)])
@pytest.mark.parametrize(("dtype", "change"), [(np.float64, 1e-13), (np.float32, 1e-6)])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_one_entry_beyond_rounding_is_averaged(place, dtype, change, scale):
    P = (scale * (kernel(70) + kernel(70).T)).astype(dtype)
    P[place] += scale * change
    assert_array_equal(as_read(P).array, np.add(P, P.T, dtype=float) / 2)


def test_a_small_unknown_is_judged_in_its_own_units():
    for corner in 0, 1e-40:
        P = np.array([[1, 1e-25], [-1e-25, corner]])
        assert_array_equal(as_read(P).array, np.diag([1, corner]))
