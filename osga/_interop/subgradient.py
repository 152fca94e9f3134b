"""A search for the mistake in a function or its subgradient."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from osga._model.domains import Domain, Unconstrained
from osga._model.domains.base import checked_domain
from osga._model.problem import bind_function
from osga._util.checks import Array, real_array, real_number, whole_number

# Distances, relative to the size of x. Short ones expose a slope, and long ones a curvature.
STEPS = 10.0 ** np.arange(-7, 2)


@dataclass(frozen=True, eq=False)
class SubgradientCheck:
    """What `check_subgradient` found. It is true if that is nothing."""

    fault: str | None
    message: str
    x: Array | None = None
    y: Array | None = None
    index: tuple[int, ...] | None = None

    def __bool__(self) -> bool:
        return self.fault is None

    def __repr__(self) -> str:
        return self.message


class Sample(NamedTuple):
    x: Array
    f: float
    g: Array

    @property
    def finite(self) -> bool:
        return math.isfinite(self.f) and bool(np.isfinite(self.g).all())


class Pair(NamedTuple):
    """The tangent at `base` exceeds the value at `other` by `excess` times the rounding error."""

    excess: float
    base: Sample
    other: Sample


class Probe:
    """Evaluates the function at feasible points, and weighs differences against rounding."""

    def __init__(self, fun: Any, jac: Any, args: Any, start: Array, domain: Domain) -> None:
        self.shape = start.shape
        self.objective, self.domain = (
            bind_function(fun, jac, args, self.shape),
            domain._bind(self.shape),
        )
        self.calls = 0
        self.start = self.sample(start.reshape(-1))
        self.scale = float(np.abs(self.start.x).max()) or 1.0
        self.usual = 0.0  # a typical value, which stands for terms that cancel inside f

    def sample(self, near: Array) -> Sample:
        x, g = self.domain.projection(near), np.empty(near.size)
        self.calls += 1
        return Sample(x, self.objective.evaluate(x, g), g)

    def along(self, base: Sample, direction: Array) -> Iterator[Sample]:
        """The finite samples on both sides of `base`."""
        unit = direction * (self.scale / (np.abs(direction).max() or 1))
        samples = (self.sample(base.x + step * unit) for step in (*STEPS, *-STEPS))
        return (sample for sample in samples if sample.finite)

    def rounding(self, *samples: Sample) -> float:
        sizes = (abs(each.f) + np.abs(each.g) @ np.abs(each.x) for each in samples)
        return float(self.objective.roundoff**0.75 * (sum(sizes) + self.usual)) + 1e-300

    def pair(self, base: Sample, other: Sample, mu: float) -> Pair:
        move = other.x - base.x
        excess = base.f + base.g @ move + mu / 2 * (move @ move) - other.f
        return Pair(float(excess) / self.rounding(base, other), base, other)

    def bulge(self, pair: Pair, mu: float) -> Sample | None:
        """A point between the two that lies above the chord of ``f - mu |x|^2 / 2``."""
        _, base, other = pair
        move = other.x - base.x
        for part in 0.5 ** np.arange(1, 20):
            inner = self.sample(base.x + part * move)
            chord = base.f + part * (other.f - base.f) - mu / 2 * part * (1 - part) * (move @ move)
            if inner.finite and inner.f - chord > self.rounding(base, other) / 8:
                return inner
        return None


def _worst(pairs: Iterator[Pair]) -> Pair | None:
    return max((pair for pair in pairs if pair.excess > 1), key=lambda p: p.excess, default=None)


def _search(probe: Probe, mu: float, trials: int, random: np.random.Generator) -> Iterator[Pair]:
    """Pairs on lines through the start, and through points around it."""
    start, n = probe.start, probe.start.x.size
    spreads = itertools.cycle([1.0, 0.1, 3.0])
    around = [
        probe.sample(start.x + next(spreads) * probe.scale * random.normal(size=n))
        for _ in range(trials)
    ]
    bases = [sample for sample in [start, *around] if sample.finite]
    probe.usual = float(np.sort([abs(base.f) for base in bases])[len(bases) // 4])
    for base in bases:
        axis = np.arange(n) == random.integers(n)
        for direction in (random.normal(size=n), base.g, axis.astype(float)):
            for other in probe.along(base, direction):
                yield probe.pair(base, other, mu)
                yield probe.pair(other, base, mu)


def _narrowed(probe: Probe, pair: Pair) -> Pair:
    """Halve the set of entries in which the two points differ, while the fault remains."""
    base = pair.base
    while (moved := np.flatnonzero(pair.other.x != base.x)).size > 1:
        halves = [np.isin(np.arange(base.x.size), half) for half in np.array_split(moved, 2)]
        lines = (probe.along(base, (pair.other.x - base.x) * half) for half in halves)
        found = _worst(probe.pair(base, other, 0) for other in itertools.chain(*lines))
        if found is None or np.count_nonzero(found.other.x != base.x) >= moved.size:
            break
        pair = found
    return pair


def _diagnose(probe: Probe, pair: Pair, mu: float) -> SubgradientCheck:
    def verdict(fault: str, message: str, index: Any = None) -> SubgradientCheck:
        x, y = (sample.x.reshape(probe.shape) for sample in (pair.base, pair.other))
        return SubgradientCheck(fault, message, x, y, index)

    if probe.bulge(pair, 0):
        return verdict(
            "convexity", "The function is not convex: it rises above its chord from x to y."
        )
    if mu > 0 and (probe.bulge(pair, mu) or probe.pair(pair.base, pair.other, 0).excess <= 0):
        return verdict("mu", "mu is too large: f - mu |x|^2 / 2 is not convex between x and y.")
    pair = _narrowed(probe, pair)
    _, base, other = pair
    move = other.x - base.x
    moved = np.flatnonzero(move)
    if moved.size != 1:
        return verdict(
            "subgradient",
            f"The subgradient at x is wrong: it has f change by at least {base.g @ move:.6g} "
            f"from x to y, but f changes by {other.f - base.f:.6g}.",
        )
    k, index = moved[0], tuple(map(int, np.unravel_index(moved[0], probe.shape)))
    entry = f"its entry {list(index)}" if index else "it"
    return verdict(
        "subgradient",
        f"The subgradient at x is wrong: {entry} is {base.g[k]:.6g}, but must be "
        f"at {'most' if move[k] > 0 else 'least'} {(other.f - base.f) / move[k]:.6g}, the slope "
        "of f from x to y.",
        index,
    )


def check_subgradient(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    domain: Domain | None = None,
    jac: Callable[..., Any] | bool | None = None,
    args: tuple[Any, ...] = (),
    mu: float = 0.0,
    trials: int = 12,
    seed: int | None = 0,
) -> SubgradientCheck:
    """Look for feasible points where ``f(y) >= f(x) + <g(x), y - x> + mu |y - x|^2 / 2`` fails.

    Unlike a comparison with finite differences, this accepts any subgradient at a kink. A fault
    that it reports is real, but finding none is not a proof.

    Parameters
    ----------
    fun, x0, domain, jac, args, mu
        As in `minimize`. After a solve that ended with status 8, pass its ``x`` as `x0`.
    trials : int
        How many points to examine beside `x0`. Each takes about 55 calls of `fun`.
    seed : int or None
        For the random points.

    Returns
    -------
    check
        True if no fault was found, and prints as a sentence. Its ``fault`` is None,
        ``"subgradient"``, ``"convexity"``, ``"mu"`` or ``"finite"``; ``x`` and ``y`` are the points
        that show it; ``index`` is that of a wrong entry of the subgradient, if one was isolated.

    Examples
    --------
    >>> bool(osga.check_subgradient(lambda x: (np.abs(x).sum(), np.sign(x)), [0, 1]))
    True
    >>> check = osga.check_subgradient(lambda x: (x @ x, [2 * x[0], x[1]]), [1, 1])
    >>> check.fault, check.index
    ('subgradient', (1,))
    """
    domain = Unconstrained() if domain is None else checked_domain(domain)
    mu, trials = real_number(mu, "mu", least=0), whole_number(trials, "trials")
    with np.errstate(all="ignore"):  # the probes may stray to where the function overflows
        probe = Probe(fun, jac, args, real_array(x0, "x0"), domain)
        if not probe.start.finite:
            part = "subgradient" if math.isfinite(probe.start.f) else "value"
            x = probe.start.x.reshape(probe.shape)
            return SubgradientCheck("finite", f"The {part} is NaN or infinite at the start.", x)
        pair = _worst(_search(probe, mu, trials, np.random.default_rng(seed)))
        if pair is None:
            return SubgradientCheck(None, f"No fault found at {probe.calls} points.")
        return _diagnose(probe, pair, mu)
