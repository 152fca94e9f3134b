"""One dual point, on its way to the verifier.

The slope r = sum A_i^T y_i of the coupled terms and the sets must be cancelled by the terms of x
itself and by the bounds. Their best duals are known in closed form, but they can absorb only so
much. So y is scaled, or repaired until the entries of r that nothing absorbs vanish.
"""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from osga._core.part import FormPart, Part, TermPart, roundings
from osga._core.sets import Curved, Rows
from osga._core.term import Term
from osga._core.verifier import Verifier
from osga._core.witness import Adjoint, Dual
from osga._model.constraints import Duals
from osga._model.operators.base import DOUBLE, Sparse
from osga._model.repair import FAINT, flushed, starved
from osga._solve.split import Split
from osga._util.checks import Array, Mask
from osga._util.dots import dot

MOST_FLUSHES = 8  # each may leave other columns with nothing to cancel


def _uneven(part: Part) -> bool:
    """Whether the norms of the columns say little of the rounding in a product."""
    A = part.source
    return isinstance(A, Sparse) or (A is not None and A.roundoff > A.precision)


class Attempt:
    """`given` has duals for some parts. The other terms take their subgradients at `origin`.

    A repair moves the duals of the coupled terms and of the given rows, which are in `adjoint`.
    Those of the other sets are `fixed`, and those of the terms of x itself are found anew.
    """

    def __init__(
        self,
        verifier: Verifier,
        split: Split,
        given: Duals,
        origin: Array | None,
        confine: bool = True,
    ) -> None:
        self.best, self.split, self.given = verifier, split, given
        problem = verifier.problem
        self.parts, self.constraints = problem.parts, problem.constraints
        self.x, self.tolerance = np.asarray(verifier.x), verifier.allowed_gap
        self.origin = self.x if origin is None else origin
        self.separable = split.separable
        self.fixed = {part: given[part] for part in self.constraints.curved if part in given}
        self.travel: Array | None = None  # the repair's guess at x* - x
        self.each: Array | None = None  # what each unknown adds to the gap
        self.refused: Dual | None = None  # the last offer, if its slope did not vanish
        moving: list[Part] = [self.parts[term] for term in split.coupled + problem.forms]
        moving += [rows for rows in self.constraints.rows if rows in given]
        self.update({part: given.get(part) for part in moving}, confine)
        direct = [part for part in moving if isinstance(part, TermPart) and part.source is None]
        self._take_up([part for part in direct if part not in given])
        # Where the terms of x absorb any r that is small enough, its rounding seldom decides.
        self.hasty = bool(split.absorbing.all())
        self.allowance = self._allowance()

    @property
    def open(self) -> bool:
        return not self.best.finished

    @property
    def one_sided(self) -> Mask:
        linear = self.constraints.linear
        return np.asarray((linear.lower > -np.inf) != (linear.upper < np.inf))

    def update(self, duals: dict[Any, Any], confine: bool = False) -> None:
        """Take new duals for the parts that move."""
        if confine:
            duals = {part: y if y is None else self._confined(part, y) for part, y in duals.items()}
        self.adjoint = Adjoint(self.x.size, duals, self.origin)
        self.duals = self.adjoint.duals
        self.fix(self.fixed)

    def fix(self, duals: Duals) -> None:
        self.fixed, self.r = duals, self.adjoint.r.copy() if duals else self.adjoint.r
        for part, y in duals.items():
            part.add_adjoint(y, self.r)

    def _confined(self, part: Part, y: Array) -> Array:
        y = y if y.flags.writeable else y.copy()
        if isinstance(part, Rows):
            y[self._dear(part, y)] = 0
        elif isinstance(part, TermPart) and not isinstance(part, FormPart):
            part.dual.confine(y)
        return y

    @cached_property
    def _heights(self) -> Duals:
        return {rows: rows.operator.product(self.x) for rows in self.constraints.rows}

    def _dear(self, rows: Rows, y: Array) -> Mask:
        """The multipliers that would cost more than the whole tolerance."""
        ends = np.where(y > 0, rows.upper, np.where(y < 0, rows.lower, 0))
        return y * (ends - self._heights[rows]) > max(self.tolerance, abs(self.best.f) * DOUBLE)

    def _admissible_share(self) -> float:
        shares = [1.0]
        for part, y in self.duals.items():
            if isinstance(part, Rows):
                shares.append(float(not self._dear(part, y).any()))
            elif not isinstance(part, FormPart):
                shares.append(part.dual.admissible_share(y))
        return min(shares)

    def _take_up(self, parts: list[TermPart]) -> None:
        """Terms of x itself that no step gave a dual point take up what is left of r."""
        taken = {}
        for part in parts:
            atom, old = part.term.atom, self.duals[part]
            if not atom.smooth or atom.walls():
                y = old - self.stationarity()[0] * (atom.weights is None or atom.weights > 0)
                taken[part] = y if atom.smooth else self._confined(part, y)
                self.r = self.r + (taken[part] - old)
        if taken:
            self.update(self.duals | taken)

    def _allowance(self) -> Array:
        """How much of r the verifier may take for rounding. It is seldom less."""
        split = self.split
        own = DOUBLE * (np.abs(split.slope) + np.abs(split.curvature * self.x) + np.abs(self.r))
        if self.hasty:
            return 4 * own
        own += sum(self.adjoint.errors(any(map(_uneven, self.duals))))
        own += sum(part.precision * part.magnitudes(y, False) for part, y in self.fixed.items())
        return roundings(max([1] + [part.size for part in self.duals])) * own

    def measure(self) -> None:
        """Settle with the whole of the allowance, if that was put off."""
        if self.hasty:
            self.hasty = False
            self.allowance = self._allowance()
            self.settle()

    def stationarity(self) -> tuple[Array, Mask]:
        """What is left of r after the best subgradient of the terms of x, and where no choice is
        left."""
        excess, pinned = self.separable.stationarity(self.x, self.r)
        return (
            excess if self.travel is None else excess + self.split.curvature * self.travel,
            pinned,
        )

    def level(self) -> float:
        """The minorant's value at x, which no repair raises by much."""
        total = float(dot(self.r, self.x))
        total -= sum(part.conjugate(y)[0] for part, y in (self.duals | self.fixed).items())
        return total + sum(self.parts[term].dual.value(self.x) for term in self.split.direct)

    def covered(self) -> Mask | bool:
        """The unknowns on which the norm has a hold."""
        return self.split.norm is not None and self.split.norm.leeway(np.zeros(self.x.size)) > 0

    def direct_duals(self) -> Duals:
        """For the terms of x itself, those that were given, and otherwise subgradients."""
        parts = [self.parts[term] for term in self.split.direct]
        return {
            part: self._confined(part, self.given[part])
            if part in self.given
            else part.subgradient(self.origin)
            for part in parts
        }

    def sink(self, whole: bool = False) -> None:
        """Offer the duals as they are, with a curved set to absorb whatever is left of r. Without
        such a set that is no use, unless a `whole` dual point was given."""
        sinks = [part for part in self.constraints.curved if isinstance(part, Curved)]
        sinks = [part for part in sinks if part.source is None]
        if not ((sinks or whole) and self.open):
            return
        rest = self.direct_duals()
        if self.constraints.bounds in self.given:
            rest[self.constraints.bounds] = self.given[self.constraints.bounds]
        left, rest = sum(rest.values(), self.r), rest | self.fixed
        if sinks:
            sink = max(sinks, key=lambda part: part.bounded)
            rest[sink] = sink.absorbed(self.fixed.get(sink, 0) - left)
        else:
            self._take(left, rest, self.split.direct)
        self.best.accept_dual(self.adjoint, 1, rest, self.travel)

    def _take(self, left: Array, duals: Duals, terms: list[Term]) -> None:
        """Let these terms of x itself take what they can of `left`."""
        for part in map(self.parts.__getitem__, terms):
            old, duals[part] = duals[part], self._confined(part, duals[part] - left)
            left = left + (duals[part] - old)

    def settle(self, sinking: bool = True) -> float:
        """Offer the bounds that this dual point gives as it stands. Return the share of it that is
        in the domains of the conjugates."""
        admissible, self.refused = self._admissible_share(), None
        if self.split.norm and (y := self.given.get(self.parts[self.split.norm.term])) is not None:
            share = self.separable.admissible_share(self.x, self.r + y, self.allowance)
            if (share := min(share, admissible, self.split.norm.admissible_share(y))) > 0:
                self._offer(share, y, self.allowance)
        if self.open:
            self._offer_both(admissible, self.allowance)
        if (
            self.refused is not None and self.open
        ):  # those entries may have something to absorb them
            self._offer_both(admissible, np.where(self.refused.excess, 0, self.allowance))
        if self.fixed and sinking:
            self.sink()
        return admissible

    def flush(self) -> Self:
        """Offer a copy with exact zeros where the verifier needs them, and return it. A repair goes
        on without those at first, since it makes such entries smaller and the flush gentler."""
        trial = self
        for _ in range(MOST_FLUSHES):
            clean = self.open and flushed(trial.duals | trial.fixed, *trial.unabsorbed())
            if not (clean and self.best.budget.take_pass()):
                break
            trial = copy.copy(trial)
            trial.fixed = {part: clean.pop(part) for part in self.fixed}
            trial.update(dict(clean), confine=True)
            trial.settle()
            if not (trial.open and trial.starved()):
                break
        return trial

    def starved(self) -> bool:
        """Whether a flush is all that the last offer lacks."""
        excess, errors = self.unabsorbed()
        return bool(
            np.all((errors < FAINT * errors.max()) | starved(excess, errors) | (excess == 0))
        )

    def unabsorbed(self) -> tuple[Array, Array]:
        """What keeps the last offer from being a bound, and one rounding of each entry."""
        if self.refused:
            return self.refused.excess, self.refused.errors
        stuck = self.each is not None and self.each == math.inf
        errors = self.allowance / roundings(max([1] + [part.size for part in self.duals]))
        return self.stationarity()[0] * stuck, errors

    def _offer_both(self, admissible: float, allowance: Array) -> None:
        """With scaling and, unless that will do, without."""
        norm, r, y, share, x = self.split.norm, self.r, None, admissible, self.x
        if norm is not None:
            # A bound that is not 0 absorbs only what the norm's own slope leaves.
            linear = self.constraints.linear
            at_bound = (x != 0) & ((x <= linear.lower) | (x >= linear.upper))
            own = self.given.get(self.parts[norm.term]) if at_bound.any() else 0.0
            own = (norm.subgradient(x)[1] if own is None else own) * at_bound
            y = own - self.separable.stationarity(x, r + own)[0] * self.covered()
            share = min(share, norm.admissible_share(y))
        share = min(share, self.separable.admissible_share(x, r if y is None else r + y, allowance))
        if 0 < share < 1:
            self._offer(share, y, allowance)
        if admissible == 1 and self.open:
            if norm is not None and y is not None:
                norm.confine(y)
            self._offer(1.0, y, allowance)

    def _offer(self, share: float, y: Array | None, allowance: Array) -> None:
        """Complete `share` times the dual point, in which the norm has the dual y."""
        split, bounds, n = self.split, self.constraints.bounds, self.x.size
        r, self.each, kink, z = (
            self.r if y is None else self.r + y,
            *(np.empty(n) for _ in range(3)),
        )
        if not self.separable.gaps(self.x, r, share, allowance, self.each, kink, z) < math.inf:
            return
        # A square takes up even the rounding of r, at a price that a value of 0 cannot afford.
        exact = self.best.f == 0 and np.any(split.curvature)
        if exact := exact and np.all(split.curvature * np.abs(z - self.x) <= allowance):
            z = np.where(split.curvature > 0, self.x, z)
        rest: Duals = {
            self.parts[term]: kink if term is split.kinked else self.parts[term].dual.at(z)[1]
            for term in split.members
        }
        left = sum(rest.values(), share * r)
        if bounds is not None:
            pushing = np.where(left > 0, z <= bounds.lower, z >= bounds.upper)
            rest[bounds], left = np.where(pushing, -left, 0), np.where(pushing, 0, left)
        if not exact:
            self._take(left, rest, split.flexible)  # the rounding may be that of a large offset
        if split.norm and y is not None:
            rest[self.parts[split.norm.term]] = share * y
        rest |= {part: part.scaled(own, share) for part, own in self.fixed.items()}
        del left, r, z
        checked = self.best.accept_dual(self.adjoint, share, rest, self.travel)
        if checked.excess is not None:
            self.refused = checked
