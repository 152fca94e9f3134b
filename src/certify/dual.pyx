"""The passes of a dual certificate: over the rows of one term, and over the unknowns."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

import numpy as np

from osga._core.atom cimport Atom
from osga._core.operator cimport PIECE
from osga._core.term cimport Term
from osga._core.threads cimport parallel, parts_for
from osga._core.vector cimport short_dot

cdef struct Job:
    void* atom
    double* y
    Py_ssize_t piece


cdef double keep_subgradient(void* context, Py_ssize_t start, Py_ssize_t count,
                             double* z) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double value = (<Atom>job.atom).evaluate(start, count, z, True)
    memcpy(job.y + start, z, count * sizeof(double))
    return value


cdef double pair_rows(void* context, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil:
    cdef const double* y = (<Job*>context).y + start
    cdef double total = short_dot(count, y, z)
    memcpy(z, y, count * sizeof(double))
    return total


cdef double conjugate_task(void* context, Py_ssize_t start, Py_ssize_t stop,
                           int part) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef double total = 0
    while start < stop:
        total += (<Atom>job.atom).conjugate(start, min(job.piece, stop - start), job.y + start)
        start += job.piece
    return total


cdef enum Action:
    CONFINE, SHARE, LEEWAY, BALANCE


cdef class TermDual:
    """What a certificate does with the dual point y of g(Ax). Lengths are the caller's to check."""

    cdef readonly Term term
    cdef Py_ssize_t piece

    def __init__(self, Term term):
        self.term = term
        self.piece = term.rows if term.atom.whole else term.atom.piece or PIECE

    def value(self, const double[::1] x):
        return self.term.evaluate(&x[0], NULL)

    def subgradient(self, const double[::1] x, double[::1] r=None):
        """Return g(Ax) and a subgradient y of g there. Add A^T y to r."""
        result = np.empty(self.term.rows)
        cdef double[::1] y = result
        cdef Job job = Job(<void*>self.term.atom, &y[0], 0)
        cdef double value
        cdef double* out = NULL
        if r is not None:
            out = &r[0]
        with nogil:
            value = self.term.sweep(&x[0], keep_subgradient, &job, out)
        return value, result

    def pair(self, const double[::1] x, const double[::1] y, double[::1] r):
        """Return <y, Ax>, and add A^T y to r."""
        cdef Job job = Job(NULL, <double*>&y[0], 0)
        cdef double total
        with nogil:
            total = self.term.sweep(&x[0], pair_rows, &job, &r[0])
        return total

    def conjugate(self, const double[::1] y):
        cdef Job job = Job(<void*>self.term.atom, <double*>&y[0], self.piece)
        cdef double total
        cdef int parts = 1 if self.term.atom.whole else parts_for(self.term.atom.cost * y.shape[0])
        with nogil:
            total = parallel(conjugate_task, &job, y.shape[0], self.piece, parts)
        return total

    cdef double act(self, Action action, double* y, const double* weights) noexcept nogil:
        cdef Py_ssize_t count, start = 0
        cdef double share = 1
        while start < self.term.rows:
            count = min(self.piece, self.term.rows - start)
            if action == CONFINE:
                self.term.atom.confine(start, count, y + start)
            elif action == SHARE:
                share = min(self.term.atom.admissible_share(start, count, y + start), share)
            elif action == LEEWAY:
                self.term.atom.leeway(start, count, y + start)
            else:
                self.term.atom.balance(start, count, weights + start, y + start)
            start += count
        return share

    def confine(self, double[::1] y):
        self.act(CONFINE, &y[0], NULL)

    def admissible_share(self, const double[::1] y):
        return self.act(SHARE, <double*>&y[0], NULL)

    def leeway(self, y):
        result = np.array(y)
        cdef double[::1] weights = result
        self.act(LEEWAY, &weights[0], NULL)
        return result

    def balance(self, const double[::1] weights, double[::1] v):
        self.act(BALANCE, &v[0], &weights[0])


cdef class Separable:
    """A sum over unknowns of curvature z^2 / 2 + slope z + one piece, between bounds.

    The piece is max over y from lower to upper of y (z - b) - c y^2 / 2. Each argument is a number
    or has an entry for every unknown.
    """

    cdef readonly const double[:] curvature, slope, b, c, lower, upper, floor, ceiling
    cdef Py_ssize_t n

    def __init__(self, Py_ssize_t n, *values):
        self.n = n
        (self.curvature, self.slope, self.b, self.c, self.lower, self.upper, self.floor,
         self.ceiling) = [spread(value, n) for value in values]

    cdef inline double piece(self, Py_ssize_t j, double z) noexcept nogil:
        cdef double y = self.piece_slope(j, z - self.b[j], 0)
        return y * (z - self.b[j] - self.c[j] * y / 2)

    cdef inline double piece_slope(self, Py_ssize_t j, double miss, double wanted) noexcept nogil:
        """The subgradient nearest to `wanted`, at z = b + miss."""
        if self.c[j] > 0:
            wanted = miss / self.c[j]
        elif miss != 0:
            return self.upper[j] if miss > 0 else self.lower[j]
        return min(max(wanted, self.lower[j]), self.upper[j])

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
             double[::1] each, double[::1] duals):
        """How far the function + share <r, .> lies above its minimum at x, in all and for `each`.

        Each entry of r is known only to within `blur`, and the most favourable value is taken.
        `duals` gets the pieces' subgradients at the minimum.
        """
        cdef Py_ssize_t j
        cdef double q, tilt, y, z, e, total = 0
        with nogil:
            for j in range(self.n):
                q, tilt = self.curvature[j], share * r[j] + self.slope[j]
                e = tilt + q * x[j]
                e += self.piece_slope(j, x[j] - self.b[j], -e)
                if fabs(e) <= blur[j]:
                    each[j], duals[j] = 0, e - tilt - q * x[j]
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
                if fabs(z) == INFINITY:
                    each[j] = INFINITY
                else:
                    each[j] = ((x[j] - z) * (tilt + q * (x[j] + z) / 2)
                               + (self.piece(j, x[j]) - self.piece(j, z)))
                total += each[j]
        return total


cdef spread(value, Py_ssize_t n):
    if isinstance(value, np.ndarray) and value.size == n:
        return value.reshape(n)
    return np.ndarray(n, float, np.array(value, float), 0, (0,))
