"""Every form that A and b may take gives what a clean array gives."""

import itertools
import os
import pickle
import subprocess
import sys
import tempfile
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_limits

import osga
from osga._model.operators.base import Differences, Identity, as_operator

random = np.random.default_rng(0)
A = random.integers(0, 9, (24, 7)) * (random.random((24, 7)) < 0.5) * 1.0
A[3] = A[:, 2] = 0
b, x = random.integers(-9, 9, 24) * 1.0, random.normal(size=7)


def read_only(A):
    A = A.copy()
    A.flags.writeable = False
    return A


def mapped(A):
    with tempfile.TemporaryFile() as file:
        A.tofile(file)
        file.flush()
        return np.memmap(file, A.dtype, "r", shape=A.shape)


def indexed(A, starts, indices):
    matrix = sp.csr_array(A)
    matrix.indptr, matrix.indices = matrix.indptr.astype(starts), matrix.indices.astype(indices)
    return matrix


def repeated(A, dtype=float):
    """Each entry is stored in two parts, and the columns of a row are out of order."""
    wide = sp.csr_array(np.hstack([A - (A > 0), A > 0]).astype(dtype))
    return sp.csr_array((wide.data, wide.indices % A.shape[1], wide.indptr), A.shape)


def reusing(A):
    """An operator that spoils its input and returns the same buffer every time."""

    def product(matrix, out):
        def apply(v):
            out[:] = matrix @ v
            v[:] = np.nan
            return out

        return apply

    m, n = A.shape
    return LinearOperator((m, n), product(A, np.empty(m)), product(A.T, np.empty(n)), dtype=float)


FORMS = {
    "Fortran": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "reversed": lambda A: A[::-1].copy()[::-1],
    "unaligned": lambda A: np.frombuffer(b"." + A.tobytes(), offset=1).reshape(A.shape),
    "read-only": read_only,
    "memory-mapped": mapped,
    **{
        f"{dtype} {order}": lambda A, dtype=dtype, order=order: A.astype(dtype, order)
        for dtype in ["f4", "f2", "g", "i8", "u1", ">f8", ">f4", ">i4", "O"]
        for order in "CF"
    },
    "lists": np.ndarray.tolist,
    "numpy.matrix": lambda A: sp.csr_matrix(A).todense(),
    "masked": np.ma.array,
    "DataFrame": pd.DataFrame,
    "mixed DataFrame": lambda A: pd.DataFrame(A).astype({0: int, 1: "Float64", 2: bool}),
    "sparse DataFrame": lambda A: pd.DataFrame(A).astype(pd.SparseDtype(float, 0)),
    "DataFrame filled with 1": lambda A: pd.DataFrame(A).astype(pd.SparseDtype(float, 1)),
    **{
        f"{layout}_{kind}": getattr(sp, f"{layout}_{kind}")
        for layout in ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]
        for kind in ["array", "matrix"]
    },
    "64-bit indices": lambda A: indexed(A, "i8", "i8"),
    "mixed indices": lambda A: indexed(A, "i8", "i4"),
    "sparse float32": lambda A: sp.csr_array(A.astype("f4")),
    "sparse float32, 64-bit": lambda A: indexed(A.astype("f4"), "i8", "i8"),
    "sparse integers": lambda A: sp.csr_array(A.astype(int)),
    "duplicates": repeated,
    "aslinearoperator": aslinearoperator,
    "product of operators": lambda A: aslinearoperator(A / 2) * 2,
    "reused buffers": reusing,
    "duck": lambda A: SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=A.T.dot),
    "PyLops": pylops.MatrixMult,
}


def check_products(source, A):
    """Both products, the adjoint test, and the fused pass."""
    random = np.random.default_rng(1)
    u, v = random.normal(size=A.shape[1]), random.normal(size=A.shape[0])
    bound, error = as_operator(source, "A").bind(), 1e-13 * (1 + np.linalg.norm(A)) * sum(A.shape)
    assert_allclose(bound.product(u), A @ u, atol=error, rtol=0)
    assert_allclose(bound.product(v, True), v @ A, atol=error, rtol=0)
    assert bound.product(u) @ v == pytest.approx(u @ bound.product(v, True), abs=error)
    f, g = osga.Quantile(source, v, 1).value_and_subgradient(u)  # half the weights are 0
    assert f == pytest.approx(np.maximum(v - A @ u, 0).sum(), abs=error)
    assert_allclose(g, -1.0 * (v > A @ u) @ A, atol=error, rtol=0)
    if bound.has_gram and A.shape[1] < 400:
        weights = np.maximum(v, 0)
        assert_allclose(bound.gram(weights), np.tril(A.T * weights @ A), atol=error, rtol=0)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_a(form):
    check_products(form(A), A)
    result, clean = (osga.minimize(osga.LeastAbsolute(each, b)) for each in (form(A), A))
    assert result.success
    assert result.fun == pytest.approx(clean.fun, rel=1e-6)


@pytest.mark.parametrize(
    "data",
    [b[:, None], b[None], pd.Series(b), pd.DataFrame(b), b.reshape(4, 6), b.tolist(),
     np.asfortranarray(b.reshape(4, 6)), b.astype(">i2"), read_only(b), np.repeat(b, 2)[::2]],
)  # fmt: skip
def test_forms_of_b(data):
    assert osga.LeastSquares(A, data)(x) == osga.LeastSquares(A, b)(x)


SHAPES = [
    (1, 1),
    (1, 9),
    (9, 1),
    (5, 3),
    (33, 17),
    (1031, 67),
    (20_003, 3),
    (67, 4099),
    (8300, 201),
    (19, 33_000),
]
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("threads", [1, 3])
def test_kernels_at_awkward_sizes(shape, threads):
    """In float32 too, where the tolerance shows that sums are taken in float64."""
    matrix = random.normal(size=shape).astype("f4") * (random.random(shape) < 0.7)
    with threadpool_limits(threads, "openmp"):
        for layout, dtype in itertools.product(LAYOUTS, ["f4", "f8"]):
            source = layout(matrix.astype(dtype))
            check_products(source, matrix.astype(float))
            squares = as_operator(source, "A").column_squares()
            assert_allclose(squares, (matrix.astype(float) ** 2).sum(axis=0), rtol=1e-12)


def test_a_sparse_matrix_of_zeros():
    check_products(sp.csr_array((5, 3)), np.zeros((5, 3)))


@pytest.mark.parametrize("operator", [Identity(1200), Differences((7,)), Differences((9, 31, 5))])
def test_adjoints_and_norms_of_the_built_in_maps(operator):
    bound, (v, u) = operator.bind(), (random.normal(size=k) for k in operator.shape)
    assert bound.product(u) @ v == pytest.approx(u @ bound.product(v, True), rel=1e-12)
    for _ in range(30):
        u = bound.product(bound.product(u), True)
    assert np.linalg.norm(bound.product(u)) <= operator.norm_bound * np.linalg.norm(u)


def peak_memory(source):
    data, point = np.ones(source.shape[0]), np.ones(source.shape[1])
    tracemalloc.start()
    try:
        osga.LeastSquares(source, data).value_and_subgradient(point)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("form", [*LAYOUTS, read_only, mapped, pd.DataFrame, aslinearoperator])
def test_a_contiguous_matrix_is_not_copied(form, dtype):
    assert peak_memory(form(np.ones((1000, 1000), dtype))) < 500_000


@pytest.mark.parametrize(
    "form",
    [sp.csc_array, sp.coo_array, sp.dia_array, sp.lil_array, pd.DataFrame.sparse.from_spmatrix],
)
def test_a_sparse_matrix_is_not_made_dense(form):
    source = form(sp.eye(20_000, 200, dtype=int))
    assert peak_memory(source) < 3_000_000


@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize("tidy", ["sort_indices", "sum_duplicates", "eliminate_zeros"])
def test_scipy_may_tidy_the_matrix_in_place_later(dtype, tidy):
    source = repeated(A, dtype)
    source.data[0] = 0
    f = osga.LeastSquares(source, b)
    before = f(x)
    getattr(source, tidy)()
    assert f(x) == pytest.approx(before)


@pytest.mark.parametrize("form", [*LAYOUTS, sp.csc_array, pd.DataFrame, lambda A: A.astype(int)])
def test_a_pickle_holds_a_shared_matrix_once(form):
    source = form(np.ones((300, 200)))
    f = osga.L1Norm(source) + osga.L2Norm(source)
    assert len(pickle.dumps(f)) < 1.1 * len(pickle.dumps(source))
    one, other = pickle.loads(pickle.dumps(f))._bind((200,)).terms
    assert one.operator is other.operator


@pytest.mark.parametrize("form", LAYOUTS)
def test_a_pickle_may_arrive_in_unaligned_buffers(form):
    f, buffers = osga.LeastSquares(form(A), b), []
    stream = pickle.dumps(f, 5, buffer_callback=buffers.append)
    shifted = [memoryview(b"." + bytes(each.raw()))[1:] for each in buffers]
    twin = pickle.loads(stream, buffers=shifted)
    held = [*vars(twin).values(), *vars(twin._operator).values()]
    assert all(each.flags.aligned for each in held if isinstance(each, np.ndarray))
    assert twin(x) == f(x)


THREAD_COUNTS = """
import osga, threadpoolctl
from osga._core.threads import threads_for
built = any(pool["user_api"] == "openmp" for pool in threadpoolctl.threadpool_info())
first = threads_for(1e9)
with threadpoolctl.threadpool_limits(5):
    print(built, first, threads_for(1e9))
"""


def test_thread_counts_follow_the_environment_and_threadpoolctl():
    """In a fresh process, where no other package has loaded OpenMP."""
    environment = os.environ | {"OMP_NUM_THREADS": "3"}
    printed = subprocess.check_output([sys.executable, "-c", THREAD_COUNTS], env=environment)
    assert printed.decode().splitlines()[-1] in ("True 3 5", "False 1 1")


def spoiled(value):
    matrix = A.astype(type(value))
    matrix[-1, -1] = value
    return matrix


def damaged(layout, field, value):
    matrix = layout(A)
    getattr(matrix, field)[1] = value
    return matrix


class OneWay(pylops.LinearOperator):
    def _matvec(self, v):
        return A @ v


REFUSED = [
    *[
        (form(spoiled(value)), kind, cause)
        for form in [*LAYOUTS, sp.coo_array, pd.DataFrame, pylops.MatrixMult]
        for value, kind, cause in [
            (1j, TypeError, "A is complex"),
            (np.nan, ValueError, "A (contains|returns) NaN"),
            (-np.inf, ValueError, "A (contains|returns).* infinity"),
        ]
        if not (form is pylops.MatrixMult and value == 1j)
    ],
    (aslinearoperator(A + 1j) * 2, TypeError, "A is complex"),
    (spoiled(1e200), ValueError, "rescale"),
    (np.ma.masked_equal(A, 0), ValueError, "A has masked entries"),
    (pd.DataFrame(A).astype({0: str}), TypeError, "A must hold real numbers"),
    (pd.DataFrame({0: pd.array([1, None]), 1: [0.5, 1]}), ValueError, "A contains NaN"),
    ([[1, 2], [3]], TypeError, "A must be an array of real numbers"),
    (b, ValueError, r"A must be a matrix, but has shape \(24,\)"),
    (A[:, :0], ValueError, "A is empty"),
    (damaged(sp.csr_array, "indices", 7), ValueError, "index outside its shape"),
    (damaged(sp.csc_array, "indices", -1), ValueError, "index outside its shape"),
    (damaged(sp.csr_array, "indptr", 999), ValueError, "indptr is damaged"),
    (LinearOperator(A.shape, A.dot), TypeError, "A has no adjoint"),
    (SimpleNamespace(shape=A.shape, matvec=A.dot), TypeError, "A has no adjoint"),
    (OneWay(dtype=float, shape=A.shape), TypeError, "A has no adjoint"),
    (LinearOperator(A.shape, A.dot, (2 * A.T).dot), ValueError, "not its adjoint"),
    (SimpleNamespace(shape=A.shape, matvec=abs, rmatvec=abs), ValueError, "returned an array"),
    (A.dot, TypeError, "LinearOperator"),
]


@pytest.mark.parametrize(("source", "kind", "cause"), REFUSED, ids=[row[2] for row in REFUSED])
def test_bad_matrices_are_refused_with_the_cause(source, kind, cause):
    with pytest.raises(kind, match=cause):
        osga.LeastSquares(source, b)
