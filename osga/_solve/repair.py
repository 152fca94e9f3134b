"""Moving a dual point so that chosen entries of A^T y take given values, at the least cost."""

import numpy as np

from osga._core.budget import Budget
from osga._core.system import ConjugateGradients, System
from osga._model.operators import entries
from osga._model.operators.base import DOUBLE, Matrix
from osga._model.systems import PATIENCE, Equations
from osga._solve.dual_parts import FormPart, Part, RowPart, TermPart
from osga._util.checks import Array
from osga._util.dots import dot
from osga._util.groups import Indices

# Multipliers of active rows cost nothing to move, so they are this much freer than other duals.
FREE_ROWS = 1e6
FROZEN = 1e60  # times its natural size, the diagonal of an unknown that takes no part
RIDGE = 1e-11  # and of one that does, where the factorisation needs one
FEW = 50  # so few columns are worth fetching one by one


class Repair:
    """``dy = W A d``, where d is 0 outside `held` and ``(A^T W A + curvature) d = -excess`` on it.

    The weights W are the parts' leeway. For smooth terms, d is then Newton's step.
    """

    def __init__(self, parts: list[Part], held: Indices, curvature: Array, budget: Budget) -> None:
        self.moving = [part for part in parts if isinstance(part, TermPart | RowPart)]
        self.forms = [part for part in parts if isinstance(part, FormPart)]
        self.held, self.budget, self.n = held, budget, curvature.size
        blocks = [part.source for part in self.moving]
        self.narrowed = 2 * held.size < self.n and not self.forms
        self.narrowed &= all(isinstance(A, Matrix) or (held.size <= FEW and not A.remote)
                             for A in blocks)  # fmt: skip
        if self.narrowed:
            blocks = [entries.columns(A, held) for A in blocks]
        forms = [(part.term.atom.curvature, part.source) for part in self.forms]
        self.equations = Equations(held.size if self.narrowed else self.n, blocks, forms)
        self.inside = slice(None) if self.narrowed else held
        self.curvature = curvature[held]
        self.system: System | None = None

    def use_factorisation(self, most_work: float) -> bool:
        """Return whether there is one within that work."""
        analyse = PATIENCE * self.equations.analysis_cost() <= most_work
        stiff = any(isinstance(part, RowPart) for part in self.moving)
        option = self.equations.direct(self.budget, stiff=stiff, analyse=analyse)
        if option is not None and option.cost <= most_work:
            self.system = option.build()
        return self.system is not None

    def use_conjugate_gradients(self, most_work: float) -> None:
        self.system = system = self.equations.iterative(self.budget)
        system.most_steps = min(system.most_steps, int(most_work / (system.cost + 1)) + 1)

    def _weights(self) -> Array:
        weights = [part.leeway() for part in self.moving]
        sizes = [w.mean() * np.mean(part.source.column_squares())
                 for w, part in zip(weights, self.moving, strict=True)]  # fmt: skip
        smooth = sum(s for s, part in zip(sizes, self.moving, strict=True) if not part.kinked)
        smooth += sum(p.term.atom.curvature * np.mean(p.source.diagonal()) for p in self.forms)
        for w, size, part in zip(weights, sizes, self.moving, strict=True):
            if part.kinked and size > 0:
                w *= (smooth or 1) * (FREE_ROWS if isinstance(part, RowPart) else 1) / size
        return np.concatenate([np.zeros(0), *weights])

    def factor(self) -> bool:
        """Weigh the parts as they now stand. Return False if the budget ran out."""
        assert self.system is not None
        self.weights = self._weights()
        self.sizes = self.equations.squares(self.weights)
        usual = np.where(self.sizes > 0, self.sizes, self.sizes.max() or 1)
        diagonal = np.full(usual.size, np.inf) if self.system.iterative else FROZEN * usual
        diagonal[self.inside] = self.curvature
        if self.system.needs_diagonal:
            diagonal += RIDGE * usual
        self.diagonal = diagonal
        return self.system.factorise(self.weights, diagonal)

    def move(self, excess: Array, slack: Array) -> Array:
        """Move the parts, and return d. An iterative solve stops at a residual within `slack`."""
        assert self.system is not None
        rhs = np.zeros(self.equations.n)
        rhs[self.inside] = -excess[self.held]
        if isinstance(self.system, ConjugateGradients):
            scales = np.zeros(rhs.size)
            scales[self.inside] = np.maximum(slack[self.held], 1e-150) ** -2 / np.sqrt(
                self.held.size
            )
            self.system.slack, self.system.atol = scales, 1
        balanced = any(
            isinstance(p, TermPart) and not p.term.atom.separable and p.balances()
            for p in self.moving
        )
        step, change = self._balanced(rhs, slack) if balanced else self.system.solution(rhs)
        d = np.zeros(self.n)
        d[self.held] = step[self.inside]
        for part, own in zip(self.moving, self.equations.split(change), strict=True):
            part.y += own
        for form in self.forms:
            form.y += d
        return d

    def _change(self, d: Array) -> Array:
        images = [A.product(d) for A in self.equations.stack.blocks]
        for part, image, w in zip(
            self.moving, images, self.equations.split(self.weights), strict=True
        ):
            if isinstance(part, TermPart):
                part.dual.balance(w, image)
        return self.weights * np.concatenate(images)

    def _balanced(self, rhs: Array, slack: Array) -> tuple[Array, Array]:
        """Where sums of y are fixed, W is not diagonal, and the system is only a preconditioner."""
        system, stack = self.system, self.equations.stack
        assert system is not None
        inside = np.zeros(rhs.size)
        inside[self.inside] = 1
        diagonal = np.where(inside, self.diagonal, 0)

        def product(d: Array) -> Array:
            changes = self.equations.split(self._change(d))
            parts = [A.product(y, True) for A, y in zip(stack.blocks, changes, strict=True)]
            total = np.sum(
                parts + [factor * P.product(d) for factor, P in stack.quadratics], axis=0
            )
            self.budget.count(2 * stack.cost)
            return inside * total + diagonal * d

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
            bend = dot(p, (q := product(p)))
            if not (size > DOUBLE * first and bend > DOUBLE * size and self.budget.count(0)):
                break
            d, rhs, last = d + size / bend * p, rhs - size / bend * q, size
        return d, self._change(d)
