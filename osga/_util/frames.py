"""pandas frames and series as numbers. pandas itself is never imported."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse

from osga._util.warn import warn

# CSR holds an index beside each value and is read less regularly, so it pays only below this.
SPARSE_SHARE = 0.5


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


def warn_if_reordered(**arguments: Any) -> None:
    """Rows are paired by position. Say so where pandas would have paired them otherwise."""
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
