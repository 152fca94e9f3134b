"""Test problems."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from osga._util.checks import Array, whole_number

__all__ = ["i_laplace"]


def _gauss_laguerre(n: int) -> tuple[Array, Array]:
    """Return the nodes, and the logarithms of the weights, most of which would underflow."""
    nodes = eigvalsh_tridiagonal(2.0 * np.arange(n) + 1, np.arange(1.0, n))
    # 1 / weight is the sum of L_k^2 over k < n. The recurrence is rescaled to keep that sum at 1.
    before, now, log_sum = np.zeros(n), np.ones(n), np.zeros(n)
    for k in range(1, n):
        before, now = now, ((2 * k - 1 - nodes) * now - (k - 1) * before) / k
        growth = 1 + now * now
        log_sum += np.log(growth)
        root = np.sqrt(growth)
        before, now = before / root, now / root
    return nodes, -log_sum


def i_laplace(n: int, example: int = 1) -> tuple[Array, Array, Array]:
    """The inverse Laplace transform, an ill-posed problem from Hansen's Regularization Tools.

    The transform is taken at ``s_i = 10 i / n``, by Gauss-Laguerre quadrature with nodes ``t_j``.

    Parameters
    ----------
    n : int
        The number of unknowns and of data.
    example : {1, 2, 3, 4}
        The solution: ``exp(-t/2)``, ``1 - exp(-t/2)``, ``t^2 exp(-t/2)``, or the step ``t > 2``.

    Returns
    -------
    A : ndarray, shape (n, n)
    z : ndarray, shape (n,)
        The exact transform, which ``A @ x_true`` approximates.
    x_true : ndarray, shape (n,)

    Examples
    --------
    >>> A, z, x_true = osga.problems.i_laplace(100)
    >>> np.allclose(A @ x_true, z)
    True
    """
    n = whole_number(n, "n", least=1)
    if example not in (1, 2, 3, 4):
        raise ValueError(f"example must be 1, 2, 3 or 4, not {example!r}")
    t, log_weights = _gauss_laguerre(n)
    s = 10 * np.arange(1, n + 1) / n
    with np.errstate(under="ignore"):
        A = np.outer(1 - s, t)
        A += log_weights
        np.exp(A, out=A)
        decay = np.exp(-t / 2)
        examples = {
            1: (1 / (s + 0.5), decay),
            2: (1 / s - 1 / (s + 0.5), 1 - decay),
            3: (2 / (s + 0.5) ** 3, t * t * decay),
            4: (np.exp(-2 * s) / s, (t > 2).astype(float)),
        }
    return A, *examples[example]
