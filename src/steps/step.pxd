from osga._core.budget cimport Budget
from osga._core.certificate cimport Certificate
from osga._core.evaluator cimport Evaluator
from osga._core.problem cimport Problem
from osga._core.verifier cimport Incumbent, Verifier


cdef class Run:
    # The parts of one solve that all steps share.
    cdef readonly Problem problem
    cdef readonly Budget budget
    cdef readonly Verifier best
    cdef readonly Certificate certificate
    cdef readonly Evaluator evaluator
    cdef readonly bint led
    cdef list pool


cdef class Step:
    # One way to look for better points and bounds. It submits points to the evaluator, and
    # minorants or dual points to the certificate.
    cdef Problem problem
    cdef Budget budget
    cdef Incumbent best
    cdef Certificate certificate
    cdef Evaluator evaluator
    cdef Py_ssize_t n
    cdef readonly str name
    cdef readonly double cost  # the work of one iteration, roughly
    # It can do nothing more, unless another step finds a better point.
    cdef public bint idle
    # It stays idle even then.
    cdef public bint retired
    # It is progressing as its theory promises, so the steps after it may wait.
    cdef bint on_track
    # It expects to finish the solve by itself, so all steps after it wait, and so does the search
    # for a witness.
    cdef public bint leads
    # The work done in all before which it does not start, and after which it waits no longer.
    cdef public double entry, patience
    # The least work it gets for each unit that the most successful step gets.
    cdef public double share
    cdef readonly double spent

    # Do one iteration.
    cdef int advance(self) except -1 nogil
