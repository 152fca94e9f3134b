"""Deblurring by total variation, and measures of an image's quality. Pixels are in [0, 1]."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osga._images.centring import wrapped_axes
from osga._images.joining import joined
from osga._images.noise import NOISES, photon, suitable_weight
from osga._images.scene import Framed, filled, margins
from osga._model.domains import NonNegative
from osga._model.objectives.base import Objective
from osga._model.objectives.likelihoods import Poisson
from osga._model.objectives.losses import LeastAbsolute, LeastSquares
from osga._model.objectives.norms import TotalVariation
from osga._model.operators.convolution import BOUNDARIES, Convolution
from osga._solve.report import carry, unposed
from osga._solve.result import Result
from osga._util.checks import Array, Shape, real_array, real_number
from osga._util.warn import warn
from osga.fast import minimize

__all__ = ["deblur", "isnr", "psnr"]

# Of the mean. The Poisson loss is infinite at a mean of 0, so no pixel starts below this.
DIMMEST_START = 0.1


def deblur(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float | None = None,
    noise: str = "gaussian",
    *,
    boundary: str = "reflect",
    tol: float = 1e-4,
    weights: ArrayLike | None = None,
    offset: ArrayLike = 0.0,
    joint: bool = False,
    **settings: Any,
) -> Result:
    """Minimise ``loss(kernel * x + offset, image) + weight * TV(x)`` over the images x >= 0.

    Parameters
    ----------
    image : array_like
        Pixels, usually in [0, 1], with the kernel's axes and perhaps a last one of channels or
        frames. Those are restored one after another, and the result describes the sum of their
        problems.
    kernel : array_like
        The blur, with two axes, or three for a volume. It is used as it is, and usually sums to 1.
        Its centre is its middle: one that seems centred on a corner gets a warning.
    weight : float, optional
        More gives a smoother image. By default it is chosen from the estimated noise.
    noise : {"gaussian", "impulse", "poisson"}
        The loss is `osga.LeastSquares`, `osga.LeastAbsolute`, or `osga.Poisson` with the identity
        link. The last is for photon counts, or any multiple of them.
    boundary : {"reflect", "wrap", "constant", "unknown"}
        How the scene continues past the edge. The first three are as in `osga.Convolution`.
        ``"unknown"`` is right for a photograph: it also solves for the margin that was blurred into
        the frame. That margin counts in `fun`, and is cut from `x`.
    tol, **settings
        For `osga.minimize`, such as `max_time` or `progress`. They apply to each channel. The
        Poisson loss includes an arbitrary constant, so there `tol` is relative to the misfit that
        the noise explains, and is reported as part of `atol`.
    weights : array_like, optional
        How much each pixel counts, in the shape of `image` with or without its channels. A pixel
        with weight 0 is unobserved: its value is ignored, and `x` is filled in there.
    offset : float or array_like
        A known background that was added after the blur, such as the sky. It is not part of `x`.
    joint : bool
        Restore the channels of a 2-D image as one problem in which they share their edges. This is
        better for a colour photograph. The penalty is ``weight * sqrt(channels)`` times the
        `osga.TotalVariation` with a channel axis, so equal channels give the same image either way.

    Returns
    -------
    Result
        Its `x` has the shape of `image`, and its `weight` is the one used. So has the
        ``osga_result`` of an exception, in which a channel that was not begun is as it was given.

    Examples
    --------
    >>> truth = np.kron(np.eye(2), np.ones((8, 8)))
    >>> kernel = np.full((3, 3), 1 / 9)
    >>> blurred = (osga.Convolution(kernel, (16, 16)) @ truth.ravel()).reshape(16, 16)
    >>> result = osga.imaging.deblur(blurred, kernel, 1e-4)
    >>> bool(np.abs(result.x - truth).max() < 0.01)
    True
    """
    y, kernel = real_array(image, "image"), real_array(kernel, "kernel")
    _check_problem(y, kernel, noise, boundary, joint)
    tol = real_number(tol, "tol", least=0)
    with_channels = y.ndim > kernel.ndim
    shape = y.shape if with_channels else (*y.shape, 1)
    background = _for_each_pixel(offset, "offset", shape)
    counts = _for_each_pixel(1.0 if weights is None else weights, "weights", shape)
    if counts.min() < 0 or not counts.any():
        raise ValueError("weights must not be negative, nor all 0")
    seen = counts > 0
    y = filled(y.reshape(shape), seen)
    if noise == "poisson" and min(y.min(), kernel.min(), background.min()) < 0:
        raise ValueError(
            "with Poisson noise, image, kernel and offset must not be negative; if a bias was "
            "subtracted from the image, add it again and give it as the offset"
        )
    if weight is None:
        weight = suitable_weight(y, kernel, noise, seen=seen)[0] * counts.mean(where=seen)
    weight = real_number(weight, "weight", least=0)

    together = joint and shape[-1] > 1
    parts: list[Any] = [np.s_[...]] if together else [np.s_[..., k] for k in range(shape[-1])]
    taps, size = kernel[..., None] if together else kernel, y[parts[0]].shape
    rim = margins(taps) if boundary == "unknown" else [(0, 0)] * taps.ndim
    frame = tuple(slice(a, a + length) for (a, _), length in zip(rim, size, strict=True))
    blur = Framed(taps, size) if boundary == "unknown" else Convolution(taps, size, boundary)
    stopping: dict[str, Any] = {"tol": tol}
    if noise == "poisson":
        explained = photon(y, seen) * counts.sum() / 2 / len(parts)
        given = real_number(settings.pop("atol", None) or 0, "atol", least=0)
        stopping = {"tol": 0.0, "atol": given + tol * explained or None}

    def solve(part: Any) -> Result:
        loss = _loss(
            noise, blur, y[part], background[part], None if weights is None else counts[part]
        )
        start = np.pad(y[part] - background[part], rim, "edge")
        if noise == "poisson":
            start = np.maximum(start, DIMMEST_START * y[part].mean())
        if together:
            penalty = weight * math.sqrt(shape[-1]) * TotalVariation(start.shape, channel_axis=-1)
        else:
            penalty = weight * TotalVariation(start.shape)
        return minimize(loss + penalty, start, domain=NonNegative(), **stopping, **settings)

    def whole(results: list[Result]) -> Result:
        scene = [a + length + b for (a, b), length in zip(rim, size, strict=True)]
        cropped = [_cropped(result, scene, frame) for result in results]
        for part in parts[len(results) :]:
            cropped.append(unposed(np.maximum(y[part] - background[part], 0), 0.0))
        result = joined(cropped, stopping["tol"]) if with_channels and not together else cropped[0]
        result.weight = weight
        return result

    results: list[Result] = []
    try:
        for part in parts:
            results.append(solve(part))
        return whole(results)
    except BaseException as error:
        latest = vars(error).get("osga_result")
        carry(error, whole(results if latest is None or latest.x is None else [*results, latest]))
        raise


def _cropped(result: Result, scene: list[int], frame: tuple[slice, ...]) -> Result:
    """A copy without the margin."""
    cropped = Result(result, x=np.ascontiguousarray(result.x[frame]))
    if result.get("multipliers") is not None:
        cropped.multipliers = result.multipliers.reshape(scene)[frame]
    return cropped


def _check_problem(y: Array, kernel: Array, noise: str, boundary: str, joint: bool) -> None:
    if noise not in NOISES:
        raise ValueError(f"noise must be one of {NOISES}, not {noise!r}")
    if kernel.ndim not in (2, 3):
        raise ValueError(f"kernel must have two axes, or three, not shape {kernel.shape}")
    if y.ndim - kernel.ndim not in (0, 1):
        axes = "m, n" if kernel.ndim == 2 else "depth, m, n"
        raise ValueError(
            f"image must have shape ({axes}) or ({axes}, channels) for a kernel with "
            f"{kernel.ndim} axes, not {y.shape}"
        )
    if not kernel.any():
        raise ValueError("kernel is 0 everywhere")
    if wrapped := wrapped_axes(kernel):
        warn(
            "kernel seems to be centred on a corner, as for an FFT, but its middle is taken for "
            f"its centre; pass np.fft.fftshift(kernel, {wrapped})"
        )
    if boundary not in (rules := (*BOUNDARIES, "unknown")):
        raise ValueError(f"boundary must be one of {rules}, not {boundary!r}")
    if joint and y.ndim == 4:
        raise ValueError("joint is for 2-D images; the channels of a volume are restored in turn")


def _for_each_pixel(value: ArrayLike, name: str, shape: Shape) -> Array:
    """A view in `shape`, whose last axis is the channels."""
    array = real_array(value, name)
    if array.shape not in ((), shape, shape[:-1]):
        allowed = f"{shape[:-1]}" + f" or {shape}" * (shape[-1] > 1)
        raise ValueError(f"{name} must be one number or have shape {allowed}, not {array.shape}")
    return np.broadcast_to(array if array.shape == shape else array[..., None], shape)


def _loss(noise: str, blur: Any, y: Array, offset: Array, weights: Array | None) -> Objective:
    if noise == "poisson":
        return Poisson(blur, y, link="identity", offset=offset, weights=weights)
    loss = LeastSquares if noise == "gaussian" else LeastAbsolute
    return loss(blur, y - offset, weights=weights)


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
