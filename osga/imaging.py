"""Deblurring by total variation, and measures of an image's quality. Pixels are in [0, 1]."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._core.window import Window
from osga._images.noise import suitable_weight
from osga._model.domains import NonNegative
from osga._model.objectives.losses import LeastAbsolute, LeastSquares, Loss
from osga._model.objectives.norms import TotalVariation
from osga._model.operators.base import Operator, as_operator
from osga._model.operators.convolution import BOUNDARIES, Convolution
from osga._solve.history import History
from osga._solve.result import Result
from osga._util.checks import Array, Shape, real_array, real_number
from osga.fast import minimize

__all__ = ["deblur", "isnr", "psnr"]


def deblur(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float | None = None,
    noise: str = "gaussian",
    *,
    boundary: str = "reflect",
    tol: float = 1e-4,
    **settings: Any,
) -> Result:
    """Minimise ``loss(kernel * x - image) + weight * TV(x)`` over the images x >= 0.

    Parameters
    ----------
    image : array_like, shape (m, n) or (m, n, channels)
        Pixels in [0, 1]. Channels are restored one after another, and the result describes the sum
        of their problems.
    kernel : array_like
        The blur, with two axes. It is used as it is, and usually sums to 1.
    weight : float, optional
        More gives a smoother image. By default it is chosen from the estimated noise.
    noise : {"gaussian", "impulse"}
        The loss is half the sum of squares, or the sum of absolute values.
    boundary : {"reflect", "wrap", "constant", "unknown"}
        How the scene continues past the edge. The first three are as in `osga.Convolution`.
        ``"unknown"`` is right for a photograph: it also solves for the margin that was blurred into
        the frame. That margin counts in `fun`, and is cut from `x`.
    tol, **settings
        For `osga.minimize`, such as `max_time` or `progress`. They apply to each channel.

    Returns
    -------
    Result
        Its `x` has the shape of `image`, and its `weight` is the one used.

    Examples
    --------
    >>> truth = np.kron(np.eye(2), np.ones((8, 8)))
    >>> kernel = np.full((3, 3), 1 / 9)
    >>> blurred = (osga.Convolution(kernel, (16, 16)) @ truth.ravel()).reshape(16, 16)
    >>> result = osga.imaging.deblur(blurred, kernel, 1e-4)
    >>> bool(np.abs(result.x - truth).max() < 0.01)
    True
    """
    y, kernel, loss = real_array(image, "image"), real_array(kernel, "kernel"), _loss(noise)
    if y.ndim not in (2, 3):
        raise ValueError(f"image must have shape (m, n) or (m, n, channels), not {y.shape}")
    if kernel.ndim != 2:
        raise ValueError(f"kernel must have two axes, not shape {kernel.shape}")
    if not kernel.any():
        raise ValueError("kernel is 0 everywhere")
    if boundary not in (rules := (*BOUNDARIES, "unknown")):
        raise ValueError(f"boundary must be one of {rules}, not {boundary!r}")
    if weight is None:
        weight, _ = suitable_weight(y, kernel, noise)
    weight = real_number(weight, "weight", least=0)

    shape = y.shape[:2]
    margins = [((k - 1) // 2, k // 2) if boundary == "unknown" else (0, 0) for k in kernel.shape]
    frame = tuple(slice(a, a + length) for (a, _), length in zip(margins, shape, strict=True))
    blur = _Framed(kernel, shape) if boundary == "unknown" else Convolution(kernel, shape, boundary)

    def solve(channel: Array) -> Result:
        start = np.pad(channel, margins, "edge")
        objective = loss(blur, channel) + weight * TotalVariation(start.shape)
        result = minimize(objective, start, domain=NonNegative(), tol=tol, **settings)
        result.x = np.ascontiguousarray(result.x[frame])
        return result

    result = solve(y) if y.ndim == 2 else _joined([solve(c) for c in np.moveaxis(y, 2, 0)])
    result.weight = weight
    return result


def psnr(x: ArrayLike, truth: ArrayLike) -> float:
    """The peak signal-to-noise ratio in decibels, ``20 log10(sqrt(x.size) / |x - truth|)``.

    Examples
    --------
    >>> round(osga.imaging.psnr([0.1, 0.9], [0, 1]), 6)
    20.0
    """
    return -_error_level(x, truth, "x")


def isnr(x: ArrayLike, truth: ArrayLike, observed: ArrayLike) -> float:
    """The gain in PSNR from `observed` to `x`, ``20 log10(|observed - truth| / |x - truth|)``.

    Examples
    --------
    >>> round(osga.imaging.isnr([0.01, 0.99], [0, 1], [0.1, 0.9]), 6)
    20.0
    """
    return _error_level(observed, truth, "observed") - _error_level(x, truth, "x")


def _error_level(x: ArrayLike, truth: ArrayLike, name: str) -> float:
    """The mean squared error in decibels."""
    x, truth = real_array(x, name), real_array(truth, "truth")
    if x.shape != truth.shape:
        raise ValueError(f"{name} has shape {x.shape}, but truth has shape {truth.shape}")
    error = np.mean((x - truth) ** 2)
    return 10 * math.log10(error) if error else -math.inf


def _loss(noise: str) -> type[Loss]:
    if noise not in ("gaussian", "impulse"):
        raise ValueError(f"noise must be 'gaussian' or 'impulse', not {noise!r}")
    return LeastSquares if noise == "gaussian" else LeastAbsolute


class _Framed(Operator):
    """The blur of a scene that is larger than the image, by just as much as the kernel reaches."""

    def __init__(self, kernel: Array, shape: Shape) -> None:
        self.scene = tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))
        self.corner, self.frame = tuple((k - 1) // 2 for k in kernel.shape), shape
        self.whole = as_operator(Convolution(kernel, self.scene, "constant"), "kernel")
        self.input_shape, self.output_shape = self.scene, shape
        self.shape = math.prod(shape), math.prod(self.scene)
        self.norm_bound = self.whole.norm_bound

    def bind(self) -> Window:
        return Window(self.whole.bind(), self.scene[1], self.corner, self.frame)

    def column_squares(self) -> Array | float:
        return self.whole.column_squares()


def _joined(results: list[Result]) -> Result:
    """The result for the sum of independent problems that were solved in turn."""
    # Row k is how far each solve had come at iteration k of the whole.
    lengths = np.array([result.nit for result in results])
    reached = np.clip(
        np.arange(lengths.sum() + 1)[:, None] - lengths.cumsum() + lengths, 0, lengths
    )
    courses = {
        name: np.array([getattr(r.history, name)[reached[:, k]] for k, r in enumerate(results)])
        for name in ("fun", "lower_bound", "eta", "nfev", "time")
    }
    totals = {name: course.sum(0) for name, course in courses.items()}
    worst = max(results, key=lambda result: result.status)
    return Result(
        {name: worst[name] for name in ("message", "success", "status")},
        x=np.stack([result.x for result in results], axis=2),
        **{
            name: sum(result[name] for result in results)
            for name in ("fun", "lower_bound", "gap", "gap_estimate", "nit", "nfev", "njev", "q0")
        },
        eta=max(result.eta for result in results),
        work={
            step: sum(result.work.get(step, 0) for result in results) / len(results)
            for channel in results
            for step in channel.work
        },
        history=History(**totals | {"eta": courses["eta"].max(0)}),
    )
