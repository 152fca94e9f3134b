"""The search for witnesses: duals that give a bound, and rays that show there is no minimiser.

Nothing here can make a result wrong, since the verifier checks whatever is found.
"""

import copy
import math
from typing import Any

import numpy as np

from osga._core.budget import Budget, Unfinished
from osga._core.term import Term
from osga._core.verifier import Verifier
from osga._model.constraints import Duals
from osga._model.interior import InteriorPath
from osga._model.repair import FREE_WORK, ROUNDS, Repair, leeways, starved
from osga._solve.attempt import Attempt
from osga._solve.multipliers import place_sets
from osga._solve.rays import Rays
from osga._solve.split import Split
from osga._util.checks import Array, Mask
from osga._util.dots import dot

OVERSHOOT = 4  # in each round
COLLAPSE = 1e-12  # of the start's value, and of its unknowns: they may be on their way to 0
AMPLE = 100  # times the worst violation
# Among a step's duals, the keys of the multipliers of the linear rows, and of the point at which
# the other terms are to be linearised.
# The last says that every term and set has a dual, and that those nearly cancel.
ROWS, ORIGIN, WHOLE = "rows", "origin", "whole"


class Prover:
    def __init__(self, verifier: Verifier) -> None:
        self.best, self.problem, self.budget = verifier, verifier.problem, verifier.budget
        constraints = self.problem.constraints
        self.linear = constraints.linear if constraints.polyhedral else None
        self.split, self.rays = Split(self.problem), Rays(verifier)
        # Without a step's help, the subgradients at the best point may do.
        self.self_sufficient = all(term.atom.smooth for term in self.split.coupled)
        self.attempts = 0

    @staticmethod
    def applies(problem: Any) -> bool:
        return bool(problem.terms) and all(t.atom.has_conjugate for t in problem.terms or [])

    def seek_ray(self, insist: bool) -> None:
        self.rays.look(insist)

    def attempt(self, duals: dict[Any, Any]) -> Attempt:
        """From a step's duals. See Certificate.submit_dual."""
        parts = self.problem.parts
        given: Duals = {parts[term]: y for term, y in duals.items() if term in parts}
        given |= {part: duals[part] for part in self.problem.sets if part in duals}
        if self.problem.apart:  # the primal-dual step keys the sets' duals by their terms
            sets: list[Any] = [key for key in duals.keys() - parts if isinstance(key, Term)]
            raw = {term: term.atom.dual_of_part(duals[term]) for term in sets}
            given |= self.problem.constraints.duals_of(raw) if raw else {}
        given |= dict(zip(self.problem.constraints.rows, duals.get(ROWS) or [], strict=False))
        return Attempt(self.best, self.split, given, duals.get(ORIGIN))

    def prove(
        self, duals: dict[Any, Any], path: InteriorPath | None, insist: bool, settled: bool
    ) -> None:
        """With `insist`, repair even a point that seems too poor. `settled` says that the value
        has all but stopped falling."""
        self.attempts += 1
        with np.errstate(all="ignore"):
            self._try_zeros()
            if self.best.finished:
                return
            attempt = self.attempt(duals)
            # With strong convexity, one offer is as good as any until rounding decides. Each other
            # would decompose the dual of a set of matrices again.
            if attempt.fixed and WHOLE in duals and np.all(self.split.curvature):
                attempt.settle(sinking=False)
                if not (attempt.open and (path or insist or attempt.refused)):
                    return
            attempt.sink(WHOLE in duals)
            placed = path or any(part in attempt.given for part in self.problem.sets)
            if attempt.open and not placed and self.best.hull is self.problem.domain:
                place_sets(attempt, self.budget)
            if attempt.open:
                attempt.settle()
            if attempt.open:
                attempt.measure()
            if path and attempt.open:
                self._polish(attempt, path, False)
            if path and attempt.open and (clean := attempt.flush()) is not attempt:
                self._polish(clean, path, True)
            if not (attempt.open and self.budget.running):
                return
            hopeful = not path and self.best.f - attempt.level() <= attempt.tolerance
            if hopeful or insist:
                self._repair(copy.copy(attempt), insist)

    def _try_zeros(self) -> None:
        """An unknown that tends to 0 meets no rounding error that would end its descent."""
        best = self.best
        if best.f - best.lower < COLLAPSE * (best.f_start - best.lower):
            x = np.asarray(best.x)
            vanishing = np.abs(x) < COLLAPSE * max(np.abs(x).max(), np.abs(best.start).max())
            if x[vanishing].any():
                self._submit(np.where(vanishing, 0.0, x), self.budget)

    def _polish(self, attempt: Attempt, path: InteriorPath, flushing: bool) -> None:
        """Repair with the interior-point method's own factor. Entries of r whose margin is ample
        are left alone, since at a degenerate solution they could not all vanish."""
        sizes, last = path.program.column_sizes[: attempt.x.size], math.inf
        for k in range(ROUNDS):
            excess, _ = attempt.stationarity()
            scaled, each = np.abs(excess) / sizes, attempt.each
            costly = ... if each is None else ~(each < min(each.max(), attempt.tolerance / 4))
            if attempt.refused:
                costly = attempt.refused.excess != 0
            if not (0 < (worst := scaled[costly].max()) < last and self.budget.take_pass()):
                return
            # A bound absorbs any slope that points its way, so an entry with nothing to cancel
            # against may as well be taken past 0.
            excess *= np.where(attempt.one_sided & starved(*attempt.unabsorbed()), OVERSHOOT**k, 1)
            (terms, rows), step = path.dual_correction(np.where(scaled <= AMPLE * worst, excess, 0))
            changes: Duals = {self.problem.parts[term]: change for term, change in terms.items()}
            changes |= dict(zip(self.problem.constraints.rows, rows, strict=False))
            attempt.fixed = path.curved_duals()
            self._move(attempt, changes, step, confine=True)
            attempt.settle()
            if flushing:
                attempt = attempt.flush()
            elif attempt.open and attempt.starved():
                attempt.flush()
            if not attempt.open:
                return
            last = 4 * worst

    @staticmethod
    def _move(attempt: Attempt, changes: Duals, step: Array, confine: bool) -> None:
        attempt.travel = step if attempt.travel is None else attempt.travel + step
        attempt.update({p: y + changes.get(p, 0) for p, y in attempt.duals.items()}, confine)

    def _plan(self, attempt: Attempt, held: Mask, insist: bool) -> Repair | None:
        """Pin all of `held` if a factorisation allows, and otherwise only what nothing absorbs."""
        split, parts, budget = self.split, list(attempt.duals), self.budget
        most = max(budget.work, FREE_WORK) * (4 if insist else 1)
        curvature = np.broadcast_to(split.curvature, held.size).astype(float)
        needed = held & ~split.absorbing
        rank = sum(part.size for part in parts)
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

    def _vast(self, attempt: Attempt) -> bool:
        return attempt.each is None or not attempt.each.sum() <= abs(self.best.f)

    def _repair(self, attempt: Attempt, insist: bool) -> None:
        held, repair, stale = np.zeros(attempt.x.size, bool), None, True
        last, budget = math.inf, self.budget
        for _ in range(ROUNDS):
            excess, pinned = attempt.stationarity()
            wanted = held | (pinned & ~np.asarray(attempt.covered()))
            if repair is None or (wanted != held).any():
                held, stale = wanted, True
                repair = self._plan(attempt, held, insist)
            if repair is None or (stale and not repair.factor(leeways(attempt.duals))):
                return
            system, allowance = repair.system, attempt.allowance
            assert system is not None
            if attempt.refused:
                allowance = np.minimum(allowance, attempt.refused.errors)
            size = np.max(np.abs(excess[repair.held]) / (attempt.allowance[repair.held] + 1e-300))
            if not (stale or size < last / 1e3):
                suspect = system.suspect() and repair.factor(leeways(attempt.duals))
                if not (suspect or size < last / 2):
                    return
            margin = self._margin(attempt, repair) if system.iterative else 0
            step, changes = repair.solve(margin - excess, (np.abs(margin) + allowance) / 2)
            if not budget.take_pass():
                return
            self._move(attempt, changes, step, confine=False)
            last, stale = size, attempt.settle() < 1
            if stale and attempt.open and budget.take_pass():
                attempt.update(dict(attempt.duals), confine=True)
                attempt.settle()
            attempt.flush()
            if not (
                attempt.open and (insist or self.best.f - attempt.level() <= attempt.tolerance)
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

    def _submit(self, x: Array, budget: Budget) -> None:
        try:
            x = self.best.hull.projection(x)
            if all(part.contains_closely(x) for part in self.problem.constraints.curved):
                self.best.accept_point(x)
        except Unfinished:
            if not budget.running:
                raise
