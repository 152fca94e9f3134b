cdef class Objective:
    # A convex function on R^n, with the work arrays of one solve.
    cdef readonly Py_ssize_t n
    cdef readonly double cost  # rough multiply-adds in one evaluation
    cdef readonly bint calls_python
    cdef readonly bint smooth  # known to be; a user's function may be smooth without it
    cdef readonly bint trusted  # convex, with true subgradients, by construction
    cdef readonly bint quadratic  # add_hessian is implemented
    cdef readonly bint paired  # a value costs as much as a value with a subgradient
    cdef readonly double known_lower_bound  # of f, which may be -inf
    cdef readonly double roundoff  # the relative error of its value, as far as is known
    cdef readonly double slope_roundoff  # that of its subgradient, where it is larger
    cdef readonly object smooth_hint  # the user's word on the functions in it: True, False or None
    cdef readonly list terms  # the Terms whose sum it is, or None
    cdef readonly list built_in  # the Terms in it, also beside a user's function

    cdef double value(self, const double[::1] x) except? -1 nogil
    cdef double value_and_subgradient(self, const double[::1] x, double[::1] g) except? -1 nogil
    # out += the Hessian times v
    cdef int add_hessian(self, const double[::1] v, double[::1] out) except -1 nogil
