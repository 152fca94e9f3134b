"""The interface of a step, and what the steps of one solve share."""

import numpy as np

# A step that gains nothing still gets this share of what the leader gets, so that it can recover.
cdef double LEAST_SHARE = 0.125


cdef class Run:
    """`start` is the first point. `led` says that a step which needs no projection goes first."""

    def __init__(self, Verifier verifier, start, bint led=False, int failed=0):
        self.problem, self.budget, self.pool = verifier.problem, verifier.budget, []
        self.best, self.led = verifier, led
        self.certificate = Certificate(self.problem, verifier, led)
        self.evaluator = Evaluator(self.certificate)
        self.evaluator.begin(start, *self.lend(1), failed)

    def submit_point(self, const double[::1] x, double[::1] g=None):
        """Return the value at a feasible x, and put a subgradient in g. See Evaluator."""
        cdef double f
        with nogil:
            f = self.evaluator.value(x) if g is None else self.evaluator.evaluate(x, g)
        return f

    def lend(self, Py_ssize_t count):
        """Vectors of length n. Every step gets the same ones, and owns them during its turn."""
        while len(self.pool) < count:
            self.pool.append(np.empty(self.problem.n))
        return self.pool[:count]

    def release(self):
        """Give up those vectors, once the steps are done."""
        self.pool = []


cdef class Step:
    def __init__(self, Run run, str name):
        self.problem, self.budget, self.best = run.problem, run.budget, run.best
        self.certificate, self.evaluator = run.certificate, run.evaluator
        self.n, self.name = run.problem.n, name
        self.cost, self.share = run.problem.pass_cost, LEAST_SHARE

    @staticmethod
    def applies(Problem problem):
        """Whether the step can work on this problem."""
        return False

    cdef int advance(self) except -1 nogil:
        raise NotImplementedError


cdef class OuterStep(Step):
    """A step whose iterations are long compiled calls, which a subclass's `iterate` directs."""

    cdef int advance(self) except -1 nogil:
        with gil:
            self.iterate()
        return 0

    def subgradient_at_best(self, double[::1] g):
        return self.evaluator.subgradient_at_best(g)
