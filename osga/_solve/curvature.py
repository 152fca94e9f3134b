"""The search for a direction along which a quadratic form bends down."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from osga._core.problem import Problem
from osga._core.system import System
from osga._util.checks import Array

DRAWS = 4  # of the unknowns whose pivots failed
RESTARTS = 200  # of Lanczos's method


def downward_directions(problem: Problem, system: System) -> Iterator[Array]:
    """Candidates, given a system that holds a factor of the forms with some pivots dropped."""
    n, random = problem.n, np.random.default_rng(0)

    def product(v: Array) -> Array:
        v = np.ascontiguousarray(v.ravel())
        return np.sum([form.atom.curvature * form.operator.product(v) for form in problem.forms], 0)

    for _ in range(DRAWS):  # the others then take the values at which the form is least
        v, right = random.normal(size=n), np.zeros(system.stack.n)
        right[:n] = product(v)
        yield v - system.solution(right)[0][:n]
    try:
        P = LinearOperator((n, n), product, dtype=float)
        if n > 1:
            yield eigsh(P, 1, which="SA", v0=v, maxiter=RESTARTS, tol=1e-3)[1].ravel()
    except ArpackError:
        return
