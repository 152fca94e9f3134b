"""pandas frames and series as numbers. pandas itself is never imported."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse

from osga._util.warn import warn

# CSR holds an index beside each value and is read less regularly, so it pays only below this.
SPARSE_SHARE = 0.5
UNLABELLED = {np.ndarray, float, int, type(None)}
UNKNOWN_LABELS = "__UNKNOWN_CATEGORIES__"  # what Dask lists until it has read a column


def _numeric_types(value: Any) -> list[Any]:
    """The type of each column, or nothing unless `value` is from pandas and holds only numbers."""
    if not (hasattr(value, "iloc") and hasattr(value, "to_numpy")):
        return []
    types = list(value.dtypes) if value.ndim == 2 else [value.dtype]
    return types if all(each.kind in "biuf" for each in types) else []


def _float_type(types: list[Any]) -> type:
    stored = (getattr(each, "numpy_dtype", getattr(each, "subtype", each)) for each in types)
    return np.float32 if all(each == np.float32 for each in stored) else np.float64


def frame_values(value: Any) -> Any:
    """A frame or series as an array, with NaN where a value is missing. Anything else as it is.

    NumPy would take nullable, Arrow and mixed columns through Python objects.
    """
    warn_if_categorical(value)
    types = _numeric_types(value)
    if not types or (isinstance(types[0], np.dtype) and len(set(types)) == 1):
        return value
    return value.astype(_float_type(types)).to_numpy(_float_type(types))


def frame_matrix(frame: Any) -> Any:
    """A frame as a sparse matrix if its sparse columns leave out enough zeros, or else as it is."""
    types = _numeric_types(frame)
    if not any(map(_leaves_out_zeros, types)) or frame.ndim != 2:
        return frame
    dtype, rows, values = _float_type(types), [], []
    for _, column in frame.items():
        if _leaves_out_zeros(column.dtype):
            rows.append(column.array.sp_index.indices)
            values.append(column.array.sp_values.astype(dtype))
        else:
            whole: Any = np.asarray(frame_values(column), dtype)
            rows.append(np.flatnonzero(whole))
            values.append(whole[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    if starts[-1] > SPARSE_SHARE * frame.size and not all(map(_leaves_out_zeros, types)):
        return frame
    entries = np.concatenate(values), np.concatenate(rows), starts
    return scipy.sparse.csc_matrix(entries, frame.shape)


def _leaves_out_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return np.isscalar(fill) and fill == 0


def warn_if_categorical(value: Any) -> None:
    """Say so if the labels of a category, such as postcodes, are about to be read as amounts."""
    if not hasattr(value, "iloc") and not hasattr(value, "npartitions"):
        return
    types: Any = getattr(value, "dtypes", None)
    columns = types.items() if hasattr(types, "items") else [(getattr(value, "name", 0), types)]
    if names := [name for name, dtype in columns if _has_numbers_for_labels(dtype)]:
        listed = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        warn(
            f"the labels of the categorical column {listed} are read as numbers. For a coefficient "
            "for each level, encode it with pandas.get_dummies or OneHotEncoder; if the labels are "
            "amounts, convert it with astype(float)"
        )


def _has_numbers_for_labels(dtype: Any) -> bool:
    """Whether it is a category that converts to numbers, and not to a dummy or a sign."""
    if not hasattr(dtype, "categories"):
        return hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")  # Arrow's dictionary
    try:
        labels = set(map(float, dtype.categories))
    except (TypeError, ValueError):
        return UNKNOWN_LABELS in dtype.categories
    return not labels or not (labels <= {0, 1} or labels == {-1, 1})


def warn_if_reordered(**arguments: Any) -> None:
    """Rows are paired by position. Say so where pandas would have paired them otherwise."""
    if set(map(type, arguments.values())) <= UNLABELLED:
        return
    labels = {name: getattr(value, "index", value) for name, value in arguments.items()}
    labelled = [(name, index) for name, index in labels.items() if hasattr(index, "get_indexer")]
    for (first, ours), (second, theirs) in itertools.combinations(labelled, 2):
        if len(ours) != len(theirs) or ours.nlevels != theirs.nlevels or ours.equals(theirs):
            continue
        if ours.isin(theirs).all() and theirs.isin(ours).all() and list(ours) != list(theirs):
            warn(
                f"{first} and {second} have the same index labels in another order, and are paired "
                f"by position. To pair them by label, pass {second}.loc[{first}.index]; to keep "
                f"the positions, pass {second}.to_numpy()"
            )
            return
