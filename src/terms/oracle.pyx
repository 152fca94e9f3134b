"""A user's Python function as an objective."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport NAN, frexp, isfinite, ldexp
from libc.string cimport memcpy

cimport numpy as cnp

cimport osga._core.vector as vec
from osga._core.objective cimport Objective

cnp.import_array()

# Python's overhead on a call, in multiply-adds.
cdef double CALL = 20000
# The function's own cost is not measured, because results must not depend on the clock. It is taken
# to be that of a product with a dense matrix and its transpose, with 2n rows but at most this many.
cdef Py_ssize_t ROWS = 4096


cdef bint is_single(array) except -1:
    return array.dtype.kind == "f" and array.itemsize < 8


cdef class Oracle(Objective):
    """`fun(x, *args)` returns the pair, or the value alone if `jac` is a function.

    `real_values(value, name)` converts and checks whatever is not a plain float or array.
    """

    cdef object fun, jac, real_values
    cdef tuple args, shape
    cdef cnp.npy_intp lengths[64]  # the same shape; NumPy allows no more axes
    cdef bint told_single, seen_double
    cdef Py_ssize_t seen_single

    def __init__(self, fun, jac, tuple args, tuple shape, Py_ssize_t n, real_values,
                 smooth_hint=None):
        Objective.__init__(self, n)
        self.fun, self.jac, self.args, self.shape = fun, jac, args, shape
        self.real_values, self.smooth_hint = real_values, smooth_hint
        for k, length in enumerate(shape[:64]):
            self.lengths[k] = length
        self.calls_python = True
        self.paired = jac is None
        self.cost = CALL + 2. * n * min(2 * n, ROWS)

    cdef object call(self, function, const double[::1] x):
        # The function gets its own copy, to change or to keep.
        point = cnp.PyArray_SimpleNew(len(self.shape), self.lengths, cnp.NPY_DOUBLE)
        memcpy(cnp.PyArray_DATA(<cnp.ndarray>point), &x[0], self.n * sizeof(double))
        return function(point, *self.args) if self.args else function(point)

    cdef tuple call_pair(self, const double[::1] x):
        pair = self.call(self.fun, x)
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise TypeError(
                "fun must return (value, subgradient), or jac must be a function that returns the "
                "subgradient. Finite differences will not do: across a kink they give no "
                "subgradient, and every bound would be wrong"
            )
        return tuple(pair)

    cdef double read_value(self, value) except? -1:
        cdef int exponent
        if not isinstance(value, float):
            if self.jac is not None and isinstance(value, tuple) and len(value) == 2:
                raise TypeError("fun must return the value alone when jac is a function")
            array = self.real_values(value, "the value that fun returned")
            self.told_single |= is_single(array)
            if array.size != 1:
                raise ValueError(f"fun must return one value, not an array of shape {array.shape}")
            value = array.item()
        cdef double f = value, fraction = frexp(f, &exponent)
        # Single precision shows even after float(): values use about 24 bits, and never more.
        if isfinite(f):
            if <float>fraction != fraction:
                self.seen_double = True
            elif ldexp(fraction, 16) != <int>ldexp(fraction, 16):
                self.seen_single += 1
        single = self.told_single or (self.seen_single > 2 and not self.seen_double)
        self.roundoff = FLT_EPSILON if single else DBL_EPSILON
        return f

    cdef int read_subgradient(self, slope, double[::1] g) except -1:
        if not (cnp.PyArray_CheckExact(slope) and cnp.PyArray_ISCARRAY_RO(slope)
                and cnp.PyArray_TYPE(slope) == cnp.NPY_DOUBLE):
            slope = self.real_values(slope, "the subgradient")
            if is_single(slope):
                self.slope_roundoff = FLT_EPSILON
            slope = slope.astype(float, order="C")
        if cnp.PyArray_SIZE(slope) != self.n or (cnp.PyArray_NDIM(slope) > 1
                                                 and self.transposed(slope)):
            raise ValueError(
                f"the subgradient has shape {slope.shape}, but x has shape {self.shape}"
            )
        memcpy(&g[0], cnp.PyArray_DATA(slope), self.n * sizeof(double))
        return 0

    cdef bint transposed(self, slope) except -1:
        """Whether an array of the right size has its entries in another arrangement than x."""
        ours, theirs = [k for k in self.shape if k > 1], [k for k in slope.shape if k > 1]
        return len(ours) > 1 and len(theirs) > 1 and ours != theirs

    cdef double value(self, const double[::1] x) except? -1 nogil:
        with gil:
            return self.read_value(self.call_pair(x)[0] if self.paired else self.call(self.fun, x))

    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil:
        cdef double f
        with gil:
            value, slope = self.call_pair(x) if self.paired else (self.call(self.fun, x), None)
            f = self.read_value(value)
            if not isfinite(f):  # there is no subgradient here, whatever came with the value
                vec.fill(NAN, g)
                return f
            self.read_subgradient(slope if self.paired else self.call(self.jac, x), g)
            return f
