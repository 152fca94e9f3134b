"""The problems that coordinate descent suits, and how it reads their data."""

from typing import Any

import numpy as np

from osga._core.block_penalty import BlockPenalty, unknowns_of
from osga._core.budget import Budget
from osga._core.columns import Columns
from osga._core.coordinates import Coordinates
from osga._core.dual_coordinates import DualCoordinates
from osga._core.factor import dense_cost, gram_cost
from osga._core.form_coordinates import FormCoordinates
from osga._core.matrix_lines import Lines
from osga._core.problem import Problem
from osga._core.separable import Separable
from osga._core.step import Run, Step
from osga._core.term import Term
from osga._core.working_set import WorkingSet
from osga._model.operators import entries
from osga._model.operators.base import Dense, Matrix, Operator, Sparse
from osga._model.operators.design import Standardised
from osga._solve.prover import Prover
from osga._solve.row_space import RowSpace
from osga._solve.split import Split
from osga._util.checks import Array
from osga._util.groups import Indices

FIRST_BLOCKS, FIRST_COLUMNS = 10, 100  # the fewest that are added at a time
SPARSE_COLUMNS, SPARSE_SHARE = 1000, 1 / 32  # or of a sparse matrix, where they are not copied
FIRST_PASSES = 2  # or as many as have a Gram matrix for the price of this many passes
ROUND = 1e6  # the work that a round costs whatever its size
RIVAL_PASSES = 30  # a first-order step needs at least about this many
FEW_FREE = 10  # unknowns without a ridge, such as an intercept, that a proximal term can carry
# Keys of Problem.kept: the set of the last solve, and one that has gone on to the next start.
LAST, FOLLOWED = "last", "followed"


def by_columns(run: Run, prover: Prover) -> Step | None:
    """The step for a smooth loss with a penalty or bounds, or for one that ties its responses."""
    kept, split = _kept(run.problem), prover.split
    ahead = kept.pop(FOLLOWED, None)
    if (found := ahead or _posed(run.problem, split, run.budget)) is None:
        return None
    (term,), kept[LAST], found.budget = split.varying, found, run.budget
    plain = term.atom.smooth and not (split.norm or term.source.single or _is_sparse(term.source))
    return Coordinates(run, term, split.direct, found, bool(ahead), plain)


def resumed(run: Run, prover: Prover) -> Step | None:
    """That step, if its set has followed a path to the start, which it then only has to prove."""
    return by_columns(run, prover) if FOLLOWED in _kept(run.problem) else None


def followed(problem: Problem, start: Array, stride: float) -> Array:
    """For the next problem of a path, whose last one ended at `start`: a point that is likely to be
    its minimiser, so that the next solve only has to check it. See WorkingSet.follow."""
    last: WorkingSet | None = _kept(problem).pop(LAST, None)
    if last is None or last != _posed(problem, Split(problem), Budget()):
        return start
    if (point := last.follow(start.ravel(), stride)) is None:
        return start
    _kept(problem)[FOLLOWED] = last
    return point.reshape(start.shape)


def _kept(problem: Problem) -> dict[Any, Any]:
    return problem.kept


def _posed(problem: Problem, split: Split, budget: Budget) -> WorkingSet | None:
    """The working set, which is kept for the session's next problem."""
    constraints = problem.constraints
    if not constraints.polyhedral or constraints.rows or problem.forms or len(split.varying) != 1:
        return None
    (term,) = split.varying
    A = term.source.single or term.source
    width, kinked = term.rows // A.shape[0], bool(split.kinked or split.norm)
    coupled = width > 1 and term.atom.piece == width and term.atom.smooth
    if not (coupled or (term.atom.separable and term.atom.smooth) or _is_length(term)):
        return None
    smooth = problem.proximal.free and not kinked
    if term.direct or (width > 1 and A.remote):
        return None
    if not (kinked or coupled or _may_bind(*constraints.linear[:2])):
        return None
    if (found := _penalty(split, width)) is None:
        return None
    penalty, order = found
    kept, key = _kept(problem), (id(term.source), smooth, kinked, penalty.grouped)
    if key not in kept:
        reduced = RowSpace.find(term, A, penalty.psi, budget) if smooth else None
        kept[key] = reduced or _working_set(term, A, penalty, order, smooth)
    if found_set := kept[key]:
        found_set.pose(term, penalty, kinked, not problem.proximal.free, budget)
    return found_set


def _may_bind(lower: Array | float, upper: Array | float) -> bool:
    """Whether some bound leaves a choice. One that fixes its unknown does not."""
    return bool(np.any((lower < upper) & (np.isfinite(lower) | np.isfinite(upper))))


def _working_set(
    term: Term, A: Operator, penalty: BlockPenalty, order: Indices | None, smooth: bool
) -> WorkingSet | None:
    (m, n), fewest = A.shape, _first_count(A, term.cost)
    if smooth and dense_cost(n) > RIVAL_PASSES * term.cost + ROUND:
        return None  # without a Gram matrix to guide it, Newton's method gains nothing
    narrow = n <= (FIRST_COLUMNS if _is_sparse(A) else fewest)
    alike = penalty.width == 1 or (term.atom.quadratic and term.atom.weights is None)
    whole = smooth or (narrow and alike and order is None)
    whole = whole and (term.has_gram if penalty.width == 1 else A.bind().has_gram)
    if not (whole or (A.has_columns and not smooth)):
        return None
    fewest = min(fewest, max(2 * m, FIRST_COLUMNS)) * penalty.count // n
    return WorkingSet(term, _columns(term, A, whole), order, max(fewest, FIRST_BLOCKS))


def _is_length(term: Term) -> bool:
    """Whether the loss is one 2-norm, which is smooth but for an exact fit."""
    groups = term.atom.groups()
    return groups is not None and groups[2].size == 1 and term.source.single is None


def by_rows(run: Run, prover: Prover) -> Step | None:
    """The step for a kinked loss with a ridge."""
    problem, split = run.problem, prover.split
    if not problem.proximal.free or split.kinked or split.norm or problem.forms:
        return None
    if len(split.varying) != 1 or not (A := (term := split.varying[0]).source).has_columns:
        return None
    free = problem.n - np.count_nonzero(np.broadcast_to(split.curvature, problem.n))
    kinked = not term.atom.smooth and term.atom.pieces() is not None
    if not kinked or free > min(FEW_FREE, problem.n // 2) or term.direct:
        return None
    # A standardised sparse design has no sparse rows, and a dense copy may dwarf the data.
    matrix, ones = _parts(A)
    if not isinstance(matrix, Matrix) and term.rows * problem.n > max(entries.CHUNK, 4 * term.cost):
        return None

    def read() -> Lines:
        if isinstance(matrix, Matrix) and ones:
            return _rows(entries.bordered(matrix, 1.0, problem.n, problem.n - 1, 1))
        return _rows(A.stored() or entries.columns(A, np.arange(problem.n)))

    return DualCoordinates(run, term, split.separable, read)


def by_form(run: Run, prover: Prover) -> Step | None:
    """The step for a dense quadratic form with kinks or bounds, or with bounds and one equation."""
    problem, split, linear = run.problem, prover.split, prover.linear
    if linear is None or len(problem.forms) != 1 or split.varying or split.norm:
        return None
    (form,), normal = problem.forms, None
    if not (isinstance(P := form.source, Dense) and P.array.itemsize == 8):
        return None
    if not (linear.bounded or split.kinked) or np.count_nonzero(split.piece[1]):
        return None
    if linear.rows:
        A, lower, upper, _ = linear.rows[0]
        if split.kinked or len(linear.rows) + A.shape[0] > 2 or not isinstance(A, Dense):
            return None
        if not ((normal := A.array[0].astype(float)).all() and lower == upper):
            return None
    weight, (b, c, least, most) = form.atom.curvature, split.piece
    own = split.curvature / weight, split.slope / weight, b, c, least / weight, most / weight
    rows = _rows(P if P.array.flags.c_contiguous else P.transposed())
    return FormCoordinates(run, form, Separable(problem.n, *own, *linear[:2]), rows, normal)


def _penalty(split: Split, width: int) -> tuple[BlockPenalty, Indices | None] | None:
    """The terms of x itself as blocks of whole columns, and the order of those columns."""
    psi = split.separable
    if np.count_nonzero(split.piece[1]):
        return None
    if split.norm is None:
        return BlockPenalty(psi, width), None
    groups = split.norm.term.atom.groups()
    if groups is None or groups[3] is not None or np.count_nonzero(split.piece[0]):
        return None
    if any(np.any(np.isfinite(end) & (end != 0)) for end in split.linear[:2]):
        return None
    places, starts, radii, _ = groups
    order = places[::width] // width
    if np.any(starts % width) or not np.array_equal(places, unknowns_of(order, width)):
        return None
    if np.all(order[1:] > order[:-1]):
        return BlockPenalty(psi, width, starts // width, radii), None
    return BlockPenalty(psi.taking(places), width, starts // width, radii), order


def _is_sparse(A: Operator) -> bool:
    return isinstance(getattr(A, "inner", A), Sparse)


def _rows(matrix: Matrix) -> Lines:
    if isinstance(matrix, Dense):
        return Lines.dense(np.ascontiguousarray(matrix.array, np.float64))
    return Lines.compressed(matrix.shape[1], *entries.compressed(matrix))


def _parts(A: Operator) -> tuple[Operator, bool]:
    """A matrix, and whether a column of ones follows it. Standardised columns are not stored."""
    if isinstance(A, Standardised) and A.squares is None:
        return A.inner, A.intercept
    return A, False


def _columns(term: Term, A: Operator, whole: bool) -> Columns:
    (matrix, ones), m, lines = _parts(A), A.shape[0], None
    last: Matrix
    if isinstance(matrix, Sparse) and not whole:
        lines = _rows(matrix.by_columns())
        last = Sparse.wrapping((1, m), np.array([0, m]), np.arange(m), np.ones(m))
    elif isinstance(matrix, Dense) and matrix.array.flags.f_contiguous and not whole:
        lines = _rows(matrix.transposed()) if matrix.array.itemsize == 8 else None
        last = Dense.wrapping(np.ones((1, m)))
    if lines and ones:
        lines = lines.joined(_rows(last))
    return Columns(term, A, lines, isinstance(matrix, Sparse), whole)


def _first_count(A: Operator, pass_cost: float) -> int:
    """As many columns as cost little beside a pass and the overhead of a round."""
    if _is_sparse(A):
        return max(SPARSE_COLUMNS, int(SPARSE_SHARE * A.shape[1]))
    count = FIRST_COLUMNS
    while gram_cost(A.shape[0], 1.5 * count) + 10 * count**2 <= FIRST_PASSES * pass_cost + ROUND:
        count = int(1.5 * count)
    return count
