"""A primal-dual interior-point method (Mehrotra, 1992), which without pieces is Newton's method.

It minimises x^T P x / 2 + <linear, x>, plus smooth terms and pieces of z = [A x; x]. A piece is

    max over lower <= y <= upper of  y (z - b) - c y^2 / 2

for one entry of z (Aravkin, Burke and Pillonetto, 2013). That covers kinked losses and penalties,
and with infinite ends, inequalities and equalities. u and v are the multipliers of the two ends, so
z - b - c y = v - u at a solution. Eliminating them leaves dy = w dz + pull, and one System.
Other rows lie in second-order cones: see conic.pyx.

Equalities, and unknowns with no curvature of their own, get a proximal term about the current
iterate (Schwan et al., 2023). It changes the steps, but not the solution.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.budget cimport Budget
from osga._core.conic cimport Cones
from osga._core.operator cimport PIECE, Operator
from osga._core.system cimport EARLY, Stack, System
from osga._core.threads cimport parallel, parts_for

cdef extern from "barrier.h" nogil:
    ctypedef struct Pieces:
        const double* b
        const double* c
        const double* has_lower
        const double* has_upper
        double* y
        double* below
        double* above
        double* u
        double* v
        double* w
        double* pull
        double* dy
        double* du
        double* dv
        double* lower_aim
        double* upper_aim
        double* z

    ctypedef struct Pair:
        double first, second

    Pair weigh_pieces(Py_ssize_t, Pieces, const double*)
    void aim_pieces(Py_ssize_t, Pieces, double)
    void recover(Py_ssize_t, const double*, const double*, const double*, double*)
    void raise_to(Py_ssize_t, double, double*)
    Pair weighted_squares(Py_ssize_t, const double*, const double*)
    Pair direct_pieces(Py_ssize_t, Pieces)
    double gap_after(Py_ssize_t, Pieces, double, double)
    void move_pieces(Py_ssize_t, Pieces, double, double)

# The share of the way to the boundary that a step may go: near the end, and far from it.
cdef double TO_BOUNDARY = 0.995, WIDE_BERTH = 0.95
# The weight of the proximal terms, in scaled variables: the first, and its range. A larger one
# slows the iteration, and a smaller one costs the factorisation its accuracy. So it follows the
# error that iterative refinement finds in a solve.
cdef double PROXIMAL = 1e-8, LEAST_PROXIMAL = 1e-13, MOST_PROXIMAL = 1e-5
cdef double ACCURATE = 1e-2, INACCURATE = 1
# The two proximal terms may trade weight by this factor in an iteration, and by the next in all.
# They do so only below the last violation: on an empty set, the duals' term shows the conflict.
cdef double MOST_TILT = 10, WIDEST_TILT = 1e4, NEARLY_FEASIBLE = 1e-6
cdef double FEASIBLE = 1e-10  # an infeasibility, in scaled variables, that a step need not lower
cdef int MOST_REFINEMENTS = 3
cdef double WARM = 0.03  # a warm start is this much nearer to the boundary
cdef double LEAST_CURVATURE = 1e-100  # of a row, so that dz can be recovered from dy
cdef double SEMIDEFINITE = 1e-5  # a P made in single precision may be this far from it
cdef double SUFFICIENT = 0.9  # the share of the model's decrease that curvature may eat

cpdef enum:
    PER_PIECE = 60  # the work of an iteration for each piece

cdef struct Rows:
    # A range of z. Its atom, if it has one, is smooth.
    void* atom
    Py_ssize_t start, count
    double* z
    double* y
    double* weights
    const double* dz
    double alpha
    bint own  # it alone writes these entries of y and the weights


cdef double exchange(void* context, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    """Keep z, and leave the rows' duals."""
    cdef Rows* rows = <Rows*>context
    cdef double value = 0
    memcpy(rows.z + start, z, count * sizeof(double))
    if rows.atom:
        value = (<Atom>rows.atom).expand(start, count, z, rows.weights + start)
        memcpy(rows.y + start, z, count * sizeof(double))
    else:
        memcpy(z, rows.y + start, count * sizeof(double))
    return value


cdef double along(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil:
    """The smooth atom's value at z + alpha dz."""
    cdef Rows* rows = <Rows*>context
    cdef double z[PIECE]
    cdef double total = 0
    cdef Py_ssize_t i, count
    while start < stop:
        count = min(<Py_ssize_t>PIECE, stop - start)
        for i in range(count):
            z[i] = rows.z[start + i] + rows.alpha * rows.dz[start + i]
        total += (<Atom>rows.atom).evaluate(start, count, z, False)
        start += count
    return total


cdef class Barrier:
    """`program` is an osga._model.program.Program, and `system` one for its stack."""

    cdef object program, arrays
    cdef Stack stack
    cdef readonly System system
    cdef Budget budget
    cdef Py_ssize_t n, m, count, ranges
    cdef Rows* rows
    cdef Pieces p
    cdef readonly Cones cones  # or None
    cdef readonly bint kinked  # there are pieces or cones
    cdef Pair inverse_steps  # of the longest ones along the last direction
    cdef const Py_ssize_t[::1] row  # of each piece
    cdef const Py_ssize_t[::1] cone_rows
    cdef const unsigned char[::1] in_cone  # for each row
    cdef double cone_bend, constant
    cdef const double[::1] linear, flat
    cdef double[::1] damping, proximal, rhs, scratch
    # Each has an entry for every row, and then one for every unknown.
    cdef readonly double[::1] z, y, dz, dy, weights
    cdef double[::1] shift
    cdef readonly double[::1] residual  # of the stationarity condition
    cdef double ends  # the number of finite ends and of cones
    cdef readonly bint damped
    cdef bint curved, refines, bounded_duals, walled
    cdef bint in_order  # piece k belongs to row k
    cdef readonly bint nonlinear
    cdef const double[::1] row_sizes
    cdef readonly double violation  # of the rows that must hold, over the size of x
    cdef readonly double first_gap
    cdef readonly double value, gap  # the Lagrangian, and the complementarity
    cdef readonly double predicted_gap  # after the predictor, with the smooth terms' share
    cdef readonly double primal_step, dual_step  # the predictor's, and then those taken
    cdef readonly double length, force  # typical sizes of the scaled x and of the scaled gradient
    cdef readonly double first_length
    cdef readonly double weight, error  # of the proximal terms, and of the last solve
    cdef double least_weight, curved_value
    cdef readonly double tilt  # of the proximal weight, towards x and away from the duals
    cdef readonly bint level  # keep it at 1, and treat cones in the less likely way
    cdef int refinements  # in the last solve
    cdef int factored
    cdef readonly Py_ssize_t iterations

    def __init__(self, program, System system, Budget budget, bint level=False):
        cdef Py_ssize_t k
        self.program, self.system, self.budget, self.stack = program, system, budget, system.stack
        self.n, self.m, self.count = self.stack.n, self.stack.rows, len(program.row)
        self.row, self.linear, self.row_sizes = program.row, program.linear, program.row_sizes
        self.z, self.y, self.dz, self.dy, self.weights, self.shift = np.zeros((6, self.m + self.n))
        self.proximal, self.rhs, self.residual = np.zeros((3, self.n))
        self.scratch = np.empty(2 * self.n)
        table = np.zeros((18, self.count + 8))
        table[:4, :self.count] = (program.b, program.c, program.lower > -np.inf,
                                  program.upper < np.inf)
        cdef double[:, ::1] t = table
        self.p = Pieces(&t[0, 0], &t[1, 0], &t[2, 0], &t[3, 0], &t[4, 0], &t[5, 0], &t[6, 0],
                        &t[7, 0], &t[8, 0], &t[9, 0], &t[10, 0], &t[11, 0], &t[12, 0], &t[13, 0],
                        &t[14, 0], &t[15, 0], &t[16, 0])
        self.damping, self.ends = t[17], table[2:4].sum()

        self.ranges = len(program.atoms)
        cdef unsigned char[::1] storage = np.zeros((self.ranges + 1) * sizeof(Rows), np.uint8)
        self.arrays, self.rows = (table[:, :self.count], storage), <Rows*>&storage[0]
        for k, atom in enumerate(program.atoms):
            start = self.stack.starts[min(k, len(self.stack.blocks))]
            own = k < len(self.stack.blocks)
            self.rows[k] = Rows(NULL, start, self.stack.blocks[k].rows if own else program.unknowns,
                                &self.z[start], &self.y[start], &self.weights[start],
                                &self.dz[start], 0, own)
            if atom is not None:
                self.rows[k].atom, self.curved = <void*>atom, True
                self.nonlinear |= not atom.quadratic
        self.curved |= bool(self.stack.quadratics) or table[1].any()
        self.flat, self.weight, self.least_weight = program.flat, PROXIMAL, LEAST_PROXIMAL
        self.tilt, self.level = 1, level
        self.in_order = np.array_equal(program.row, np.arange(self.count))
        self.walled = program.walls.any() or self.stack.cones is not None
        self.bounded_duals = self.ends == 2 * self.count
        self.cones, self.constant = self.stack.cones, program.constant
        self.kinked = self.count > 0 or self.cones is not None
        self.refines = self.damped = program.has_equalities or bool(program.domain.rows) or (
            system.needs_diagonal and program.flat.any() and not system.iterative)
        self.in_cone, self.cone_rows = program.in_cone.view(np.uint8), program.in_cone.nonzero()[0]
        if self.cones is not None:
            self.cones.blocks = self.cones.small != level
            self.ends += self.cones.count
            self.curved = self.refines = True

    @property
    def x(self):
        return np.asarray(self.z)[self.m:]

    cdef int linearise(self) except -1 nogil:
        """Find z, the smooth terms' derivatives, and the residual."""
        cdef Py_ssize_t k, m = self.m
        cdef Rows direct
        cdef double part
        cdef double* x = &self.z[m]
        cdef Py_ssize_t first = 0 if self.kinked else m  # smooth rows are overwritten
        vec.fill(0, self.y[first:])
        vec.fill(0, self.weights[first:])
        self.scatter(self.p.y, &self.y[0])
        if self.cones is not None:
            self.cones.put_duals(&self.y[0])
        vec.copy(self.linear, self.residual)
        self.stack.add_quadratic(x, &self.residual[0])
        self.value = vec.dot(self.linear, self.z[m:])
        if self.stack.factors.shape[0]:
            self.value = (self.value + vec.dot(self.residual, self.z[m:])) / 2
        self.curved_value, self.value = 0, self.value + self.constant
        for k in range(self.ranges):
            if self.rows[k].own:
                part = (<Operator><void*>self.stack.addresses[k]).sweep(x, exchange, &self.rows[k],
                                                                        &self.residual[0])
            else:
                direct = self.rows[k]
                direct.y, direct.weights = &self.rhs[0], &self.scratch[self.n]
                memcpy(&self.scratch[0], x, self.n * sizeof(double))
                part = exchange(&direct, 0, direct.count, &self.scratch[0])
                vec.short_axpy(direct.count, 1, direct.y, &self.y[m])
                vec.short_axpy(direct.count, 1, direct.weights, &self.weights[m])
            self.value += part
            if self.rows[k].atom and not (<Atom>self.rows[k].atom).quadratic:
                self.curved_value += part
        vec.combine(1, self.residual, 1, self.y[m:], self.residual)
        self.budget.charge(PER_PIECE * self.count + 20 * (m + self.n))
        if self.cones is not None:
            self.budget.charge(PER_PIECE * self.cones.members.shape[0])
        return 0

    cdef bint factor(self) except -1 nogil:
        """Add the pieces' weights to the smooth ones, and factorise."""
        cdef Py_ssize_t m = self.m
        self.scatter(self.p.w, &self.weights[0])
        raise_to(m, LEAST_CURVATURE, &self.weights[0])
        vec.combine(1, self.weights[m:], 1, self.proximal, self.weights[m:])
        if not self.system.factor(self.weights[:m], self.weights[m:]):
            return False
        self.factored += 1
        if self.factored > (EARLY if self.kinked else 1):
            return True
        return (not self.system.sharpen(False)
                or self.system.factor(self.weights[:m], self.weights[m:]))

    cdef int direction(self, double target) except -1 nogil:
        """Solve for the pieces' pulls, and for cones that aim at `target`."""
        cdef Py_ssize_t i, m = self.m
        cdef double before
        cdef double* shift = &self.shift[0]
        if self.in_order and self.count == m:
            shift = self.p.pull
        elif self.kinked:
            vec.fill(0, self.shift)
            self.scatter(self.p.pull, shift)
        if self.cones is not None:
            self.cones.aim(target, shift)
        vec.combine(-1, self.residual, -1, self.shift[m:], self.rhs)
        cdef const double* given = shift if self.kinked else NULL
        self.system.solve(&self.rhs[0], given, &self.dz[m], &self.dy[0])
        self.error, self.refinements = 0, 0
        while self.refines:
            self.system.find_residuals(&self.rhs[0], given, &self.dz[m], &self.dy[0])
            self.error, before = self.solve_error(), self.error
            if (not self.error > ACCURATE or self.refinements == MOST_REFINEMENTS
                    or (self.refinements and self.error > before / 2)):
                break
            self.system.refine(&self.dz[m], &self.dy[0])
            self.refinements += 1
        cdef double inverse = 0
        if self.cones is not None:  # H is too ill-conditioned to give their dz back
            self.stack.apply(&self.dz[m], &self.dz[0])
            inverse = self.cones.direct(&self.dz[0], &self.dy[0], shift if self.damped else NULL)
            self.cone_bend = self.cones.bend(&self.dz[0]) if self.nonlinear else 0
        recover(m, &self.dy[0], shift, &self.weights[0], &self.dz[0])
        for i in range(self.cone_rows.shape[0]):
            self.dz[self.cone_rows[i]] = 0
        self.gather(&self.dz[0])
        self.inverse_steps = direct_pieces(self.count, self.p)
        self.inverse_steps.first = max(self.inverse_steps.first, inverse)
        return 0

    cdef double solve_error(self) noexcept nogil:
        """The residuals of a solve, over the infeasibilities that the step is to remove."""
        cdef Py_ssize_t i
        cdef double size, primal = 0, dual = 0, before = 0
        for i in range(self.n):
            dual = max(fabs(self.system.residual[i]) * self.row_sizes[self.m + i], dual)
            before = max(fabs(self.residual[i]) * self.row_sizes[self.m + i], before)
        for i in range(self.m):
            size = self.row_sizes[i]
            if not self.in_cone[i]:
                size = self.weights[i] * size + self.force / self.length / size
            primal = max(fabs(self.system.row_residual[i]) / size, primal)
        return max(primal / self.length / (self.violation + FEASIBLE),
                   dual / (before + FEASIBLE * self.force))

    cdef void regularise(self, double weight) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double size, ratio = self.tilt * self.force / self.length
        # Without it, the barrier would push x off along any direction in which the function is
        # flat. Where the system can do without, it fades with the barrier. Between nearly dependent
        # columns it would block the long moves that a fit needs.
        cdef double held = weight
        if not self.system.needs_diagonal:
            held = 0
            if self.first_gap > 0 and not self.system.sharp:
                held = PROXIMAL * min(self.gap / self.first_gap, 1)
        for j in range(self.n):
            self.proximal[j] = held * ratio * self.flat[j] / self.row_sizes[self.m + j] ** 2
        for k in range(self.count if self.damped else 0):
            if self.row[k] < self.m or not (self.p.has_lower[k] or self.p.has_upper[k]):
                self.damping[k] = weight / ratio * self.row_sizes[self.row[k]] ** 2
        if self.damped and self.cones is not None:
            for k in range(self.cones.count):
                size = self.row_sizes[self.cones.members[self.cones.starts[k] + 1]]
                for j in range(self.cones.starts[k], self.cones.starts[k + 1]):
                    self.cones.damping[j] = weight / ratio * size ** 2

    cdef void balance(self) noexcept nogil:
        """The factor needs only the product of the two proximal weights. Take weight from the one
        that holds the step back more, and give it to the other."""
        cdef double primal = weighted_squares(self.n, &self.proximal[0], &self.dz[self.m]).first
        cdef double dual = weighted_squares(self.count, &self.damping[0], self.p.dy).first
        if primal + dual > 0 and self.violation < NEARLY_FEASIBLE:
            self.tilt *= min(max(sqrt(dual / primal), 1 / MOST_TILT), MOST_TILT)
            self.tilt = min(max(self.tilt, 1 / WIDEST_TILT), WIDEST_TILT)

    cdef void rescale(self) noexcept nogil:
        """Follow the sizes of x and of the duals, which a start may misjudge by far."""
        cdef Py_ssize_t i
        cdef double primal = 0, dual = 0
        for i in range(self.n):
            primal += (self.z[self.m + i] / self.row_sizes[self.m + i]) ** 2
        for i in range(self.m + self.n):
            dual += (self.y[i] * self.row_sizes[i]) ** 2
        self.length = max(sqrt(primal / self.n), self.length / 2)
        self.force = max(sqrt(dual / (self.m + self.n)), self.force / 2)

    cdef void gather(self, double* z) noexcept nogil:
        cdef Py_ssize_t k
        if self.in_order:
            self.p.z = z
        for k in range(0 if self.in_order else self.count):
            self.p.z[k] = z[self.row[k]]

    cdef void scatter(self, const double* pieces, double* rows) noexcept nogil:
        cdef Py_ssize_t k
        if self.in_order:
            vec.short_axpy(self.count, 1, pieces, rows)
        for k in range(0 if self.in_order else self.count):
            rows[self.row[k]] += pieces[k]

    cdef void set_steps(self, double share) noexcept nogil:
        cdef Pair inverse = self.inverse_steps
        if self.curved:  # x and y then appear in one equation, and must move together
            inverse.first = inverse.second = max(inverse.first, inverse.second)
        self.primal_step = share / max(inverse.first, share)
        self.dual_step = share / max(inverse.second, share)

    cdef double bend(self) except? -1 nogil:
        """dx^T (the system's matrix) dx."""
        cdef double total = weighted_squares(self.m + self.n, &self.weights[0], &self.dz[0]).first
        vec.fill(0, self.rhs)
        self.stack.add_quadratic(&self.dz[self.m], &self.rhs[0])
        return total + self.cone_bend + vec.dot(self.rhs, self.dz[self.m:])

    def begin(self, const double[::1] x, value=None):
        """Start at x, or where there are pieces, at a least-squares fit of them. But if there are
        no linear rows and `value(x)` is the lower, x is a warm start. Return whether it could."""
        cdef Start start = Start(self)
        self.x[:x.shape[0]] = x
        self.length = self.force = self.first_length = 1
        if not self.kinked:
            self.first_length = start.typical_unknown() or 1
            return True
        start.clear()
        self.linearise()
        if not isfinite(self.value):
            return False
        self.gather(&self.z[0])
        start.weigh(self.program.has_data)
        self.regularise(MOST_PROXIMAL)
        vec.fill(0, self.damping)
        if self.cones is not None:
            vec.fill(0, self.cones.damping)
        if not self.factor():
            return False
        self.direction(0)
        self.search(1)
        fit = self.x + self.primal_step * np.asarray(self.dz)[self.m:]
        cdef bint warm = (
            value is not None and self.n == self.program.unknowns and not self.program.domain.rows
            and self.cones is None
            and self.x.any() and value(self.x) < value(np.clip(fit, *self.program.domain[:2])))
        if warm:
            self.primal_step = 0
        else:
            self.x[:] = fit
        start.centre(WARM if warm else 1)
        self.first_length = self.length
        return self.budget.running

    def predict(self):
        """Factorise at the iterate, and find the step that aims at the solution itself.

        Return False if that could not be done.
        """
        cdef bint done
        with nogil:
            done = self.find_predictor()
            while (done and self.damped and not self.error < INACCURATE
                   and self.weight < MOST_PROXIMAL):
                self.weight = self.least_weight = min(30 * self.weight, MOST_PROXIMAL)
                done = self.find_predictor()
            if self.error < ACCURATE and self.refinements <= 1:
                self.least_weight = max(self.least_weight / 2, LEAST_PROXIMAL)
                self.weight = max(self.weight / 10, self.least_weight)
            if done and self.damped and not self.level:
                self.balance()
        return done and isfinite(self.predicted_gap + vec.norm(self.dz[self.m:]))

    cdef bint find_predictor(self) except -1 nogil:
        if not self.budget.spend():
            return False
        self.linearise()
        self.gather(&self.z[0])
        if self.refines:
            self.rescale()
        if self.refines or self.iterations == 0 or not self.system.needs_diagonal:
            self.regularise(self.weight)
        cdef Pair sums = weigh_pieces(self.count, self.p, &self.damping[0])
        self.gap, self.value = sums.first, self.value + sums.second
        if self.cones is not None:
            self.gap += self.cones.weigh(&self.z[0], &self.weights[0], &self.value)
        self.first_gap, self.violation = self.first_gap or self.gap, self.worst_violation()
        self.system.value = self.value
        if not (isfinite(self.gap + self.value) and self.factor()):
            return False
        self.direction(0)
        self.set_steps(1)
        self.predicted_gap = gap_after(self.count, self.p, self.primal_step, self.dual_step)
        if self.cones is not None:
            self.predicted_gap += self.cones.gap_after(self.primal_step)
        return True

    cdef double worst_violation(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double miss, worst = 0
        if self.cones is not None:
            worst = self.cones.violation(&self.row_sizes[0])
        for k in range(0 if self.bounded_duals else self.count):
            miss = self.p.z[k] - self.p.b[k]
            if not (self.p.has_upper[k] if miss > 0 else self.p.has_lower[k]):
                worst = max(worst, fabs(miss) / self.row_sizes[self.row[k]])
        return worst / self.length

    def remainder(self):
        """What the smooth terms' departure from their model may leave of the gap."""
        cdef Py_ssize_t k
        cdef Pair sums
        cdef double left = 0
        for k in range(self.ranges):
            if self.rows[k].atom and not (<Atom>self.rows[k].atom).quadratic:
                sums = weighted_squares(self.rows[k].count, self.rows[k].weights, self.rows[k].dz)
                left += sums.first / 2 * min(sqrt(sums.first / sums.second), 1)
        return left

    def convex(self):
        """Whether P, shifted by more than rounding, has a Cholesky factor."""
        if not self.stack.quadratics or self.system.iterative:
            return True
        diagonal = self.program.equations.squares(np.zeros(self.m))
        shift = SEMIDEFINITE * np.where(diagonal > 0, diagonal, diagonal.max() or 1)
        cdef double[::1] weights = np.zeros(self.m + 1)
        if self.cones is not None:
            self.cones.prepare_fit(&self.z[0], &self.row_sizes[0], LEAST_CURVATURE, 1, &weights[0])
        self.system.factor(weights[:self.m], shift)
        return not self.system.dropped()

    def move(self):
        """Correct the predictor towards the central path, and take the step."""
        cdef double shrinkage, target, share
        with nogil:
            if self.ends:
                shrinkage = min(self.predicted_gap / self.gap, 1)
                target = shrinkage ** 3 * self.gap / self.ends
                # Far from the end, a wider berth pays for itself in longer steps.
                share = min(max(1 - shrinkage / 10, WIDE_BERTH), TO_BOUNDARY)
                aim_pieces(self.count, self.p, target)
                self.direction(target)
                self.set_steps(share)
            self.search(self.primal_step)
            move_pieces(self.count, self.p, self.primal_step, self.dual_step)
            if self.cones is not None:
                self.cones.move(self.primal_step)
            vec.combine(1, self.z[self.m:], self.primal_step, self.dz[self.m:], self.z[self.m:])
            self.iterations += 1

    cdef int search(self, double alpha) except -1 nogil:
        """Shorten the step until the smooth terms are close enough to their model."""
        cdef Py_ssize_t k
        cdef double value, bend, slope = 0, noise = 64 * DBL_EPSILON * fabs(self.curved_value)
        cdef Rows* rows
        self.primal_step = alpha
        if not self.nonlinear:
            return 0
        bend = self.bend()
        for k in range(self.ranges):
            rows = &self.rows[k]
            if rows.atom and not (<Atom>rows.atom).quadratic:
                slope += self.slope(rows)
        while alpha > LEAST_CURVATURE:
            value = 0
            for k in range(self.ranges):
                rows = &self.rows[k]
                if rows.atom and not (<Atom>rows.atom).quadratic:
                    rows.alpha = alpha
                    value += parallel(along, rows, rows.count, PIECE, parts_for(10 * rows.count))
                    self.budget.charge(rows.count * (<Atom>rows.atom).cost)
            value -= self.curved_value + alpha * slope
            if value <= SUFFICIENT * alpha * bend + noise:
                break
            alpha *= 0.5 if value < 10 * alpha * bend else 0.1
        self.primal_step = self.dual_step = alpha
        return 0

    cdef double slope(self, Rows* rows) noexcept nogil:
        cdef const double* y = rows.y
        if not rows.own:
            memcpy(&self.scratch[0], rows.z, rows.count * sizeof(double))
            (<Atom>rows.atom).evaluate(0, rows.count, &self.scratch[0], True)
            y = &self.scratch[0]
        return vec.short_dot(rows.count, y, rows.dz)

    def point(self, bint snap):
        """The end of the predictor. With `snap`, unknowns that head for a kink or a bound are put
        there. Return it and which those are."""
        cdef Py_ssize_t j, k
        x, fixed = np.empty(self.n), np.zeros(self.n, bool)
        cdef double[::1] point = x
        cdef unsigned char[::1] held = fixed.view(np.uint8)
        vec.combine(1, self.z[self.m:], self.primal_step * (TO_BOUNDARY if self.walled else 1),
                    self.dz[self.m:], point)
        for k in range(self.count if snap and not (self.in_order and self.count <= self.m) else 0):
            j = self.row[k] - self.m
            if j >= 0 and self.p.c[k] == 0 and self.active(k):
                point[j], held[j] = self.p.b[k], True
        return x, fixed

    cdef inline bint active(self, Py_ssize_t k) noexcept nogil:
        """Whether the multipliers of the ends fall faster than y nears them (Tapia's indicator)."""
        cdef Pieces* p = &self.p
        return (p.du[k] * p.below[k] <= p.dy[k] * p.u[k]
                and p.dv[k] * p.above[k] <= -p.dy[k] * p.v[k])

    def correction(self, const double[::1] rhs, const double[::1] shift):
        """Solve with the last factor. Return dx and dy."""
        dx, dy = self.system.solution(rhs, shift)
        cdef double[::1] step = dx, change = dy
        if self.refines and self.m:
            with nogil:
                self.system.find_residuals(&rhs[0], &shift[0], &step[0], &change[0])
                self.system.refine(&step[0], &change[0])
        return dx, dy

    def dual(self):
        """The rows' duals at the end of the predictor, and the x at which P is linearised."""
        cdef double step = self.dual_step * (TO_BOUNDARY if self.dual_step < 1 else 1)
        y = np.asarray(self.y)[:self.m] + step * np.asarray(self.dy)[:self.m]
        return y, self.x + step * np.asarray(self.dz)[self.m:]

    def piece_duals(self):
        return self.arrays[0][4]


include "barrier_start.pxi"
