"""The part of a function that treats each unknown on its own, in closed form."""

from libc.math cimport INFINITY, fabs

cimport cython

import numpy as np


@cython.final
cdef class Separable:
    """A sum over unknowns of curvature z^2 / 2 + slope z + one piece, between bounds.

    The piece is max over y from lower to upper of y (z - b) - c y^2 / 2. Each argument is a number
    or has an entry for every unknown.
    """

    def __init__(self, Py_ssize_t n, *values):
        self.n, self.values = n, values
        (self.curvature, self.slope, self.b, self.c, self.lower, self.upper, self.floor,
         self.ceiling) = [spread(value, n) for value in values]

    cdef double piece(self, Py_ssize_t j, double z) noexcept nogil:
        cdef double y = self.piece_slope(j, z - self.b[j], 0)
        return y * (z - self.b[j] - self.c[j] * y / 2)

    cdef double piece_slope(self, Py_ssize_t j, double miss, double wanted) noexcept nogil:
        """The subgradient nearest to `wanted`, at z = b + miss."""
        if self.c[j] > 0:
            wanted = miss / self.c[j]
        elif miss != 0:
            return self.upper[j] if miss > 0 else self.lower[j]
        return min(max(wanted, self.lower[j]), self.upper[j])

    cdef double smooth_slope(self, Py_ssize_t j, double x, double g) noexcept nogil:
        return g + self.slope[j] + self.curvature[j] * x

    cdef double excess(self, Py_ssize_t j, double x, double g) noexcept nogil:
        g = self.smooth_slope(j, x, g)
        g += self.piece_slope(j, x - self.b[j], -g)
        return 0 if (g > 0 and x <= self.floor[j]) or (g < 0 and x >= self.ceiling[j]) else g

    cdef double minimiser(self, Py_ssize_t j, double x, double g, double bend) noexcept nogil:
        g, bend = self.smooth_slope(j, x, g), bend + self.curvature[j]
        cdef double y = bend * (x - self.b[j]) - g
        if self.lower[j] <= y <= self.upper[j]:
            x = self.b[j]
        else:
            x -= (g + (self.upper[j] if y > self.upper[j] else self.lower[j])) / bend
        return min(max(x, self.floor[j]), self.ceiling[j])

    cdef bint at_break(self, Py_ssize_t j, double x) noexcept nogil:
        return (x <= self.floor[j] or x >= self.ceiling[j]
                or (x == self.b[j] and self.lower[j] < self.upper[j]))

    cdef double segment(self, Py_ssize_t j, double x, double direction, double* left,
                        double* right) noexcept nogil:
        left[0], right[0] = self.floor[j], self.ceiling[j]
        if self.lower[j] == self.upper[j]:
            return self.lower[j]
        if x > self.b[j] or (x == self.b[j] and direction > 0):
            left[0] = max(left[0], self.b[j])
            return self.upper[j]
        right[0] = min(right[0], self.b[j])
        return self.lower[j]

    cdef double extent(self, Py_ssize_t j, double x) noexcept nogil:
        return min(fabs(x - self.b[j]), x - self.floor[j], self.ceiling[j] - x)

    def taking(self, chosen):
        """The function of some of the unknowns."""
        return Separable(len(chosen),
                         *[each[chosen] if np.ndim(each) else each for each in self.values])

    def change(self, const double[::1] x, const double[::1] z):
        """The value at z less that at x."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.n):
            total += ((z[j] - x[j]) * self.smooth_slope(j, (x[j] + z[j]) / 2, 0)
                      + (self.piece(j, z[j]) - self.piece(j, x[j])))
        return total

    def stationarity(self, const double[::1] x, const double[::1] r):
        """Return the shortest member of r + the subdifferential at x, and where it is pinned:
        where r could not change a little without changing it."""
        excess, flags = np.empty(self.n), np.empty(self.n, np.uint8)
        cdef double[::1] e = excess
        cdef unsigned char[::1] pinned = flags
        cdef Py_ssize_t j
        cdef double rest, y
        with nogil:
            for j in range(self.n):
                rest = r[j] + self.slope[j] + self.curvature[j] * x[j]
                y = self.piece_slope(j, x[j] - self.b[j], -rest)
                e[j] = rest + y
                pinned[j] = not (self.lower[j] < y < self.upper[j] and self.c[j] == 0)
                if (e[j] > 0 and x[j] <= self.floor[j]) or (e[j] < 0 and x[j] >= self.ceiling[j]):
                    e[j], pinned[j] = 0, False
        return excess, flags.view(bool)

    def admissible_share(self, const double[::1] x, const double[::1] r, const double[::1] blur):
        """The largest t <= 1 for which the pieces absorb t r, among the unknowns where a smaller
        t helps."""
        cdef Py_ssize_t j
        cdef double least, most, share = 1
        with nogil:
            for j in range(self.n):
                least, most = -self.upper[j] - self.slope[j], -self.lower[j] - self.slope[j]
                if self.curvature[j] > 0:
                    continue
                if r[j] + blur[j] < least < 0 and x[j] < self.ceiling[j]:
                    share = min(share, least / r[j])
                elif r[j] - blur[j] > most > 0 and x[j] > self.floor[j]:
                    share = min(share, most / r[j])
        return share

    def gaps(self, const double[::1] x, const double[::1] r, double share, const double[::1] blur,
             double[::1] each, double[::1] duals, double[::1] least):
        """How far the function + share <r, .> lies above its minimum at x, in all and for `each`.

        Each entry of r is known only to within `blur`, and the most favourable value is taken.
        `least` gets the minimiser, and `duals` the pieces' subgradients there.
        """
        cdef Py_ssize_t j
        cdef double q, tilt, y, z, e, total = 0
        with nogil:
            for j in range(self.n):
                q, tilt = self.curvature[j], share * r[j] + self.slope[j]
                e = tilt + q * x[j]
                y = self.piece_slope(j, x[j] - self.b[j], -e)
                if fabs(e + y) <= blur[j]:
                    each[j], duals[j], least[j] = 0, y, x[j]
                    continue
                y = -(tilt + q * self.b[j]) / (1 + q * self.c[j])
                y = duals[j] = min(max(y, self.lower[j]), self.upper[j])
                if q > 0 and not self.lower[j] < y < self.upper[j]:
                    z = -(tilt + y) / q
                elif q == 0 and fabs(tilt + y) > blur[j]:
                    z = INFINITY if tilt + y < 0 else -INFINITY
                else:
                    z, tilt = self.b[j] + self.c[j] * y, tilt if q > 0 else -y
                if not self.floor[j] <= z <= self.ceiling[j]:
                    z = min(max(z, self.floor[j]), self.ceiling[j])
                    duals[j] = self.piece_slope(j, z - self.b[j], y)
                least[j] = z
                if fabs(z) == INFINITY:
                    each[j] = INFINITY
                else:
                    each[j] = ((x[j] - z) * (tilt + q * (x[j] + z) / 2)
                               + (self.piece(j, x[j]) - self.piece(j, z)))
                total += each[j]
        return total


cdef object spread(value, Py_ssize_t n):
    if isinstance(value, np.ndarray) and value.size == n:
        return value.reshape(n)
    return np.ndarray(n, float, np.array(value, float), 0, (0,))
