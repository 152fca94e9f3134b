"""Parallel sums that repeat bit for bit on any number of threads."""

from libc.math cimport sqrt

cdef extern from "threads.h" nogil:
    ctypedef double (*task_t)(void*, Py_ssize_t, Py_ssize_t, int) noexcept nogil
    enum: MOST_PARTS
    bint sharing
    int allowed_threads()
    double run_parts(task_t, void*, Py_ssize_t, Py_ssize_t, int)
    void prepare_pool()

# Handing a part to another thread costs about as much as this many multiply-adds.
cdef double WORK_PER_PART = 16384
# A user's function may have threads of its own, from which ours would take the cores.
cdef double WORK_PER_SHARED_PART = 2 ** 21
# With p copies of a result, the work is at least this times p^2 times the size of one. They then
# add a few per cent on one thread, and adding them up does not undo the gain of p threads.
cdef double WORK_PER_COPY = 8

prepare_pool()


def share_cores(bint wanted):
    """Say whether this thread now takes turns with Python code. Return the setting before."""
    global sharing
    before, sharing = sharing, wanted
    return before


cdef int parts_for(double work) noexcept nogil:
    return parts_within(work, MOST_PARTS)


cdef int parts_within(double work, double most) noexcept nogil:
    cdef int parts = 1
    if work < 2 * WORK_PER_PART:
        return 1
    most = min(most, work / (WORK_PER_SHARED_PART if sharing else WORK_PER_PART))
    while parts < MOST_PARTS and 2 * parts <= most:
        parts *= 2
    return parts


cdef int parts_with_copies(double work, double size) noexcept nogil:
    return parts_within(work, sqrt(2 + work / (WORK_PER_COPY * size)))  # the first needs no copy


cpdef int threads_for(double work) noexcept nogil:
    cdef int parts = parts_for(work)
    return 1 if parts == 1 else min(parts, allowed_threads())


cdef double parallel(Task task, void* context, Py_ssize_t count, Py_ssize_t granule,
                     int parts) noexcept nogil:
    if parts == 1:
        return task(context, 0, count, 0)
    return run_parts(<task_t>task, context, count, granule, parts)
