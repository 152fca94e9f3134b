"""Second-order cones in the interior-point method.

A slack s and its multiplier l lie in the cone |tail| <= head, and the rows' dual is -l. The scaling
W of Nesterov and Todd (1997) has W l = W^-1 s, and the rows' weight is H = W^-2. With J the
reflection of the tail, W^2 = eta^2 (2 w w^T - J). Its form as a diagonal and two outer products,
which keeps a sparse system sparse, is that of Domahidi, Chu and Boyd (2013).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

import numpy as np

from osga._core.vector cimport short_dot

# A slack is heading for the apex if the predictor takes its head below this share of itself.
cdef double COLLAPSING = 0.2
# A sparse factor forms W^2 as a dense block for a cone of up to about this size. There, less
# damping than the next share of its largest eigenvalue would be lost in rounding.
cdef Py_ssize_t SMALL = 32
cdef double ROUNDING = 2048 * DBL_EPSILON


cdef inline double tail_dot(Py_ssize_t size, const double* x, const double* y) noexcept nogil:
    return x[1] * y[1] if size == 2 else short_dot(size - 1, x + 1, y + 1)


cdef inline double depth(Py_ssize_t size, const double* x) noexcept nogil:
    """The root of the determinant, head^2 - |tail|^2, or of its rounding error."""
    cdef double tail = sqrt(tail_dot(size, x, x))
    return sqrt(max(x[0] - tail, DBL_EPSILON * x[0])) * sqrt(x[0] + tail)


cdef void rotate(Py_ssize_t size, const double* w, double sign, double factor, const double* x,
                 double* out) noexcept nogil:
    """out = factor (W / eta)^sign x. `out` may be x."""
    cdef double along = sign * tail_dot(size, w, x), head = x[0]
    cdef double share = sign * (head + along / (1 + w[0]))
    cdef Py_ssize_t i
    out[0] = factor * (w[0] * head + along)
    for i in range(1, size):
        out[i] = factor * (x[i] + share * w[i])


cdef void rotate_twice(Py_ssize_t size, const double* w, double sign, double factor,
                       double* x) noexcept nogil:
    cdef double along = 2 * (w[0] * x[0] + sign * tail_dot(size, w, x))
    cdef Py_ssize_t i
    x[0] = factor * (along * w[0] - x[0])
    for i in range(1, size):
        x[i] = factor * (x[i] + sign * along * w[i])


cdef double inverse_step(Py_ssize_t size, const double* x, const double* d) noexcept nogil:
    """In the frame where x is the cone's axis, d leaves it at the rate |tail| - head."""
    cdef double unit = depth(size, x), head = (x[0] * d[0] - tail_dot(size, x, d)) / unit
    cdef double share = (head + d[0]) / (x[0] + unit), squares = 0
    cdef Py_ssize_t i
    for i in range(1, size):
        squares += (d[i] - share * x[i]) ** 2
    return (sqrt(squares) - head) / unit


cdef class Cones:
    def __init__(self, members, starts, b):
        self.count, self.members, self.starts, self.b = len(starts) - 1, members, starts, b
        (self.slack, self.dual, self.slack_step, self.dual_step, self.w, self.scaled, self.image,
         self.first, self.second) = np.zeros((9, len(members)))
        self.eta, self.determinant = np.ones((2, self.count))
        self.damping, self.small = np.zeros(len(members)), np.diff(starts).max() <= SMALL

    cdef void prepare_fit(self, const double* z, const double* sizes, double force, double length,
                          double* weights) noexcept nogil:
        cdef Py_ssize_t i, k, head
        cdef double size, room
        for i in range(self.members.shape[0]):
            self.w[i], self.image[i] = 0, z[self.members[i]] - self.b[i]
        for k in range(self.count):
            head, size = self.starts[k], sizes[self.members[self.starts[k] + 1]]
            room = max(length, self.image[head] / size / sqrt(self.starts[k + 1] - head))
            self.eta[k], self.w[head], self.image[head] = size * room / sqrt(force * length), 1, 0
            for i in range(head + 1, self.starts[k + 1]):
                weights[self.members[i]] = 1 / self.eta[k] ** 2

    cdef void centre(self, const double* z, const double* sizes, double room,
                     double mu) noexcept nogil:
        cdef Py_ssize_t i, k, size
        cdef double* s
        cdef double tail, share
        for i in range(self.members.shape[0]):
            self.slack[i] = z[self.members[i]] - self.b[i]
        for k in range(self.count):
            s, size = &self.slack[self.starts[k]], self.starts[k + 1] - self.starts[k]
            tail = sqrt(tail_dot(size, s, s))
            s[0] = max(s[0], tail) + max(room * sizes[self.members[self.starts[k] + 1]], tail)
            share = mu / depth(size, s) ** 2
            for i in range(size):
                self.dual[self.starts[k] + i] = -share * s[i] if i else share * s[0]

    cdef void put_duals(self, double* y) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            y[self.members[i]] = -self.dual[i]

    cdef double weigh(self, const double* z, double* weights, double* value) noexcept nogil:
        cdef Py_ssize_t i, k, head, size, total = self.members.shape[0]
        cdef double primal, dual, product, twice, gap = 0
        cdef const double* s
        cdef const double* y
        cdef double* w
        for i in range(total):
            self.image[i] = z[self.members[i]] - self.b[i]
        value[0] -= short_dot(total, &self.dual[0], &self.image[0])
        for k in range(self.count):
            head, size = self.starts[k], self.starts[k + 1] - self.starts[k]
            s, y, w = &self.slack[head], &self.dual[head], &self.w[head]
            primal, dual = depth(size, s), depth(size, y)
            product = max(s[0] * y[0] + tail_dot(size, s, y), primal * dual)
            twice, gap = sqrt(2 + 2 * product / primal / dual), gap + product
            self.eta[k], self.determinant[k] = sqrt(primal / dual), primal * dual
            for i in range(1, size):
                w[i] = (s[i] / primal - y[i] / dual) / twice
                weights[self.members[head + i]] = dual / primal
            w[0] = sqrt(1 + tail_dot(size, w, w))
            rotate(size, w, 1, self.eta[k], y, &self.scaled[head])
            for i in range(head, head + size if self.damping[head] > 0 and self.blocks else 0):
                self.damping[i] = max(self.damping[i], ROUNDING * (self.eta[k] * w[0]) ** 2)
        return gap

    cdef void aim(self, double target, double* shift) noexcept nogil:
        cdef Py_ssize_t i, k, head, size
        cdef double axis
        cdef double* ds
        cdef double* dy
        cdef const double* scaled
        for i in range(self.members.shape[0]):
            shift[self.members[i]] = self.image[i]
        for k in range(self.count if target > 0 else 0):
            head, size = self.starts[k], self.starts[k + 1] - self.starts[k]
            ds, dy, scaled = &self.first[head], &self.second[head], &self.scaled[head]
            rotate(size, &self.w[head], -1, 1 / self.eta[k], &self.slack_step[head], ds)
            rotate(size, &self.w[head], 1, self.eta[k], &self.dual_step[head], dy)
            # The target less the Jordan product of the two, divided by the scaled iterate.
            axis = target - ds[0] * dy[0] - tail_dot(size, ds, dy)
            for i in range(1, size):
                ds[i] = -ds[0] * dy[i] - dy[0] * ds[i]
            ds[0] = (scaled[0] * axis - tail_dot(size, scaled, ds)) / self.determinant[k]
            for i in range(1, size):
                ds[i] = (ds[i] - ds[0] * scaled[i]) / scaled[0]
            rotate(size, &self.w[head], 1, self.eta[k], ds, ds)
            for i in range(size):
                shift[self.members[head + i]] -= ds[i]

    cdef double direct(self, const double* dz, const double* dy,
                       const double* shift) noexcept nogil:
        cdef Py_ssize_t i, k, head, size
        cdef double worst = 0
        if shift and self.blocks:
            self.compare(dz, shift, dy)
        for i in range(self.members.shape[0]):
            self.dual_step[i] = -dy[self.members[i]]
            self.slack_step[i] = (dz[self.members[i]] + (self.image[i] - self.slack[i])
                                  + self.damping[i] * self.dual_step[i])
        for k in range(self.count):
            head, size = self.starts[k], self.starts[k + 1] - self.starts[k]
            for i in range(head, head + size if shift and self.blocks else 0):
                self.slack_step[i] -= self.first[i]
            worst = max(worst, inverse_step(size, &self.slack[head], &self.slack_step[head]),
                        inverse_step(size, &self.dual[head], &self.dual_step[head]))
        return worst

    cdef double gap_after(self, double step) noexcept nogil:
        cdef Py_ssize_t i
        cdef double gap = 0
        for i in range(self.members.shape[0]):
            gap += ((self.slack[i] + step * self.slack_step[i])
                    * (self.dual[i] + step * self.dual_step[i]))
        return max(gap, 0)

    cdef void move(self, double step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            self.slack[i] += step * self.slack_step[i]
            self.dual[i] += step * self.dual_step[i]

    cdef double violation(self, const double* sizes) noexcept nogil:
        cdef Py_ssize_t k, size
        cdef const double* z
        cdef double worst = 0
        for k in range(self.count):
            z, size = &self.image[self.starts[k]], self.starts[k + 1] - self.starts[k]
            worst = max(worst, (sqrt(tail_dot(size, z, z)) - z[0])
                        / sizes[self.members[self.starts[k] + 1]])
        return worst

    def collapsing(self):
        """Which members belong to a cone whose slack the predictor takes towards the apex."""
        heads = np.asarray(self.starts)[:self.count]
        ratios = 1 + np.asarray(self.slack_step)[heads] / np.asarray(self.slack)[heads]
        return np.repeat(ratios < COLLAPSING, np.diff(self.starts))

    def scale(self, double[:, ::1] columns):
        """Multiply each of these vectors, which have an entry for each member, by the root of H."""
        cdef Py_ssize_t j, k, head
        for j in range(columns.shape[0]):
            for k in range(self.count):
                head = self.starts[k]
                rotate(self.starts[k + 1] - head, &self.w[head], -1, 1 / self.eta[k],
                       &columns[j, head], &columns[j, head])

    cdef void apply(self, const double* z, const double* shift) noexcept nogil:
        cdef Py_ssize_t i, k, head
        for i in range(self.members.shape[0]):
            k = self.members[i]
            self.first[i] = (z[k] if z else 0) + (shift[k] if shift else 0)
        for k in range(self.count):
            head = self.starts[k]
            rotate_twice(self.starts[k + 1] - head, &self.w[head], -1, 1 / self.eta[k] ** 2,
                         &self.first[head])

    cdef void compare(self, const double* z, const double* shift, const double* dy) noexcept nogil:
        cdef Py_ssize_t i, k, head
        for i in range(self.members.shape[0]):
            self.first[i] = dy[self.members[i]]
        for k in range(self.count):
            head = self.starts[k]
            rotate_twice(self.starts[k + 1] - head, &self.w[head], 1, -self.eta[k] ** 2,
                         &self.first[head])
        for i in range(self.members.shape[0]):
            k = self.members[i]
            self.first[i] += z[k] + (shift[k] if shift else 0) - self.damping[i] * dy[k]

    cdef void deliver(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.members.shape[0]):
            out[self.members[i]] = self.first[i]

    cdef double bend(self, const double* dz) noexcept nogil:
        cdef Py_ssize_t i
        cdef double total = 0
        self.apply(dz, NULL)
        for i in range(self.members.shape[0]):
            total += self.first[i] * dz[self.members[i]]
        return max(total, 0)

    cdef void coupling(self, Py_ssize_t k, double* c) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.starts[k], self.starts[k + 1]):
            c[self.members[i]] = -self.w[i] if i > self.starts[k] else self.w[i]

    cdef void expand(self, double* diagonal) noexcept nogil:
        cdef Py_ssize_t i, k, head
        cdef double eta, squares, d, u_head, u_tail, v_tail
        for k in range(self.count):
            head, eta = self.starts[k], self.eta[k]
            squares = 2 * self.w[head] ** 2 - 1
            d = 0.5 / squares
            u_head = sqrt(squares - d)
            u_tail, v_tail = 2 * self.w[head] / u_head, sqrt(2 + 2 * d) / u_head
            diagonal[self.members[head]] = eta * eta * d + self.damping[head]
            self.first[head], self.second[head] = eta * u_head, 0
            for i in range(head + 1, self.starts[k + 1]):
                diagonal[self.members[i]] = eta * eta + self.damping[i]
                self.first[i], self.second[i] = eta * u_tail * self.w[i], eta * v_tail * self.w[i]
