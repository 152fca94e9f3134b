"""The stopping rule."""

from osga._core.budget cimport (ESTIMATED, MAX_EVAL, MAX_ITER, MAX_TIME, NOT_FINITE, PROVED,
                                RUNNING, STALLED)


cpdef Status verdict(Criteria criteria, Statistics now) noexcept nogil:
    cdef double proved = now.f - now.lower
    if now.trusts_mu:
        if proved <= now.tolerance:
            return PROVED
        if now.gap <= now.tolerance:
            return ESTIMATED
    if now.nit >= criteria.max_iter:
        return MAX_ITER
    if now.out_of_evaluations:
        return MAX_EVAL
    if now.out_of_time:
        return MAX_TIME
    if now.stalled:
        return NOT_FINITE if now.refused > 2 else STALLED
    return RUNNING
