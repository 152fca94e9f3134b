from libc.stdint cimport uint64_t

cimport cython

from osga._core.block_penalty cimport BlockPenalty, Gap
from osga._core.budget cimport Budget
from osga._core.factor cimport DenseFactor
from osga._core.hessian cimport Hessian
from osga._core.separable cimport Separable


@cython.final
cdef class Face:
    # The unknowns that rest on no kink or bound, where the function is smooth. Each vector has
    # `width` entries for each of the `count` lines that hold one.
    cdef Hessian H
    cdef BlockPenalty penalty
    cdef Budget budget
    cdef double[::1] x, y, dy
    cdef Py_ssize_t count, size, groups
    cdef Py_ssize_t[::1] lines, blocks, firsts  # the groups' blocks, and their first entries
    cdef double[::1] start, left, right, downhill, bends, inverse, normals, tensions
    cdef double[::1] d, r, p, z, bent
    cdef DenseFactor factor  # of the preconditioner, or None for the diagonal
    cdef double shift
    cdef double spent  # on conjugate gradients since a factor last failed to pay


@cython.final
cdef class Descent:
    cdef Hessian H
    cdef BlockPenalty penalty
    cdef Separable psi
    cdef Budget budget
    cdef Face face
    cdef readonly double[::1] x, y
    cdef double[::1] g, sizes, step, before, stiffness
    cdef Py_ssize_t[::1] order  # the first `active` blocks are swept
    cdef Py_ssize_t[::1] turns  # where in that order each run of a sweep begins
    cdef Py_ssize_t active, loose, changes  # of the last sweep: blocks that moved, and left a kink
    cdef int slow  # sweeps in a row
    cdef Py_ssize_t[::1] hot  # the blocks whose squared pulls exceeded `hot_square` in this sweep
    cdef Py_ssize_t hot_count
    cdef double hot_square
    cdef uint64_t random
    cdef Gap gap
    cdef double squares, last_squares, earlier_squares  # of the pulls in the last sweeps
    cdef double whole_gap  # that of the last sweep that saw every block
    cdef double threshold  # a block that rests more firmly than this is left out
    cdef double stop  # the work at which to give up

    # One sweep, and conjugate gradients if it was slow. Return whether the gap is within `target`.
    cdef bint advance(self, double target) except -1 nogil
