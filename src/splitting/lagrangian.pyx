"""The method of multipliers, with damped Newton steps on its subproblems. For small n.

Newton's method nearly minimises the augmented Lagrangian, then the multipliers move and the
penalties rise (Rockafellar, 1976). Badly scaled or correlated columns make no difference to it, and
it finds the active pieces of a polyhedral problem in finitely many steps.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.proximal cimport Proximal
from osga._core.cholesky cimport cholesky, solve_lower, solve_upper
from osga._core.lagrangian_blocks cimport Block, SetBlock
from osga._core.problem cimport Problem
from osga._core.step cimport Run, Step
from osga._core.term cimport Term

from osga._core.lagrangian_blocks import QuadraticBlock, TermBlock, gram_cost

# Each Hessian keeps this much of the one before, and so remembers kinks that x has just left.
cdef double RECALL = 0.1
cdef double MOST_DAMPING = 1e-3


cdef class AugmentedLagrangian(Step):
    cdef Proximal proximal
    cdef SetBlock psi
    cdef list terms, blocks
    cdef size_t[::1] parts  # their addresses; `psi` is the last
    cdef double[::1] x, g, d
    cdef double[::1] h  # lent: the slope of a minorant
    cdef double[:, ::1] hessian, factor, ceiling  # the last is the largest the Hessian can be
    cdef double damping, last_residual, last_gap
    cdef Py_ssize_t inner, futile

    def __init__(self, Run run):
        Step.__init__(self, run, "augmented Lagrangian")
        self.proximal, self.terms = run.problem.proximal, run.problem.coupled
        self.h, = run.lend(1)
        self.cost = self.n ** 3 / 40 + sum([gram_cost(term) for term in self.terms])
        if not self.proximal.separable:
            self.cost += 4 * self.n * self.problem.domain.cost

    @staticmethod
    def applies(Problem problem):
        return problem.terms is not None and all([t.atom.has_prox for t in problem.terms])

    def _begin(self):
        cdef Term term
        cdef Block block
        cdef Py_ssize_t n = self.n
        self.x, self.g, self.d = np.array(self.best.x), np.zeros(n), np.zeros(n)
        self.hessian, self.factor, self.ceiling = [np.zeros((n, n)) for _ in range(3)]
        self.psi = SetBlock(self.proximal)
        inverse_metric = None
        if self.proximal.metric is not None:
            inverse_metric = np.asarray(self.proximal.inverse_metric)
        self.blocks = [QuadraticBlock(term) if term.atom.quadratic
                       else TermBlock(term, inverse_metric) for term in self.terms] + [self.psi]
        for block in self.blocks:
            block.budget = self.budget
        self.parts = np.array([<size_t><void*>block for block in self.blocks], np.uintp)
        self.last_residual = self.last_gap = INFINITY
        self.damping = MOST_DAMPING

        # Every penalty starts at the curvature that would undo the slope over the size of x.
        inverse_metric = 1.0 if inverse_metric is None else inverse_metric
        if not self.evaluator.subgradient_at_best(self.g):
            return
        slope = np.linalg.norm(self.g / np.sqrt(inverse_metric)) or 1.0
        length = max(np.linalg.norm(self.x * np.sqrt(inverse_metric)), fabs(self.best.f) / slope)
        curvature = slope / (length or 1.0)
        hessian, ceiling = np.asarray(self.hessian), np.asarray(self.ceiling)
        for term, block in zip(self.terms, self.blocks):
            hessian[:] = 0
            with nogil:
                block.add_hessian(self.hessian, True)
            level = np.mean(hessian.diagonal() / inverse_metric)
            if not (term.atom.smooth and term.atom.curvature < INFINITY) and level > 0:
                block.sigma = curvature / level
                hessian *= block.sigma
            ceiling += hessian
        hessian[:] = 0
        # A penalty much stiffer than the terms' weakest direction would find its faces one by one.
        self.psi.sigma = min(30 * self._weakest(inverse_metric), curvature)
        needed = self.proximal.term is not None or not self.proximal.free
        ceiling[np.diag_indices(n)] += self.psi.sigma * inverse_metric * (1 if needed else 1e-12)

    def duals(self):
        """The smooth terms are linearised at the best point, unless x promises more."""
        duals = {term: block.dual() for term, block in zip(self.terms, self.blocks)
                 if not term.atom.smooth or term.atom.curvature == INFINITY}
        return duals | {"origin": np.array(self.x)} if self.certificate.promising() else duals

    def _weakest(self, inverse_metric):
        """The least curvature that a coordinate has of its own, leaving out those with none."""
        cdef Py_ssize_t n = self.n
        factor, diagonal = np.asarray(self.factor), np.asarray(self.ceiling).diagonal()
        factor[:] = self.ceiling
        factor[np.diag_indices(n)] += np.where(diagonal > 0, 1e-13 * diagonal, 1)
        if not cholesky(n, &self.factor[0, 0], n):
            return INFINITY
        pivots = factor.diagonal() ** 2
        return np.min(pivots / inverse_metric, initial=INFINITY,
                      where=(diagonal > 0) & (pivots > 1e-8 * diagonal))

    cdef int advance(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double decrease, alpha, residual
        if self.blocks is None:
            with gil:
                self._begin()
            self.find_gradient()
        if not self.budget.spend():
            return 0
        decrease = self.find_direction()
        residual = self.multiplier_residual()
        alpha = self.search(decrease) if decrease > 0 else 0
        vec.combine(1, self.x, alpha, self.d, self.x)
        if alpha > 0:
            self.damping *= min(max(0.5 / alpha, 0.1), 4) if alpha < 0.3 or alpha > 0.9 else 1
            self.damping = min(max(self.damping, 1e-200), MOST_DAMPING)
        self.inner += 1
        self.find_gradient()
        self.submit()
        if 0 <= decrease * max(alpha, 1) < 0.01 * residual:
            self.move_multipliers(False)
        elif self.inner > 50 + self.n or self.negligible(alpha):
            self.move_multipliers(True)
        if self.certificate.wants_dual():
            with gil:
                self.certificate.submit_dual(self.duals())
        for k in range(self.parts.shape[0]):
            self.budget.work += (<Block><void*>self.parts[k]).spent
            (<Block><void*>self.parts[k]).spent = 0
        return 0

    cdef double multiplier_residual(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.parts.shape[0]):
            total += (<Block><void*>self.parts[k]).multiplier_residual()
        return total

    cdef bint negligible(self, double alpha) noexcept nogil:
        """Whether the last step was lost in the rounding of x."""
        cdef Py_ssize_t j
        cdef double step = 0, size = 0
        for j in range(self.n):
            step += self.ceiling[j, j] * (alpha * self.d[j]) ** 2
            size += self.ceiling[j, j] * self.x[j] ** 2
        return not step > (100 * DBL_EPSILON) ** 2 * size

    cdef int find_gradient(self) except -1 nogil:
        """Find the gradient at x, and offer the minorant that the blocks give."""
        cdef Py_ssize_t k
        cdef double part, level = 0, size = 0
        vec.fill(0, self.g)
        for k in range(self.parts.shape[0] - 1):
            part = (<Block><void*>self.parts[k]).add_gradient(self.x, self.g)
            level, size = level + part, size + fabs(part)
        vec.copy(self.g, self.h)
        self.psi.add_gradient(self.x, self.g)
        size += vec.absolute_dot(self.h, self.x)
        level -= vec.dot(self.h, self.x)
        level += self.proximal.add_minorant(self.psi.shifted, 1 / self.psi.sigma,
                                            self.psi.nearest, self.h)
        level += vec.dot(self.h, self.x)
        if (self.certificate.submit_minorant(level, self.h, self.x, 0, 2 * size, False)
                and self.certificate.gap() <= self.best.tolerance() and not self.best.closed()
                and self.certificate.prover is not None):
            with gil:  # the duals that make this promise are gone once the blocks move
                self.certificate.submit_dual(self.duals())
        return 0

    cdef int submit(self) except -1 nogil:
        if vec.norm(self.x) < INFINITY:
            self.evaluator.value(self.psi.nearest)
        else:
            self.idle = self.retired = True
        return 0

    cdef double find_direction(self) except? -1 nogil:
        """Put the Newton direction in d, and return -<g, d>."""
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double rounding = 4 * DBL_EPSILON
        for i in range(n):
            for j in range(i + 1):
                self.hessian[i, j] *= RECALL
        for k in range(self.parts.shape[0]):
            (<Block><void*>self.parts[k]).add_hessian(self.hessian, False)
        for k in range(20):
            self.budget.insist(n * n * (4 + n / 40.))
            for i in range(n):
                for j in range(i + 1):
                    self.factor[i, j] = self.hessian[i, j] + self.damping * self.ceiling[i, j]
                self.factor[i, i] += rounding * fabs(self.factor[i, i])
            if cholesky(n, &self.factor[0, 0], n):
                vec.scale(-1, self.g, self.d)
                solve_lower(n, &self.factor[0, 0], n, &self.d[0])
                solve_upper(n, &self.factor[0, 0], n, &self.d[0])
                return -vec.dot(self.g, self.d)
            rounding *= 100
            self.damping *= 10 if k > 1 else 1
        self.idle = self.retired = True
        return 0

    cdef double derivative(self, double alpha) except? -1 nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.parts.shape[0]):
            total += (<Block><void*>self.parts[k]).derivative(alpha)
        return total

    cdef double search(self, double decrease) except? -1 nogil:
        """Return a step near the minimum along d, by the Illinois method on the derivative."""
        cdef double low = 0, high = INFINITY, at_low = -decrease, at_high = 0, alpha = 1, slope
        cdef Py_ssize_t k
        cdef int side = 0
        for k in range(self.parts.shape[0]):
            (<Block><void*>self.parts[k]).set_direction(self.d)
        for k in range(60):
            self.budget.insist(0)
            slope = self.derivative(alpha)
            if fabs(slope) <= 0.05 * decrease:
                return alpha
            if slope < 0:
                at_high /= 2 if side < 0 else 1
                low, at_low, side = alpha, slope, -1
            else:
                at_low /= 2 if side > 0 else 1
                high, at_high, side = alpha, slope, 1
            if high == INFINITY:
                alpha *= 4
            elif high - low <= 1e-6 * high:
                break
            else:
                alpha = low + (high - low) * at_low / (at_low - at_high)
                if k % 3 == 2 or not low < alpha < high:
                    alpha = sqrt(max(low, 1e-4 * high) * high)
        return high if high < INFINITY else low  # past a kink, so that the next Hessian sees it

    cdef int move_multipliers(self, bint stuck) except -1 nogil:
        """Raise the penalties if the multipliers settle slowly; lower them if rounding intrudes."""
        cdef Py_ssize_t k
        cdef bint needed
        cdef double factor, residual = self.multiplier_residual()
        if stuck:
            factor = 0.2
        elif residual < 1e-3 * self.last_residual:
            factor = 1
        else:
            factor = 3 if self.inner > 2 else 6
        # A penalty that is higher than its own part needs only magnifies errors.
        for k in range(self.parts.shape[0]):
            needed = stuck or (<Block><void*>self.parts[k]).multiplier_residual() >= 0.01 * residual
            (<Block><void*>self.parts[k]).update_multiplier(factor if needed else 1)
        self.last_residual, self.inner = residual / factor, 0
        if self.certificate.gap() < 0.5 * self.last_gap:
            self.last_gap, self.futile = self.certificate.gap(), 0
        self.futile += stuck
        if self.futile > 10 or not 1e-290 < self.psi.sigma < 1e290:
            self.idle = self.retired = True
        return self.find_gradient()
