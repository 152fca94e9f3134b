"""Dynamic programming along a chain of unknowns, in linear time (Johnson, 2013)."""

import numpy as np

cdef struct Knot:
    # Crossing `place` to the right adds slope * x + offset to a piecewise linear function.
    double place, slope, offset


def chain_minimiser(const double[:] curvature, const double[:] slope, const double[::1] lower,
                    const double[::1] upper):
    """Minimise the sum of curvature x^2 / 2 + slope x, and of the largest y (x[i + 1] - x[i]) for
    y from lower[i] to upper[i]. Return x and those y.

    The least cost of the unknowns up to i, as a function of x[i], has a piecewise linear
    derivative. The link to the next unknown clips that to [lower, upper], which takes knots from
    both ends of a queue and adds one at each.
    """
    cdef Py_ssize_t i, n = curvature.shape[0], first = n, last = n  # the queue is [first, last)
    result, duals = np.empty(n), np.empty(n)
    cdef double[::1] x = result, y = duals  # until the way back, the places of the two clips
    cdef double[:, ::1] table = np.empty((2 * n, 3))
    cdef Knot* knots = <Knot*>&table[0, 0]
    cdef double gain, offset, level, left = 0, right = 0  # the last are the clipped ends' values
    with nogil:
        for i in range(n):
            level = lower[i] if i < n - 1 else 0
            gain, offset = curvature[i], slope[i] + left
            while first < last and gain * knots[first].place + offset < level:
                gain, offset = gain + knots[first].slope, offset + knots[first].offset
                first += 1
            x[i] = (level - offset) / gain
            if i == n - 1:
                break
            first -= 1
            knots[first] = Knot(x[i], gain, offset - level)

            gain, offset = curvature[i], slope[i] + right
            while first < last - 1 and gain * knots[last - 1].place + offset > upper[i]:
                last -= 1
                gain, offset = gain - knots[last].slope, offset - knots[last].offset
            y[i] = (upper[i] - offset) / gain
            knots[last] = Knot(y[i], -gain, upper[i] - offset)
            last += 1
            left, right = lower[i], upper[i]
        for i in range(n - 2, -1, -1):
            x[i] = min(max(x[i + 1], x[i]), y[i])
        level = 0
        for i in range(n - 1):
            level = min(max(level + curvature[i] * x[i] + slope[i], lower[i]), upper[i])
            y[i] = level = level if x[i + 1] == x[i] else upper[i] if x[i + 1] > x[i] else lower[i]
    return result, duals[:n - 1]
