"""The face that a built-in operator shows to SciPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from osga._util.checks import Array, real_values


class PublicOperator(LinearOperator):
    """Its products are those of `_operator`, which the solver uses directly."""

    _operator: Any

    def _product(self, vector: ArrayLike, adjoint: bool) -> Array:
        values = np.require(real_values(vector, "the vector"), np.float64, ["A", "C"])
        return self._operator.bind().product(values.reshape(-1), adjoint)

    def _matvec(self, x: ArrayLike) -> Array:
        return self._product(x, adjoint=False)

    def _rmatvec(self, x: ArrayLike) -> Array:
        return self._product(x, adjoint=True)

    def __repr__(self) -> str:
        return repr(self._operator)
