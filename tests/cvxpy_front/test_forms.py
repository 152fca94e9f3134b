"""The matrix and the offset of affine expressions, against CVXPY's own values."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from osga._cvxpy.forms import matrix_of
from osga._cvxpy.unknowns import Unknowns

rng = np.random.default_rng(0)
A, B, C, v = (rng.normal(size=shape) for shape in [(5, 3), (4, 2), (3, 4), 4])
S = sparse.csr_array(A * (A > 0))
s, x, X, T = cp.Variable(), cp.Variable(3), cp.Variable((3, 4)), cp.Variable((2, 3, 4))
Y, D = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), diag=True)
EXPRESSIONS = {
    "left": lambda: A @ x - s + 1,
    "right": lambda: x @ C,
    "both sides": lambda: A @ (X - C) @ B,
    "sparse": lambda: S @ X + (X.T @ S.T).T,
    "sparse factor": lambda: cp.multiply(S, A @ Y) + S,
    "vectors": lambda: v @ X.T @ C + C @ X[1] @ v[:3],
    "outer": lambda: cp.outer(x, v) + cp.outer(v[:3], X[0]),
    "broadcast": lambda: X + x[:, None] + cp.multiply(v, X) - X[:1] / v,
    "slices": lambda: X[::-1, 1:3] + X[[0, 0, 2], :2] + x[-1],
    "mask": lambda: X[C > 0],
    "repeats": lambda: A @ x[[1, 1, 0]] + A @ x[::-1],
    "sums": lambda: cp.sum(X, axis=0) + cp.mean(X) + cp.sum(T, axis=(0, 1), keepdims=True)[0, 0],
    "reshapes": lambda: cp.reshape(X, (6, 2), order="F") + cp.reshape(X, (6, 2), order="C"),
    "stacks": lambda: cp.vstack([cp.hstack([x, 2]), X, v, B @ (A[:2] @ x)]),
    "blocks": lambda: cp.bmat([[Y, X], [X.T, np.eye(4)]]),
    "concatenate": lambda: cp.concatenate([T, 2 * T[:, :1]], axis=1),
    "diagonals": lambda: cp.diag(x + 1) + cp.diag(cp.diag(Y)) + cp.diag(x[:2], 1) + D,
    "triangle": lambda: cp.upper_tri(Y + C @ X.T),
    "trace": lambda: cp.trace(Y + 1) + cp.trace(C @ X.T),
    "differences": lambda: cp.diff(X, 2, axis=1),
    "kron": lambda: cp.kron(B, X + 1) + cp.kron(X, B),
    "convolution": lambda: cp.convolve(v, x - 1),
    "axes": lambda: cp.transpose(T, (2, 0, 1))[1:],
    "batches": lambda: A @ T,
    "parameter": lambda: cp.Parameter((5, 3), value=A) @ x * cp.exp(cp.Parameter(value=0.5)),
    "cancelling": lambda: x - x,
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_form_has_the_value_of_its_expression(name):
    expr = EXPRESSIONS[name]()
    unknowns = Unknowns(cp.Problem(cp.Minimize(cp.sum(expr))))
    form, point = unknowns.form(expr), np.random.default_rng(1).normal(size=unknowns.count)
    for variable in expr.variables():
        variable.value = unknowns.values(point)[variable.id]
    expected = expr.value.toarray() if sparse.issparse(expr.value) else expr.value
    assert_allclose(
        matrix_of(form, point.size) @ point + form.offset, np.ravel(expected), atol=1e-12
    )
    assert_allclose(unknowns.start(point.size), point)


def test_dense_data_are_not_copied():
    expr = A @ x - 1
    matrix = matrix_of(Unknowns(cp.Problem(cp.Minimize(cp.sum(expr)))).form(expr), 3)
    assert np.shares_memory(matrix, expr.args[0].args[0].value)
