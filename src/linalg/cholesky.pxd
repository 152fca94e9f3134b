# Dense symmetric systems. Matrices are row-major with `stride` entries from one row to the next,
# and only the lower triangle counts.

# H += R R^T, for n rows of R that lie PITCH apart. `depth` is a multiple of 8, and at most DEPTH.
cdef void add_inner(Py_ssize_t n, Py_ssize_t depth, const double* R, double* H,
                    Py_ssize_t stride) noexcept nogil
# Overwrite H with L, where L L^T = H. Return False if H is not positive definite.
cdef bint cholesky(Py_ssize_t n, double* H, Py_ssize_t stride) noexcept nogil
# Overwrite columns [first, first + PANEL) of H with those of L, where L diag(signs) L^T = H. Null
# signs are ones. A pivot that is not above least[j] in its sign drops unknown j, which then solves
# to 0. Return how many were dropped. `work` holds PANEL n numbers.
cdef Py_ssize_t factor_panel(Py_ssize_t n, double* H, Py_ssize_t stride, Py_ssize_t first,
                             const double* signs, const double* least, double* work) noexcept nogil
# Overwrite b with L^-1 b, and with L^-T b.
cdef void solve_lower(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil
cdef void solve_upper(Py_ssize_t n, const double* L, Py_ssize_t stride, double* b) noexcept nogil

cdef enum:
    PANEL = 32
    DEPTH = 256  # entries of each line that are packed at a time
    PITCH = 264  # not a power of 2, so that packed lines do not share cache sets
    # Products of tiles do this many multiply-adds in the time that a pass over memory does one.
    TILE_SPEED = 12


cdef inline double* aligned(double* start) noexcept nogil:
    """The next start of a cache line, which is fewer than 8 entries on."""
    return <double*>((<size_t>start + 63) // 64 * 64)
