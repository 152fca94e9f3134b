# Dense symmetric systems. Matrices are row-major with `stride` entries from one row to the next,
# and only the lower triangle counts.

# H += sign R R^T, for the n x k matrix R whose entry (i, j) is R[i + j * pitch].
cdef void add_outer(Py_ssize_t n, Py_ssize_t k, double sign, const double* R, Py_ssize_t pitch,
                    double* H, Py_ssize_t stride) noexcept nogil
# H += R R^T, where that entry is R[i * pitch + j].
cdef void add_inner(Py_ssize_t n, Py_ssize_t k, const double* R, Py_ssize_t pitch, double* H,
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
    # Products of tiles do this many multiply-adds in the time that a pass over memory does one.
    TILE_SPEED = 12
