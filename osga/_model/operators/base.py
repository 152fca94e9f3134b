"""The forms that a linear map may take, checked and ready to be bound to a solve."""

import copy
import functools
import math
import zlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator

from osga._core import dense as compiled_dense
from osga._core import gradient, operator, sparse
from osga._util.checks import Array, Mask, Shape, real_values, summary
from osga._util.dots import dot, norm2
from osga._util.frames import frame_matrix
from osga._util.groups import Indices
from osga._util.mapped import is_mapped, warn_if_unaligned

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
WrappedMatrix = type(aslinearoperator(np.eye(1)))


class Aligned:
    """A pickle may deliver arrays at any address, but the kernels need them aligned."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            misplaced = isinstance(value, np.ndarray) and not value.flags.aligned
            setattr(self, name, value.copy("K") if misplaced else value)


class Operator(Aligned):
    """A linear map. It never changes: `bind` makes the work arrays of one solve."""

    shape: tuple[int, int]
    label = ""  # what the user gave, for a repr
    input_shape: Shape | None = None  # where the map knows more than its size
    output_shape: Shape | None = None
    norm_bound = 0.0  # at least the 2-norm; 0 if unknown
    trusted = True  # the adjoint is right by construction
    roundoff = DOUBLE  # the relative rounding error of a product
    precision = DOUBLE  # and of one operation in it, where `magnitudes` shows what cancels
    is_stencil = False  # `stored` gives a sparse matrix with a few entries in a row
    has_columns = False  # `take_columns` is quick
    remote = False  # a product is a round trip to other processes
    single: "Operator | None" = None  # the map of each column of x, if x is a matrix

    def bind(self) -> operator.Operator:
        raise NotImplementedError

    def column_squares(self) -> Array | float:
        """The squared norms of the columns, roughly. One number stands for equal ones."""
        raise NotImplementedError

    def image_size(self, x: Array) -> float:
        """The 2-norm of the rounding error of Ax, over the roundoff."""
        squares = self.column_squares()
        return math.sqrt(squares * dot(x, x) if np.ndim(squares) == 0 else dot(squares * x, x))

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        """``|A| v`` or ``|A|^T v`` for v >= 0, which is the scale of each entry's rounding error
        in a product. Where the entries cannot be read, the norms of the columns stand in."""
        if adjoint:
            return np.broadcast_to(np.sqrt(self.column_squares()) * norm2(v), self.shape[1])
        return np.broadcast_to(self.image_size(v), self.shape[0])

    def masked(self, kept: Mask) -> Self:
        """The same map on the `kept` rows, by which alone its columns are measured."""
        return self

    def _with(self, **fields: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(fields)
        return twin

    def in_user_order(self, y: Array) -> Array:
        """A vector over the rows of the compiled map, in the order that the manual gives."""
        return y

    def weighted_squares(self, weights: Array) -> Array | float:
        """The diagonal of ``A^T weights A``, roughly."""
        return self.column_squares() * float(weights.mean())

    def diagonal(self) -> Array:
        """That of a positive semidefinite map, or at least as much."""
        return np.broadcast_to(np.sqrt(self.column_squares()), self.shape[1:])

    def stored(self) -> "Matrix | None":
        """The same map as a matrix, if that takes about as much memory as the map does."""
        return None

    def take_columns(self, chosen: Indices) -> "Matrix | None":
        """Some columns as a matrix, if that is cheaper than a product for each."""
        whole = self.stored()
        return whole and whole.take_columns(chosen)

    def copy_columns(self, chosen: Indices, table: Array) -> None:
        """Write each chosen column to a row of `table`. Only with `has_columns`."""
        taken = self.take_columns(chosen)
        assert taken is not None
        table[:] = taken.dense().T

    def triangle(self, weights: Array) -> Array | None:
        """R of the QR factorisation of ``sqrt(weights) A``, if the map has its own way to it."""
        return None

    def fingerprint(self) -> Any:
        """Something hashable that equal maps have in common."""
        return id(self)

    def arrays(self) -> tuple[NDArray[Any], ...]:
        """What must also agree for maps with one fingerprint to be equal."""
        return ()

    def __hash__(self) -> int:
        return hash(self.fingerprint())

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self) or self.fingerprint() != other.fingerprint():
            return False
        return all(
            ours.__array_interface__ == theirs.__array_interface__ or np.array_equal(ours, theirs)
            for ours, theirs in zip(self.arrays(), other.arrays(), strict=True)
        )

    def __repr__(self) -> str:
        return self.label


class Identity(Operator):
    norm_bound = 1.0
    is_stencil = True

    def __init__(self, n: int) -> None:
        self.shape = (n, n)

    def bind(self) -> operator.Operator:
        return operator.Identity(self.shape[0])

    def column_squares(self) -> float:
        return 1.0

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return v

    def weighted_squares(self, weights: Array) -> Array:
        return weights

    def stored(self) -> "Sparse":
        places = np.arange(self.shape[0] + 1, dtype=np.intc)
        return Sparse.wrapping(self.shape, places, places[:-1], np.ones(self.shape[0]))


class Differences(Operator):
    """Forward differences along each axis longer than 1, and 0 at the far edge."""

    is_stencil = True

    def __init__(self, shape: Shape) -> None:
        self.input_shape = shape
        self.lengths = tuple(length for length in shape if length > 1) or (1,)
        self.shape = (len(self.lengths) * math.prod(shape), math.prod(shape))
        self.norm_bound = 2 * math.sqrt(len(self.lengths))

    def bind(self) -> gradient.Gradient:
        return gradient.Gradient(self.lengths)

    def in_user_order(self, y: Array) -> Array:
        return self.bind().by_axis(y)

    def column_squares(self) -> float:
        return 2.0 * len(self.lengths)

    def stored(self) -> "Sparse | None":
        """A row is x[j + step] - x[j], so its values at x = j and x = j^2 tell which it is."""
        if self.shape[1] ** 2 > 1 / DOUBLE:
            return None
        bound, places = self.bind(), np.arange(float(self.shape[1]))
        steps = bound.product(places)
        filled = steps > 0
        first = (bound.product(places**2)[filled] / steps[filled] - steps[filled]) / 2
        starts = np.concatenate([[0], 2 * np.cumsum(filled)]).astype(np.intc)
        indices = np.column_stack([first, first + steps[filled]]).astype(np.intc).ravel()
        return Sparse.wrapping(self.shape, starts, indices, np.tile([-1.0, 1.0], first.size))

    def fingerprint(self) -> Shape:
        return self.lengths


def _kernel_type(dtype: np.dtype[Any]) -> type:
    return np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64


def _fit(array: NDArray[Any], dtype: type) -> bool:
    return array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned


def matrix_shape(shape: Shape, name: str) -> tuple[int, int]:
    if len(shape) != 2:
        hint = "; to weight an objective, write weight * objective" * (not shape)
        raise ValueError(f"{name} must be a matrix, but has shape {shape}{hint}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: it has shape {shape}")
    return int(shape[0]), int(shape[1])


class Matrix(Operator):
    """A map whose entries are stored."""

    squares: Array | None = None
    has_columns = True

    def bind(self) -> compiled_dense.Dense | sparse.Sparse:
        raise NotImplementedError

    def _measure(self, entries: NDArray[Any], name: str) -> None:
        """One pass finds the sizes of the columns, and any entry that is not finite."""
        self.squares = self.bind().column_sums(None, True)
        if np.isfinite(self.squares).all():
            return
        low, high = entries.min(), entries.max()
        if np.isnan(low):
            raise ValueError(f"{name} contains NaN")
        if np.isinf(low) or np.isinf(high):
            raise ValueError(f"{name} contains infinity")
        raise ValueError(f"{name} has entries whose squares overflow; rescale it")

    def column_squares(self) -> Array:
        if self.squares is None:
            self.squares = self.bind().column_sums(None, True)
        return self.squares

    def masked(self, kept: Mask) -> Self:
        return self._with(squares=self.bind().column_sums(kept.astype(float), True))

    def stored(self) -> "Matrix":
        return self

    def dense(self, rows: slice = slice(None)) -> NDArray[Any]:
        """Consecutive rows as an array, which may share the matrix's memory."""
        raise NotImplementedError

    def transposed(self) -> "Matrix":
        raise NotImplementedError

    def mapped(self, function: Callable[[Any], Any]) -> "Matrix":
        """The matrix of the entries' images, for a function that keeps 0."""
        raise NotImplementedError

    def fingerprint(self) -> tuple[Shape, int]:
        return self.shape, zlib.crc32(self.column_squares().data)

    def __sizeof__(self) -> int:
        """Dask weighs this when it decides what to move."""
        return self.column_squares().nbytes + sum(array.nbytes for array in self.arrays())


def _snapshot(array: NDArray[Any], source: Any) -> NDArray[Any]:
    """`array`, safe from later edits of the table that may have lent its memory.

    pandas lends read-only memory if it copies on write, which it does while a second frame lives.
    """
    if array.flags.writeable or not hasattr(source, "iloc"):
        return array.copy("K")
    held = array, source.copy(deep=False)
    return np.asarray(SimpleNamespace(__array_interface__=array.__array_interface__, held=held))


class Dense(Matrix):
    def __init__(self, source: Any, name: str) -> None:
        array = real_values(source, name)
        self.shape = matrix_shape(array.shape, name)
        self.label = summary(source if hasattr(source, "shape") else array)
        order: Any = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        warn_if_unaligned(name, array)
        self.array = np.require(array, _kernel_type(array.dtype), ["A", order])
        if self.array is array and not isinstance(source, np.ndarray | list | tuple):
            self.array = _snapshot(array, source)
        self._measure(self.array, name)

    @classmethod
    def wrapping(cls, array: NDArray[Any]) -> Self:
        """Around a contiguous array that needs no check."""
        matrix = cls.__new__(cls)
        matrix.array, matrix.shape = array, (array.shape[0], array.shape[1])
        return matrix

    def bind(self) -> compiled_dense.Dense:
        return compiled_dense.Dense(self.array)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return (self if adjoint else self.transposed()).bind().column_sums(v, False)

    def diagonal(self) -> Array:
        return self.array.diagonal()

    def dense(self, rows: slice = slice(None)) -> NDArray[Any]:
        return self.array[rows]

    def transposed(self) -> "Dense":
        return Dense.wrapping(self.array.T)

    def mapped(self, function: Callable[[Any], Any]) -> "Dense":
        return Dense.wrapping(function(self.array))

    def copy_columns(self, chosen: Indices, table: Array) -> None:
        self.bind().copy_columns(chosen, table)

    def take_columns(self, chosen: Indices) -> "Dense":
        if self.array.flags.c_contiguous:
            return Dense.wrapping(self.array.take(chosen, axis=1))
        return Dense.wrapping(self.array.T.take(chosen, axis=0).T)

    def arrays(self) -> tuple[NDArray[Any], ...]:
        return (self.array,)


def _has_repeats(matrix: Any) -> bool:
    """SciPy can tell only by sorting, which takes as long as many products."""
    if matrix.has_canonical_format:
        return False
    index = np.int32 if matrix.indices.dtype == matrix.indptr.dtype == np.int32 else np.int64
    starts, indices = (np.require(a, index, ["A", "C"]) for a in (matrix.indptr, matrix.indices))
    return sparse.has_repeats(starts, indices, matrix.shape[matrix.format == "csr"])


def _tidy(matrix: Any) -> Any:
    """In CSR or CSC form, with each place stored once and no zero. It is copied only for that.

    Zeros cost only time, so they stay in a memory map, which may be too large to copy.
    """
    matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
    values = matrix.data[: matrix.nnz]
    if (values.all() or is_mapped(values)) and not _has_repeats(matrix):
        return matrix
    tidy = matrix.copy()
    tidy.sum_duplicates()
    if tidy.nnz < matrix.nnz and matrix.dtype != np.float64:  # those sums must not be rounded
        tidy = matrix.astype(np.float64)
        tidy.sum_duplicates()
    tidy.eliminate_zeros()
    return tidy if tidy.nnz < matrix.nnz else matrix


class Sparse(Matrix):
    _given_columns: "Sparse | None" = None  # the transpose, copied from the user's CSC matrix

    def __init__(self, source: Any, name: str) -> None:
        self.shape, self.label = matrix_shape(source.shape, name), summary(source)
        if source.format in ("csr", "csc"):
            self._check_indices(source, name)
        tidy = _tidy(source)
        matrix = tidy.tocsr()
        count = matrix.indptr[-1]
        given = matrix.indptr, matrix.indices[:count], real_values(matrix.data, name)[:count]
        warn_if_unaligned(name, *given)
        index = np.int32 if matrix.indices.dtype == matrix.indptr.dtype == np.int32 else np.int64
        pairs = list(zip(given, (index, index, _kernel_type(given[2].dtype)), strict=True))
        # SciPy reorders a matrix in place when it sees fit, so share all three arrays or none.
        if matrix is not source or all(_fit(*pair) for pair in pairs):
            kept = [np.require(*pair, ["A", "C"]) for pair in pairs]
        else:
            kept = [np.array(*pair) for pair in pairs]
        self.starts, self.indices, self.values = kept
        if count == 0:  # the kernel wants an address to start from
            self.indices, self.values = np.zeros(1, index), np.zeros(1)
        self._measure(self.values, name)
        if tidy.format == "csc":
            own = tidy.indptr, tidy.indices, tidy.data
            if all(map(_fit, own, (np.intc, np.intc, np.float64))):
                self._given_columns = Sparse.wrapping(self.shape[::-1], *map(np.copy, own))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_given_columns": None}

    def by_columns(self) -> "Sparse":
        """The transpose, with its indices in any order."""
        return self._given_columns or self.transposed()

    @classmethod
    def wrapping(cls, shape: Shape, starts: Any, indices: Any, values: Any) -> Self:
        """Around the arrays of compressed rows, which need no check."""
        matrix = cls.__new__(cls)
        if values.size == 0:
            indices, values = np.zeros(1, starts.dtype), np.zeros(1)
        matrix.shape = int(shape[0]), int(shape[1])
        matrix.starts, matrix.indices, matrix.values = starts, indices, values
        return matrix

    def diagonal(self) -> Array:
        if "_diagonal" not in vars(self):
            rows = np.repeat(np.arange(self.shape[0]), self.starts[1:] - self.starts[:-1])
            on = np.flatnonzero(rows == self.indices[: rows.size])
            self._diagonal = np.bincount(rows[on], self.values[on], self.shape[0]).astype(float)
        return self._diagonal

    def weighted_squares(self, weights: Array) -> Array:
        if weights.min() == weights.max():
            return weights[0] * self.column_squares()
        return self.bind().column_sums(weights, True)

    def magnitudes(self, v: Array, adjoint: bool = False) -> Array:
        return self.bind().column_sums(v, False) if adjoint else self.mapped(abs).bind().product(v)

    def dense(self, rows: slice = slice(None)) -> NDArray[Any]:
        first, last, _ = rows.indices(self.shape[0])
        starts, n = self.starts[first : last + 1], self.shape[1]
        own = slice(starts[0], starts[-1])
        places = (
            np.repeat(np.arange(last - first) * n, starts[1:] - starts[:-1]) + self.indices[own]
        )
        return (
            np.bincount(places, self.values[own], (last - first) * n)
            .reshape(-1, n)
            .astype(float, copy=False)
        )

    def transposed(self, chosen: Indices | None = None) -> "Sparse":
        """With sorted indices. `chosen` keeps some of its rows."""
        arrays = self.bind().transposed(chosen)
        return Sparse.wrapping((arrays[0].size - 1, self.shape[0]), *arrays)

    def mapped(self, function: Callable[[Any], Any]) -> "Sparse":
        return Sparse.wrapping(self.shape, self.starts, self.indices, function(self.values))

    def take_columns(self, chosen: Indices) -> "Sparse":
        return self.transposed(chosen).transposed()

    @staticmethod
    def _check_indices(matrix: Any, name: str) -> None:
        """SciPy builds a compressed matrix from any arrays without looking inside them."""
        lines, length = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
        starts = matrix.indptr
        if (
            starts.shape != (lines + 1,)
            or starts[0] != 0
            or (np.diff(starts) < 0).any()
            or starts[-1] > min(matrix.indices.size, matrix.data.size)
        ):
            raise ValueError(f"{name} is a sparse matrix whose indptr is damaged")
        used = matrix.indices[: starts[-1]]
        if used.size and (used.min() < 0 or used.max() >= length):
            raise ValueError(f"{name} is a sparse matrix with an index outside its shape")

    def bind(self) -> sparse.Sparse:
        return sparse.Sparse(self.shape, self.starts, self.indices, self.values)

    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.values, self.indices, self.starts


class MatrixFree(Operator):
    """Anything with `shape`, `matvec` and `rmatvec`."""

    trusted = False
    PROBES = 16
    kept: Mask | None = None  # the other rows are 0

    def __init__(self, source: Any, name: str, *, symmetric: bool = False) -> None:
        self.map, self.name, self.symmetric = source, name, symmetric
        self.shape, self.label = matrix_shape(tuple(source.shape), name), summary(source)
        if np.dtype(getattr(source, "dtype", None)).kind == "c":
            raise TypeError(f"{name} is complex; only real numbers are supported")
        self._check_adjoint()

    def _check_adjoint(self) -> None:
        random = np.random.default_rng(0)
        x, y = random.normal(size=self.shape[1]), random.normal(size=self.shape[0])
        image = self.map.matvec(x.copy())
        if np.asarray(image).dtype == np.float32:
            self.roundoff = self.precision = SINGLE
        image = self._checked(image, 0).copy()
        try:
            back = self.backward(y.copy())
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(f"{self.name} has no adjoint: give the operator an rmatvec") from error
        if not (np.isfinite(image).all() and np.isfinite(back).all()):
            raise ValueError(f"{self.name} returns NaN or infinity for a finite vector")
        # Each inner product is about as large as the norm of its first factor.
        if abs(image @ y - back @ x) > 1e-3 * (np.linalg.norm(image) + np.linalg.norm(back)):
            if self.symmetric:
                raise ValueError(f"{self.name} is not symmetric")
            raise ValueError(f"{self.name} has an rmatvec that is not its adjoint")

    def _checked(self, product: Any, axis: int) -> Array:
        vector = real_values(product, f"the product with {self.name}")
        if vector.size != self.shape[axis]:
            raise ValueError(
                f"{self.name} has shape {self.shape}, but returned an array of shape {vector.shape}"
            )
        return np.require(vector, np.float64, ["A", "C"]).reshape(-1)

    def forward(self, x: Array) -> Array:
        image = self._checked(self.map.matvec(x), 0)
        return image if self.kept is None else np.where(self.kept, image, 0)

    def backward(self, y: Array) -> Array:
        y = y if self.kept is None else np.where(self.kept, y, 0)
        return self._checked(self.map.matvec(y) if self.symmetric else self.map.rmatvec(y), 1)

    def bind(self) -> operator.Operator:
        rows, columns = self.shape
        cost = 20_000 + min(rows * columns, 50 * (rows + columns))  # a guess
        return operator.Callback(rows, columns, cost, self.forward, self.backward)

    def column_squares(self) -> Array | float:
        return self._probed_squares

    @functools.cached_property
    def _probed_squares(self) -> Array | float:
        random = np.random.default_rng(0)
        squares = np.zeros(self.shape[1])
        for _ in range(self.PROBES):
            squares += self.backward(random.normal(size=self.shape[0])) ** 2 / self.PROBES
        # Equal columns scatter this far by chance.
        return float(squares.mean()) if squares.max() <= 100 * squares.min() else squares

    def masked(self, kept: Mask) -> Self:
        twin = self._with(kept=kept)
        vars(twin).pop("_probed_squares", None)
        return twin

    def fingerprint(self) -> int:
        return id(self.map)


def as_operator(source: Any, name: str, *, symmetric: bool = False) -> Operator:
    """Check what the user gave as the argument `name`. A `symmetric` map needs no rmatvec."""
    if isinstance(source, Operator):
        return source
    if isinstance(getattr(source, "_operator", None), Operator) and hasattr(source, "matvec"):
        return source._operator
    if type(source) is WrappedMatrix:
        source = source.A
    source = frame_matrix(source)
    if scipy.sparse.issparse(source):
        return Sparse(source, name)
    if hasattr(source, "matvec") and hasattr(source, "shape"):
        return MatrixFree(source, name, symmetric=symmetric)
    if callable(source):
        raise TypeError(f"{name} is a function; wrap it and its adjoint in a SciPy LinearOperator")
    return Dense(source, name)
