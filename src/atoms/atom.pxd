cdef class Atom:
    # A simple convex function g of z = Ax. Its methods see rows [start, start + count) of z.
    # Each capability is off until the atom declares it.
    cdef readonly bint has_prox   # dual_prox is implemented
    cdef readonly bint has_conjugate
    cdef readonly bint separable  # g is a sum over rows
    cdef readonly bint whole      # g must see all rows at once, not the operator's pieces
    cdef readonly bint smooth
    cdef readonly bint quadratic  # the Hessian is `curvature` times the identity
    cdef readonly double curvature  # where g is smooth, a Lipschitz constant of its gradient
    cdef readonly double known_lower_bound  # of g; -inf unless the atom says otherwise
    cdef readonly double cost     # rough multiply-adds for each row

    # Return g(z). With `slope`, overwrite z with a subgradient; without, leave it as it is.
    cdef double evaluate(self, Py_ssize_t start, Py_ssize_t count, double* z,
                         bint slope) noexcept nogil

    # Overwrite v with the proximal map of sigma g* at v. If g is separable, `scales` may give each
    # of these rows its own factor of sigma. Otherwise it is null.
    cdef void dual_prox(self, Py_ssize_t start, Py_ssize_t count, double* v, double sigma,
                        const double* scales) noexcept nogil

    # Return g*(y), for y from dual_prox or evaluate, at which it is finite.
    # Without has_conjugate it is infinite, which proves nothing.
    cdef double conjugate(self, Py_ssize_t start, Py_ssize_t count, const double* y) noexcept nogil
