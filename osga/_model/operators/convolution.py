"""Convolution as a linear operator with an exact adjoint."""

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from osga._core import convolution, operator, threads
from osga._model.operators.base import DOUBLE, Operator
from osga._model.operators.public import PublicOperator
from osga._util.checks import Array, Shape, array_shape, real_array, summary
from osga._util.groups import Indices

BOUNDARIES = ("reflect", "wrap", "constant")
SYMMETRIC = 1e-10  # mirrored taps that agree so well differ only by rounding


def padded_sources(length: int, taps: int, boundary: str) -> Indices:
    """For each entry of an axis padded for a filter, the entry that it copies, or -1 for none."""
    places = np.arange(length + taps - 1, dtype=np.intp) - (taps - 1) // 2
    if boundary == "wrap":
        return places % length
    if boundary == "reflect":
        places %= 2 * length
        return np.minimum(places, 2 * length - 1 - places)
    return np.where((places >= 0) & (places < length), places, -1)


class Filter(Operator):
    """What the two ways to evaluate a convolution share."""

    def __init__(self, kernel: Array, shape: Shape, boundary: str) -> None:
        self.input_shape = self.output_shape = shape
        self.shape = (math.prod(shape),) * 2
        self.kernel, self.boundary = kernel, boundary
        self.squares = float((kernel**2).sum())
        self.sources = [
            padded_sources(*pair, boundary) for pair in zip(shape, kernel.shape, strict=True)
        ]
        # |A|^2 is at most the largest row sum times the largest column sum. Both are the sum of
        # the kernel, unless a lopsided one is reflected.
        size = np.abs(kernel)
        lopsided = any(
            kernel.shape[axis] % 2 == 0 or not np.allclose(size, np.flip(size, axis), atol=0)
            for axis in range(kernel.ndim)
        )
        if kernel.min() >= 0 and (boundary != "reflect" or not lopsided):  # else it is not tight
            self.norm_bound = float(size.sum())

    def column_squares(self) -> float:
        return self.squares

    def basis(self) -> str | None:
        """The waves in which A^T A is diagonal, if any. See osga._solve.wave_metric."""
        kernel = self.kernel
        even = all(
            width % 2 and np.allclose(kernel, np.flip(kernel, axis), rtol=SYMMETRIC, atol=0)
            for axis, width in enumerate(kernel.shape)
        )
        if self.boundary == "wrap":
            return "periodic"
        return "cosine" if self.boundary == "reflect" and even else None


class Staged(Filter):
    """A sum of stages, each a mix of whole lines and then a filter along the line.

    Row k of `mixes` and of `taps` are the two factors of stage k. A separable kernel has one stage.
    """

    def __init__(self, kernel: Array, shape: Shape, boundary: str) -> None:
        super().__init__(kernel, shape, boundary)
        # Short axes at the end that are not filtered, such as colour, stay inside the line.
        axis = len(shape) - 1
        while axis > 0 and kernel.shape[axis] == 1 and math.prod(shape[axis:]) < 16:
            axis -= 1
        self.axis, self.widths, self.step = axis, kernel.shape, math.prod(shape[axis + 1 :])
        self.lines, self.length = math.prod(shape[:axis]), math.prod(shape[axis:])

        table = np.flip(kernel).reshape(-1, kernel.shape[axis])
        self.mixes, self.taps = np.eye(len(table)), np.ascontiguousarray(table)
        left, values, right = np.linalg.svd(table, full_matrices=False)
        rank = max(1, int((values > 8 * DOUBLE * values[0]).sum()))
        if rank * sum(table.shape) < table.size + len(table):
            self.mixes = (left[:, :rank] * values[:rank]).T
            self.taps = np.ascontiguousarray(right[:rank])
        # Each stage also pays a fixed price for every line.
        per_line = np.count_nonzero(self.mixes) + self.taps.size
        self.cost = self.lines * (per_line * self.length + 200.0 * len(self.taps))

    def prepare(self) -> None:
        """Tabulate which lines each stage mixes, with the boundary folded in."""
        shape = self.input_shape or ()
        read = np.zeros((1, 1), np.intp)  # read[line, tap] is a line, or negative for none
        for sources, length, width in zip(self.sources[: self.axis], shape, self.widths):  # noqa: B905
            window = np.lib.stride_tricks.sliding_window_view(sources, width)
            outer, inner = read[:, None, :, None], window[None, :, None, :]
            read = np.where((outer < 0) | (inner < 0), -1, outer * length + inner)
            read = read.reshape(outer.shape[0] * length, -1)
        stages = []
        for mix in self.mixes:
            used = np.flatnonzero(mix)
            line, tap = np.nonzero(read[:, used] >= 0)
            entries = mix[used[tap]], (line, read[line, used[tap]])
            stages.append(scipy.sparse.csr_matrix(entries, shape=(self.lines,) * 2))
        self.forward = self._tabulate(stages)
        self.backward = self._tabulate([stage.T for stage in stages])

        sources, before = self.sources[self.axis], (self.widths[self.axis] - 1) // 2
        pads = np.concatenate([sources[:before], sources[before + shape[self.axis] :]])[:, None]
        self.pads = np.where(pads < 0, -1, pads * self.step + np.arange(self.step)).ravel()
        self.before = before * self.step
        del self.sources

    def _tabulate(self, stages: list[Any]) -> tuple[Indices, Indices, Array]:
        matrix = scipy.sparse.vstack(stages, format="csr")
        offsets = matrix.indices.astype(np.intp) * self.length
        # The spare entries give an empty table an address.
        return matrix.indptr.astype(np.intp), np.append(offsets, 0), np.append(matrix.data, 0.0)

    def bind(self) -> operator.Operator:
        cost = self.cost / 4 + 2 * self.shape[0]  # these multiply-adds come from cache
        return convolution.Stages(
            self.lines, self.length, self.forward, self.backward, self.taps,
            self.step, self.before, self.pads, cost,
        )  # fmt: skip


class Fourier(Filter):
    """Pad by the boundary rule, multiply transforms, and crop."""

    def __init__(self, kernel: Array, shape: Shape, boundary: str) -> None:
        super().__init__(kernel, shape, boundary)
        self.size = [scipy.fft.next_fast_len(len(axis), real=True) for axis in self.sources]
        self.cost = 22.0 * math.prod(self.size) * math.log2(math.prod(self.size) + 1) + 1e6
        self.crop = tuple(slice(k - 1, k - 1 + n) for k, n in zip(kernel.shape, shape, strict=True))
        self.inner = tuple(
            slice((k - 1) // 2, (k - 1) // 2 + n) for k, n in zip(kernel.shape, shape, strict=True)
        )

    def prepare(self) -> None:
        self.transform = scipy.fft.rfftn(self.kernel, self.size)
        self.pads = [  # for each axis, the places outside the array and the places that they copy
            (np.flatnonzero(outside), sources[outside] + inner.start)
            for sources, inner in zip(self.sources, self.inner, strict=True)
            for outside in [(sources >= 0) & (sources + inner.start != np.arange(len(sources)))]
        ]
        del self.sources

    def _filter(self, padded: Array, transform: NDArray[Any]) -> Array:
        workers = threads.threads_for(self.cost / 100)
        spectrum = scipy.fft.rfftn(padded, workers=workers)
        spectrum *= transform
        return scipy.fft.irfftn(spectrum, self.size, overwrite_x=True, workers=workers)

    def forward(self, x: Array) -> Array:
        padded = np.zeros(self.size)
        padded[self.inner] = x.reshape(self.input_shape or ())
        for axis, (places, sources) in enumerate(self.pads):
            along = np.moveaxis(padded, axis, 0)
            along[places] = along[sources]
        return self._filter(padded, self.transform)[self.crop].ravel()

    def backward(self, y: Array) -> Array:
        padded = np.zeros(self.size)
        padded[self.crop] = y.reshape(self.input_shape or ())
        padded = self._filter(padded, self.transform.conj())
        for axis, (places, sources) in enumerate(self.pads):
            along = np.moveaxis(padded, axis, 0)
            np.add.at(along, sources, along[places])
        return padded[self.inner].ravel()

    def bind(self) -> operator.Operator:
        return operator.Callback(*self.shape, self.cost / 4, self.forward, self.backward)


class Convolution(PublicOperator):
    """`scipy.ndimage.convolve` as a linear operator on flattened arrays, with an exact adjoint.

    It is evaluated as separable passes, directly, or with `scipy.fft`, whichever costs least.

    Parameters
    ----------
    kernel : array_like
        Any real kernel with one to three axes, as many as the array has.
    shape : tuple of int
        The shape of the array.
    boundary : {"reflect", "wrap", "constant"}
        How the array continues past its edge, as `mode` in `scipy.ndimage`. The constant is 0.

    Examples
    --------
    >>> blur = osga.Convolution([1, 2, 1], (4,), boundary="constant")
    >>> (blur @ np.array([0.0, 1, 0, 0])).tolist()
    [1.0, 2.0, 1.0, 0.0]
    """

    def __init__(self, kernel: ArrayLike, shape: Shape | int, boundary: str = "reflect") -> None:
        weights = real_array(kernel, "kernel").copy()
        lengths = array_shape(shape, "shape")
        if not 1 <= weights.ndim <= 3:
            raise ValueError(f"kernel must have one to three axes, not shape {weights.shape}")
        if weights.ndim != len(lengths):
            raise ValueError(
                f"kernel has shape {weights.shape}, but needs as many axes as shape {lengths}; "
                "give it length 1 along an axis that is not blurred"
            )
        if not isinstance(boundary, str) or boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be one of {BOUNDARIES}, not {boundary!r}")
        staged, fourier = (way(weights, lengths, boundary) for way in (Staged, Fourier))
        self._operator: Any = staged if staged.cost <= fourier.cost else fourier
        self._operator.prepare()
        self._operator.label = f"Convolution({summary(weights)}, {lengths}, boundary={boundary!r})"
        super().__init__(np.float64, self._operator.shape)
