"""The parts of an augmented Lagrangian, and their first and second derivatives.

A term g(Ax) with multiplier y responds to z = Ax with p, the proximal map of sigma g* at
y + sigma z, and its gradient is A^T p. A g of bounded curvature responds with its own gradient.
The derivatives of blocks are found by differences, so that terms and domains need know no more.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cimport osga._core.vector as vec
from osga._core.operator cimport store
from osga._core.term cimport Term
from osga._core.vector cimport short_dot

from osga._core.direct import add_gram


cdef class Block:
    cdef double add_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        return 0

    cdef int add_hessian(self, double[:, ::1] H, bint bound) except -1 nogil:
        return 0

    cdef int set_direction(self, const double[::1] d) except -1 nogil:
        return 0

    cdef double derivative(self, double alpha) except? -1 nogil:
        return 0

    cdef double multiplier_residual(self) noexcept nogil:
        return 0

    cdef void update_multiplier(self, double factor) noexcept nogil:
        pass


cdef void add_column(const double[::1] column, Py_ssize_t j, double factor,
                     double[:, ::1] H) noexcept nogil:
    """Add column j of a matrix that is symmetric but for errors, which are averaged."""
    cdef Py_ssize_t i
    for i in range(column.shape[0]):
        H[max(i, j), min(i, j)] += (factor if i == j else factor / 2) * column[i]


cdef class TermBlock(Block):
    cdef Term term
    cdef double[::1] z, dz, y, p, weights, unit, column
    cdef const double[::1] inverse_metric  # each row's factor of sigma, or None
    cdef double alpha, nudge
    cdef bint bound
    cdef bint smooth  # and of bounded curvature

    def __init__(self, Term term, inverse_metric):
        self.term, self.sigma = term, 1
        self.smooth = term.atom.smooth and term.atom.curvature < INFINITY
        self.inverse_metric = inverse_metric if term.direct and term.atom.separable else None
        self.z, self.dz, self.y, self.p, self.weights = np.zeros((5, term.rows))
        self.unit, self.column = np.zeros((2, term.operator.columns))
        term.operator.prepare_gram()

    def dual(self):
        return np.array(self.p)

    cdef double respond(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
        """Overwrite z with the response. Return g(z) if g is smooth."""
        cdef const double* scales = NULL
        cdef const double* y = &self.y[start]
        cdef Py_ssize_t i
        if self.smooth:
            return self.term.atom.evaluate(start, count, z, True)
        if self.inverse_metric is not None:
            scales = &self.inverse_metric[start]
        for i in range(count):
            z[i] = y[i] + (self.sigma * scales[i] if scales else self.sigma) * z[i]
        self.term.atom.dual_prox(start, count, z, self.sigma, scales)
        return 0

    cdef double add_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        self.spent += self.term.cost
        return self.term.sweep(&x[0], gradient_rows, <void*>self, &g[0])

    cdef int set_direction(self, const double[::1] d) except -1 nogil:
        self.spent += self.term.cost
        self.term.sweep(&d[0], store, &self.dz[0], NULL)
        return 0

    cdef double derivative(self, double alpha) except? -1 nogil:
        self.alpha = alpha
        self.spent += (4 + self.term.atom.cost) * self.term.rows
        return self.term.sweep(NULL, derivative_rows, <void*>self, NULL)

    cdef int add_hessian(self, double[:, ::1] H, bint bound) except -1 nogil:
        cdef Py_ssize_t i, j, active = 0, n = self.unit.shape[0]
        cdef double force = vec.max_norm(self.p), extent = vec.max_norm(self.z)
        # The nudge to z lies halfway, on a log scale, between its rounding error and the width over
        # which the response is linear.
        cdef double width = force / self.steepest(0)
        if self.inverse_metric is not None and not self.smooth:
            extent, width = 0, force / self.sigma
            for i in range(n):
                extent = max(extent, fabs(self.z[i]) * self.inverse_metric[i])
        self.nudge = sqrt(DBL_EPSILON * (extent + width)) * sqrt(width if width > 0 else extent)
        self.bound = bound or self.nudge == 0
        if self.term.atom.separable and self.term.has_gram:
            self.term.sweep(NULL, weight_rows, <void*>self, NULL)
            for i in range(self.term.rows):
                active += self.weights[i] > 0
            with gil:
                add_gram(self.term.operator, self.weights, H,
                         gram_cost(self.term) * active / self.term.rows, self.budget)
            return self.budget.insist(0)
        for j in range(n):
            self.budget.insist(0)
            self.unit[j] = 1
            vec.fill(0, self.column)
            self.term.sweep(&self.unit[0], product_rows, <void*>self, &self.column[0])
            add_column(self.column, j, 1, H)
            self.unit[j] = 0
        self.spent += gram_cost(self.term)
        return 0

    cdef inline double steepest(self, Py_ssize_t row) noexcept nogil:
        if self.smooth:
            return self.term.atom.curvature
        return self.sigma * (1 if self.inverse_metric is None else self.inverse_metric[row])

    cdef double multiplier_residual(self) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        if not self.smooth:
            for i in range(self.term.rows):
                total += (self.p[i] - self.y[i]) ** 2 / self.steepest(i)
        return total

    cdef void update_multiplier(self, double factor) noexcept nogil:
        vec.copy(self.p, self.y)
        self.sigma *= factor


cdef double gradient_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                          double* z) noexcept nogil:
    cdef double* kept = &(<TermBlock>context).z[start]
    store(kept, 0, count, z)
    cdef double value = (<TermBlock>context).respond(start, count, z)
    store(&(<TermBlock>context).p[0], start, count, z)
    if (<TermBlock>context).smooth:
        return value
    return short_dot(count, z, kept) - (<TermBlock>context).term.atom.conjugate(start, count, z)


cdef double derivative_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                            double* z) noexcept nogil:
    cdef const double* base = &(<TermBlock>context).z[start]
    cdef const double* dz = &(<TermBlock>context).dz[start]
    cdef double alpha = (<TermBlock>context).alpha
    cdef Py_ssize_t i
    for i in range(count):
        z[i] = base[i] + alpha * dz[i]
    (<TermBlock>context).respond(start, count, z)
    return short_dot(count, z, dz)


cdef double weight_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                        double* z) noexcept nogil:
    """Store each row's derivative of the response."""
    cdef const double* base = &(<TermBlock>context).z[start]
    cdef const double* p = &(<TermBlock>context).p[start]
    cdef double* weights = &(<TermBlock>context).weights[start]
    cdef double most, nudge = (<TermBlock>context).nudge
    cdef bint scaled = ((<TermBlock>context).inverse_metric is not None
                        and not (<TermBlock>context).smooth)
    cdef Py_ssize_t i
    for i in range(count):
        weights[i] = nudge / (<TermBlock>context).inverse_metric[start + i] if scaled else nudge
        z[i] = base[i] + weights[i]
    (<TermBlock>context).respond(start, count, z)
    for i in range(count):
        most = (<TermBlock>context).steepest(start + i)
        weights[i] = min((z[i] - p[i]) / weights[i], most)
        if (<TermBlock>context).bound:
            weights[i] = most
    return 0


cdef double product_rows(void* context, Py_ssize_t start, Py_ssize_t count,
                         double* z) noexcept nogil:
    """Multiply z by the derivative of the response."""
    cdef const double* base = &(<TermBlock>context).z[start]
    cdef const double* p = &(<TermBlock>context).p[start]
    cdef double factor, top = 0
    cdef Py_ssize_t i
    for i in range(count):
        top = max(top, fabs(z[i]))
    if top == 0 or (<TermBlock>context).bound:
        for i in range(count):
            z[i] *= (<TermBlock>context).steepest(start + i)
        return 0
    factor = (<TermBlock>context).nudge / top
    for i in range(count):
        z[i] = base[i] + factor * z[i]
    (<TermBlock>context).respond(start, count, z)
    for i in range(count):
        z[i] = (z[i] - p[i]) / factor
    return 0


cpdef double gram_cost(Term term) noexcept nogil:
    """The work of a Hessian. Matrix products run far faster than passes over memory."""
    if term.atom.separable and term.has_gram:
        return term.cost * (1 + term.operator.cost / term.rows / 12)
    return term.cost * term.operator.columns


cdef class QuadraticBlock(Block):
    """A term whose Hessian is found once."""

    cdef Term term
    cdef double[:, ::1] hessian
    cdef double[::1] gradient, column
    cdef double slope, bend
    cdef bint known

    def __init__(self, Term term):
        self.term = term
        n = term.operator.columns
        self.gradient, self.column = np.zeros((2, n))
        self.hessian = np.zeros((n * (term.atom.curvature > 0), n))
        term.operator.prepare_gram()

    cdef double add_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        self.spent += self.term.cost
        vec.fill(0, self.gradient)
        cdef double value = self.term.evaluate(&x[0], &self.gradient[0])
        vec.combine(1, g, 1, self.gradient, g)
        return value

    cdef int add_hessian(self, double[:, ::1] H, bint bound) except -1 nogil:
        cdef Py_ssize_t i, j
        if self.hessian.shape[0] and not self.known:
            with gil:
                self._find_hessian()
        for i in range(self.hessian.shape[0]):
            for j in range(i + 1):
                H[i, j] += self.hessian[i, j]
        return 0

    def _find_hessian(self):
        cdef double[::1] weights
        cdef Py_ssize_t j
        self.known = True
        if self.term.has_gram:
            weights = np.zeros(self.term.rows)
            self.term.atom.second_derivative(0, self.term.rows, &weights[0])
            add_gram(self.term.operator, weights, self.hessian, gram_cost(self.term), self.budget)
            self.budget.insist(0)
            return
        self.spent += gram_cost(self.term)
        with nogil:
            for j in range(self.hessian.shape[0]):
                self.budget.insist(0)
                vec.fill(0, self.column)
                self.column[j] = 1
                self.term.add_hessian(&self.column[0], &self.hessian[j, 0])

    cdef int set_direction(self, const double[::1] d) except -1 nogil:
        cdef Py_ssize_t i
        self.slope, self.bend = vec.dot(self.gradient, d), 0
        for i in range(self.hessian.shape[0]):
            self.bend += d[i] * (2 * short_dot(i, &self.hessian[i, 0], &d[0])
                                 + self.hessian[i, i] * d[i])
        return 0

    cdef double derivative(self, double alpha) except? -1 nogil:
        return self.slope + alpha * max(self.bend, 0)


cdef class SetBlock(Block):
    """psi, with the step 1 / sigma. `nearest`, the proximal point of `shifted`, is feasible."""

    def __init__(self, Proximal proximal):
        self.proximal, self.sigma = proximal, 1
        self.y, self.shifted, self.nearest, self.force, self.trial, self.other = np.zeros(
            (6, proximal.domain.n))

    cdef int respond(self, double[::1] v, double[::1] p, double[::1] force) except -1 nogil:
        """Add the multiplier's shift to v. `force` may be `p`."""
        self.spent += 4 * self.proximal.domain.cost
        self.proximal.to_step(1 / self.sigma, self.y, p)
        vec.combine(1, v, 1, p, v)
        self.proximal.prox(v, 1 / self.sigma, p)
        vec.combine(1, v, -1, p, force)
        self.proximal.to_slope(self.sigma, force, force)
        return 0

    cdef double add_gradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        self.x = x
        vec.copy(x, self.shifted)
        self.respond(self.shifted, self.nearest, self.force)
        vec.combine(1, g, 1, self.force, g)
        return 0

    cdef int set_direction(self, const double[::1] d) except -1 nogil:
        self.d = d
        return 0

    cdef double derivative(self, double alpha) except? -1 nogil:
        vec.combine(1, self.x, alpha, self.d, self.trial)
        self.respond(self.trial, self.other, self.other)
        return vec.dot(self.other, self.d)

    cdef int add_hessian(self, double[:, ::1] H, bint bound) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.y.shape[0]
        cdef double nudge, inverse_metric
        # In the metric: the distance to the set, and the size of the point.
        self.proximal.to_step(1, self.force, self.other)
        cdef double width = sqrt(vec.dot(self.other, self.force)) / self.sigma
        self.proximal.to_slope(1, self.shifted, self.other)
        cdef double extent = sqrt(vec.dot(self.other, self.shifted))
        cdef double length = sqrt((DBL_EPSILON + self.proximal.domain.accuracy) * (extent + width)
                                  ) * sqrt(width)
        if length == 0 and not bound:
            return 0
        for j in range(n):
            self.budget.insist(0)
            inverse_metric = 1 if self.proximal.metric is None else self.proximal.inverse_metric[j]
            nudge = length / sqrt(inverse_metric)
            if bound:
                H[j, j] += self.sigma * inverse_metric
            elif self.proximal.separable:
                if j == 0:  # all coordinates at once
                    for i in range(n):
                        self.trial[i] = self.x[i] + length * (
                            1 if self.proximal.metric is None else sqrt(self.proximal.metric[i]))
                    self.respond(self.trial, self.other, self.other)
                H[j, j] += min(max((self.other[j] - self.force[j]) / nudge, 0),
                               self.sigma * inverse_metric)
            else:
                vec.copy(self.x, self.trial)
                self.trial[j] += nudge
                self.respond(self.trial, self.other, self.other)
                vec.combine(1, self.other, -1, self.force, self.other)
                add_column(self.other, j, 1 / nudge, H)
        return 0

    cdef double multiplier_residual(self) noexcept nogil:
        vec.combine(1, self.force, -1, self.y, self.trial)
        self.proximal.to_step(1 / self.sigma, self.trial, self.other)
        return vec.dot(self.trial, self.other)

    cdef void update_multiplier(self, double factor) noexcept nogil:
        vec.copy(self.force, self.y)
        self.sigma *= factor
