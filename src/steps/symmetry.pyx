"""Whether a dense matrix may stand for its symmetric part."""

from cython cimport floating
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

cdef Py_ssize_t TILE = 32  # rows and columns that are compared at a time, and stay in the cache
# An entry may differ from its mirror image by this many roundings, and so from the symmetric part
# by half as many. The verifier allows a sum at least 32.
cdef double ROUNDINGS = 8


def is_symmetric(const floating[:, :] P):
    """Whether P differs from its transpose by no more than the rounding of its products.

    Beyond a few roundings of each entry, the difference may have a Frobenius norm of one rounding
    once the diagonal is scaled to 1. That adds at most one rounding of sum P_ii x_i^2 to a tangent.
    """
    cdef Py_ssize_t i, j, left, top = 0, n = P.shape[0]
    cdef double excess, scale, total = 0
    if P.shape[1] != n:
        return False
    with nogil:
        while top < n and total <= DBL_EPSILON * DBL_EPSILON:
            left = 0
            while left <= top:
                for i in range(top, min(top + TILE, n)):
                    for j in range(left, min(left + TILE, i)):
                        excess = fabs(<double>P[i, j] - P[j, i])
                        excess -= ROUNDINGS * DBL_EPSILON * fabs(P[i, j])
                        if excess > 0:
                            scale = min(P[i, i], P[j, j])
                            total += (excess / P[i, i] * (excess / P[j, j]) if scale > 0
                                      else INFINITY)
                left += TILE
            top += TILE
    return total <= DBL_EPSILON * DBL_EPSILON
