"""A metric that is diagonal in sines and cosines, for a sum of blurs and differences.

A blur's A^T A is diagonal in the periodic or the cosine waves that its `basis` names. The
differences are diagonal in cosines, and are some of the periodic differences. So the metric is at
least sum sigma_i A_i^T A_i, which is all that the step needs.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from osga._core import threads
from osga._core.problem import Problem
from osga._core.term import Term
from osga._model.operators.base import Differences
from osga._model.operators.convolution import Filter
from osga._util.checks import Array, Shape

Single = NDArray[np.float32]

TRANSFORM_COST = 2  # multiply-adds of a pair of transforms in single precision, over n log2(n)
CALL_COST = 5e5  # and the work of calling them, whatever their size
# The plain step's length is set by a blur's largest singular value. The metric saves a factor in
# steps that is about this times the ratio of that value to their root mean square.
GAIN = 0.4
SAFETY = 0.998  # of the longest step that converges, which also covers the transforms' rounding


class WaveMetric:
    """`terms` act on arrays of `shape`, through a blur in `basis`, differences or the identity."""

    def __init__(self, terms: list[Term], shape: Shape, basis: str, cost: float) -> None:
        self.shape, self.cosine, self.cost = shape, basis == "cosine", cost
        reaches = np.array([_reach(term.source) for term in terms if not term.direct])
        self.axes = [int(axis) for axis in np.flatnonzero(reaches.max(0) > 1)]
        self.size = [shape[axis] for axis in self.axes]
        self.angles = [(np.pi if self.cosine else 2 * np.pi) * np.arange(n) / n for n in self.size]
        if not self.cosine:
            self.angles[-1] = self.angles[-1][: self.size[-1] // 2 + 1]
        spectra = [np.ones(()) if term.direct else self._spectrum(term.source) for term in terms]
        self.largest = [float(spectrum.max()) or 1.0 for spectrum in spectra]
        self.norms = [math.sqrt(value) for value in self.largest]
        self.spectra = [
            (spectrum / top).astype(np.float32)
            for spectrum, top in zip(spectra, self.largest, strict=True)
        ]

    @classmethod
    def find(cls, problem: Problem, terms: list[Term]) -> "WaveMetric | None":
        """None unless one basis suits all `terms`, the bounds are one interval for every
        coordinate, and the transforms promise to repay their cost."""
        sources = [term.source for term in terms if not term.direct]
        blurs = [source for source in sources if not isinstance(source, Differences)]
        bases = {A.basis() if isinstance(A, Filter) else None for A in blurs} or {"cosine"}
        shapes = {source.input_shape for source in sources}
        if len(bases) != 1 or len(shapes) != 1:
            return None
        (basis,), (shape,) = bases, shapes
        awkward = bool(blurs) and any(scipy.fft.next_fast_len(n) > n for n in shape)
        if basis is None or problem.n == 1 or awkward:
            return None
        cost = TRANSFORM_COST * problem.n * math.log2(problem.n) + CALL_COST
        spreads = [np.abs(blur.kernel).sum() / (math.sqrt(blur.squares) or 1) for blur in blurs]
        if GAIN * max(spreads, default=math.inf) <= 1 + cost / problem.pass_cost:
            return None
        for far in (-np.finfo(float).max, np.finfo(float).max):
            ends = problem.hull.projection(np.full(problem.n, far))
            if ends.min() != ends.max():
                return None
        return cls(terms, shape, basis, cost)

    def _spectrum(self, source: Any) -> Array:
        """The eigenvalues of A^T A, in a shape that broadcasts to that of a transform."""
        if isinstance(source, Differences):
            total = np.zeros(())
            for axis, angles in zip(self.axes, self.angles, strict=True):
                if _reach(source)[axis] > 1:
                    others = [k for k in range(len(self.shape)) if k != axis]
                    total = total + np.expand_dims((2 * np.sin(angles / 2)) ** 2, others)
            return total
        response = source.kernel
        for axis, angles in zip(self.axes, self.angles, strict=True):
            width = source.kernel.shape[axis]
            phases = np.outer(angles, np.arange(width) - (width - 1) // 2)
            waves = np.cos(phases) if self.cosine else np.exp(-1j * phases)
            response = np.moveaxis(np.tensordot(waves, response, (1, axis)), 0, axis)
        return np.abs(response) ** 2

    def weigh(self, sigmas: list[float], identity: float) -> None:
        """Make the metric ``sum sigma A^T A + identity``."""
        total = np.full((), identity, np.float32)
        for sigma, top, spectrum in zip(sigmas, self.largest, self.spectra, strict=True):
            total = total + np.float32(sigma * top) * spectrum
        self.inverse = np.divide(np.float32(SAFETY), total, out=total)

    def solve(self, v: Single) -> Single:
        """The inverse of the metric times v, which is overwritten."""
        options = {"axes": self.axes, "workers": threads.threads_for(self.cost / 10)}
        forward = scipy.fft.dctn if self.cosine else scipy.fft.rfftn
        spectrum = forward(v.reshape(self.shape), overwrite_x=True, **options)
        spectrum *= self.inverse
        if self.cosine:
            return scipy.fft.idctn(spectrum, overwrite_x=True, **options).ravel()
        *outer, last = self.axes  # in two calls, so that no copy of the spectrum is made
        if outer:
            spectrum = scipy.fft.ifftn(spectrum, overwrite_x=True, **options | {"axes": outer})
        return scipy.fft.irfft(spectrum, self.size[-1], last, workers=options["workers"]).ravel()


def _reach(source: Any) -> list[int]:
    """How many entries along each axis one row of the operator spans."""
    if not isinstance(source, Differences):
        return list(source.kernel.shape)
    channel_axis = getattr(source, "axis", None)
    return [1 if k == channel_axis else min(n, 2) for k, n in enumerate(source.input_shape or ())]
