from osga._core.budget cimport Budget
from osga._core.certificate cimport Certificate
from osga._core.verifier cimport Incumbent
from osga._core.least_distance cimport FAILED, LeastDistance, Outcome
from osga._core.metric cimport Metric


cdef struct Cut:
    # Every feasible z has  value + <slope, z - point> <= (f(z) if tangent else 0).
    bint tangent
    bint whitened, centred  # its Gram row and its error are up to date
    Py_ssize_t bound  # its place in Bundle.bounds, or -1
    Py_ssize_t used  # when it last mattered
    double value, size  # the second is that of the numbers whose rounding is in the first
    double error  # how far it passes below the best point, with an allowance for rounding
    double norm  # of the slope, in the metric
    double multiplier  # in the last solution. Those of the tangents add up to 1.


cdef class Bundle:
    # Recent tangents of the function and of the domain: a model of both from below.
    cdef Certificate certificate
    cdef Incumbent best
    cdef Budget budget
    cdef Metric metric
    cdef LeastDistance qp
    cdef Py_ssize_t n, capacity, count, added, fitted, best_row
    cdef bint complete  # there is room for the n + 1 cuts that can enclose a minimiser
    cdef bint doubting  # a depth within the tolerance is a search for a hidden valley
    cdef Cut* cuts
    cdef double[:, ::1] slopes, points, rows  # the last are the slopes as unit vectors
    cdef Py_ssize_t[::1] bounds  # the cut of each lower and upper bound, or -1
    cdef double[::1] sizes  # of the slopes along each coordinate, where f is near its best
    cdef double[::1] work
    cdef double f_sized, f_centred, ridge

    # The last solution: the step is -stride times the aggregate slope, which has this error.
    cdef double stride, error
    # No lower value exists, unless the subgradients are wrong by a few rounding errors.
    cdef double floor

    cdef void add_tangent(self, const double[::1] x, double f, const double[::1] g) noexcept nogil
    # p is the projection of y, which is overwritten. Return how many cuts that gave.
    cdef Py_ssize_t add_normals(self, double[::1] y, const double[::1] p) except -1 nogil

    # Fit the metric to the cuts within about `depth` of the best point, if enough are new.
    cdef bint update_metric(self, double depth) except -1 nogil
    cdef int use_metric(self, Metric metric) except -1
    # Seek the nearest point at which the model is `depth` below the best value.
    cdef Outcome project(self, double depth) except FAILED nogil
    # The step to that point, in the metric's units of `depth`, of which it is qp.length long.
    cdef void step(self, double depth, double[::1] d) noexcept nogil
    # Hand the last solution's aggregate to the certificate.
    cdef int submit(self) except -1 nogil
    # After an infeasible projection: set `floor` if the slopes cancel to rounding level. If they
    # do not, change the metric so that it shows what is left.
    cdef bint enclose(self) except -1 nogil

    cdef Py_ssize_t store(self, const double[::1] point, double value, bint tangent) noexcept nogil
    cdef int centre(self) except -1 nogil
    cdef Py_ssize_t absorb(self) except -1 nogil
    cdef int absorb_batch(self, Py_ssize_t* batch, Py_ssize_t count) except -1 nogil
    cdef void mirror(self, Py_ssize_t k) noexcept nogil
    cdef void aggregate(self) noexcept nogil
    cdef void compress(self) noexcept nogil
