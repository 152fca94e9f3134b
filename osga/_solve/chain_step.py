"""Squares of the unknowns, and kinks at the differences of neighbours: an exact solution."""

from typing import Self

import numpy as np

from osga._core.chain import chain_minimiser
from osga._core.step import OuterStep, Run
from osga._model.operators.base import Operator, Sparse
from osga._solve.prover import Prover
from osga._util.checks import Array


def _links(A: Operator) -> Array | None:
    """The a for which row i of A is ``a[i] (x[i + 1] - x[i])``, if there are such."""
    n = A.shape[1]
    if n < 2 or A.shape[0] not in (n - 1, n) or not (isinstance(A, Sparse) or A.is_stencil):
        return None
    matrix = A.stored()
    if not isinstance(matrix, Sparse) or matrix.starts[-1] != 2 * (n - 1):
        return None
    places, values = (each[: 2 * (n - 1)].reshape(-1, 2) for each in matrix.arrays()[1::-1])
    rows, rising = np.arange(n), places[:, 1] - places[:, 0]
    neighbours = (
        np.array_equal(matrix.starts[:n], 2 * rows)
        and np.array_equal(np.minimum(places[:, 0], places[:, 1]), rows[:-1])
        and np.all(np.abs(rising) == 1)
    )
    if not (neighbours and np.array_equal(values[:, 0], -values[:, 1]) and values.all()):
        return None
    return np.multiply(rising, values[:, 1], dtype=float)


class Chain(OuterStep):
    """Bounds and a kink on x itself may be added if they are the same for all unknowns, and so
    keep them in order: the solution is then shrunk and clipped (Friedman et al., 2007)."""

    def __init__(self, run: Run, prover: Prover, links: Array) -> None:
        super().__init__(run, "chain")
        self.run, self.split, self.links, self.leads = run, prover.split, links, True

    @classmethod
    def find(cls, run: Run, prover: Prover) -> Self | None:
        split, linear = prover.split, prover.linear
        if linear is None or linear.rows or split.norm or run.problem.forms:
            return None
        if len(split.coupled) != 1 or split.coupled[0].atom.smooth or np.min(split.curvature) == 0:
            return None
        if (links := _links(split.coupled[0].source)) is None:
            return None
        pieces = split.coupled[0].atom.pieces()
        if pieces is None or any(map(np.count_nonzero, (*pieces[:2], split.piece[1]))):
            return None
        shared = [linear.lower, linear.upper, *split.piece] + [split.curvature] * bool(split.kinked)
        return cls(run, prover, links) if all(np.min(v) == np.max(v) for v in shared) else None

    def iterate(self) -> None:
        run, split, n = self.run, self.split, self.run.problem.n
        (term,) = split.coupled
        self.idle = self.retired = True
        ends = [
            self.links * np.broadcast_to(end, term.rows)[: n - 1] for end in term.atom.pieces()[2:]
        ]
        x, pulls = chain_minimiser(
            np.broadcast_to(split.curvature, n),
            np.broadcast_to(split.slope, n),
            np.minimum(*ends),
            np.maximum(*ends),
        )
        run.budget.count(2 * term.cost)
        if split.kinked:
            b, _, lower, upper = split.piece
            shift = np.clip(x - b, lower / split.curvature, upper / split.curvature)
            x = np.where(shift == x - b, b, x - shift)
        y = np.zeros(term.rows)
        np.divide(pulls, self.links, out=y[: n - 1])
        self.run.submit_point(run.problem.domain.projection(x))
        run.certificate.submit_dual({term: y})
