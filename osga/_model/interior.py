"""The iterates of the interior-point method, and the feasible points and duals that they give."""

from typing import Any

import numpy as np

from osga._core import operator
from osga._core.barrier import Barrier
from osga._core.budget import Budget
from osga._core.system import System
from osga._model.operators.base import DOUBLE, Identity, Matrix, Operator
from osga._model.program import Program
from osga._util.checks import Array, Mask
from osga._util.dots import dot, norm2

# The duals of the terms and of the constraint rows. A quadratic form has that of its tangent.
Duals = tuple[dict[Any, Array], list[Array]]

EMPTY = "its linear constraints have no point in common"
FEASIBLE = 1e-10  # how far a row may be missed, as a share of the numbers in it
EXACT = 16 * DOUBLE
CORRECTIONS = 4  # solves that are spent on making the rows of a point hold
# The set seems empty if a member would be this many times farther out than the data suggest.
OUT_OF_REACH = 1e3


def _absolute(A: Operator) -> operator.Operator | None:
    return A.mapped(np.abs).bind() if isinstance(A, Matrix) else None


class InteriorPath:
    def __init__(
        self, program: Program, system: System, budget: Budget, level: bool = False
    ) -> None:
        program.equilibrate()
        self.program, self.barrier = program, Barrier(program, system, budget, level)
        self.first_row = program.equations.stack.starts[program.first_constraint]
        self.constraints = [
            (rows, rows.A.bind(), _absolute(rows.A)) for rows in program.domain.rows
        ]
        self.predicted = False
        self.y = np.zeros(program.equations.rows)  # the duals, as last given and corrected

    def predict(self) -> bool:
        """See Barrier.predict. It is done once for each iterate."""
        self.predicted = self.predicted or self.barrier.predict()
        return self.predicted

    def move(self) -> None:
        self.barrier.move()
        self.predicted = False

    def _misses(self, x: Array) -> tuple[Array, float]:
        """By how much each constraint row is outside its interval, and the worst such share."""
        misses, worst = [], 0.0
        reach = max(np.abs(x).max(), DOUBLE * self.barrier.length / self.program.column_sizes.max())
        for rows, A, absolute in self.constraints:
            z = A.product(x)
            misses.append(z - np.minimum(np.maximum(z, rows.lower), rows.upper))
            sizes = np.minimum(1 / rows.lengths, reach)
            sizes += np.abs(z) if absolute is None else absolute.product(np.abs(x))
            worst = max(worst, (np.abs(misses[-1]) / sizes).max())
        return np.concatenate(misses), worst

    def point(self, snap: bool = True) -> tuple[Array, bool] | None:
        """The end of the predictor, made feasible; and whether its rows hold to rounding.

        With `snap`, unknowns are put exactly on the bounds and kinks that they are heading for.
        """
        program, domain = self.program, self.program.domain
        whole, fixed = self.barrier.point(snap)
        if snap and program.cones:
            self._snap_cones(whole, fixed)
        x, best, least = whole[: program.unknowns], None, np.inf
        for _ in range(CORRECTIONS):
            np.minimum(np.maximum(x, domain.lower, out=x), domain.upper, out=x)
            if not self.constraints:
                return x, True
            misses, worst = self._misses(x)
            if not worst < least / 2:
                break
            best, least = x.copy(), worst
            if worst <= EXACT:
                break
            shift = np.zeros(program.equations.rows)
            shift[self.first_row :] = misses * self.barrier.weights[self.first_row : shift.size]
            whole += np.where(fixed, 0, self.barrier.correction(np.zeros(program.n), shift)[0])
        return (best, least <= EXACT) if best is not None and least <= FEASIBLE else None

    def _snap_cones(self, x: Array, fixed: Mask) -> None:
        """Put the unknowns of a norm of x itself exactly at the apex that they are heading for."""
        program, cones = self.program, self.program.cones
        assert cones is not None
        columns = np.full(program.equations.rows, -1)
        for A, first in zip(program.blocks, program.starts, strict=False):
            if isinstance(A, Identity):
                columns[first : first + A.shape[0]] = np.arange(A.shape[0])
        columns = columns[cones.members]
        chosen = cones.collapsing() & (columns >= 0)
        x[columns[chosen]], fixed[columns[chosen]] = np.asarray(cones.b)[chosen], True

    def _duals(self, y: Array, x: Array) -> Duals:
        program = self.program
        terms = {term: term.atom.curvature * x[: program.unknowns] for term in program.form_terms}
        terms |= {term: program.read(y, places) for term, places in program.places.items()}
        return terms, program.equations.split(y)[program.first_constraint :]

    def duals(self) -> Duals:
        """At the end of the predictor."""
        self.y, x = self.barrier.dual()
        return self._duals(self.y, x)

    def curved_duals(self) -> dict[Any, Array]:
        """Those of the curved sets, after `duals` or `multipliers` and any corrections since."""
        return {part: read(self.y) for part, read in self.program.readers.items()}

    def dual_correction(self, excess: Array) -> tuple[Duals, Array]:
        """The change of the duals that removes `excess` from A^T y, in the metric of the barrier,
        which keeps them inside their intervals. Also the step of x that goes with it."""
        rhs = np.zeros(self.program.n)
        rhs[: excess.size] = -excess
        dx, dy = self.barrier.correction(rhs, np.zeros(self.program.equations.rows))
        self.y = self.y + dy
        return self._duals(dy, dx), dx[: excess.size]

    def multipliers(self) -> list[Array]:
        """The rows' duals at the iterate."""
        self.y = np.array(self.barrier.y)[: self.program.equations.rows]
        return self.program.equations.split(self.y)[self.program.first_constraint :]

    def misses(self) -> list[Array]:
        """By how much the iterate is outside each row. Where none holds them all, the proximal
        terms make those nearly the least squares."""
        misses = self._misses(self.barrier.x[: self.program.unknowns].copy())[0]
        return np.split(
            misses, np.cumsum([rows.lengths.size for rows, *_ in self.constraints])[:-1]
        )

    def conflict(self) -> list[Array] | None:
        """The rows' duals, if they combine into a halfspace that excludes every point in reach."""
        program, barrier = self.program, self.barrier
        y = barrier.piece_duals()
        hard = (program.row >= self.first_row) & (
            (program.lower == -np.inf) | (program.upper == np.inf)
        )
        y, row = y[hard], program.row[hard]
        margin = -(dot(y, program.b[hard]))
        if not margin > np.sqrt(DOUBLE) * (dot(np.abs(y), np.abs(program.b[hard]))):
            return None
        m = program.equations.rows
        totals = np.bincount(row, y, m + program.n).astype(float)
        normal = totals[m : m + program.unknowns]
        parts = program.equations.split(totals)[program.first_constraint :]
        for (_, A, _), part in zip(self.constraints, parts, strict=True):
            normal += A.product(part, True)
        sizes = program.column_sizes[: program.unknowns]
        reach = norm2(barrier.x[: program.unknowns] * sizes) + barrier.length
        return parts if margin > OUT_OF_REACH * reach * norm2(normal / sizes) else None
