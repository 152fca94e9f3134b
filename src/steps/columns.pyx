"""The columns of a working set, and the quadratic model on them."""

from libc.math cimport INFINITY

import itertools

import numpy as np

from osga._core.block_penalty cimport BlockPenalty
from osga._core.budget cimport Budget
from osga._core.descent cimport Descent
from osga._core.hessian cimport Factored, Hessian
from osga._core.matrix_lines cimport Lines
from osga._core.term cimport Term

from osga._core.direct import add_gram
from osga._core.factor import dense_cost, gram_cost
from osga._core.gram_model import GramModel
from osga._core.hessian import Implicit, diagonal_of

cdef Py_ssize_t MOST_COLUMNS = 4000  # of a Gram matrix, which with its factor then takes 256 MB
cdef double MOST_ENTRIES = 2 ** 27  # of the copied columns
cdef Py_ssize_t COPIED = 2 ** 23  # entries between two looks at the deadline
# A row keeps its weight in the Gram matrix until the true one differs by this factor. The steps
# then still cut the error in the value by a factor of 10, and on average by far more.
cdef double STALE = 1.3
# A Gram matrix is made if it costs less than descent is expected to without it, which is at first
# this many sweeps, plus this share of what descent has cost so far.
cdef double FEW_SWEEPS = 4, RENT = 0.5
cdef double SPARSE_GRAM = 3  # a sparse one must gain this factor, as its sweeps are no cheaper
cdef double PIVOTS = 1e5  # the work of setting them up
cdef double MOST_SWEEPS = 300  # on one model


cdef class Columns:
    """They serve any loss on the same term's operator, so a path keeps them from weight to weight.

    A is the map of one response, and `stored` its columns if they can be read in place. Otherwise
    the chosen ones are copied. If the set is `whole`, it has all columns, and reads only A.
    """

    cdef Term term
    cdef object A, place
    cdef Lines stored, lines
    cdef readonly bint sparse, whole
    cdef readonly object chosen
    cdef readonly Py_ssize_t width  # the number of responses
    cdef readonly bint coupled  # the loss ties them
    cdef readonly bint unfinished  # the last model may not have been solved to its target
    cdef object gram, weights  # of the first `known` columns, with these weights of the rows
    cdef Py_ssize_t known
    cdef double rent  # the work of descent since the Gram matrix was last up to date
    cdef double sweeps  # that descent last took

    def __init__(self, Term term, A, Lines stored, bint sparse, bint whole):
        self.term, self.A, self.stored, self.sparse, self.whole = term, A, stored, sparse, whole
        self.width, self.gram = term.rows // A.shape[0], np.zeros((0, 0))
        self.chosen = np.arange(A.shape[1] if whole else 0)
        self.coupled, self.sweeps = self.width > 1 and not term.atom.separable, FEW_SWEEPS
        if stored is None:
            self.stored = Lines.dense(np.zeros((0, A.shape[0])))
            self.place = np.full(A.shape[1], -1)  # of each column among the copies
        self.lines = self.stored.taking(self.chosen[:0])

    cdef Lines copied(self, columns):
        table = np.empty((columns.size, self.A.shape[0]))
        self.A.copy_columns(columns, table)
        return Lines.dense(table)

    def few(self, places):
        """Some of the chosen columns as lines, or None if they cannot be read."""
        if not self.whole:
            return self.lines.taking(places)
        return self.copied(places) if self.A.has_columns else None

    def add(self, new, Budget budget):
        """Return False if their copies do not fit, or if the budget ran out."""
        cdef Py_ssize_t m = self.A.shape[0]
        if self.place is not None and (missing := new[self.place[new] < 0]).size:
            if self.stored.entries + missing.size * m > MOST_ENTRIES:
                return False
            for some in np.array_split(missing, min(1 + missing.size * m // COPIED, missing.size)):
                if not budget.charge(4 * some.size * m):
                    return False
                self.stored = self.stored.joined(self.copied(some))
                self.place[some] = self.stored.count - some.size + np.arange(some.size)
        self.chosen = np.concatenate([self.chosen, new])
        self.lines = self.stored.taking(self.chosen if self.place is None
                                        else self.place[self.chosen])
        return True

    def keep(self, kept):
        """Drop all but these of the chosen, in rising order."""
        self.chosen, self.lines = self.chosen[kept], self.lines.taking(kept)
        known = kept[kept < self.known]
        self.gram, self.known = self.gram.take(known, 0).take(known, 1), known.size

    def product(self, const double[::1] v, Budget budget, bint adjoint=False):
        """With the chosen columns, or with their transpose."""
        if not (adjoint or np.any(v)):
            return np.zeros(self.term.rows)
        if self.whole:
            budget.charge(self.term.operator.cost)
            return self.term.operator.product(v, adjoint)
        result = np.empty(self.lines.count * self.width if adjoint else self.term.rows)
        cdef double[::1] out = result
        with nogil:
            if adjoint:
                budget.charge(self.lines.dots(self.lines.count, NULL, self.width, &v[0], &out[0]))
            else:
                budget.charge(self.lines.combine(self.lines.count, NULL, self.width, &v[0],
                                                 &out[0]))
        return result

    cdef object stale_rows(self, weights):
        """Those to bring up to date in the Gram matrix, or None if it is better made anew."""
        if not self.known:
            return None
        if weights is self.weights:
            return self.chosen[:0]
        rows = np.flatnonzero((weights > STALE * self.weights) | (self.weights > STALE * weights))
        piecemeal = not (self.whole or self.sparse)
        return rows if 2 * rows.size <= weights.size * piecemeal else None

    cdef double price(self, stale):
        """The work of bringing the Gram matrix up to date."""
        cdef Py_ssize_t m = self.A.shape[0], count = self.chosen.size
        cdef double filled = self.lines.entries
        if count > MOST_COLUMNS or (self.whole and not self.term.has_gram and self.width == 1):
            return INFINITY
        if stale is not None and count == self.known and not stale.size:
            return 0
        if self.sparse:
            filled = self.A.bind().cost / 3 if self.whole else filled
            return (3 * filled ** 2 / m + 20 * filled + 10 * count ** 2 + dense_cost(count)) * (
                1 if self.whole else SPARSE_GRAM)
        if stale is None:
            return gram_cost(m, count)
        return gram_cost(m, count) - gram_cost(m - stale.size, self.known)

    cdef bint update_gram(self, weights, stale, Budget budget) except -1:
        """Return False if the budget ran out first."""
        cdef Py_ssize_t count = self.chosen.size, known = 0 if stale is None else self.known
        cdef double cost = self.price(stale)
        if cost == 0:
            return True
        self.known, self.rent = 0, 0
        if self.whole or self.sparse:
            self.gram, self.weights = gram_of(self.bound(), weights, cost, budget), weights
            self.known = count * budget.running
            return budget.running
        if stale is None:
            self.weights = weights
        elif stale.size:
            if not self.lines.add_gram(0, known, stale, weights[stale] - self.weights[stale],
                                       self.gram, budget):
                return False
            self.weights = self.weights.copy()
            self.weights[stale] = weights[stale]
        if len(self.gram) < count:
            before, self.gram = self.gram, np.empty((count + count // 2,) * 2)
            self.gram[:known, :known] = before[:known, :known]
        self.gram[known:count, :count] = 0
        if known == count or self.lines.add_gram(known, count, np.arange(weights.size),
                                                 self.weights, self.gram, budget):
            self.known = count
        return self.known == count

    cdef object bound(self):
        """The chosen columns as an operator, unless they are dense lines."""
        if self.whole:
            return self.A.bind()
        return self.lines.as_columns() if self.sparse else None

    cdef double tied_cost(self):
        cdef Py_ssize_t width = self.width, size = self.chosen.size * width
        if size > MOST_COLUMNS:
            return INFINITY
        return width * (width - 1) / 2 * self.price(None) + 4 * size * size + dense_cost(size)

    cdef object tied_hessian(self, table, Budget budget):
        """It has a Gram matrix for each pair of responses: see Atom.balance."""
        cdef Py_ssize_t c, d, i, j, width = self.width, count = self.chosen.size
        cdef double cost = self.price(None)
        cdef double[:, ::1] block
        cdef double[:, :, :, ::1] H = np.zeros((count, width, count, width))
        weights, bound = table.T.copy(), self.bound()
        shares = weights / (weights.sum(0) + 1e-300)
        for c, d in itertools.combinations(range(width), 2):
            pair = weights[c] * shares[d]
            if bound is None:
                block = np.zeros((count, count))
                self.lines.add_gram(0, count, np.arange(pair.size), pair, block, budget)
            else:
                block = gram_of(bound, pair, cost, budget)
            if not budget.running:
                return None
            for i in range(count):
                for j in range(count):
                    H[i, c, j, d] = H[i, d, j, c] = -block[i, j]
                    H[i, c, j, c] -= H[i, c, j, d]
                    H[i, d, j, d] -= H[i, c, j, d]
        budget.charge(4. * (count * width) ** 2)
        return H.base.reshape(count * width, -1)

    def minimise(self, x, y, g, weights, BlockPenalty penalty, double target, bint exact,
                 Budget budget):
        """Minimise the model at x, where the loss has the dual y and the gradient g = A^T y.

        Return the minimiser; the weights that the model really had; and with `exact`, the rest of
        the step, which is too short to be added to x but not to a dual point.
        """
        cdef Py_ssize_t width = self.width, count = self.chosen.size
        cdef bint coupled = self.coupled
        x, own, shared, alike = x.copy(), weights, weights, not coupled
        if width > 1:
            table = weights.reshape(-1, width)
            own = diagonal_of(weights, width, coupled)
            shared = np.einsum("ij->i", own.reshape(-1, width)) / (width - coupled)
            alike = alike and bool((table == table[:, :1]).all())
            shared = table[:, 0].copy() if alike else shared
        stale, self.unfinished = self.stale_rows(shared), True
        cdef double sweep = self.term.operator.cost if self.whole else 2 * self.lines.cost(width)
        cdef double price = self.price(stale)
        # A Gram matrix that cannot stand for the Hessian, or is the larger, is only a guide.
        cdef bint serves = alike and (self.whole or not (width > 1 or penalty.grouped)
                                      or count < 2 * self.A.shape[0])
        # One that only needs bringing up to date has paid before, and will serve again.
        cdef double worth = self.sweeps * sweep * (1 if stale is None else 2)
        cdef bint bought = price <= worth + RENT * self.rent or (self.whole and serves)
        if coupled and self.tied_cost() <= worth:
            if (gram := self.tied_hessian(table, budget)) is not None:
                return x, weights, self.by_gram(gram, x, g, penalty.of_unknowns(), target, exact,
                                                budget)
        cdef Hessian H
        if bought and not self.update_gram(shared, stale, budget):
            return x, weights, 0.0
        if bought and serves:
            weights = self.weights if width == 1 else np.repeat(self.weights, width)
            return x, weights, self.by_gram(self.gram, x, g, penalty, target, exact, budget)
        if self.whole:
            diagonal = np.broadcast_to(self.A.weighted_squares(shared), count)
            H = Implicit(self.term, np.repeat(diagonal, width), weights, width, coupled)
        else:
            budget.charge(sweep)
            diagonal = self.lines.squares(own, width)
            H = Factored(self.lines, diagonal, weights, width, coupled)
        if self.known == count:
            H.guide = Lines.dense(self.gram[:count], count)
        cdef double began = budget.work, most = MOST_SWEEPS * sweep
        for other in (INFINITY if bought else price, self.tied_cost() if coupled else INFINITY):
            most = min(most, max(other, FEW_SWEEPS * sweep))
        done = Descent(H, penalty, x, (g if self.whole else y).copy(), budget).solve(target, most)
        self.sweeps = (budget.work - began) / sweep * (1 if done else 2)
        self.rent += budget.work - began
        return x, weights, 0.0

    cdef object by_gram(self, gram, x, g, BlockPenalty penalty, double target, bint exact,
                        Budget budget):
        """Move x, and return the rest of the step. Where descent costs more than a factorisation,
        pivots finish if they can. They do not mind how the columns are correlated."""
        cdef Py_ssize_t width = penalty.width, count = len(x) // width
        rows, start, y = Lines.dense(gram[:count], count), x.copy(), g.copy()
        cdef Hessian H = Hessian(rows, np.repeat(gram.diagonal()[:count], width), width)
        if penalty.grouped:
            H.guide = rows
            most = MOST_SWEEPS * (rows.cost(width) + dense_cost(count))
            Descent(H, penalty, x, y, budget).solve(target, most)
            return 0.0
        self.unfinished = False
        ridged = np.count_nonzero(penalty.psi.curvature)
        rank = count if ridged else min(count, self.term.rows // width)
        crowded = np.count_nonzero(x) > rank * width
        most = width * dense_cost(count if crowded else rank) / 2 + (width - 1) * PIVOTS
        if most > 2 * rows.cost(width) + PIVOTS / 10 and not (self.whole and self.coupled):
            done = Descent(H, penalty, x, y, budget).solve(target, most)
            if done and not (exact and width == 1):
                return 0.0
            # Beyond the rank, unknowns would have to be taken out again one by one.
            if np.count_nonzero(x) > rank * width and not crowded:
                x[:], y = start, g.copy()
        rest = np.zeros(len(x))
        for c in range(width):  # the responses are separate problems
            own, psi = x[c::width].copy(), penalty.psi
            psi = psi if width == 1 else psi.taking(np.arange(c, len(x), width))
            model = GramModel(gram, psi, own, y[c::width].copy(), budget)
            model.pivot(target / width, INFINITY)
            x[c::width] = own
            if not budget.charge(PIVOTS):
                break
            if exact:
                rest[c::width] = model.rest()
        return rest


def gram_of(operator, weights, double cost, Budget budget):
    """A^T weights A, unless the budget runs out."""
    cdef double[:, ::1] H = np.zeros((operator.columns, operator.columns))
    cdef Py_ssize_t i, j
    add_gram(operator, weights, H, cost, budget)
    for i in range(H.shape[0]):
        for j in range(i):
            H[j, i] = H[i, j]
    return H.base
