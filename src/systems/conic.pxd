cdef class Cones:
    # Some rows of z, in groups: z[members] - b lies in a second-order cone, whose head comes first.
    # No row is in two. Vectors that the methods take have an entry for each row of z.
    cdef readonly Py_ssize_t count
    cdef readonly const Py_ssize_t[::1] members, starts
    cdef readonly const double[::1] b
    # For each member: the slack and its multiplier, their steps, the scaling point w, the scaled
    # iterate, z - b, and two to work in.
    cdef double[::1] slack, dual, slack_step, dual_step, w, scaled, image, first, second
    cdef double[::1] eta, determinant  # of each cone's scaling, and of its scaled iterate
    # All are small; and they are treated as dense blocks, which gives up some feasibility.
    cdef bint small, blocks
    cdef double[::1] damping  # the proximal weight of each multiplier, which is added to W^2

    # The iteration

    # Give each cone a plain weight, which is less where there is much room, and aim its tail at 0.
    cdef void prepare_fit(self, const double* z, const double* sizes, double force, double length,
                          double* weights) noexcept nogil
    # Start on the central path, at least `room` times a row's size inside each cone.
    cdef void centre(self, const double* z, const double* sizes, double room,
                     double mu) noexcept nogil
    cdef void put_duals(self, double* y) noexcept nogil
    # Find the scaling, and put its diagonal part in `weights`. Return the complementarity, and add
    # the cones' share of the Lagrangian to `value`.
    cdef double weigh(self, const double* z, double* weights, double* value) noexcept nogil
    # Write the offsets of the predictor, or of a corrector with a positive `target`.
    cdef void aim(self, double target, double* shift) noexcept nogil
    # Take the direction. Return the inverse of the longest step that stays inside. With `shift` and
    # `blocks`, the error of the solve goes into the feasibility, where it cannot block a step.
    cdef double direct(self, const double* dz, const double* dy, const double* shift) noexcept nogil
    cdef double gap_after(self, double step) noexcept nogil
    cdef void move(self, double step) noexcept nogil
    # The farthest that z was outside a cone, over the size of its rows.
    cdef double violation(self, const double* sizes) noexcept nogil

    # The Newton system, in which these rows have dy = H (dz + shift)

    # Keep H (z + shift). Either may be null.
    cdef void apply(self, const double* z, const double* shift) noexcept nogil
    # Keep z + shift - H^-1 dy.
    cdef void compare(self, const double* z, const double* shift, const double* dy) noexcept nogil
    # Write what was kept.
    cdef void deliver(self, double* out) noexcept nogil
    cdef double bend(self, const double* dz) noexcept nogil  # dz^T H dz
    # For cone k, H = (identity of the tail + 2 c c^T - head head^T) / eta^2. Write c's rows.
    cdef void coupling(self, Py_ssize_t k, double* c) noexcept nogil
    # H^-1 = diagonal + u u^T - v v^T, where the diagonal outweighs v. Write the diagonal's rows,
    # and keep u in `first` and v in `second`.
    cdef void expand(self, double* diagonal) noexcept nogil
