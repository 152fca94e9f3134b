# Works on [start, stop) as part number `part`, and returns its share of a sum.
ctypedef double (*Task)(void* context, Py_ssize_t start, Py_ssize_t stop, int part) noexcept nogil

# How many parts to cut about `work` multiply-adds into: a power of 2, up to 64. It does not depend
# on the number of threads, and so neither do results.
cdef int parts_for(double work) noexcept nogil
# The same, but not above `most`.
cdef int parts_within(double work, double most) noexcept nogil
# The same, where each part must clear and add its own copy of a result with `size` entries.
cdef int parts_with_copies(double work, double size) noexcept nogil

# How many threads pay for that work, within OMP_NUM_THREADS and threadpoolctl. This is only for
# work whose result does not depend on the cut.
cpdef int threads_for(double work) noexcept nogil

# Cut [0, count) into `parts` ranges at multiples of `granule`, run them, and add the results. They
# may run at once or in any order, so none may wait for another.
cdef double parallel(Task task, void* context, Py_ssize_t count, Py_ssize_t granule,
                     int parts) noexcept nogil
