"""The numbers in a model, as its parameters stand now."""

from typing import Any

import numpy as np
from cvxpy.error import SolverError
from scipy import sparse

from osga._util.checks import Array

ADVICE = "Check your parameter values and constants."


def refusal(part: str) -> SolverError:
    return SolverError(f"osga cannot solve a model with {part}.")


def finite(values: Any) -> Any:
    if not np.isfinite(values.data if sparse.issparse(values) else values).all():
        raise ValueError(f"Problem data contains NaN or Inf. {ADVICE}")
    return values


def limits(values: Array) -> Array:
    """The right side of a linear constraint, which may be infinite."""
    if np.isnan(values).any():
        raise ValueError(f"Problem data contains NaN. {ADVICE}")
    return values


def stored(constant: Any) -> Any:
    """The value of a constant expression, which stays sparse if it is a sparse matrix."""
    value = constant.value
    if np.iscomplexobj(value):
        raise refusal("complex data")
    if not sparse.issparse(value):
        return np.asarray(value, np.float64).reshape(constant.shape)
    return sparse.csr_array(value, dtype=np.float64) if value.ndim == 2 else value.toarray()


def dense(constant: Any) -> Array:
    value = stored(constant)
    return value.toarray() if sparse.issparse(value) else value


def number(constant: Any) -> float:
    return float(finite(dense(constant)).item())
