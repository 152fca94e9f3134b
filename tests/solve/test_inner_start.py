"""Functions that are finite only inside the set, from a start outside it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import softmax

import osga

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(("n", "mean"), [(6, 5), (6, 1.3), (40, 35)])
def test_the_most_even_die_with_a_given_mean(n, mean):
    faces, calls = np.arange(1.0, n + 1), []

    def entropy(p):
        calls.append(p)
        return p @ np.log(p), 1 + np.log(p)

    right = softmax(faces * brentq(lambda t: softmax(t * faces) @ faces - mean, -5, 5))
    domain = osga.Intersection(osga.Simplex(), osga.Hyperplane(faces, mean))
    result = osga.minimize(entropy, np.full(n, 1 / n), domain=domain)
    assert result.success
    assert result.nfev == len(calls)
    assert_allclose(result.x, right, atol=1e-3)


def test_barriers_of_a_box_and_of_a_ball():
    def of_box(x):
        return -np.log(x * (1 - x)).sum(), 1 / (1 - x) - 1 / x

    def of_ball(x):
        return 1 - np.log(1 - x @ x), 2 * x / (1 - x @ x)

    assert_allclose(osga.minimize(of_box, [2, -1, 0], domain=osga.Box(0, 1)).x, 0.5, atol=1e-2)
    assert_allclose(osga.minimize(of_ball, [1.5, 0], domain=osga.L2Ball(1)).x, 0, atol=1e-2)
