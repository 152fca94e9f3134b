cdef void fill_rows(Py_ssize_t count, double value, double* z) noexcept nogil


cdef class Atom:
    # A simple convex function g of z = Ax. Its methods see rows [start, start + count) of z.
    # Each capability is off until the atom declares it.
    cdef readonly bint has_prox   # dual_prox is implemented
    cdef readonly bint has_conjugate  # and the four methods on its domain
    cdef readonly bint has_hessian  # g is separable and smooth, and has second_derivative
    cdef readonly bint separable  # g is a sum over rows
    cdef readonly bint whole      # g must see all rows at once, not the operator's pieces
    # Unless 0: each call must start at a multiple of this many rows, and hold that many or the
    # rest.
    cdef readonly Py_ssize_t piece
    cdef readonly bint smooth
    # The Hessian is constant and diagonal. It is second_derivative, which row weights make differ
    # from `curvature`.
    cdef readonly bint quadratic
    cdef readonly double curvature  # if g is smooth: a Lipschitz constant of its gradient, or inf
    cdef readonly double known_lower_bound  # of g; -inf unless the atom says otherwise
    cdef readonly double cost     # rough multiply-adds for each row
    cdef const double[::1] row_weights  # not negative; None stands for ones

    # The weights from row `start` on, or null; and the weight of one row.
    cdef inline const double* weights_from(self, Py_ssize_t start) noexcept nogil:
        if self.row_weights is None:
            return NULL
        return &self.row_weights[start]

    cdef inline double weight_of(self, Py_ssize_t row) noexcept nogil:
        return 1 if self.row_weights is None else self.row_weights[row]

    # Set row_weights. Return the largest, or 1 if none is positive.
    cdef double weigh(self, weights) except -1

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

    # Overwrite z with g''(z).
    cdef void second_derivative(self, Py_ssize_t start, Py_ssize_t count, double* z) noexcept nogil

    # Put g''(z) in `bends`, and evaluate with the slope.
    cdef double expand(self, Py_ssize_t start, Py_ssize_t count, double* z,
                       double* bends) noexcept nogil

    # A certificate repairs a dual point y within the domain of g*. These describe that domain.

    # Move y to the nearest point of the domain, or one close to that.
    cdef void confine(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil

    # The largest t <= 1 for which t y is in the domain, to rounding. 0 if there is none.
    cdef double admissible_share(self, Py_ssize_t start, Py_ssize_t count,
                                 const double* y) noexcept nogil

    # Overwrite y, which is in the domain, with weights that say how freely each entry may move.
    # Where g is smooth they are its second derivatives, at the z whose gradient is y. At a kink
    # only their ratios count, and an entry on the edge of the domain has weight 0 if y could not
    # be scaled back after crossing that edge.
    cdef void leeway(self, Py_ssize_t start, Py_ssize_t count, double* y) noexcept nogil

    # Where the domain fixes sums of entries, shift v so that y + weights v keeps them.
    cdef void balance(self, Py_ssize_t start, Py_ssize_t count, const double* weights,
                      double* v) noexcept nogil
