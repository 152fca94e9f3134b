from osga._core.blas cimport View
from osga._core.eigen cimport Eigen


cdef enum Known:
    NOTHING
    ESTIMATES  # from the Gram matrix: a value s is off by about eps (top / s)^2 of itself
    VALUES     # to rounding
    FACTORS    # a whole SVD


cdef class Decomposition:
    # The singular values of the matrix last loaded, and matrices with the same singular vectors.
    # A step asks about one point several times, so what is known of it is kept.
    # Matrices come and go in C order. The methods return whether they succeeded.
    cdef Py_ssize_t order, length  # the shorter and the longer side
    cdef double cost               # the work of decomposing and rebuilding a matrix, roughly
    cdef bint by_rows              # whether the rows are the longer lines
    cdef double[::1] values        # falling
    cdef Known known
    cdef double size, total        # the Frobenius norm; the sum of the values, or NaN if unknown
    cdef double[::1] matrix, image, scratch, small, weights
    # Right vectors of the matrix, seen as length x order. They outlive it: the first `rank` span
    # the last proximal point or projection, which is likely to be loaded next.
    cdef double[::1] basis
    cdef Py_ssize_t rank
    cdef bint own_basis  # they were found for this matrix
    cdef bint fitted     # `image` and `small` are as `fits` left them for this matrix
    cdef Eigen eigen

    # This fails if an entry is not finite.
    cdef bint load(self, const double* z) noexcept nogil
    # Set `values` as cheaply as possible. The largest is right to rounding.
    cdef bint estimate(self) noexcept nogil
    # Whether `values` will do to cap them at, or else to shrink them by, this share of the largest.
    cdef bint resolves(self, double share, bint capped) noexcept nogil
    # Set `values` to rounding, by LAPACK's SVD.
    cdef bint factorise(self, bint vectors) noexcept nogil
    # Given y, a multiple of the matrix with the values `old`, make the one with the values `new`.
    # Those are capped, or else shrunk. `out` may be y.
    cdef bint rebuild(self, const double* y, const double* old, const double* new, bint capped,
                      double* out) noexcept nogil

    # These set `total` to rounding, and perhaps not `values`. The first only tries the basis. The
    # last also makes the matrix that has `weight` in place of each value but 0.
    cdef bint fits(self) noexcept nogil
    cdef bint add_up(self) noexcept nogil
    cdef bint polar(self, double weight, double* out) noexcept nogil

    cdef View tall(self, const double* z) noexcept nogil
    cdef void copy_tall(self) noexcept nogil
    cdef bint find_basis(self, Py_ssize_t count) noexcept nogil
    cdef bint basis_leads(self) noexcept nogil
    cdef View weighted_basis(self, Py_ssize_t count) noexcept nogil
    cdef void filter(self, Py_ssize_t count, double beta, double* out) noexcept nogil
