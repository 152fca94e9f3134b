"""A stored system of constraints keeps its rows, and so its multipliers."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import osga
from osga.estimators import Regressor

RANDOM = np.random.default_rng(0)
X, y, C = RANDOM.normal(size=(30, 5)), RANDOM.normal(size=30), 7 * RANDOM.normal(size=(2, 5))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("make", [osga.Affine, lambda A, b: osga.Polyhedron(A, b, None)])
def test_a_refit_gives_the_same_multipliers(form, count, make):
    model = Regressor(domain=make(form(C[:count]), np.array([10.0, 20])[:count]))
    copy = pickle.loads(pickle.dumps(model))
    found, right = (each.fit(X, y).result_.multipliers for each in (copy, model))
    assert found.shape == (count,)
    np.testing.assert_allclose(found, right, rtol=1e-3)
    halved = Regressor(domain=make(form(C[:count] / 2), np.array([5.0, 10])[:count]))
    np.testing.assert_allclose(halved.fit(X, y).result_.multipliers, 2 * right, rtol=1e-3)
