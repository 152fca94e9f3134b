"""What released results hold, beyond the names and signatures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import regression, squares

import osga

A, b = regression()
m, n = A.shape
IMAGE = np.random.default_rng(0).random((128, 128))


def test_the_work_of_refuting_an_estimate_has_its_name():
    assert osga.minimize(squares(A, b), np.zeros(n)).work["refutation"] > 0


@pytest.mark.parametrize(("name", "width"), [("primal-dual", 1), ("ADMM", 31)])
def test_the_work_of_restoring_an_image_has_its_names(name, width, first_order):
    blur = osga.Convolution(np.ones((width, width)) / width**2, IMAGE.shape, "wrap")
    f = osga.LeastSquares(blur, IMAGE) + 1e-3 * osga.TotalVariation(IMAGE.shape)
    work = osga.minimize(f, max_iter=20).work
    assert work[name] > 0.5
    assert sum(work.values()) == pytest.approx(1)


ROWS = np.random.default_rng(1).normal(size=(3, n))
LAYOUTS = {
    "L2Ball": (osga.L2Ball(0.1), float),
    "L1Ball": (osga.L1Ball(0.1), float),
    "GroupBall": (osga.GroupBall(np.arange(n) // 3, 0.1), float),
    "Simplex": (osga.Simplex(), float),
    "Halfspace": (osga.Halfspace(np.ones(n), -50), float),
    "Sublevel": (osga.Sublevel(osga.LeastAbsolute(ROWS, np.zeros(3)), 0.1), float),
    "Box": (osga.Box(-0.1, 0.1), (n,)),
    "Affine": (osga.Affine(ROWS, np.zeros(3)), (3,)),
    "Polyhedron": (osga.Polyhedron(ROWS, -0.1, 0.1), (3,)),
}


def layout(multiplier):
    return float if type(multiplier) is float else multiplier.shape


@pytest.mark.parametrize("built_in", [True, False])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_layout_of_the_multipliers(name, built_in):
    f, (domain, expected) = osga.LeastSquares(A, b), LAYOUTS[name]
    f = f if built_in else f.value_and_subgradient
    assert layout(osga.minimize(f, np.zeros(n), domain=domain).multipliers) == expected
    both = osga.Intersection(domain, osga.Unconstrained(), osga.Box(-9, 9))
    own, space, box = found = osga.minimize(f, np.zeros(n), domain=both).multipliers
    assert type(found) is list
    assert (layout(own), space, layout(box)) == (expected, None, (n,))


def test_the_duals_have_an_entry_for_every_row_and_a_gradient_for_a_quadratic():
    weights, P, q = np.arange(m) % 3, ROWS.T @ ROWS, np.ones(n)
    f = osga.LeastSquares(A, b, weights) + 3 * osga.Quadratic(P, q) + osga.L1Norm()
    result = osga.minimize(f, tol=1e-12)
    residuals, gradient, signs = result.duals
    assert_allclose(residuals, weights * (A @ result.x - b), atol=1e-4)
    assert_allclose(gradient, 3 * (P @ result.x + q), atol=1e-4)
    assert signs.shape == (n,)


def test_separable_classes_and_a_bottomless_callable_have_status_7():
    assert osga.minimize(osga.Logistic(A, A[:, 0] > 0)).status == 7
    assert osga.minimize(lambda x: (x.sum(), np.ones(2)), [0, 0]).status == 7


@pytest.mark.parametrize("loss", [osga.LeastSquares, osga.LeastAbsolute])
def test_an_exact_fit_needs_no_absolute_tolerance(loss):
    result = osga.minimize(loss(None, [1, -2, 4]), atol=0)
    assert (result.success, result.proved, result.fun, result.atol) == (True, True, 0, 0)
