"""The alternating direction method of multipliers, for any terms and sets with a proximal map.

For sum h_i(A_i x) it is the Douglas-Rachford iteration on v_i = y_i + sigma_i z_i:

    y_i = prox of sigma_i h_i* at v_i,    z_i = (v_i - y_i) / sigma_i,
    x   = argmin of the quadratic terms + sum <y_i, A_i x> + sigma_i |A_i x - z_i|^2 / 2,
    v_i += sigma_i (A_i x - z_i).

One factor serves until a restart changes the penalties. The best sigma_i is the distance of y_i
from its end over that of z_i. Those are guessed from the distances covered since the last restart.

The iterates are feasible only in the limit. As the penalties grow without bound, the method only
seeks a point of the sets, and as they vanish, only duals that cancel. Both are much easier than the
problem, and move little from a good start. They are its repairs (Applegate et al., 2025).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

import numpy as np

cimport osga._core.vector as vec
from osga._core.atom cimport Atom
from osga._core.indicator cimport Indicator
from osga._core.operator cimport PIECE

from osga._core.indicator import Intervals

cdef double RELAXATION = 1.6  # of a plain step. The iteration converges below 2.
cdef double RIDGE = 1e-10  # of each column's weight, so that a singular matrix has a factor
cdef double EQUALITY = 1e3  # the first penalty of an equation, over that of an inequality
# A restart is considered after this share of all steps, and at least this many.
cdef double RUN_SHARE = 0.25, SHORTEST_RUN = 8
# One run's distances are a noisy guess: the penalties follow this power of it, within this factor.
# They stay within the last factor of a usual value, which follows the distances of all terms
# together. The rounding in a stiffer term would hide the residuals of the others.
cdef double DAMPING = 0.7, MOST_CHANGE = 100, WIDEST_RANGE = 1e3
# A restart loses the acceleration's memory, so a smaller change than this factor is not made.
cdef double LEAST_CHANGE = 2
# In a row's own distances, this share of its term's mean square is added. So a row at a kink and
# one that is free have penalties that differ by about its inverse.
cdef double SHRINKAGE = 1e-3
cdef double SOFT = 1e-10  # the penalties while duals are repaired
cdef double CLOSE = 1e-10  # a repaired point misses each set by this share of its numbers, at most
cdef double CANCELLED = 0.01  # or by this times as much, in all, of the numbers of all terms
cdef double WALL_ROOM = 1e-9  # and keeps this share of them from where a term becomes infinite
MARGINS = 1, 0.03, 0  # by which the sets are tightened in turn, over what the point misses them by
cdef Py_ssize_t ROUGH_STEPS = 4  # of conjugate gradients, in the first solves towards such sets
cdef double CALLS = 300  # the work of a term's turn that does not grow with its rows
# A repair is given up once its residual has not halved in half of all its steps and this many more:
# as a rule, where nothing else will follow, and within the last factor of its rounding error.
cdef Py_ssize_t PATIENCE = 25, LAST_PATIENCE = 100, LAST_STEPS = 3
cdef double NEARLY = 100


cdef inline double damped(double dual, double primal) noexcept nogil:
    """The factor for a penalty, from the squares of two distances that it should make equal."""
    if not dual + primal > 0:
        return 1
    return min(max(sqrt(dual / primal), 1 / MOST_CHANGE), MOST_CHANGE) ** DAMPING


cdef class Consensus:
    """`terms` has those of `system`'s stack, the quadratic ones first, and then those of x itself.
    `quadratics` are the other quadratics of x itself. `squares` are those of the data's columns.
    `lower` and `upper` are the bounds, to which points are clipped. Without a system, their term
    may be `held` apart from the others, since the step of x can keep to them exactly."""

    def __init__(self, list terms, list quadratics, System system, Budget budget, squares, lower,
                 upper, Py_ssize_t memory, held=None):
        cdef Py_ssize_t k, rows = 0
        cdef Atom atom
        self.terms, self.quadratics, self.count = terms, quadratics, len(terms)
        self.system, self.budget, self.n = system, budget, len(squares)
        self.stack = Stack(self.n, [], []) if system is None else system.stack
        self.squares, self.lower, self.upper = squares, lower, upper
        self.held, self.pushes = held, None if held is None else np.zeros(self.n)
        self.storage = np.zeros((self.count + 1) * sizeof(Block), np.uint8)
        self.blocks = <Block*>&self.storage[0]
        for k, term in enumerate(terms):
            atom = term.atom
            self.blocks[k] = Block(<void*>atom, rows, term.rows,
                                   term.rows if atom.whole else atom.piece or PIECE,
                                   isinstance(atom, Indicator), term.direct, atom.separable,
                                   atom.walls() is not None, 0)
            rows += term.rows
            self.cost += CALLS + term.rows * (atom.cost + 12)
            if atom.quadratic:
                self.exact, self.first = k + 1, rows
        (self.origin, self.offset, self.curvature, self.slope, self.diagonal, self.rhs,
         self.step) = np.zeros((7, self.n))
        # One more row, which stays 0, gives every vector an address.
        (self.sigma, self.root, self.unit, self.state, self.stride, self.y, self.z, self.y_anchor,
         self.z_anchor, self.image, self.base, self.shift, self.change) = np.zeros((13, rows + 1))
        self.walls = walls = np.full(rows + 1, -INFINITY)
        for k, term in enumerate(terms):
            if self.blocks[k].walled:
                walls[self.blocks[k].start:][:term.rows] = np.where(*term.atom.walls(), -INFINITY)
        self.anderson = Anderson(rows + 1 - self.first, memory)
        self.cost += self.anderson.cost + self.stack.cost + 8 * self.n

    def begin(self, x, dict duals, double force, double length):
        """Start at x, with these duals of some terms. `force` and `length` are rough sizes of the
        slopes and of x. Return False if the budget ran out."""
        cdef Py_ssize_t k
        sigma, unit, y = np.asarray(self.sigma), np.asarray(self.unit), np.asarray(self.y)
        squares = np.asarray(self.squares)
        self.origin[:], self.aim, self.softness = 0, SOLUTION, 1
        vec.copy(x, self.offset)
        self.curvature = sum([term.atom.derivatives(x)[2] for term in self.quadratics], 0 * x)
        self.recentre()
        for k, term in enumerate(self.terms):
            rows = slice(self.blocks[k].start, self.blocks[k].start + term.rows)
            if k < self.exact:
                sigma[rows] = term.atom.derivatives(np.zeros(term.rows))[2]
                continue
            unit[rows] = squares / squares.mean() if term.direct and term.atom.separable else 1
            size = np.mean(term.source.column_squares()) * self.n / min(term.rows, self.n)
            self.blocks[k].usual = force / length / (size or 1)
            if isinstance(term.atom, Intervals) and not (self.stack.rows and self.system.iterative):
                unit[rows] *= np.where(np.equal(term.atom.lower, term.atom.upper), EQUALITY, 1)
            sigma[rows], y[rows] = self.blocks[k].usual * unit[rows], duals.get(term, 0)
        vec.copy(self.image, self.z)
        vec.copy(self.y, self.y_anchor)
        vec.copy(self.z, self.z_anchor)
        self.residual = INFINITY
        self.steps = self.restarted = 0
        cdef bint done = self.factorise()
        self.resume()
        return done

    @property
    def x(self):
        """Within the bounds."""
        return np.clip(np.add(self.origin, self.offset), self.lower, self.upper)

    def duals(self):
        """Of each term, from the last iteration and as the verifier takes them; and the point at
        which forms are linearised."""
        y, found = np.asarray(self.y), {}
        for k, term in enumerate(self.terms):
            own = y[self.blocks[k].start:self.blocks[k].start + term.rows].copy()
            found[term] = term.atom.dual_of_part(own) if self.blocks[k].is_set else own
        if self.held is not None:
            found[self.held] = np.array(self.pushes)
        return found, np.add(self.origin, self.offset)

    cdef int multiply(self, const double[::1] x, double[::1] image) except -1 nogil:
        cdef Py_ssize_t k
        self.stack.apply(&x[0], &image[0])
        for k in range(self.count):
            if self.blocks[k].direct:
                memcpy(&image[self.blocks[k].start], &x[0], self.n * sizeof(double))
        return 0

    cdef int recentre(self) except -1 nogil:
        """Move the origin to x, so that the steps from there keep their digits."""
        vec.combine(1, self.origin, 1, self.offset, self.origin)
        vec.fill(0, self.offset)
        self.multiply(self.origin, self.base)
        vec.scale(self.softness, self.base[self.first:], self.base[self.first:])
        vec.copy(self.base, self.image)
        vec.fill(0, self.slope)
        self.stack.add_quadratic(&self.origin[0], &self.slope[0])
        with gil:
            for term in self.quadratics:
                vec.combine(1, self.slope, 1, term.atom.derivatives(self.origin)[1], self.slope)
        return 0

    cdef void resume(self) noexcept nogil:
        """Make the state from y and z."""
        cdef Py_ssize_t i
        for i in range(self.first, self.y.shape[0] - 1):
            self.state[i] = self.y[i] / self.root[i] + self.softness * self.root[i] * self.z[i]
        self.anderson.forget()

    cdef bint factorise(self) except -1 nogil:
        cdef Py_ssize_t i, k
        for i in range(self.sigma.shape[0]):
            self.root[i] = sqrt(self.sigma[i])
        vec.copy(self.curvature, self.diagonal)
        for k in range(self.count):
            if self.blocks[k].direct:
                vec.short_axpy(self.n, 1, &self.sigma[self.blocks[k].start], &self.diagonal[0])
        with gil:
            sizes = np.asarray(self.diagonal) + self.system_squares()
            self.diagonal = self.diagonal + RIDGE * np.where(sizes > 0, sizes, sizes.max() or 1)
        if self.system is None:
            return True
        return self.system.factor(self.sigma[:self.stack.rows], self.diagonal)

    def system_squares(self):
        cdef Py_ssize_t k
        total = np.zeros(self.n)
        for k, term in enumerate(self.terms):
            if not term.direct:
                rows = slice(self.blocks[k].start, self.blocks[k].start + term.rows)
                total += np.asarray(self.sigma)[rows].min() * term.source.column_squares()
        return total

    cdef void lean_on_walls(self, Block* block) noexcept nogil:
        """In the repair of a point, all that counts of a term is where it is finite."""
        cdef Py_ssize_t i, last = block.start + block.rows
        cdef double room = WALL_ROOM * vec.max_norm(self.base[block.start:last]) * block.walled
        for i in range(block.start, last):
            self.y[i] = min(self.y[i] - self.sigma[i] * (self.walls[i] + room), 0) if room else 0

    cdef int respond(self) except -1 nogil:
        """From the state to y and z, and for the quadratic terms from x to y."""
        cdef Py_ssize_t i, k, start, count
        cdef Block* block
        cdef double* y
        for i in range(self.first, self.y.shape[0] - 1):
            self.y[i] = self.root[i] * self.state[i]
        memcpy(&self.y[0], &self.image[0], self.first * sizeof(double))
        for k in range(self.count):
            block, start = &self.blocks[k], 0
            if self.aim == POINT and not block.is_set:
                self.lean_on_walls(block)
                continue
            while start < block.rows:
                count, y = min(block.piece, block.rows - start), &self.y[block.start + start]
                if k < self.exact:
                    (<Atom>block.atom).evaluate(start, count, y, True)
                elif block.separable:
                    (<Atom>block.atom).dual_prox(start, count, y, self.softness,
                                                 &self.sigma[block.start + start])
                else:
                    (<Atom>block.atom).dual_prox(start, count, y,
                                                 self.softness * self.sigma[block.start], NULL)
                start += count
            if block.is_set:
                (<Indicator>block.atom).check()
        if self.aim == CONFLICT:  # a set then stands for half the squared distance from it
            vec.scale(0.5, self.y, self.y)
        return 0

    cdef int solve(self) except -1 nogil:
        """Move x, and find the plain step of the state."""
        cdef Py_ssize_t i, k, rows = self.y.shape[0] - 1
        memcpy(&self.shift[0], &self.y[0], self.first * sizeof(double))
        for i in range(self.first, rows):
            self.z[i] = (self.state[i] - self.y[i] / self.root[i]) / self.root[i]
            self.shift[i] = self.y[i] + self.sigma[i] * (self.image[i] - self.z[i])
        vec.fill(0, self.rhs)
        if self.aim != POINT:
            vec.multiply(1, self.curvature, self.offset, self.rhs)
            vec.combine(1, self.rhs, 1, self.slope, self.rhs)
            self.stack.add_quadratic(&self.offset[0], &self.rhs[0])
        for k in range(self.count):
            if self.blocks[k].direct:
                vec.short_axpy(self.n, 1, &self.shift[self.blocks[k].start], &self.rhs[0])
        vec.scale(-1, self.rhs, self.rhs)
        if self.system is None:
            for i in range(self.n):
                self.step[i] = self.rhs[i] / self.diagonal[i]
            if self.held is not None:
                self.keep_to_bounds()
        else:
            self.system.solve(&self.rhs[0], &self.shift[0], &self.step[0], &self.change[0])
        vec.combine(1, self.offset, 1, self.step, self.offset)
        self.multiply(self.offset, self.image)
        vec.combine(1, self.image, 1, self.base, self.image)
        for i in range(self.first, rows):
            self.stride[i] = self.root[i] * (self.image[i] - self.z[i])
        # The quadratic terms' duals belong to the new x.
        for i in range(self.first):
            self.y[i] = self.change[i]
        return 0

    cdef void keep_to_bounds(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef double wanted, allowed
        for i in range(self.n):
            wanted = self.offset[i] + self.step[i]
            allowed = min(max(wanted, self.softness * (self.lower[i] - self.origin[i])),
                          self.softness * (self.upper[i] - self.origin[i]))
            self.pushes[i] = self.diagonal[i] * (wanted - allowed)
            self.step[i] += allowed - wanted

    cdef bint iterate(self) except -1 nogil:
        self.respond()
        self.solve()
        self.budget.charge(self.cost)
        if not self.anderson.advance(self.state[self.first:], self.stride[self.first:],
                                     RELAXATION if self.aim == SOLUTION else 1):
            return False
        self.residual = self.anderson.size
        return True

    cdef bint advance(self) except -1 nogil:
        self.steps += 1
        if not self.iterate():
            return False
        cdef double factor = 0 if self.system is None else self.system.cost
        if (self.steps - self.restarted >= max(SHORTEST_RUN, RUN_SHARE * self.steps)
                and self.budget.work - self.work_anchor >= factor):
            self.restart()
        return True

    cdef double rebalance(self, Block* block, double[::1] wanted) noexcept nogil:
        """Write a term's next penalties. Return the mean size of the logarithm of the change."""
        cdef Py_ssize_t i, first = block.start, last = block.start + block.rows
        cdef double dy, dz, ratio, usual, dual = 0, primal = 0, total = 0
        for i in range(first, last):
            dual += (self.y[i] - self.y_anchor[i]) ** 2 / self.unit[i] / block.rows
            primal += (self.z[i] - self.z_anchor[i]) ** 2 * self.unit[i] / block.rows
        for i in range(first, last):
            dy, dz = dual, primal
            if block.separable:
                dy = (self.y[i] - self.y_anchor[i]) ** 2 / self.unit[i] + SHRINKAGE * dual
                dz = (self.z[i] - self.z_anchor[i]) ** 2 * self.unit[i] + SHRINKAGE * primal
            if i == first or block.separable:
                ratio = damped(dy, dz * (self.sigma[i] / self.unit[i]) ** 2)
                usual = block.usual * self.unit[i] / self.sigma[i]
                ratio = min(max(ratio, usual / WIDEST_RANGE), usual * WIDEST_RANGE)
                total += fabs(log(ratio)) / (block.rows if block.separable else 1)
            wanted[i] = ratio * self.sigma[i]
        return total

    cdef int restart(self) except -1 nogil:
        cdef Py_ssize_t i, k, last = self.y.shape[0] - 1
        cdef double usual, change = 0, dual = 0, primal = 0
        for k in range(self.exact, self.count):
            for i in range(self.blocks[k].start, self.blocks[k].start + self.blocks[k].rows):
                usual = self.blocks[k].usual * self.unit[i]
                dual += (self.y[i] - self.y_anchor[i]) ** 2 / usual
                primal += (self.z[i] - self.z_anchor[i]) ** 2 * usual
        for k in range(self.exact, self.count):
            self.blocks[k].usual *= damped(dual, primal)
            change = max(change, self.rebalance(&self.blocks[k], self.shift))
        vec.copy(self.y, self.y_anchor)
        vec.copy(self.z, self.z_anchor)
        self.restarted, self.work_anchor = self.steps, self.budget.work
        if log(LEAST_CHANGE) < change < INFINITY:
            vec.copy(self.shift[self.first:last], self.sigma[self.first:last])
            self.renew()
        return 0

    cdef int renew(self) except -1 nogil:
        """Go on from y and z with new penalties."""
        self.factorise()
        self.recentre()
        self.resume()
        return 0

    def even_out(self):
        """Take the penalties at which y and z are equal parts of the state, so that both keep their
        digits."""
        cdef Py_ssize_t k
        sigma, unit = np.asarray(self.sigma), np.asarray(self.unit)
        for k in range(self.exact, self.count):
            rows = slice(self.blocks[k].start, self.blocks[k].start + self.blocks[k].rows)
            sigma[rows] = self.blocks[k].usual * unit[rows]
        rows = slice(self.first, len(sigma) - 1)
        root, y, z = np.sqrt(sigma[rows]), np.asarray(self.y)[rows], np.asarray(self.z)[rows]
        cdef double factor = np.linalg.norm(y / root) / np.linalg.norm(z * root)
        factor = factor if 0 < factor < INFINITY else 1
        for k in range(self.exact, self.count):
            self.blocks[k].usual *= factor
        sigma[self.first:] *= factor
        self.residual, self.restarted = INFINITY, self.steps
        self.renew()

    def converge(self, double goal, double most_work):
        """Iterate until the residual is that small, or the work or the budget has run out."""
        cdef double end = self.budget.work + most_work
        cdef bint kept = False
        with nogil:
            while not kept or (goal < self.residual < INFINITY and self.budget.work < end
                               and self.budget.running):
                kept = self.advance()

    def lagrangian(self):
        """At the last iterate. Its error is of second order."""
        cdef Py_ssize_t k, start, count
        cdef Block* block
        cdef double total = vec.dot(self.y, self.image)
        x = np.add(self.origin, self.offset)
        for k in range(self.count):
            block = &self.blocks[k]
            for start in range(0, block.rows, block.piece):
                count = min(block.piece, block.rows - start)
                total -= (<Atom>block.atom).conjugate(start, count, &self.y[block.start + start])
        total += sum([factor * vec.dot(x, P.product(x)) / 2 for factor, P in self.stack.quadratics])
        return total + sum([term.atom.derivatives(x)[0] for term in self.quadratics])

    # The repairs

    cdef bint inside(self, double accuracy) noexcept nogil:
        """Whether x was that close to each set, for the size of its numbers. Where those cancel, as
        in Ax = 0, only the whole state can tell."""
        cdef Py_ssize_t k, first, last
        cdef double size
        if self.residual <= accuracy * CANCELLED * vec.norm(self.state):
            return True
        for k in range(self.exact, self.count):
            first, last = self.blocks[k].start, self.blocks[k].start + self.blocks[k].rows
            size = vec.norm(self.image[first:last]) + vec.norm(self.z_anchor[first:last])
            if (self.blocks[k].is_set or self.blocks[k].walled) and not (
                    sqrt(vec.squared_distance(self.image[first:last], self.z[first:last]))
                    <= accuracy * size):
                return False
        return True

    def _set_aside(self, Aim aim):
        """Begin a repair. Return what the iteration needs to go on afterwards."""
        arrays = (np.array(self.origin), np.array(self.offset), np.array(self.state),
                  np.array(self.y), np.array(self.z))
        kept = arrays, self.residual, self.anderson
        self.spare = self.spare or Anderson(self.anderson.plain.shape[0], self.anderson.memory)
        self.aim, self.softness, self.anderson = aim, SOFT if aim == DUAL else 1, self.spare
        self.recentre()
        if aim == POINT:
            vec.fill(0, self.y)
            vec.copy(self.image, self.z)
        self.resume()
        return kept

    def _restore(self, kept):
        (self.origin, self.offset, self.state, self.y, self.z), self.residual, self.anderson = kept
        self.aim, self.softness = SOLUTION, 1
        self.recentre()

    cdef bint tighten(self, double factor) except -1:
        cdef Py_ssize_t k, first
        cdef bint tightened = False
        for k in range(self.count):
            if self.blocks[k].is_set:
                first = self.blocks[k].start
                tightened |= (<Indicator>self.blocks[k].atom).tighten(
                    self.image[first:first + self.blocks[k].rows], factor)
        self.anderson.forget()
        return tightened

    def _limit_solves(self, Py_ssize_t most_steps):
        if most_steps:
            (<object>self.system).most_steps = most_steps

    def _seek_point(self, holds, bint tightened, double end, Py_ssize_t usual):
        cdef double least = INFINITY, accuracy = CLOSE
        cdef Py_ssize_t steps = 0, advanced = 0, patience = PATIENCE // (1 + tightened)
        cdef bint kept, close
        while self.budget.running and self.budget.work < end and steps < patience + 2 * advanced:
            self._limit_solves(min(ROUGH_STEPS + steps // 8, usual) if tightened else usual)
            with nogil:
                kept, steps = self.iterate(), steps + 1
            if kept and self.residual < least / 2:
                least, advanced = self.residual, steps
            close = kept and self.inside(accuracy)
            if (close or tightened) and holds(x := self.x):
                return x
            accuracy /= 4 if close else 1
        return None

    def repaired_point(self, holds, double most_work):
        """A point near x that `holds`, or None."""
        cdef double end = self.budget.work + most_work
        if self.steps and holds(x := self.x):
            return x
        snapshot, usual = self._set_aside(POINT), getattr(self.system, "most_steps", 0)
        try:
            for factor in MARGINS:
                tightened = self.tighten(factor)
                x = self._seek_point(holds, tightened, end, usual)
                if x is not None or not tightened:
                    return x
        finally:
            self.tighten(0)
            self._limit_solves(usual)
            self._restore(snapshot)

    def repaired_duals(self, double most_work, bint conflict=False):
        """`duals` that cancel as nearly as that work allows, or None.

        With `conflict`, where there are only sets, they are the misses at the point whose squared
        misses are least. Unless they all vanish, they show that no point is in every set.
        """
        cdef double least = INFINITY, end = self.budget.work + most_work
        cdef Py_ssize_t steps = 0, advanced = 0, patience = LAST_PATIENCE if conflict else PATIENCE
        cdef bint kept
        snapshot, found = self._set_aside(CONFLICT if conflict else DUAL), None
        try:
            floor = DBL_EPSILON * vec.norm(self.state)
            while self.budget.running and self.budget.work < end and least > floor and (
                    steps < (patience if least > NEARLY * floor else LAST_STEPS) + 2 * advanced):
                with nogil:
                    kept, steps = self.iterate(), steps + 1
                if kept and self.residual < least / 2:
                    least, advanced, found = self.residual, steps, self.duals()
            return found
        finally:
            self._restore(snapshot)
