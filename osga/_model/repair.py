"""Moving a dual point so that chosen entries of A^T y take given values, at the least cost."""

import numpy as np

from osga._core.budget import Budget
from osga._core.part import FormPart, Part, TermPart
from osga._core.sets import Rows
from osga._core.system import ConjugateGradients, System
from osga._model.constraints import Duals
from osga._model.operators import entries
from osga._model.operators.base import DOUBLE, Matrix, Operator
from osga._model.systems import PATIENCE, Equations
from osga._util.checks import Array, Mask
from osga._util.dots import dot
from osga._util.groups import Indices

ROUNDS = 6  # of repair. Each gains as many digits as the factorisation has.
FREE_WORK = 1e7  # a repair may always take this much, and otherwise as much as the solve has so far
# Multipliers of active rows cost nothing to move, so they are this much freer than other duals.
FREE_ROWS = 1e6
SLACK_ROW = 1e-3  # an inequality whose dual is below this share of the largest moves in proportion
FROZEN = 1e60  # times its natural size, the diagonal of an unknown that takes no part
RIDGE = 1e-11  # and of one that does, where the factorisation needs one
FEW = 50  # so few columns are worth fetching one by one
STARVED = 1e-6  # an entry of A^T y that is this share of its summands is not about to cancel
# With its summands go entries up to this many times as large, and this share of the largest.
NEIGHBOURS, FAINT = 1e4, 1e-10


def source_of(part: Part) -> Operator:
    return part.term.source if isinstance(part, TermPart) else part.source


def leeways(duals: Duals) -> Duals:
    """How freely each entry of each dual may move. See Atom.leeway."""
    weights, sizes, smooth = {}, {}, 0.0
    for part, y in duals.items():
        if isinstance(part, FormPart):
            smooth += part.term.atom.curvature * np.mean(part.squares())
            continue
        if isinstance(part, Rows):
            share = np.minimum(np.abs(y) / (SLACK_ROW * np.abs(y).max() or 1), 1)
            weights[part] = np.where(part.lower == part.upper, 1, share)
        else:
            weights[part] = part.dual.leeway(y)
        size = weights[part].mean() * np.mean(part.squares())
        if isinstance(part, TermPart) and part.term.atom.smooth:
            smooth += size
        elif size > 0:  # its leeway has no unit of its own
            sizes[part] = size / (FREE_ROWS if isinstance(part, Rows) else 1)
    return weights | {part: weights[part] * ((smooth or 1) / size) for part, size in sizes.items()}


def starved(excess: Array, errors: Array) -> Mask:
    return np.abs(excess) * DOUBLE > STARVED * errors


def flushed(duals: Duals, excess: Array, errors: Array) -> Duals | None:
    """An entry of A^T y whose summands should all be 0 never cancels to their rounding: repair only
    makes them smaller. Return the duals with those at 0, if there are any. `excess` is what is left
    of A^T y, and `errors` one rounding of each entry."""
    if not (duals and (columns := starved(excess, errors)).any()):
        return None
    clean, largest = {}, max(np.abs(y).max() for y in duals.values())
    for part, y in duals.items():
        # Entries that are as faint belong to the same cluster of zeros, more often than not.
        sizes = np.abs(y)
        touching = part.touching(columns) & (sizes <= STARVED * largest)
        faint = min(NEIGHBOURS * sizes.max(where=touching, initial=0), FAINT * largest)
        clean[part] = np.where(touching | (sizes <= faint), 0.0, y)
    return None if all(map(np.array_equal, clean.values(), duals.values())) else clean


def balances(part: Part) -> bool:
    """Whether the conjugate's domain fixes sums of y."""
    if not isinstance(part, TermPart) or part.term.atom.separable:
        return False
    ones = np.ones(part.size)
    part.dual.balance(np.ones(part.size), ones)
    return bool(ones.min() < 1)


class Repair:
    """``dy = W A d``, where d is 0 outside `held` and ``(A^T W A + curvature) d = rhs`` on it.

    With the parts' leeway as the weights W, and smooth terms, d is Newton's step.
    """

    def __init__(self, parts: list[Part], held: Indices, curvature: Array, budget: Budget) -> None:
        self.moving = [part for part in parts if not isinstance(part, FormPart)]
        self.forms = [part for part in parts if isinstance(part, FormPart)]
        self.held, self.budget, self.n = held, budget, curvature.size
        blocks = [source_of(part) for part in self.moving]
        self.narrowed = 2 * held.size < self.n and not self.forms
        self.narrowed &= all(isinstance(A, Matrix) or (held.size <= FEW and not A.remote)
                             for A in blocks)  # fmt: skip
        if self.narrowed:
            blocks = [entries.columns(A, held, budget) for A in blocks]
        forms = [(part.term.atom.curvature, part.source) for part in self.forms]
        self.equations = Equations(held.size if self.narrowed else self.n, blocks, forms)
        self.inside = slice(None) if self.narrowed else held
        self.curvature = curvature[held]
        self.system: System | None = None

    def use_factorisation(self, most_work: float) -> bool:
        """Return whether there is one within that work."""
        analyse = PATIENCE * self.equations.analysis_cost() <= most_work
        stiff = any(isinstance(part, Rows) for part in self.moving)
        option = self.equations.direct(self.budget, stiff=stiff, analyse=analyse)
        if option is not None and option.cost <= most_work:
            self.system = option.build()
        return self.system is not None

    def use_conjugate_gradients(self, most_work: float) -> None:
        self.system = system = self.equations.iterative(self.budget)
        system.most_steps = min(system.most_steps, int(most_work / (system.cost + 1)) + 1)

    def factor(self, weights: Duals, ridge: bool = False) -> bool:
        """With `ridge`, a singular system gives its shortest solution. Return False if the budget
        ran out."""
        assert self.system is not None
        self.weights = np.concatenate([np.zeros(0), *(weights[part] for part in self.moving)])
        self.sizes = self.equations.squares(self.weights)
        usual = np.where(self.sizes > 0, self.sizes, self.sizes.max() or 1)
        diagonal = np.full(usual.size, np.inf) if self.system.iterative else FROZEN * usual
        diagonal[self.inside] = self.curvature
        if self.system.needs_diagonal or (ridge and not self.system.iterative):
            diagonal += RIDGE * usual
        self.diagonal = diagonal
        return self.system.factorise(self.weights, diagonal)

    def solve(self, right: Array, slack: Array) -> tuple[Array, Duals]:
        """Return d and dy. An iterative solve stops at a residual within `slack`."""
        assert self.system is not None
        rhs = np.zeros(self.equations.n)
        rhs[self.inside] = right[self.held]
        if isinstance(self.system, ConjugateGradients):
            scales = np.zeros(rhs.size)
            scales[self.inside] = np.maximum(slack[self.held], 1e-150) ** -2 / np.sqrt(
                self.held.size
            )
            self.system.slack, self.system.atol = scales, 1
        balanced = any(map(balances, self.moving))
        step, change = self._balanced(rhs, slack) if balanced else self.system.solution(rhs)
        d = np.zeros(self.n)
        d[self.held] = step[self.inside]
        changes: Duals = dict(zip(self.moving, self.equations.split(change), strict=True))
        return d, changes | {form: form.term.atom.curvature * d for form in self.forms}

    def normal(self, d: Array) -> Array:
        """``A^T W A d`` on `held`, for a d that is 0 elsewhere."""
        own, whole = np.zeros(self.equations.n), np.zeros(self.n)
        own[self.inside] = d[self.held]
        whole[self.held] = self._normal(own)[self.inside]
        return whole

    def _normal(self, d: Array) -> Array:
        stack = self.equations.stack
        changes = self.equations.split(self._change(d))
        parts = [A.product(y, True) for A, y in zip(stack.blocks, changes, strict=True)]
        self.budget.count(2 * stack.cost)
        return np.sum(parts + [factor * P.product(d) for factor, P in stack.quadratics], axis=0)

    def _change(self, d: Array) -> Array:
        images = [A.product(d) for A in self.equations.stack.blocks]
        for part, image, w in zip(
            self.moving, images, self.equations.split(self.weights), strict=True
        ):
            if isinstance(part, TermPart):
                part.dual.balance(w, image)
        return self.weights * np.concatenate([np.zeros(0), *images])

    def _balanced(self, rhs: Array, slack: Array) -> tuple[Array, Array]:
        """Where sums of y are fixed, W is not diagonal, and the system is only a preconditioner."""
        system = self.system
        assert system is not None
        inside = np.zeros(rhs.size)
        inside[self.inside] = 1
        diagonal = np.where(inside, self.diagonal, 0)

        def precondition(r: Array) -> Array:
            if system.iterative:
                return inside * r / np.where(self.sizes > 0, self.sizes + diagonal, 1)
            return inside * system.solution(r)[0]

        d, p, last = np.zeros(rhs.size), np.zeros(rhs.size), np.inf
        first = dot(rhs, precondition(rhs))
        for _ in range(system.most_steps if isinstance(system, ConjugateGradients) else FEW):
            # The system is singular, so steps beyond the rounding of rhs would diverge.
            if np.all(np.abs(rhs[self.inside]) <= slack[self.held]):
                break
            size = float(dot(rhs, (z := precondition(rhs))))
            p = z + size / last * p
            bend = dot(p, (q := inside * self._normal(p) + diagonal * p))
            if not (size > DOUBLE * first and bend > DOUBLE * size and self.budget.count(0)):
                break
            d, rhs, last = d + size / bend * p, rhs - size / bend * q, size
        return d, self._change(d)
