"""Splitting methods for total-variation deblurring, with a periodic blur and x >= 0."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft2, rfft2

from osga._model.objectives.losses import LeastAbsolute, LeastSquares
from osga._model.objectives.norms import TotalVariation
from osga._model.operators.convolution import Convolution
from osga._solve.result import Result
from osga._util.checks import Array, positive_number, real_array
from osga.baselines._run import Callback, Counted, Iterates, run


def _differences(x: Array) -> Array:
    """D x: periodic forward differences, down and across. The squared norm of D is at most 8."""
    return np.stack([np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x])


def _differences_adjoint(p: Array) -> Array:
    return np.roll(p[0], 1, 0) - p[0] + np.roll(p[1], 1, 1) - p[1]


def _onto_discs(p: Array, radius: float) -> Array:
    """Project onto the set whose support function, at D x, is radius * TV(x)."""
    p = p.copy()
    p[0, -1, :] = p[1, :, -1] = 0  # TV leaves out the differences that wrap round
    p *= radius / np.maximum(np.sqrt(p[0] ** 2 + p[1] ** 2), radius)
    return p


def _momentum(t: float) -> float:
    return (1 + math.sqrt(1 + 4 * t * t)) / 2


class _Problem:
    """Minimise loss(K x - y) + weight * TV(x) over x >= 0, from max(y, 0)."""

    def __init__(self, image: ArrayLike, kernel: ArrayLike, weight: float, noise: str) -> None:
        self.y, self.weight = real_array(image, "image"), positive_number(weight, "weight")
        if self.y.ndim != 2:
            raise ValueError(f"image must have two axes, not shape {self.y.shape}")
        self._blur = Convolution(kernel, self.y.shape, "wrap")
        self.norm = positive_number(np.abs(kernel).sum(), "the size of kernel")  # at least |K|
        self.start = np.maximum(self.y, 0)
        penalty = self.weight * TotalVariation(self.y.shape)
        if noise not in ("gaussian", "impulse"):
            raise ValueError(f"noise must be 'gaussian' or 'impulse', not {noise!r}")
        loss = LeastSquares if noise == "gaussian" else LeastAbsolute
        self.f = Counted(loss(self._blur, self.y) + penalty)

    def blur(self, x: Array) -> Array:
        return self._blur.matvec(x.ravel()).reshape(x.shape)

    def blur_adjoint(self, r: Array) -> Array:
        return self._blur.rmatvec(r.ravel()).reshape(r.shape)


def mfista(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float,
    *,
    max_iter: int = 100,
    callback: Callback = None,
) -> Result:
    """Beck and Teboulle's monotone FISTA, for ``|Kx - y|^2 / 2 + weight * TV(x)`` on x >= 0.

    Each proximal step is 10 iterations of their fast gradient projection on the dual, which starts
    from the last dual point.

    Parameters
    ----------
    image : array_like, shape (m, n)
        The observed image y, with pixels in about [0, 1]. The start is ``max(y, 0)``.
    kernel : array_like
        K is the periodic convolution with it.
    weight : float
        Positive.
    max_iter, callback
        As in `osga.minimize`.

    Examples
    --------
    >>> osga.baselines.mfista([[0, 1]], [[1]], 0.1).x.round(3).tolist()
    [[0.1, 0.9]]
    """
    problem = _Problem(image, kernel, weight, "gaussian")
    step = 1 / problem.norm**2

    def denoise(b: Array, p: Array) -> tuple[Array, Array]:
        ahead, t = p, 1.0
        for _ in range(10):
            x = np.maximum(b - _differences_adjoint(ahead), 0)
            before, p = p, _onto_discs(ahead + _differences(x) / 8, step * problem.weight)
            ahead, t = p + (t - 1) / _momentum(t) * (p - before), _momentum(t)
        return np.maximum(b - _differences_adjoint(p), 0), p

    def iterates() -> Iterates:
        x = ahead = problem.start
        value, t, p = problem.f(x), 1.0, np.zeros((2, *x.shape))
        while True:
            yield x, value
            z, p = denoise(ahead - step * problem.blur_adjoint(problem.blur(ahead) - problem.y), p)
            before, trial = x, problem.f(z)
            if trial <= value:
                x, value = z, trial
            ahead, t = x + (t * (z - x) + (t - 1) * (x - before)) / _momentum(t), _momentum(t)

    return run(iterates(), problem.f, max_iter, callback)


def admm(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float,
    noise: str = "gaussian",
    *,
    max_iter: int = 100,
    callback: Callback = None,
) -> Result:
    """Chan, Tao and Yuan's alternating direction method of multipliers.

    It splits off ``Dx``, a copy of x that is not negative, and for impulse noise ``Kx - y``. The
    step in x is then one division in the Fourier domain.

    `noise` is ``"gaussian"`` for the loss ``|Kx - y|^2 / 2``, or ``"impulse"`` for
    ``sum(|Kx - y|)``. The other parameters are those of `mfista`.

    Examples
    --------
    >>> osga.baselines.admm([[0, 1]], [[1]], 0.1, max_iter=1000).x.round(3).tolist()
    [[0.1, 0.9]]
    """
    problem = _Problem(image, kernel, weight, noise)
    y, robust = problem.y, noise == "impulse"
    # The penalties on the three splittings, and the step of their multipliers.
    beta_d = beta_x = 10 * problem.weight
    beta_r, gamma = 30.0 if robust else 1.0, 1.618

    def iterates() -> Iterates:
        spike = np.zeros(y.shape)
        spike[0, 0] = 1
        normal = beta_d * _differences_adjoint(_differences(spike)) + beta_x * spike
        spectrum = rfft2(normal + beta_r * problem.blur_adjoint(problem.blur(spike))).real

        x = problem.start
        dx, residual = _differences(x), problem.blur(x) - y
        u_d, u_x, u_r, r = (np.zeros(a.shape) for a in (dx, x, y, y))  # scaled multipliers, and r
        while True:
            z = np.maximum(x + u_x, 0)
            yield z, problem.f(z)
            d = dx + u_d - _onto_discs(dx + u_d, problem.weight / beta_d)
            if robust:
                r = residual + u_r - np.clip(residual + u_r, -1 / beta_r, 1 / beta_r)
            right = beta_d * _differences_adjoint(d - u_d) + beta_x * (z - u_x)
            right += beta_r * problem.blur_adjoint(y + r - u_r)
            x = irfft2(rfft2(right) / spectrum, y.shape)
            dx = _differences(x)
            u_d += gamma * (dx - d)
            u_x += gamma * (x - z)
            if robust:
                residual = problem.blur(x) - y
                u_r += gamma * (residual - r)

    return run(iterates(), problem.f, max_iter, callback)


def _dual_steps(problem: _Problem, total: float) -> tuple[float, float]:
    """The steps for K and D, with sigma_k |K|^2 + sigma_d |D|^2 = total."""
    # Each block's share is its norm times the size of its dual variable.
    unit = total / (problem.norm + math.sqrt(8) * problem.weight)
    return unit / problem.norm, unit * problem.weight / math.sqrt(8)


def drpd1(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float,
    *,
    max_iter: int = 100,
    callback: Callback = None,
) -> Result:
    """Bot and Hendrich's first Douglas-Rachford primal-dual method.

    It minimises ``sum(|Kx - y|) + weight * TV(x)`` on x >= 0, and applies each operator and its
    adjoint twice in an iteration. The parameters are those of `mfista`.

    Examples
    --------
    >>> osga.baselines.drpd1([[0, 0, 1, 0]], [[1]], 1).x.round(2).tolist()
    [[0.0, 0.0, 0.0, 0.0]]
    """
    problem = _Problem(image, kernel, weight, "impulse")
    tau, relaxation = 0.2, 1.9
    sigma_k, sigma_d = _dual_steps(problem, 3.99 / tau)

    def iterates() -> Iterates:
        x = problem.start
        v_k, v_d = np.zeros(x.shape), np.zeros((2, *x.shape))
        yield x, problem.f(x)
        while True:
            p = np.maximum(x - tau / 2 * (problem.blur_adjoint(v_k) + _differences_adjoint(v_d)), 0)
            w = 2 * p - x
            p_k = np.clip(v_k + sigma_k * (problem.blur(w) / 2 - problem.y), -1, 1)
            p_d = _onto_discs(v_d + sigma_d / 2 * _differences(w), problem.weight)
            w_k, w_d = 2 * p_k - v_k, 2 * p_d - v_d
            z = w - tau / 2 * (problem.blur_adjoint(w_k) + _differences_adjoint(w_d))
            x = x + relaxation * (z - p)
            v_k += relaxation * (w_k + sigma_k / 2 * problem.blur(2 * z - w) - p_k)
            v_d += relaxation * (w_d + sigma_d / 2 * _differences(2 * z - w) - p_d)
            yield p, problem.f(p)

    return run(iterates(), problem.f, max_iter, callback)


def drpd2(
    image: ArrayLike,
    kernel: ArrayLike,
    weight: float,
    *,
    max_iter: int = 100,
    callback: Callback = None,
) -> Result:
    """Bot and Hendrich's second Douglas-Rachford primal-dual method.

    It solves the problem of `drpd1` with shorter steps, and applies each operator and its adjoint
    once in an iteration. The parameters are those of `mfista`.

    Examples
    --------
    >>> osga.baselines.drpd2([[0, 0, 1, 0]], [[1]], 1).x.round(2).tolist()
    [[0.0, 0.0, 0.0, 0.0]]
    """
    problem = _Problem(image, kernel, weight, "impulse")
    tau, relaxation = 0.05, 1.9
    sigma_k, sigma_d = _dual_steps(problem, 0.99 / tau)

    def iterates() -> Iterates:
        x = problem.start
        v_k, v_d = np.zeros(x.shape), np.zeros((2, *x.shape))
        yield x, problem.f(x)
        while True:
            p = np.maximum(x - tau * (problem.blur_adjoint(v_k) + _differences_adjoint(v_d)), 0)
            w = 2 * p - x
            p_k = np.clip(v_k + sigma_k * (problem.blur(w) - problem.y), -1, 1)
            p_d = _onto_discs(v_d + sigma_d * _differences(w), problem.weight)
            x = x + relaxation * (p - x)
            v_k += relaxation * (p_k - v_k)
            v_d += relaxation * (p_d - v_d)
            yield p, problem.f(p)

    return run(iterates(), problem.f, max_iter, callback)
