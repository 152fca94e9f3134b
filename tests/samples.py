"""Small seeded problems, for the tests of the solver."""

import numpy as np
import pytest
import scipy.sparse

import osga

both_methods = pytest.mark.parametrize("method", ["auto", "osga"])


def regression(m=60, n=12, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n))
    return A, A @ rng.normal(size=n) + rng.standard_t(3, m)


def squares(A, b):
    def function(x):
        r = A @ x - b
        return r @ r / 2, r @ A

    return function


def absolute(A, b):
    return lambda x: (np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A)


def each_route():
    """(fun, its value), with 12 unknowns, for each way that the default method can take."""
    A, b = regression()
    for name, fun in {
        "smooth callable": squares(A, b),
        "rough callable": absolute(A, b),
        "quadratic": osga.LeastSquares(A, b),
        "composite": osga.Huber(A, b, 1) + 3 * osga.L1Norm(),
        "rough terms": osga.LeastAbsolute(A, b),
    }.items():
        value = fun if isinstance(fun, osga.Objective) else lambda x, fun=fun: fun(x)[0]
        yield pytest.param(fun, value, id=name)


all_routes = pytest.mark.parametrize(("fun", "value"), list(each_route()))


def differences(n, order=1):
    D = scipy.sparse.identity(n, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D
