"""The search for a ray along which the function never rises, so that no minimiser exists.

A direction from a step is only roughly such a ray. The rows that it must not move, or moves the
wrong way, are held at 0, and it is projected onto what they leave. The verifier judges the result.
A `flat` ray is one on which no term rises. On any other, a term may rise, but only linearly.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from osga._core.budget import Budget
from osga._core.part import FAR, FormPart, Part, TermPart
from osga._core.sets import Bounds, Curved, Level, Rows
from osga._core.verifier import Verifier
from osga._model.constraints import Duals
from osga._model.operators.base import DOUBLE
from osga._model.operators.products import selected
from osga._model.repair import FREE_WORK, Repair, balances
from osga._util.checks import Array, Mask
from osga._util.dots import norm2

MOST_ROUNDS = 30  # of holding more rows, or of making those that are held more exactly 0
NOISE = 1e-11  # an entry below this share of the largest, in the units of its column, is 0
STILL = 4 * DOUBLE  # a direction whose entries moved by no larger share would be refused again
VANISHED = 1e-7  # of the first direction: nothing is left of it
# A row may be on its way to the flat end of its loss if its curvature is below this share of the
# usual: in the dual of a proof, which is exactly 0 there, and at a point.
SPENT_DUAL, SPENT_POINT = 1e-9, 1e-3
FALLEN = 1e-4  # of the start's value: one that may be on its way to 0
# A factorisation may take this share of the work so far, or the second when the solve is ending.
WORK_SHARE, LAST_SHARE = 0.25, 2
FACTORISATIONS = 4  # and a whole search as much as this many
MOST_DOUBLINGS = 60


def _flattens(part: TermPart) -> bool:
    """Whether a term can fall for ever towards a limit, as only exponential losses do."""
    return part.term.atom.smooth and part.term.atom.pieces() is None


def _places(part: Curved, otherwise: Any) -> Any:
    """The entries of x that a set holds, if it holds some as they are."""
    places = ... if part.source is None else selected(part.source)
    return otherwise if places is None else places


class Signs:
    """The rows of one part that a ray may not raise, and those that it may not lower."""

    def __init__(self, part: TermPart | Bounds | Curved, flat: bool) -> None:
        self.part, self.held, self.classes = part, np.zeros(part.size, bool), 0
        if isinstance(part, Bounds):
            self.up, self.down = (part.leaving(np.full(part.size, sign)) for sign in (1.0, -1.0))
            self.operator = part.operator if isinstance(part, Rows) else None
        elif isinstance(part, Curved):  # which is bounded
            self.up = self.down = ~self.held
            self.operator = part.operator
        else:  # the slopes at the two ends of each row
            up, down = np.full(part.size, FAR), np.full(part.size, -FAR)
            part.dual.confine(up)
            part.dual.confine(down)
            most = 0 if flat else math.sqrt(FAR)
            self.up, self.down, self.operator = up > most, down < -most, part.term.operator
            if balances(part):  # a maximum, which is left alone, or a softmax
                self.up = self.down = self.held
                if (
                    flat and part.term.atom.smooth
                ):  # it rises with any class that gains on the label
                    self.classes, self.labels, self.counted = part.term.atom.piece, up < 0, up != 0
                    self.held = self.labels
        self.held = self.held | (self.up & self.down)

    def hold(self, d: Array) -> bool:
        """Hold the rows that d moves the wrong way. Return whether any is new."""
        z = d if self.operator is None else self.operator.product(d)
        if self.classes:
            own = (z * self.labels).reshape(-1, self.classes).sum(1)
            wrong = self.counted & (z > np.repeat(own, self.classes))
        else:
            wrong = np.where(z > 0, self.up, self.down & (z < 0))
        new, self.held = bool((wrong & ~self.held).any()), self.held | wrong
        return new


class Rays:
    def __init__(self, verifier: Verifier) -> None:
        self.best, self.problem = verifier, verifier.problem
        self.parts = list(self.problem.parts.values())
        self.last: Array | None = None  # the best point at the last look

    @cached_property
    def may_flatten(self) -> bool:
        return any(map(_flattens, self.parts)) and self._has_room(True)

    @cached_property
    def may_fall(self) -> bool:
        return self.best.floor == -math.inf and self._has_room(False)

    def _has_room(self, flat: bool) -> bool:
        problem = self.problem
        return problem.provable and not problem.domain.has_support and bool(self._free(flat).any())

    def _free(self, flat: bool) -> Mask:
        """The unknowns that their own terms and sets let go."""
        constraints, free = self.problem.constraints, np.ones(self.problem.n, bool)
        for part in [*self.parts, constraints.bounds]:
            if part is not None and part.source is None and not balances(part):
                free &= ~Signs(part, flat).held
        for each in constraints.curved:
            if isinstance(each, Curved) and each.bounded:
                free[_places(each, [])] = False
        return free

    def look(self, ending: bool) -> None:
        """Try the way that the best point has come."""
        best = self.best
        if self.may_fall:
            x, slope = np.array(best.x), np.empty(self.problem.n)
            ways, self.last = [x - (best.start if self.last is None else self.last)], x
            if ending:
                self.problem.objective.evaluate(x, slope)
            self.falling(ways + [x, -slope] * ending, ending)
        fallen = abs(best.f) < FALLEN * abs(best.f_start)
        if (ending or fallen) and self.flattening(None, ending, best.budget):
            self.follow()

    def falling(self, ways: Iterable[Array], ending: bool) -> bool:
        """Seek a ray near one of these directions."""
        return self.may_fall and any(
            self._seek(way, False, {}, ending, self.best.budget) for way in ways
        )

    def flattening(self, proof: Duals | None, ending: bool, budget: Budget) -> bool:
        """Seek a flat ray on which only those rows move whose losses are nearly spent, by the duals
        of a proof or else at the best point."""
        if self.best.ray is not None or not self.may_flatten:
            return False
        x, busy = np.array(self.best.x), {}
        for part in filter(_flattens, self.parts):
            atom, y = part.term.atom, (proof or {}).get(part)
            usual = (
                atom.curvature if atom.weights is None else min(atom.curvature, atom.weights.max())
            )
            leeway = part.dual.leeway(part.subgradient(x) if y is None else y)
            busy[part] = leeway > (SPENT_POINT if y is None else SPENT_DUAL) * usual
        return not all(map(np.all, busy.values())) and self._seek(x, True, busy, ending, budget)

    def follow(self) -> None:
        """Go out along the ray that was accepted, while the value falls."""
        best, domain, x, d = self.best, self.problem.domain, np.array(self.best.x), self.best.ray
        assert d is not None
        step = (norm2(x) or 1.0) / norm2(d)
        for _ in range(MOST_DOUBLINGS):
            before, far, step = best.f, x + step * d, 2 * step
            if abs(before) <= DOUBLE * min(abs(best.f_start), 1):
                return
            best.accept_point(far if domain.accuracy > 0 else domain.projection(far))
            if not before - best.f > best.allowed_gap:
                return

    def _signs(self, flat: bool) -> tuple[list[Signs], list[FormPart]]:
        """Those of every part that has rows, and the forms, which hold all of theirs."""
        constraints = self.problem.constraints
        terms = [(part, flat) for part in self.parts]
        for level in constraints.curved:
            if isinstance(level, Level) and level.slope is None:
                terms += [(part, True) for part in level.parts]
        signs = [Signs(*pair) for pair in terms if not isinstance(pair[0], FormPart)]
        signs += [Signs(part, flat) for part in constraints.sets if isinstance(part, Bounds)]
        bounded = [part for part in constraints.curved if isinstance(part, Curved) and part.bounded]
        signs += [Signs(part, flat) for part in bounded]
        return signs, [part for part, _ in terms if isinstance(part, FormPart)]

    @np.errstate(all="ignore")
    def _seek(
        self, d: Array, flat: bool, busy: dict[TermPart, Mask], ending: bool, budget: Budget
    ) -> bool:
        """Repair d, with the `busy` rows held from the start. Return whether it was accepted."""
        (signs, forms), free, problem = self._signs(flat), self._free(flat), self.problem
        for each in signs:
            each.held = each.held | (isinstance(each.part, TermPart) and busy.get(each.part, False))
        direct = [each for each in signs if each.part.source is None and not each.classes]
        signs = [each for each in signs if each not in direct]
        units = 1.0 if problem.column_norms is None else problem.column_norms
        most = max(self.best.budget.work * (LAST_SHARE if ending else WORK_SHARE), FREE_WORK)
        first, end, repair = norm2(d * units), budget.work + FACTORISATIONS * most, None
        refused = np.zeros(d.size)
        for k in range(MOST_ROUNDS):
            sizes = np.abs(d * units)
            d = self._receding(np.where(sizes > NOISE * sizes.max(), d, 0))
            changed = any([each.hold(d) for each in direct])
            for each in direct:
                free &= ~each.held
            d[~free] = 0
            if not (VANISHED * first < norm2(d * units) < math.inf and budget.work < end):
                return False
            # The first projection may put right what the direction gets wrong.
            if k or not busy:
                if not changed and np.all(np.abs(d - refused) <= STILL * np.abs(d)):
                    return False
                if self.best.accept_ray(d):
                    return True
                refused = d.copy()
                changed |= any([each.hold(d) for each in signs])
            held = [each for each in signs if each.held.any()]
            if not (budget.count(4 * problem.objective.cost) and (held or forms or k == 0)):
                return False
            if held or forms:
                if repair is None or changed:
                    repair = self._factorised(held, forms, free, most, budget)
                if repair is None:
                    return False
                right = repair.normal(d)
                slack = np.full(d.size, math.sqrt(DOUBLE) * np.abs(right).max())
                d = d + repair.solve(-right, slack)[0]
        return False

    def _receding(self, d: Array) -> Array:
        """Move d into the cones, and above the graphs."""
        for part in self.problem.constraints.curved:
            if isinstance(part, Curved) and (places := _places(part, None)) is not None:
                d[places] = part.receding(d[places])
            elif isinstance(part, Level) and part.slope is not None:
                rise = max(part.rise(np.asarray(self.best.x), d)[0], 0)
                d = d - np.where(part.slope != 0, rise / norm2(part.slope) ** 2 * part.slope, 0)
        return d

    def _factorised(
        self, held: list[Signs], forms: list[FormPart], free: Mask, most: float, budget: Budget
    ) -> Repair | None:
        parts: list[Part] = [*(each.part for each in held), *forms]
        repair = Repair(parts, np.flatnonzero(free), np.zeros(free.size), budget)
        if not repair.use_factorisation(most):
            repair.use_conjugate_gradients(most)
        size = sum(form.term.atom.curvature * np.mean(form.squares()) for form in forms) or 1.0
        weights = {s.part: s.held * (size / (np.mean(s.part.squares()) or 1)) for s in held}
        return repair if repair.factor(weights, ridge=True) else None
