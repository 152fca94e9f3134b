"""A lower bound from a dual point, on any domain.

For y_i in the domains of the conjugates and r = sum A_i^T y_i, every feasible z has

    f(z) >= sum (<y_i, A_i x> - g_i*(y_i)) + psi(z) + <r, z - x>.

The minimum of the right side is known in closed form, but is finite only if psi and the bounds can
absorb r. So y is scaled, or repaired until the entries of r that nothing absorbs vanish. In
floating point they vanish only to within the rounding of A^T y: see docs/method.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from osga._core.budget import Budget
from osga._core.dual import TermDual
from osga._core.incumbent import Incumbent
from osga._core.problem import Problem
from osga._core.separable import Separable
from osga._core.term import Term
from osga._model.domains.linear import Linear
from osga._model.interior import InteriorPath
from osga._model.operators.base import DOUBLE
from osga._solve.dual_parts import ERRORS, CutPart, FormPart, Part, RowPart, TermPart, image_size
from osga._solve.repair import Repair
from osga._solve.split import Split
from osga._util.checks import Array, Mask
from osga._util.dots import dot, norm2

ROUNDS = 6  # of repair. Each gains as many digits as the factorisation has.
ABSURD = 1e-6  # a bound that is this share above a value shows a faulty dual point, and is dropped
AMPLE = 100  # times the worst violation
FREE_WORK = 1e7  # a repair may always take this much, and otherwise as much as the solve has so far
# Multipliers that cancel each other widen the rounding of r, but only to this share of its size.
MOST_BLUR = 1e-8
# A fit counts as exact if its residuals are within this many rounding errors.
EXACT_FIT = 16
ROWS = "rows"  # among a step's duals, the key of the multipliers of the linear rows
MOST_NOISE = 1e-4  # noise beyond this share of the value shows a runaway point, not a minimiser


class DualPoint(NamedTuple):
    """What a bound rests on."""

    bound: float
    duals: dict[Term, Array]  # of the terms that are not smooth functions of x itself
    slope: Array  # the sum of A_i^T y_i over the coupled terms
    rows: list[Array] | None


class Attempt:
    """One dual point, on its way to a bound."""

    def __init__(
        self, prover: "Prover", best: Incumbent, duals: dict[Any, Any], path: InteriorPath | None
    ) -> None:
        problem, split = prover.problem, prover.split
        self.split, self.x, self.f = split, np.asarray(best.x), best.f
        self.tolerance = best.allowed_gap
        x, self.r = self.x, np.zeros(problem.n)
        self.parts: list[Part] = [TermPart(t, duals.get(t), x, self.r) for t in split.coupled]
        self.parts += [FormPart(t, duals.get(t, x), x, self.r) for t in problem.forms]
        self.psi = sum(TermDual(term).value(x) for term in split.members)
        # A path may have left out the domain. A bound on the whole space holds on it too.
        bounds, rows = path.program.domain if path else prover.linear, duals.get(ROWS)
        if bounds is None or (bounds.rows and rows is None):
            bounds = Linear()
            self._add_cut(problem, duals)
        elif rows:
            most = max(self.tolerance, abs(self.f) * DOUBLE)
            self.parts += [
                RowPart(*pair, x, self.r, most) for pair in zip(bounds.rows, rows, strict=True)
            ]
        self.separable: Separable = split.separable(bounds)
        self.at_bound = bool(split.norm) and (x != 0) & ((x <= bounds.lower) | (x >= bounds.upper))
        self.travel = np.zeros(problem.n)  # the repair's guess at x* - x
        self.each = np.full(problem.n, math.inf)
        self.found: DualPoint | None = None
        for part in self.parts:
            if isinstance(part, TermPart) and part.term.direct and part.term not in duals:
                self._take_up(part)
        # Where psi absorbs any r that is small enough, its rounding seldom decides.
        self.hasty = bool(split.absorbing.all())
        self.blur = self._blur()
        if split.norm and split.norm.term in duals:
            self._offer_scaled(duals[split.norm.term])

    def _take_up(self, part: TermPart) -> None:
        """A term of x itself that no step gave a dual point takes up what is left of r."""
        atom = part.term.atom
        if part.kinked or atom.walls():
            part.y -= self.stationarity()[0] * (True if atom.weights is None else atom.weights > 0)
            if part.kinked:
                part.confine()
            self.update()

    def _offer_scaled(self, y: Array) -> None:
        """Offer the bound from a step's own dual point of the norm."""
        shares = [part.admissible_share() for part in self.parts]
        shares.append(self.separable.admissible_share(self.x, self.r + y, self.blur))
        if self.split.norm and (share := min(*shares, self.split.norm.admissible_share(y))) > 0:
            self._offer(share, y)

    def _add_cut(self, problem: Problem, duals: dict[Term, Array]) -> None:
        """Replace the domain by its tangent halfspace where a step along -h comes to rest."""
        x, h = self.x, self.r.copy()
        for term in self.split.members + ([self.split.norm.term] if self.split.norm else []):
            h += duals[term] if term in duals else TermDual(term).subgradient(x)[1]
        length = norm2(h)
        normal, offset = np.zeros(x.size), 0.0
        step = (norm2(x) or abs(self.f) / (length or 1)) / (length or 1)
        for _ in range(3 * (length > 0)):
            normal, offset = problem.domain.cut(x - step * h, 1 / step, x) if step else (normal, 0)
            step /= 1e3
            if offset <= self.tolerance / 4:
                break
        self.parts.append(CutPart(normal, offset, self.r))

    def _blur(self) -> Array:
        """How exactly r is known. Rounding in a sum grows with the root of its length."""
        split = self.split
        own = np.abs(split.slope) + np.abs(split.curvature * self.x) + np.abs(self.r)
        if self.hasty:
            return 4 * DOUBLE * own
        rows = np.zeros(own.size)
        roundoff, length = DOUBLE, 0
        for part in self.parts:
            (rows if isinstance(part, RowPart) else own).__iadd__(part.magnitudes())
            if not isinstance(part, CutPart):
                roundoff, length = max(roundoff, part.source.roundoff), max(length, part.y.size)
        errors = (4 + math.sqrt(length) / 4) * roundoff
        return errors * own + np.minimum(errors * rows, MOST_BLUR * own.max())

    def measure(self) -> None:
        """Settle with the whole of the blur, if that was put off."""
        if self.hasty:
            self.hasty = False
            self.blur = self._blur()
            self.settle()

    def update(self) -> None:
        """Find r anew, after the parts have moved."""
        self.r = np.zeros(self.x.size)
        for part in self.parts:
            part.pair(self.x, self.r)

    def stationarity(self) -> tuple[Array, Mask]:
        """What is left of r after psi's best subgradient, and where no choice is left."""
        excess, pinned = self.separable.stationarity(self.x, self.r)
        return excess + self.split.curvature * self.travel, pinned

    def level(self) -> float:
        """The minorant's value at x, which no repair raises by much."""
        norm = self.split.norm.value(self.x) if self.split.norm else 0
        return sum(part.level(1) for part in self.parts) + self.psi + norm

    def settle(self) -> float:
        """Offer the bound with scaling and, unless that will do, the one without. Return the share
        of y that is in the domains of the conjugates."""
        admissible = min((part.admissible_share() for part in self.parts), default=1.0)
        norm, r, y = self.split.norm, self.r, None
        share = admissible
        if norm is not None:
            # A bound that is not 0 absorbs only what the norm's own slope leaves.
            own = (
                norm.subgradient(self.x)[1] * self.at_bound
                if np.count_nonzero(self.at_bound)
                else 0.0
            )
            y = own - self.separable.stationarity(self.x, r + own)[0] * self.covered()
            share = min(share, norm.admissible_share(y))
        share = min(
            share, self.separable.admissible_share(self.x, r if y is None else r + y, self.blur)
        )
        if 0 < share < 1:
            self._offer(share, y)
        if admissible == 1 and self.gap > self.tolerance:
            if norm is not None and y is not None:
                norm.confine(y)
            self._offer(1.0, y)
        return admissible

    def covered(self) -> Mask | bool:
        """The unknowns on which the norm has a hold."""
        return self.split.norm is not None and self.split.norm.leeway(np.zeros(self.x.size)) > 0

    def _offer(self, share: float, y: Array | None) -> None:
        x, norm, kink = self.x, self.split.norm, np.empty(self.x.size)
        r = self.r if y is None else self.r + y
        drop = self.separable.gaps(x, r, share, self.blur, self.each, kink)
        if not drop < math.inf:
            return
        levels = [part.level(share) for part in self.parts] + [self.psi, -drop]
        if norm is not None and y is not None:
            levels += [share * float(dot(y, x)), -norm.conjugate(share * y)]
        bound = sum(levels) - 2 * DOUBLE * sum(map(abs, levels))
        bound -= sum(part.error(x) for part in self.parts)
        # Where the minimiser is far, what was overlooked of r counts in full.
        if self.travel.any():
            bound -= dot(np.minimum(np.abs(self.stationarity()[0]), self.blur), np.abs(self.travel))
        if bound > (self.found.bound if self.found else -math.inf):
            self.found = self.describe(bound, share, y, kink)

    def describe(
        self, bound: float, share: float, y: Array | None, kink: Array | None
    ) -> DualPoint:
        duals, rows, slope = {}, [], share * self.r
        for part in self.parts:
            if isinstance(part, TermPart | FormPart):
                duals[part.term] = share * (part.gradient if isinstance(part, FormPart) else part.y)
            elif isinstance(part, RowPart):
                rows.append(share * part.y)
                slope -= part.bound.product(rows[-1], True)
            else:
                slope -= share * part.y
        if self.split.norm and y is not None:
            duals[self.split.norm.term] = share * y
        if self.split.kinked and kink is not None:
            duals[self.split.kinked] = kink
        return DualPoint(bound, duals, slope, rows or None)

    @property
    def gap(self) -> float:
        return self.f - self.found.bound if self.found else math.inf


class Prover:
    """`linear` describes the domain, if it is polyhedral."""

    def __init__(self, problem: Problem, linear: Linear | None) -> None:
        self.problem, self.linear, self.split = problem, linear, Split(problem)
        # Without a step's help, the subgradients at the best point may do.
        self.self_sufficient = all(term.atom.smooth for term in self.split.coupled)
        self.found: DualPoint | None = None
        self.attempts = 0

    @staticmethod
    def applies(problem: Problem) -> bool:
        return bool(problem.terms) and all(t.atom.has_conjugate for t in problem.terms or [])

    def bound(
        self, best: Incumbent, budget: Budget, duals: Any, path: InteriorPath | None, insist: bool
    ) -> float:
        """See Certificate.submit_dual. With `insist`, repair even a point that seems too poor."""
        if not budget.take_pass():
            return -math.inf
        self.attempts += 1
        with np.errstate(all="ignore"):
            attempt = Attempt(self, best, duals or {}, path)
            attempt.settle()
            if attempt.gap > attempt.tolerance:
                attempt.measure()
            if path and attempt.gap > attempt.tolerance:
                self._polish(attempt, budget, path)
            hopeful = attempt.gap > attempt.tolerance >= best.f - attempt.level()
            if (hopeful and not path) or (insist and attempt.gap > attempt.tolerance):
                self._repair(attempt, budget, insist)
        if attempt.found is None:
            return -math.inf
        if self.problem.objective.trusted and -attempt.gap > attempt.tolerance + ABSURD * abs(
            best.f
        ):
            return -math.inf
        if self.found is None or attempt.found.bound > self.found.bound:
            self.found = attempt.found
        return attempt.found.bound

    def _polish(self, attempt: Attempt, budget: Budget, path: InteriorPath) -> None:
        """Repair with the interior-point method's own factor. Entries of r whose margin is ample
        are left alone, since at a degenerate solution they could not all vanish."""
        sizes, last = path.program.column_sizes[: attempt.x.size], math.inf
        for _ in range(ROUNDS):
            excess, _ = attempt.stationarity()
            scaled = np.abs(excess) / sizes
            worst = scaled[attempt.each >= min(attempt.each.max(), attempt.tolerance / 4)].max()
            if not (0 < worst < last and budget.take_pass()):
                return
            (terms, rows), step = path.dual_correction(np.where(scaled <= AMPLE * worst, excess, 0))
            changes = iter(rows)
            for part in attempt.parts:
                if isinstance(part, TermPart | FormPart):
                    part.y += terms.get(part.term, 0)
                else:
                    part.y += next(changes)
                part.confine()
            attempt.travel += step
            attempt.update()
            attempt.settle()
            if attempt.gap <= attempt.tolerance:
                return
            last = 4 * worst

    def _plan(self, attempt: Attempt, held: Mask, budget: Budget, insist: bool) -> Repair | None:
        """Pin all of `held` if a factorisation allows, and otherwise only what nothing absorbs."""
        split, parts = self.split, attempt.parts
        most = max(budget.work, FREE_WORK) * (4 if insist else 1)
        curvature = np.broadcast_to(split.curvature, held.size).astype(float)
        needed = held & ~split.absorbing
        rank = sum(part.y.size for part in parts if not isinstance(part, CutPart))
        if rank == 0:
            return None
        everything = np.count_nonzero(held & (curvature == 0)) <= rank
        if held.any() and everything and (self.attempts % 3 or not needed.any()):
            repair = Repair(parts, np.flatnonzero(held), curvature, budget)
            if repair.use_factorisation(
                most / 4 if insist or needed.any() else max(most / 16, FREE_WORK)
            ):
                return repair
        # A bounded set has its own way to a bound, and a repair is only a short cut.
        optional = self.problem.domain.has_support and not insist
        if not needed.any() or (optional and self.linear is None):
            return None
        repair = Repair(parts, np.flatnonzero(needed), curvature, budget)
        if not repair.use_factorisation(most / 2):
            if optional and not self._vast(attempt):
                return None
            repair.use_conjugate_gradients(most)
        return repair

    @staticmethod
    def _vast(attempt: Attempt) -> bool:
        return attempt.gap > abs(attempt.f)

    def _repair(self, attempt: Attempt, budget: Budget, insist: bool) -> None:
        held, repair, stale = np.zeros(attempt.x.size, bool), None, True
        last = math.inf
        for _ in range(ROUNDS):
            excess, pinned = attempt.stationarity()
            wanted = held | (pinned & ~np.asarray(attempt.covered()))
            if repair is None or (wanted != held).any():
                held, stale = wanted, True
                repair = self._plan(attempt, held, budget, insist)
            if repair is None or (stale and not repair.factor()):
                return
            size = np.max(np.abs(excess[repair.held]) / (attempt.blur[repair.held] + 1e-300))
            if not (stale or size < last / 1e3):
                suspect = repair.system is not None and repair.system.suspect() and repair.factor()
                if not (suspect or size < last / 2):
                    return
            margin = (
                self._margin(attempt, repair) if repair.system and repair.system.iterative else 0
            )
            attempt.travel += repair.move(excess - margin, (np.abs(margin) + attempt.blur) / 2)
            if not budget.take_pass():
                return
            attempt.update()
            last, stale = size, attempt.settle() < 1
            if attempt.gap <= attempt.tolerance:
                return
            if stale and budget.take_pass():
                for part in attempt.parts:
                    part.confine()
                attempt.update()
                attempt.settle()
            if attempt.gap <= attempt.tolerance or not (
                insist or attempt.f - attempt.level() <= attempt.tolerance
            ):
                return

    def _margin(self, attempt: Attempt, repair: Repair) -> Array:
        """Aim inside what one bound absorbs, so that r need not be exact. That costs the margin
        times the distance to the bound, and may take a quarter of the tolerance."""
        x, separable = attempt.x, attempt.separable
        below, above = x - np.asarray(separable.floor), np.asarray(separable.ceiling) - x
        distance, margin = np.minimum(below, above), np.zeros(x.size)
        sizes = np.zeros(x.size)
        sizes[repair.held] = np.sqrt(repair.sizes[repair.inside])
        near = (sizes > 0) & (distance <= np.abs(x) + np.abs(x).max())
        cost = dot(sizes[near], distance[near])
        if cost > 0:
            margin[near] = (
                np.where(below < above, sizes, -sizes)[near] * attempt.tolerance / 4 / cost
            )
        return margin

    def noise(self, best: Incumbent, budget: Budget) -> float:
        """The rounding error of the value near the best point, and of a bound made there."""
        if not budget.take_pass():
            return 0.0
        x, scattered, coherent = np.asarray(best.x), 0.0, 0.0
        for term in self.problem.terms or []:
            roundoff = term.source.roundoff
            if term in self.problem.forms:
                error = FormPart(term, x, x, np.zeros(x.size)).error(x)
                scattered, coherent = scattered + error, coherent + error
                continue
            value, y = TermDual(term).subgradient(x)
            if term.direct:
                error = roundoff * float(dot(np.abs(y), np.abs(x)))
            else:
                error = roundoff * image_size(term.source, x) * math.sqrt(dot(y, y))
            scattered += ERRORS * error / math.sqrt(y.size) + 4 * roundoff * abs(value)
            coherent += error
        # At an exact fit the errors of all rows raise the value. Otherwise they mostly cancel.
        if best.f - self.problem.objective.known_lower_bound <= EXACT_FIT * coherent:
            return EXACT_FIT * coherent
        return min(4 * scattered, MOST_NOISE * abs(best.f))

    def explain(self, best: Incumbent, duals: dict[Term, Array] | None) -> DualPoint:
        """The dual point behind the result: the best one proved, or the last that a step had."""
        if self.found is not None and (duals is None or best.closes(best.f - self.found.bound)):
            return self.found
        x, slope = np.asarray(best.x), np.zeros(self.problem.n)
        given = dict(duals or {})
        for term in self.split.coupled:
            given[term] = TermPart(term, given.get(term), x, slope).y
        for term in self.problem.forms:
            given[term] = FormPart(term, x, x, slope).gradient
        return DualPoint(-math.inf, given, slope, None)
