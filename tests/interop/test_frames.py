"""Frames, masks and memory maps give what a clean array gives, or a message that says why not."""

import re
import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import osga

pytestmark = pytest.mark.filterwarnings("error")
A = np.array([[1, 0, 0], [0, 1, 2], [1, 0, 3], [0, 0, 0.0]])
b, x = np.array([1, 0, 1, 1.0]), np.array([0.5, -2, 0.25])
Sparse = pd.SparseDtype


def peak(make):
    tracemalloc.start()
    make()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


@pytest.mark.parametrize(
    "types",
    [
        [Sparse(bool, False), Sparse(int, 0), Sparse(float, 0)],
        [Sparse(bool, False), Sparse(bool, False), float],
        [Sparse("u1", 0), "boolean", "Float64"],
        [Sparse(float, 0), Sparse(float, 1), Sparse(float, np.nan)],
        ["Float64"] * 3,
        ["Float32"] * 3,
        ["boolean", "Int8", "UInt64"],
        [bool, "category", Sparse(int, 0)],
    ],
    ids=str,
)
def test_columns_of_any_numeric_types(types):
    frame = pd.DataFrame(A).astype(dict(enumerate(types)))
    assert osga.LeastSquares(frame, pd.Series(b, dtype="Int64"))(x) == ((A @ x - b) ** 2).sum() / 2


def test_dummies_beside_a_dense_column_stay_sparse():
    frame = pd.DataFrame({"shop": np.arange(4000) % 200, "price": 1.5})
    frame = pd.get_dummies(frame, columns=["shop"], sparse=True)
    assert peak(lambda: osga.LeastSquares(frame, np.zeros(4000))) < frame.size * 8 / 4


def test_nullable_columns_do_not_become_python_objects():
    frame = pd.DataFrame(np.random.default_rng(0).random((5000, 20))).astype("Float64")
    assert peak(lambda: osga.LeastSquares(frame, np.zeros(5000))) < frame.size * 8 * 3


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "boolean", Sparse(float, np.nan)], ids=str)
def test_missing_values_are_refused(dtype):
    holed = pd.Series([1, None, 0, 1], dtype=dtype)
    with pytest.raises(ValueError, match="b contains NaN"):
        osga.LeastSquares(A, holed)
    for other in holed, pd.Series(np.zeros(4), dtype=Sparse(float, 0)):
        with pytest.raises(ValueError, match="A contains NaN"):
            osga.LeastSquares(pd.DataFrame({0: holed, 1: other}), b)


def test_masks_are_found_inside_dask_arrays_and_lists():
    with pytest.raises(ValueError, match="b has masked entries"):
        osga.LeastSquares(A, da.ma.masked_equal(da.from_array(b, 2), 0))
    with pytest.raises(ValueError, match="A has masked entries"):
        osga.LeastSquares(list(np.ma.masked_equal(A, 3)), b)
    nothing_hidden = da.ma.masked_equal(da.from_array(b, 2), 9)
    assert osga.LeastSquares(A, nothing_hidden)(x) == ((A @ x - b) ** 2).sum() / 2


@pytest.mark.parametrize(
    "make",
    [osga.LeastSquares, osga.Logistic, osga.Affine, lambda A, b: osga.Polyhedron(A, None, b)],
)
@pytest.mark.parametrize("labels", [[0, 1, 2], ["a", 1, "a"]])
def test_labels_in_another_order_get_a_warning_at_the_callers_line(make, labels):
    frame, other = pd.DataFrame(A[:3], labels), [labels[1], labels[0], labels[2]]
    with pytest.warns(UserWarning, match="same index labels in another order") as said:
        make(frame, pd.Series(b[:3], other))
    assert [each.filename for each in said] == [__file__]
    for quiet in pd.Series(b[:3], labels), pd.Series(b[:3], [7, 8, 9]), b[:3], list(b[:3]):
        make(frame, quiet)


def test_rows_are_still_paired_by_position():
    with pytest.warns(UserWarning, match="P and q"):
        f = osga.Quadratic(pd.DataFrame(np.eye(3)), pd.Series([1, 2, 3], [2, 1, 0]))
    assert f([1, 0, 0]) == 1.5


def test_a_rounded_covariance_is_told_what_to_add():
    P = np.cov(np.random.default_rng(0).normal(size=(30, 20))).round(6)
    with pytest.raises(ValueError, match=f"from {np.linalg.eigvalsh(P)[0]:.2g} to") as error:
        osga.Quadratic(P)
    osga.Quadratic(P + float(re.search(r"Add (\S+)", str(error.value))[1]) * np.eye(30))
    names = {"np": np, "P": P}
    exec(str(error.value).rpartition(": ")[2], names)
    osga.Quadratic(names["P"])
    with pytest.raises(ValueError, match="from -1 to 3, which is more than rounding"):
        osga.Quadratic([[1, 2], [2, 1]])


@pytest.mark.parametrize("offset", [4, 8])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_memory_map_is_copied_only_with_a_warning(tmp_path, offset, sparse):
    (tmp_path / "A").write_bytes(bytes(offset) + A.tobytes())
    given = np.memmap(tmp_path / "A", float, "r", offset, A.shape)
    if sparse:
        layout = scipy.sparse.csr_matrix(np.ones(A.shape))
        layout.data, given = given.ravel(), layout
    with warnings.catch_warnings(record=True, action="always") as said:
        assert osga.LeastSquares(given, b)(x) == ((A @ x - b) ** 2).sum() / 2
    assert ["copied into memory" in str(each.message) for each in said] == [True] * (offset == 4)
