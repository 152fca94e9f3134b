"""A set on some of the coordinates."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import osga
from osga._model.domains.embedded import Embedded, embedded

random = np.random.default_rng(0)
A, PLACES, FREE = random.normal(size=(3, 6)), np.array([[7, 0, 4], [1, 2, 5]]), [3, 6]
LINEAR = {
    "box": osga.Box([0, -1, 0.5], 1),
    "simplex": osga.Simplex(2),
    "halfspace": osga.Halfspace(A[:2, :3], -3),
    "affine": osga.Affine(A, 1),
    "sparse polyhedron": osga.Polyhedron(scipy.sparse.csr_array(A), 0.5, 1),
    "capped simplex": osga.Intersection(osga.Simplex(), osga.Box(0, 0.3)),
    "linear sublevel": osga.Sublevel(osga.MaxAffine(A, np.ones(3)), -4),
}
OTHERS = {
    "l1 ball": osga.L1Ball(1),
    "nuclear ball": osga.NuclearBall(1),
    "box and ball": osga.Intersection(osga.NonNegative(), osga.L2Ball(1)),
    "own": osga.Projection(lambda y: y.clip([0, 1, 2], 3)),
}


@pytest.mark.parametrize("name", LINEAR | OTHERS)
def test_projection_and_bounds(name):
    inner = (LINEAR | OTHERS)[name]
    whole, (y, h) = embedded(inner, PLACES, 8), 3 * np.random.default_rng(1).normal(size=(2, 8))
    assert isinstance(whole, Embedded) == (name in OTHERS)

    def nearest(point):
        point = point.copy()
        point[PLACES] = inner.project(point[PLACES])
        return point

    assert_allclose(whole.project(y), nearest(y), atol=1e-7)
    step = nearest(y - h / 2) - y
    assert whole._bind((8,)).lower_bound(h, y, 2) == pytest.approx(h @ step + step @ step, rel=1e-6)
    assert whole._bind((8,)).lower_bound(h, y, 0) == -np.inf


def test_the_support_function_where_the_free_slopes_vanish():
    h = np.arange(8.0) - 5
    h[FREE] = 0
    assert Embedded(osga.L1Ball(2), PLACES, 8)._bind((8,)).lower_bound(h, np.ones(8), 0) == (
        pytest.approx(-10 - h.sum())
    )


def test_as_a_member_of_an_intersection():
    """The proof rests on the cuts that the embedded set passes on."""
    c, inner = np.cos(np.arange(8)), osga.Intersection(osga.L1Ball(1), osga.L2Ball(0.9))
    domain = osga.Intersection(Embedded(inner, PLACES, 8), osga.Box(-2, 2))
    result = osga.minimize(osga.Linear(c), domain=domain)
    least = osga.minimize(osga.Linear(c[PLACES]), domain=inner).fun - 2 * abs(c[FREE]).sum()
    assert result.proved
    assert result.lower_bound <= least + 1e-7
    assert result.fun == pytest.approx(least, rel=2e-6)
