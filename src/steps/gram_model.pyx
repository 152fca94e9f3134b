"""A quadratic with a dense Hessian, plus a kink and bounds for each unknown.

An active-set method, with a Cholesky factor that it updates as unknowns come and go (Lawson and
Hanson, 1974). It does not mind how the columns are correlated.
"""

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memmove

import numpy as np

from osga._core.budget cimport Budget
from osga._core.cholesky cimport solve_lower, solve_upper
from osga._core.separable cimport Separable
from osga._core.vector cimport short_axpy, short_dot

from osga._core.factor import factor_within

# The Hessian is shifted by this share of its diagonal, so that a dependent column gives a step so
# long that another must leave.
cdef double SHIFT = 1e-13
cdef Py_ssize_t CHANGES = 10  # of the active set for each unknown, after which it is cycling


cdef class GramModel:
    """Minimises from `x`, where the smooth part has the gradient `g`. It changes both."""

    cdef const double[:, ::1] H
    cdef Separable psi
    cdef Budget budget
    cdef double[::1] x, g, sizes, step, slopes, left, right
    cdef double[:, ::1] L
    cdef Py_ssize_t[::1] free
    cdef unsigned char[::1] taken
    cdef Py_ssize_t n, count

    def __init__(self, H, Separable psi, x, g, Budget budget):
        """Only the first rows and columns of H count."""
        self.H, self.psi, self.x, self.g, self.budget, self.n = H, psi, x, g, budget, len(x)
        self.sizes, self.L = np.sqrt(H.diagonal()[:self.n] + psi.curvature), None

    cdef inline void move(self, Py_ssize_t j, double to) noexcept nogil:
        short_axpy(self.n, to - self.x[j], &self.H[j, 0], &self.g[0])
        self.x[j] = to

    cdef int descend(self) except -1 nogil:
        """One sweep of coordinate descent."""
        cdef Py_ssize_t j, moved = 0
        cdef double to
        for j in range(self.n):
            to = self.psi.minimiser(j, self.x[j], self.g[j], self.H[j, j])
            if to != self.x[j] and fabs(to) < INFINITY:
                self.move(j, to)
                moved += 1
        return self.budget.charge(self.n * (20 + moved / 2.))

    def sweep(self, int count):
        with nogil:
            for _ in range(count):
                self.descend()

    def rest(self):
        """After `pivot`, what is left of the step to the minimum over the free unknowns."""
        self.find_step()
        rest = np.zeros(self.n)
        rest[self.free[:self.count]] = self.step[:self.count]
        return rest

    def pivot(self, double target, double most_work):
        """Run the active-set method, and return whether it ended within the work. A caller may
        change `g` and call again, and the factor is then kept."""
        cdef Py_ssize_t j, n = self.n
        cdef double stop = self.budget.work + most_work
        cdef bint done = False
        if self.L is None:
            self.factorise()
        with nogil:
            self.taken[:] = False
            for j in range(self.count):
                self.taken[self.free[j]] = True
            for _ in range(CHANGES * n):
                if done or self.budget.work > stop or not self.budget.charge(
                        self.count * (n / 2. + 2 * self.count) + 20 * n):
                    break
                done = self.advance() and not self.release(target)
        return done

    cdef int factorise(self) except -1:
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double to
        self.L, self.free = np.zeros((n, n)), np.empty(n, np.intp)
        self.step, self.slopes, self.left, self.right = np.empty((4, n))
        self.taken = np.zeros(n, np.uint8)
        with nogil:
            for j in range(n):
                if self.sizes[j] > 0 and not self.psi.at_break(j, self.x[j]):
                    self.enter(j, 0)
                    self.count += 1
                elif self.sizes[j] == 0:  # it affects no other
                    to = self.psi.minimiser(j, self.x[j], self.g[j], 0)
                    self.x[j] = to if fabs(to) < INFINITY else self.x[j]
            for i in range(self.count):
                for k in range(i + 1):
                    self.L[i, k] = self.H[self.free[i], self.free[k]]
                self.L[i, i] = (1 + SHIFT) * self.sizes[self.free[i]] ** 2
        corner = np.asarray(self.L)[:self.count, :self.count]
        lower = factor_within(self.budget, corner) if self.count else corner
        if lower is not None:
            corner[:] = lower
            return 0
        k, self.count = self.count, 0
        with nogil:
            while self.count < k and self.budget.charge(self.count * self.count / 2.):
                self.extend()
        return 0

    cdef inline void enter(self, Py_ssize_t j, double direction) noexcept nogil:
        self.free[self.count], self.taken[j] = j, True
        self.slopes[j] = self.psi.segment(j, self.x[j], direction, &self.left[j], &self.right[j])

    cdef void extend(self) noexcept nogil:
        """Give the factor a row for the next of `free`."""
        cdef Py_ssize_t k, count = self.count, j = self.free[count]
        cdef double* row = &self.L[count, 0]
        for k in range(count):
            row[k] = self.H[j, self.free[k]]
        solve_lower(count, &self.L[0, 0], self.n, row)
        cdef double square = self.sizes[j] ** 2
        row[count] = sqrt(max((1 + SHIFT) * square - short_dot(count, row, row), SHIFT * square))
        self.count += 1

    cdef void shrink(self, Py_ssize_t place) noexcept nogil:
        """Take a row out of the factor, and rotate the rest back to a triangle."""
        cdef Py_ssize_t i, k
        cdef double length, first, second
        cdef double* row
        cdef double* cosines = &self.step[0]
        cdef double* sines = &self.L[self.count - 1, 0]
        self.taken[self.free[place]] = False
        self.count -= 1
        for i in range(place, self.count):
            self.free[i] = self.free[i + 1]
            memmove(&self.L[i, 0], &self.L[i + 1, 0], (i + 2) * sizeof(double))
        for i in range(place, self.count):
            row = &self.L[i, 0]
            first = row[place]
            for k in range(place, i):
                second = row[k + 1]
                row[k] = cosines[k] * first + sines[k] * second
                first = cosines[k] * second - sines[k] * first
            length = hypot(first, row[i + 1])
            cosines[i], sines[i], row[i] = first / length, row[i + 1] / length, length

    cdef void find_step(self) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double* p = &self.step[0]
        for k in range(self.count):
            j = self.free[k]
            p[k] = -(self.psi.smooth_slope(j, self.x[j], self.g[j]) + self.slopes[j])
        solve_lower(self.count, &self.L[0, 0], self.n, p)
        solve_upper(self.count, &self.L[0, 0], self.n, p)

    cdef bint advance(self) noexcept nogil:
        """Head for the minimum over the free unknowns. Return whether it was reached."""
        cdef Py_ssize_t j, k, blocking = -1
        cdef double room, alpha = 1
        cdef double* p = &self.step[0]
        self.find_step()
        for k in range(self.count):
            j = self.free[k]
            room = (self.right[j] if p[k] > 0 else self.left[j]) - self.x[j]
            if fabs(room) < alpha * fabs(p[k]):
                alpha, blocking = fabs(room / p[k]), k
        for k in range(self.count):
            j = self.free[k]
            if k == blocking:
                self.move(j, self.right[j] if p[k] > 0 else self.left[j])
            else:
                self.move(j, min(max(self.x[j] + alpha * p[k], self.left[j]), self.right[j]))
        if blocking >= 0:
            j = self.free[blocking]
            self.shrink(blocking)
            if alpha == 0 and blocking == self.count:  # only rounding brought it in
                self.taken[j] = True
        return blocking < 0

    cdef bint release(self, double target) noexcept nogil:
        """Free the unknown that is pulled hardest. Return False if none matters."""
        cdef Py_ssize_t j, chosen = -1
        cdef double pull, extent = 0, hardest = 0
        for j in range(self.n):
            extent += self.sizes[j] * self.psi.extent(j, self.x[j])
            if not self.taken[j] and self.sizes[j] > 0:
                pull = self.psi.excess(j, self.x[j], self.g[j]) / self.sizes[j]
                if fabs(pull) > fabs(hardest):
                    hardest, chosen = pull, j
        if chosen < 0 or fabs(hardest) * (extent + fabs(hardest)) <= target:
            return False
        self.enter(chosen, -hardest)
        self.extend()
        return True
